"""The model as methods see it: plain numbers, with times in years from now.

Y is Gaussian. Over a time t in one span, from a mean m and a variance V, they become

    mean + (m - mean) exp(-alpha t),    V exp(-2 alpha t) + k^2 (1 - exp(-2 alpha t)) / (2 alpha)
"""

import bisect
import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ouvol.formula.formula import Formula
from ouvol.model.jumps import Jumps
from ouvol.model.process import Model
from ouvol.model.sigma import Family
from ouvol.numerics.simd import Floats
from ouvol.wire.errors import invalid

# In years. A period with less than this left is over but for rounding.
_INSTANT = 1e-12


class Span(NamedTuple):
    """A period, with its defaults filled in."""

    end: float
    level: float
    k: float
    correlation: float

    def scaled(self, factor: float) -> "Span":
        """With so many times the variance."""
        return self._replace(level=math.sqrt(factor) * self.level)


class Coefficients(NamedTuple):
    """Columns with an entry for each span."""

    end: Floats
    level: Floats
    k: Floats
    correlation: Floats
    alpha: Floats


@dataclasses.dataclass(frozen=True)
class Dynamics:
    """Unchecked, so that Greeks and fits may step just outside a model's ranges."""

    sigma: Family
    y0: float
    alpha: float
    mean: float
    spans: tuple[Span, ...]  # the last one's end is infinite
    # These two are bumped for Greeks, and only the methods' equations read them.
    shift: float = 0.0  # added to level x sigma, for vega
    # For theta: a time change, by which the first span's clock runs so many times faster. That has
    # the effect of a longer span, but leaves the time grid in place.
    pace: float = 1.0
    # None if the stock cannot jump. Nothing else here, and nothing that is said of volatility or
    # variance, takes them into account.
    jumps: Jumps | None = None

    @classmethod
    def of(
        cls, model: Model, years_to: Callable[[Any, str], float] | None = None, field: str = "model"
    ) -> "Dynamics":
        """`years_to` takes a period's `until` and its field. A model with none can do without."""
        spans = list(_live_spans(model, years_to, field)) if years_to and model.periods else []
        last = spans.pop() if spans else Span(0.0, 1.0, model.k, model.correlation)
        jumps = _live_jumps(model, years_to, field)
        return cls(
            model.sigma, model.y0, model.alpha, model.mean, (*spans, _endless(last)), jumps=jumps
        )

    @property
    def formula(self) -> Formula:
        return self.sigma.formula

    def until(self, life: float) -> "Dynamics":
        """Without the spans that begin at or after `life`."""
        if self.jumps is None and (len(self.spans) == 1 or life > self.spans[-2].end):
            return self
        count = bisect.bisect_left(self.spans, life, key=lambda span: span.end)
        spans = (*self.spans[:count], _endless(self.spans[count]))
        return dataclasses.replace(self, spans=spans, jumps=self.jumps and self.jumps.until(life))

    def after(self, time: float) -> "Dynamics":
        """From a later day, with Y still at y0 and the spans' ends on their dates."""
        spans = (span._replace(end=span.end - time) for span in self.spans)
        live = tuple(span for span in spans if span.end > _INSTANT)
        return dataclasses.replace(self, spans=live, jumps=self.jumps and self.jumps.after(time))

    @property
    def without_jumps(self) -> "Dynamics":
        return dataclasses.replace(self, jumps=None) if self.jumps else self

    def bumped(self, name: str, size: float) -> "Dynamics":
        """With one parameter moved by `size`. One that the spans hold moves in all of them."""
        fields: dict[str, Any]
        if name in Span._fields:
            moved = (span._replace(**{name: getattr(span, name) + size}) for span in self.spans)
            fields = {"spans": tuple(moved)}
        else:
            fields = {name: getattr(self, name) + size}
        return dataclasses.replace(self, **fields)

    def scaled(self, ends: Sequence[float], factors: Sequence[float]) -> "Dynamics":
        """With the variance up to each of the rising `ends`, from the one before, multiplied by
        its factor. The last factor goes on for ever. The spans are cut alike for any factors."""
        cuts, spans, start = [*ends[:-1], math.inf], [], 0.0
        for end in sorted({*cuts, *(span.end for span in self.spans)}):
            if end > start + _INSTANT:
                span = self.spans[bisect.bisect_left(self.spans, end, key=lambda span: span.end)]
                spans.append(span._replace(end=end).scaled(factors[bisect.bisect_left(cuts, end)]))
                start = end
        jumps = self.jumps and self.jumps.scaled(ends, factors)
        return dataclasses.replace(self, spans=tuple(spans), jumps=jumps)

    @property
    def paced(self) -> list[tuple[float, ...]]:
        """Each span's Coefficients, with the pace worked in."""
        rows: list[tuple[float, ...]] = [(*span, self.alpha) for span in self.spans]
        end, level, k, correlation, alpha = rows[0]
        root = math.sqrt(self.pace)
        rows[0] = end, root * level, root * k, correlation, self.pace * alpha
        return rows

    @functools.cached_property
    def coefficients(self) -> Coefficients:
        return Coefficients(*np.array(self.paced, float).T.copy())

    @functools.cached_property
    def starts(self) -> list[float]:
        return [0.0, *(span.end for span in self.spans[:-1])]

    @functools.cached_property
    def start_variances(self) -> list[float]:
        """Y's variance as each span begins."""
        variances = [0.0]
        for span, start in zip(self.spans[:-1], self.starts, strict=False):
            variances.append(self.variance_after(span.end - start, variances[-1], span.k))
        return variances

    def variance_after(self, time: Any, before: Any, k: Any) -> Any:
        """Y's variance a `time` after it was `before`. Takes floats or arrays."""
        expm1 = np.expm1 if isinstance(time, np.ndarray) else math.expm1
        speed = 2 * self.alpha
        decayed = -expm1(-speed * time)
        return before * (1 - decayed) + k * k * (decayed / speed if speed > 1e-100 else time)

    def mean_at(self, time: Any) -> Any:
        expm1 = np.expm1 if isinstance(time, np.ndarray) else math.expm1
        return self.y0 - (self.mean - self.y0) * expm1(-self.alpha * time)

    def mean_variance_at_y0(self, time: float) -> float:
        """The stock's variance per year, from now to `time`, if Y stays where it is."""
        ends, levels = self.coefficients.end, self.coefficients.level
        lengths = np.diff(np.minimum(ends, time), prepend=0.0)
        square = levels**2 @ lengths / time if time else levels[0] ** 2
        return float(square * self.formula.volatility_at(self.y0) ** 2)

    def widest_deviation(self, life: float) -> float:
        """Y's largest standard deviation up to `life`."""
        place = max(bisect.bisect_left(self.starts, life) - 1, 0)
        earlier = self.start_variances[: place + 1]
        last = self.variance_after(life - self.starts[place], earlier[-1], self.spans[place].k)
        return math.sqrt(max(last, *earlier))

    @functools.cached_property
    def deterministic_until(self) -> float:
        """Up to this life volatility is not random, and correlation has no effect."""
        if self.formula.is_constant:
            return math.inf
        start, has_noise = 0.0, False
        for span in self.spans:
            has_noise = has_noise or span.k != 0
            if has_noise and span.level:
                return start
            start = span.end
        return math.inf

    @property
    def has_random_volatility(self) -> bool:
        return self.deterministic_until < math.inf

    @property
    def strongest_correlation(self) -> float:
        """With its sign; 0 where it has no effect."""
        if not self.has_random_volatility:
            return 0.0
        return max((span.correlation for span in self.spans), key=abs)


