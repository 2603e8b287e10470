"""A period for each expiry, with a level of its own, and k and correlation that move smoothly.

The parameters are `level[i]` for each period, and for each knot after the first, `k[j]` and
`correlation[j]`. Those two are linear in log time between knots.
"""

import math
from collections.abc import Sequence

import numpy as np

from ouvol.calibration.parameters.named import Values
from ouvol.calibration.quotes.volatilities import CORE_LIFE
from ouvol.calibration.request import CalibrationRequest
from ouvol.model.dynamics import Dynamics, Span
from ouvol.numerics.simd import Floats

ON_KNOTS = ("k", "correlation")
# The work on a knot grows with the periods, so many periods get fewer knots.
_MOST_KNOTS, _FEWEST_KNOTS, _KNOTS_TIMES_PERIODS = 10, 6, 240


def term_structure_kind(request: CalibrationRequest) -> str:
    """Unless it says otherwise, a refit is of the same kind as the fit before."""
    earlier = request.start_from
    if "term_structure" in request.model_fields_set or not (earlier and earlier.periods):
        return request.term_structure
    # The periods beyond the quotes have a k of their own in any kind of fit.
    quoted = earlier.periods[:1] if earlier.quoted_until is not None else earlier.periods
    varies = any(period.k is not None or period.correlation is not None for period in quoted)
    return "full" if varies else "level"


def middles_of(ends: Floats) -> Floats:
    return 0.5 * (ends + np.append(0.0, ends[:-1]))


def interpolation_weights(ends: Floats, knots: Floats) -> Floats:
    """[period, knot], linear in log time."""
    middles = np.log(middles_of(ends))
    return np.array([np.interp(middles, np.log(knots), row) for row in np.eye(len(knots))]).T


def knot_times(ends: Floats) -> Floats:
    """The middle of each period if they are few, and otherwise evenly spaced in log time."""
    middles = middles_of(ends)
    if len(ends) <= _MOST_KNOTS:
        return middles
    first = max(middles[0], min(0.5 * CORE_LIFE, middles[-1] / _MOST_KNOTS))
    count = min(max(_KNOTS_TIMES_PERIODS // len(ends), _FEWEST_KNOTS), _MOST_KNOTS)
    return np.geomspace(first, middles[-1], count)


class TermStructure:
    def __init__(self, ends: Floats, varying: Sequence[str], knots: Floats | None = None) -> None:
        """`varying` are those of ON_KNOTS that move in time."""
        self.ends, self.varying = ends, varying
        self._knots = knots = knot_times(ends) if knots is None else knots
        self.levels = [f"level[{i}]" for i in range(len(ends))]
        self.knots = {
            name: [name, *(f"{name}[{j}]" for j in range(1, len(knots)) if name in varying)]
            for name in ON_KNOTS
        }
        self._starts = np.array([0.0, *ends[:-1]])
        self._interpolation = interpolation_weights(ends, knots)

    def on(self, ends: Floats) -> "TermStructure":
        """For other expiries, with the same knots."""
        return TermStructure(ends, self.varying, self._knots)

    @property
    def later_knots(self) -> dict[str, str]:
        """The parameter that each one is a value of."""
        return {knot: name for name, knots in self.knots.items() for knot in knots[1:]}

    def _by_period(self, name: str, values: Values) -> list[float]:
        if len(self.knots[name]) == 1:
            return [values[name]] * len(self.ends)
        at_knots = [values[knot] for knot in self.knots[name]]
        return (self._interpolation * at_knots).sum(axis=1).tolist()

    def spans(self, values: Values) -> tuple[Span, ...]:
        levels, ends = [values[name] for name in self.levels], [*self.ends[:-1].tolist(), math.inf]
        k, correlation = (self._by_period(name, values) for name in ON_KNOTS)
        return tuple(map(Span, ends, levels, k, correlation))

    def constant(self, values: Values) -> Values:
        """With the values that make it the constant model."""
        knots = {knot: values[name] for knot, name in self.later_knots.items()}
        return values | knots | dict.fromkeys(self.levels, 1.0)

    def nearest(self, dynamics: Dynamics) -> Values:
        """The values that come closest to another model's periods."""
        spans = dynamics.coefficients
        edges = np.array([*dynamics.starts, max(dynamics.starts[-1], self.ends[-1]) + 1])

        def averages(column: Floats) -> Floats:
            running = np.cumsum([0.0, *(column * np.diff(edges))])
            gains = np.diff(np.interp([0.0, *self.ends], edges, running))
            return np.clip(gains / (self.ends - self._starts), column.min(), column.max())

        values = dict(zip(self.levels, np.sqrt(averages(spans.level**2)).tolist(), strict=True))
        for name, knots in self.knots.items():
            wanted = averages(getattr(spans, name))
            design = self._interpolation if len(knots) > 1 else np.ones((len(wanted), 1))
            offsets = np.linalg.lstsq(design, wanted - wanted.mean(), rcond=1e-3)[0]
            values |= zip(knots, (wanted.mean() + offsets).tolist(), strict=True)
        return values

    def with_levels_matching(self, values: Values, quoted: Floats, modelled: Floats) -> Values:
        """With levels that bring the volatilities at the money towards the quoted ones."""
        pairs = zip(self.levels, level_ratios(self.ends, quoted, modelled).tolist(), strict=True)
        return values | {name: values[name] * ratio for name, ratio in pairs}


def forward_variances(ends: Floats, volatility: Floats) -> Floats:
    """The total variance of each period, from the implied volatilities at their ends."""
    # Where expiries are close, noise can make the total variance fall.
    least = 0.1 * volatility**2 * np.diff(ends, prepend=0.0)
    return np.maximum(np.diff(volatility**2 * ends, prepend=0.0), least)


def level_ratios(ends: Floats, wanted: Floats, modelled: Floats) -> Floats:
    """Of the forward volatilities, which are nearly in proportion to the levels."""
    return np.sqrt(forward_variances(ends, wanted) / forward_variances(ends, modelled))
