"""A period for each expiry, with a level of its own, and k and correlation that move smoothly."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ouvol.calibration.observed import CORE_LIFE
from ouvol.model.dynamics import Dynamics, Span
from ouvol.numerics.simd import Floats

Values = dict[str, float]
# The work on a knot grows with the periods, so many of them get fewer knots.
_MOST_KNOTS, _FEWEST_KNOTS, _KNOTS_TIMES_PERIODS = 10, 6, 240
# Preferences against steps of log level, log k and correlation, and against log levels themselves.
_LEVEL_STEP, _KNOT_STEP, _LEVELS = 0.05, {"k": 0.15, "correlation": 0.5}, 0.2


def knot_times(lives: Floats) -> Floats:
    """The middle of each period if they are few, and otherwise evenly spaced in log time."""
    middles = 0.5 * (lives + np.append(0.0, lives[:-1]))
    if len(lives) <= _MOST_KNOTS:
        return middles
    first = max(middles[0], min(0.5 * CORE_LIFE, 0.1 * middles[-1]))
    count = min(max(_KNOTS_TIMES_PERIODS // len(lives), _FEWEST_KNOTS), _MOST_KNOTS)
    return np.geomspace(first, middles[-1], count)


class TermStructure:
    """Its numbers are `level[i]`, and for knots after the first `k[j]` and `correlation[j]`."""

    def __init__(self, ends: Floats, knots: Floats, varying: Sequence[str]) -> None:
        """Each of `varying` is linear in log time between the knots."""
        self.ends, self._knots, self.varying = ends, knots, varying
        self.levels = [f"level[{i}]" for i in range(len(ends))]
        self.knots = {
            name: [name, *(f"{name}[{j}]" for j in range(1, len(knots)) if name in varying)]
            for name in _KNOT_STEP
        }
        self._starts = np.array([0.0, *ends[:-1]])
        middles = np.log(0.5 * (self._starts + ends))
        self._shares = np.array(
            [np.interp(middles, np.log(knots), row) for row in np.eye(len(knots))]
        ).T

    def on(self, ends: Floats) -> "TermStructure":
        """For other expiries, with the same knots."""
        return TermStructure(ends, self._knots, self.varying)

    def coarsened(self, most: int) -> "TermStructure":
        """With so many of the periods' ends at most, the last among them."""
        wanted = self.ends[-1] * np.linspace(0, 1, most + 1)[1:] ** 2
        nearest = np.unique(np.abs(self.ends - wanted[:, None]).argmin(axis=1))
        ends = self.ends[nearest] if len(self.ends) > most else self.ends
        return TermStructure(ends, knot_times(ends), self.varying)

    @property
    def later_knots(self) -> dict[str, str]:
        """The parameter that each one is a value of."""
        return {knot: name for name, knots in self.knots.items() for knot in knots[1:]}

    def _by_period(self, name: str, values: Values) -> list[float]:
        if len(self.knots[name]) == 1:
            return [values[name]] * len(self.ends)
        return (self._shares * [values[knot] for knot in self.knots[name]]).sum(axis=1).tolist()

    def spans(self, values: Values) -> tuple[Span, ...]:
        levels, ends = [values[name] for name in self.levels], [*self.ends[:-1].tolist(), math.inf]
        return tuple(map(Span, ends, levels, *(self._by_period(n, values) for n in _KNOT_STEP)))

    def flat(self, values: Values) -> Values:
        """The constant model's."""
        knots = {knot: values[name] for knot, name in self.later_knots.items()}
        return values | knots | dict.fromkeys(self.levels, 1.0)

    def nearest(self, dynamics: Dynamics) -> Values:
        """The numbers that come closest to another term structure."""
        spans = dynamics.coefficients
        edges = np.array([*dynamics.starts, max(dynamics.starts[-1], self.ends[-1]) + 1])

        def averages(column: Floats) -> Floats:
            running = np.cumsum([0.0, *(column * np.diff(edges))])
            gains = np.diff(np.interp([0.0, *self.ends], edges, running))
            return np.clip(gains / (self.ends - self._starts), column.min(), column.max())

        values = dict(zip(self.levels, np.sqrt(averages(spans.level**2)).tolist(), strict=True))
        for name, knots in self.knots.items():
            wanted = averages(getattr(spans, name))
            shares = self._shares if len(knots) > 1 else np.ones((len(wanted), 1))
            offsets = np.linalg.lstsq(shares, wanted - wanted.mean(), rcond=1e-3)[0]
            values |= zip(knots, (wanted.mean() + offsets).tolist(), strict=True)
        return values

    def matched(self, values: Values, quoted: Floats, modelled: Floats) -> Values:
        """With levels that bring the model's at-the-money volatilities towards the quoted ones."""
        lengths = self.ends - self._starts

        def forward_variances(volatility: Floats) -> Floats:
            # Where expiries are close, noise can make the total variance fall.
            return np.maximum(
                np.diff(volatility**2 * self.ends, prepend=0.0), 0.1 * volatility**2 * lengths
            )

        ratios = np.sqrt(forward_variances(quoted) / forward_variances(modelled)).clip(1 / 3, 3)
        pairs = zip(self.levels, ratios.tolist(), strict=True)
        return values | {name: values[name] * ratio for name, ratio in pairs}

    def roughness(self, values: Values) -> list[float]:
        """Light, since levels do jump at weekends and events."""
        logs = [math.log(values[name]) for name in self.levels]
        steps = [_LEVEL_STEP * (b - a) for a, b in itertools.pairwise(logs)]
        # This settles the scale that levels share with sigma.
        steps += (_LEVELS / math.sqrt(len(logs)) * log for log in logs)
        for name, knots in self.knots.items():
            shown = [math.log(values[k] + 1e-9) if name == "k" else values[k] for k in knots]
            steps += (_KNOT_STEP[name] * (b - a) for a, b in itertools.pairwise(shown))
        return steps

    def level_beyond(self, values: Values) -> float | None:
        """One for the time after the last expiry, if the last period's is too brief to trust."""
        levels, last = np.array([values[name] for name in self.levels]), self.ends[-1]
        recent = np.maximum(self.ends - np.maximum(self._starts, 0.5 * last), 0.0)
        usual = math.sqrt(np.average(levels**2, weights=recent))
        return usual if abs(math.log(levels[-1] / usual)) > 0.2 else None
