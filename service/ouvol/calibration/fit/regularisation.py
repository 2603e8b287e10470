"""Penalties that settle what the quotes leave open. `objective` says how they enter the sum."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ouvol.calibration.parameters.extrapolation import (
    DEAREST_SWAP,
    horizons,
    level_beyond,
    stationary_after,
)
from ouvol.calibration.parameters.family import SHAPE_TERMS, shape_score
from ouvol.calibration.parameters.jump_structure import JUMP_SHARE_LIFE
from ouvol.calibration.parameters.named import Table, columns_of
from ouvol.calibration.parameters.space import ModelSpace
from ouvol.calibration.parameters.starts import TYPICAL_ALPHA
from ouvol.calibration.parameters.term_structure import TermStructure
from ouvol.calibration.parameters.variance import integrated_squares
from ouvol.calibration.quotes.targets import Targets
from ouvol.model.dynamics import Dynamics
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
# On what is left of an alternative's way to another share. It stops where the quotes resist: going
# part of the way then adds at most a quarter of this squared to the misfit.
_OTHER_SHARE = 1.2
# With jumps, on a dear variance swap beyond the last expiry: 10% too dear costs 8% of the misfit.
# It is absolute without jumps. Beside their far smaller misfit, that would stall the optimiser.
_DEAR_BEYOND = 3.0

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
    """Each is [model, penalty]."""

    excesses: Floats  # absolute, and counted only while positive
    ridge: Floats  # absolute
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
        self._swap_lives = np.append(periods.ends if periods else lives, beyond)
        self._strips = np.interp(self._swap_lives, lives, space.targets.swap_strikes)
        self._quoted_shares = np.minimum(lives[-1] / self._swap_lives, 1.0)
        self._swap_weight = float(np.linalg.norm(targets.weight * targets.volatility))
        quotes_per_life = targets.options.size / len(periods.ends if periods else lives)
        self._tie_weight = _STRIP_TIE * targets.noise * math.sqrt(quotes_per_life)

    def penalties(self, table: Table, diffusion: Floats, at_the_money: Floats) -> Penalties:
        """Given also each model's `diffusion_variances`, and its volatility at each forward."""
        excesses, relative = self._on_variance(table, diffusion, at_the_money)
        return Penalties(
            excesses, self._ridge(table), np.hstack([relative, *self._relative(table)])
        )

    def _ridge(self, table: Table) -> Floats:
        """In volatility, like the quotes' residuals."""
        # What is far within the spreads is rounding, and no reason for an unusual model.
        distance = self._constant.point(table) - self._typical
        return _RIDGE * self._space.targets.half_spread * distance

    def _relative(self, table: Table) -> list[Floats]:
        """With no unit: each one's square is a share of the misfit."""
        found = _roughness(self._periods, table) if self._periods else []
        found += (_SHAPE * np.arcsinh(shape_score(name, table))[:, None] for name in self._shape)
        if self._earlier is not None:
            found.append(_EARLIER_FIT * (self._all.point(table) - self._earlier))
        if jumps := self._space.jumps:
            found.append(_INTENSITY_STEP * jumps.steps(table))
        if self._pulls_alpha:
            found.append(_ALPHA * np.tanh(np.log(table["alpha"] / TYPICAL_ALPHA + TINY))[:, None])
        return found

    def diffusion_variances(self, models: Sequence[Dynamics]) -> Floats:
        """[model, life]: the mean of (level x sigma)^2 up to each life where variance is judged.

        Most of a Jacobian's models differ from the first in a level or a correlation alone, and so
        share its sigma(Y).
        """
        lives, periods, first = self._swap_lives, self._periods, models[0]

        def squares(model: Dynamics) -> Floats:
            if periods:
                model = stationary_after(model.without_jumps, self._targets.lives[-1])
            return integrated_squares(model, lives)

        shared, law = squares(first), _law_of_sigma(first)
        table = np.array(
            [shared if _law_of_sigma(model) == law else squares(model) for model in models]
        )
        levels = np.array([[span.level for span in model.spans] for model in models])
        if periods:
            levels = np.column_stack([levels, level_beyond(levels, np.append(0.0, periods.ends))])
        return np.asarray(np.cumsum(levels**2 * table, axis=1) / lives)

    def _on_variance(
        self, table: Table, diffusion: Floats, at_the_money: Floats
    ) -> tuple[Floats, Floats]:
        """Excesses, and relative penalties."""
        lives, jumps = self._swap_lives, self._space.jumps
        if not jumps:
            dearness = self._swap_weight * self._dearness(diffusion, at_the_money)
            return dearness, np.empty((len(diffusion), 0))
        total = diffusion + jumps.tabulated(table, lives).variances.sum(axis=2) / lives
        is_quoted = self._quoted_shares == 1
        ratios = total / np.square(_STRIP_MARGIN_WITH_JUMPS * self._strips)
        beyond = _DEAR_BEYOND * np.maximum(self._dearness(total * ~is_quoted, at_the_money), 0.0)
        return (
            self._tie_weight * 0.5 * np.log(ratios[:, is_quoted] + TINY),
            np.hstack([beyond, self._on_share((1 - diffusion / total)[:, is_quoted])]),
        )

    def _dearness(self, variances: Floats, at_the_money: Floats) -> Floats:
        """[model, 1]: the most by which a variance swap's strike is above its allowance, in log."""
        near = np.array([np.interp(self._swap_lives, self._targets.lives, r) for r in at_the_money])
        dear = np.square(DEAREST_SWAP * near)
        quoted = np.maximum(np.square(_STRIP_MARGIN * self._strips) - dear, 0.0)
        ratios = variances / (dear + self._quoted_shares * quoted + TINY)
        return 0.5 * np.log(ratios.max(axis=1, keepdims=True) + TINY)

    def _on_share(self, shares: Floats) -> Floats:
        """`shares` are the jumps' of the variance: [model, quoted life]."""
        departure = self._space.departure
        if not (departure and departure.jump_shares):
            return _JUMP_SHARE * np.sqrt(np.maximum(shares.mean(axis=1, keepdims=True), 0.0))
        (best, wanted), lives = departure.jump_shares, self._swap_lives[: shares.shape[1]]
        reported = np.array([[np.interp(JUMP_SHARE_LIFE, lives, row)] for row in shares])
        return _OTHER_SHARE * (reported - wanted) / (best - wanted)


def _law_of_sigma(model: Dynamics) -> tuple[object, ...]:
    """All that sigma(Y) depends on, among models with the same periods."""
    return model.sigma, model.y0, model.alpha, model.mean, [span.k for span in model.spans]


def _roughness(periods: TermStructure, table: Table) -> list[Floats]:
    log_levels = np.log(columns_of(table, periods.levels))
    return [
        _LEVEL_STEP * np.diff(log_levels),
        _LEVEL_SIZE / math.sqrt(len(periods.levels)) * log_levels,
        _LOG_K_STEP * np.diff(np.log(columns_of(table, periods.knots["k"]) + TINY)),
        _CORRELATION_STEP * np.diff(columns_of(table, periods.knots["correlation"])),
    ]
