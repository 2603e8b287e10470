"""Penalties that settle what the quotes leave open. `objective` says how they enter the sum."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ouvol.calibration.parameters.extrapolation import DEAREST_SWAP, horizons, stationary_after
from ouvol.calibration.parameters.family import SHAPE_TERMS, shape_score
from ouvol.calibration.parameters.named import Values
from ouvol.calibration.parameters.space import ModelSpace
from ouvol.calibration.parameters.starts import TYPICAL_ALPHA
from ouvol.calibration.parameters.term_structure import TermStructure
from ouvol.calibration.parameters.variance import diffusion_variances
from ouvol.calibration.quotes.targets import Targets
from ouvol.model.dynamics import Dynamics
from ouvol.model.jumps import Jumps
from ouvol.numerics.guards import TINY
from ouvol.numerics.simd import Floats

# Weights of the relative penalties. One of 0.1 makes a deviation of 1 worth 1% of the misfit.
# Steps of log level are light, since levels do jump at weekends and events.
_LEVEL_STEP, _LOG_K_STEP, _CORRELATION_STEP = 0.05, 0.15, 0.5
# On the root mean square of log level. This settles the scale that levels share with sigma.
_LEVEL_SIZE = 0.2
# On the default polynomial's shape. Wild terms gain little, and are hard to price and to trust.
_SHAPE = 0.15
# On the distance from `start_from`, in the optimiser's coordinates.
_EARLIER_FIT = 0.03
# With periods, on tanh(log(alpha / TYPICAL_ALPHA)). Twice or half the typical costs 4% of the
# misfit. No alpha costs more than 12%, so quotes that gain more than that reject the typical.
_ALPHA = 0.35
# On steps of log intensity, as a root mean square over the knots.
_INTENSITY_STEP = 0.1
# On the root of the jumps' share of the variance. Quotes hardly tell that share, yet barriers feel
# it, so it is kept low: each tenth costs 4% of the misfit.
_JUMP_SHARE = 0.63

# Weights of the absolute penalties.
# The ridge, in half spreads: one quote's error that is worth a step of 1 from the start.
_RIDGE = 0.1
# No quote sees the variance beyond the last strike, so it could run away. A variance swap may be
# dear only up to this margin over the quotes' own strip. Its relative excess costs as much as the
# same relative error in every quote's volatility.
_STRIP_MARGIN = 1.1
# Jumps could hide any variance beyond the last strike, so with them it is tied to the strip itself.
# An excess of 10% then costs as much as an error of a third of a half spread on every quote.
_STRIP_MARGIN_WITH_JUMPS, _STRIP_TIE = 1.03, 3.0


class Penalties(NamedTuple):
    absolute: Floats
    relative: Floats


class Regularisation:
    def __init__(self, space: ModelSpace, targets: Targets, periods: TermStructure | None) -> None:
        self._space, self._targets, self._periods = space, targets, periods
        self._all = space.coordinates(periods, space.held)
        self._constant = space.coordinates(None, space.held, with_jumps=False)
        self._earlier = self._all.point(space.earlier) if space.earlier else None
        self._typical = self._constant.point(space.typical)
        self._shape = [name for name in SHAPE_TERMS if space.is_default and name in self._all.names]
        self._pulls_alpha = bool(space.periods) and "alpha" in self._all.names
        # A constant model answers for all time. Periods leave their mark until twice the last life.
        lives = space.targets.lives
        beyond = horizons(targets.lives[-1])[:1] if periods else horizons(lives[-1])
        # With jumps, the variance is tied to the quotes' strip, and there is none beyond them.
        self._swap_lives = np.append(
            periods.ends if periods else lives, [] if space.jumps else beyond
        )
        self._strips = np.interp(self._swap_lives, lives, space.targets.swap_strikes)
        self._quoted_shares = np.minimum(lives[-1] / self._swap_lives, 1.0)
        self._swap_weight = (
            _STRIP_TIE * targets.noise * math.sqrt(targets.options.size / len(self._swap_lives))
            if space.jumps
            else float(np.linalg.norm(targets.weight * targets.volatility))
        )

    def penalties(
        self, values: Values, diffusion: Floats, jumps: Jumps | None, volatility: Floats
    ) -> Penalties:
        """Given also the model's `diffusion_variances`, and its volatilities at the targets."""
        absolute, relative = self._on_variance(diffusion, jumps, volatility)
        return Penalties(
            np.append(absolute, self._absolute(values)), np.append(relative, self._relative(values))
        )

    def _absolute(self, values: Values) -> list[float]:
        """In volatility, like the quotes' residuals."""
        # What is far within the spreads is rounding, and no reason for an unusual model.
        distance = self._constant.point(values) - self._typical
        return (_RIDGE * self._space.targets.half_spread * distance).tolist()

    def _relative(self, values: Values) -> list[float]:
        """With no unit: each one's square is a share of the misfit."""
        found = _roughness(self._periods, values) if self._periods else []
        found += (_SHAPE * math.asinh(shape_score(name, values)) for name in self._shape)
        if self._earlier is not None:
            found += (_EARLIER_FIT * (self._all.point(values) - self._earlier)).tolist()
        if jumps := self._space.jumps:
            steps = jumps.steps(values)
            found += (_INTENSITY_STEP / math.sqrt(len(steps) + 1) * steps).ravel().tolist()
        if self._pulls_alpha:
            found.append(_ALPHA * math.tanh(math.log(values["alpha"] / TYPICAL_ALPHA + TINY)))
        return found

    def diffusion_variances(self, dynamics: Dynamics) -> Floats:
        """At the lives where variance is judged."""
        if self._periods and not self._space.jumps:
            dynamics = stationary_after(dynamics, self._targets.lives[-1])
        return diffusion_variances(dynamics, self._swap_lives)

    def _on_variance(self, diffusion: Floats, jumps: Jumps | None, volatility: Floats) -> Penalties:
        lives, targets = self._swap_lives, self._targets
        if not self._space.jumps:
            at_the_money = targets.interpolated_at_the_money(volatility)
            dear = np.square(DEAREST_SWAP * np.interp(lives, targets.lives, at_the_money))
            quoted = np.maximum(np.square(_STRIP_MARGIN * self._strips) - dear, 0.0)
            excess = (diffusion / (dear + self._quoted_shares * quoted + TINY)).max()
            return Penalties(
                np.array([self._swap_weight * 0.5 * math.log(max(excess, 1))]), np.empty(0)
            )
        total = diffusion + (jumps.counts(lives) @ jumps.mean_squares / lives if jumps else 0.0)
        excess = np.maximum(total / np.square(_STRIP_MARGIN_WITH_JUMPS * self._strips), 1.0)
        share = max(float(np.mean(1 - diffusion / total)), 0.0)
        return Penalties(
            self._swap_weight * 0.5 * np.log(excess),
            np.array([_JUMP_SHARE * self._space.jump_aversion * math.sqrt(share)]),
        )


def _roughness(periods: TermStructure, values: Values) -> list[float]:
    def steps(weight: float, series: list[float]) -> list[float]:
        return [weight * (after - before) for before, after in itertools.pairwise(series)]

    log_levels = [math.log(values[name]) for name in periods.levels]
    return [
        *steps(_LEVEL_STEP, log_levels),
        *(_LEVEL_SIZE / math.sqrt(len(log_levels)) * log for log in log_levels),
        *steps(_LOG_K_STEP, [math.log(values[knot] + TINY) for knot in periods.knots["k"]]),
        *steps(_CORRELATION_STEP, [values[knot] for knot in periods.knots["correlation"]]),
    ]