def _endless(span: Span) -> Span:
    return Span(math.inf, span.level, span.k, span.correlation)


def _live_jumps(
    model: Model, years_to: Callable[[Any, str], float] | None, owner: str
) -> Jumps | None:
    usual = tuple(jump.intensity for jump in model.jumps)
    ends: list[float] = []
    rows: list[tuple[float, ...]] = []
    for place, period in enumerate(model.periods):
        field = f"{owner}.periods[{place}]"
        row = usual if period.intensities is None else tuple(period.intensities)
        if len(row) != len(usual):
            counts = f"has {len(row)} numbers, but {owner}.jumps has {len(usual)}"
            raise invalid(f"{field}.intensities", f"{counts}; give one for each jump")
        if usual and years_to:
            if rows and (rows[-1] == row or ends[-1] <= _INSTANT):
                del ends[-1], rows[-1]
            ends.append(years_to(period.until, f"{field}.until"))
            rows.append(row)
    if not usual:
        return None
    means, deviations = zip(*((jump.mean, jump.deviation) for jump in model.jumps), strict=True)
    return Jumps(means, deviations, (*ends[:-1], math.inf), tuple(rows or [usual])).until(math.inf)


def _live_spans(model: Model, years_to: Callable[[Any, str], float], owner: str) -> Iterator[Span]:
    """Of a run of equal periods only the last is given, so they are exactly a constant model."""
    latest: Span | None = None
    for place, period in enumerate(model.periods):
        field = f"{owner}.periods[{place}].until"
        span = Span(
            years_to(period.until, field),
            period.level,
            model.k if period.k is None else period.k,
            model.correlation if period.correlation is None else period.correlation,
        )
        if latest is not None and span.end <= latest.end:
            raise invalid(field, "must be after that of the period before; put them in order")
        if latest is not None and latest.end > _INSTANT and _endless(latest) != _endless(span):
            yield latest
        latest = span
    if latest is not None:
        yield latest
