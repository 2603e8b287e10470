"""What one contract's grids share at every resolution: their stretches of time and their reach.

The stock's nodes are in z = log M + frame(t). Where there is a barrier, the frame is the stock's
growth, so that only the escrow moves the barrier in z. The nodes then move with it.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from ouvol.market.american import MOST_DRIFT
from ouvol.market.carry import Carry
from ouvol.methods.fourier.mesh import Mesh
from ouvol.methods.pde.stock_axis import Crowd, Spacing
from ouvol.methods.pde.volatility_axis import mesh_for, sign_changes, with_corners
from ouvol.model.dynamics import Dynamics
from ouvol.model.reach import reach
from ouvol.numerics.simd import Floats, Integers

# The share of the tolerance that is spent on paths that leave the grid.
_TRUNCATION = 0.03
_SAMPLES = np.linspace(0, 1, 65)
# A barrier that the escrow alone exceeds is put at this share of its level.
_DEEPEST = 1e-6
_LARGEST_LOG = 150.0
_SLIDE = 0.4  # in deviations


class Claim(NamedTuple):
    """A call or put, which is lost at a barrier."""

    sign: float
    strike: float
    is_american: bool = False
    lower: float = 0.0
    upper: float = math.inf


class Stretch(NamedTuple):
    """From one ex-date to the next."""

    first: int  # among the layout's times
    last: int
    paid: int  # the count of the carry's knots that are past
    walls: tuple[bool, bool]  # whether the lower end is a barrier, and the upper
    spacing: Spacing  # in z, at its last time


class Layout:
    def __init__(
        self, claim: Claim, dynamics: Dynamics, carry: Carry, variance: float, tolerance: float
    ) -> None:
        """`variance` is the mean of its integral over the life."""
        self.claim, self.dynamics, self.carry, life = claim, dynamics, carry, carry.life
        has_barrier = claim.lower > 0 or claim.upper < math.inf
        knots = carry.times if has_barrier or claim.is_american else [life]
        self.times = np.unique(np.concatenate([dynamics.starts, knots]))
        self.spans = np.searchsorted(dynamics.starts, self.times[:-1], "right") - 1

        cash = claim.strike * math.exp(-carry.log_growths[-1])
        scale = max(carry.spot, cash) * math.exp(carry.log_growths[-1] - carry.rates[-1] * life)
        self._chance = min(max(_TRUNCATION * tolerance / scale, 1e-12), 1e-5)
        self.truncation = self._chance * scale
        """What the paths that leave the grid may be worth."""
        self._deviations = math.sqrt(2 * math.log((2 + dynamics.alpha * life) / self._chance)) - 0.4
        self.deviation = math.sqrt(variance)
        self._width = 0.6 * min(max(self.deviation, min(300 * self._chance, 1e-4), 1e-7), 2.0)
        self._strike = math.log(cash / carry.risky)
        self._reach = self._farthest()
        self.is_lost, self.has_walls = self._fate() if has_barrier else (False, False)
        self._drift = self._american_drift() / life if claim.is_american else 0.0

    @functools.cached_property
    def mesh(self) -> Mesh:
        dynamics = self.dynamics
        mesh = mesh_for(dynamics, self.carry.life, self._deviations, 30 * self._chance)
        if dynamics.formula.is_constant:
            return mesh
        if self.claim.is_american:
            # The price is then not interpolated across an exercise boundary.
            return with_corners(mesh, [dynamics.y0])
        return with_corners(mesh, sign_changes(dynamics, mesh)) if self.has_walls else mesh

    @functools.cached_property
    def stretches(self) -> list[Stretch]:
        is_cut = self.has_walls or self.claim.is_american
        ex_dates = self.times.searchsorted(self.carry.times[self.carry.dividends * is_cut > 0])
        breaks = sorted({0, *ex_dates.tolist(), len(self.times) - 1})
        if self.has_walls:
            return list(itertools.starmap(self._stretch, itertools.pairwise(breaks)))
        shared = self._stretch(*breaks[:2])
        return [
            shared._replace(first=first, last=last, paid=self.paid_by(first))
            for first, last in itertools.pairwise(breaks)
        ]

    def paid_by(self, place: int) -> int:
        return int(self.carry.times.searchsorted(self.times[place], "right"))

    def frame(self, carry: Carry, times: Floats) -> Floats:
        if self.has_walls:
            return np.asarray(np.interp(times, carry.times, carry.log_growths))
        return self._drift * times

    def barriers(self, carry: Carry, times: Floats, paid: Integers | int) -> Floats:
        """[lower or upper, time], in z."""
        growths = np.exp(np.interp(times, carry.times, carry.log_growths))
        levels = np.array([[self.claim.lower], [self.claim.upper]])
        worth = carry.worth(times, np.asarray(paid))
        room = np.maximum(levels - worth.escrow / worth.discount, _DEEPEST * levels)
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(room * growths * worth.discount / worth.risky))

    def _american_drift(self) -> float:
        """The frame follows the stock's growth, so that the exercise boundary moves little.

        Over a long life the boundary comes to rest, and its error would depend on where among the
        nodes. So they slide past it, which averages that out.
        """
        carry, most = self.carry, MOST_DRIFT * self.deviation
        rate, growth = carry.rates[-1] * carry.life, carry.log_growths[-1]
        rest = min(2 * max(rate, rate - growth, 0.0), 1.0)
        slide = _SLIDE * rest * min(self.deviation, 2.0)
        return float(min(max(growth, -most), most) - self.claim.sign * slide)

    def _farthest(self) -> float:
        """A bound on |log M| but for the paths that are left out."""
        dynamics, life = self.dynamics, self.carry.life
        low, high = reach(dynamics, life, self._deviations)
        largest = float(np.abs(dynamics.formula.volatility(low + (high - low) * _SAMPLES)).max())
        squares = dynamics.coefficients.level[self.spans] ** 2 * np.diff(self.times)
        deviation = max(largest * math.sqrt(squares.sum()), self.deviation)
        return min(deviation * (self._deviations + 0.5 * deviation), _LARGEST_LOG)

    def _gaps(self, places: Integers, paid: Integers | int) -> Floats:
        """[lower or upper, time]: how far inside each barrier the forward is."""
        carry, times = self.carry, self.times[places]
        lower, upper = self.barriers(carry, times, paid)
        forward = np.interp(times, carry.times, carry.log_growths)
        return np.array([forward - lower, upper - forward])

    def _fate(self) -> tuple[bool, bool]:
        """Whether a barrier is sure to be touched, and whether one may be."""
        places, knots = np.arange(len(self.times)), self.carry.times
        sides = [knots.searchsorted(self.times, "left"), knots.searchsorted(self.times, "right")]
        gaps = np.minimum(*(self._gaps(places, paid) for paid in sides)).min(axis=0)
        is_lost = gaps[0] <= 0 or gaps.min() <= -self._reach
        return bool(is_lost), bool(gaps.min() < self._reach)

    def _stretch(self, first: int, last: int) -> Stretch:
        width, paid = self._width, self.paid_by(first)
        frames = self.frame(self.carry, self.times)
        # Beyond this a martingale leaves no time value, however volatile it is.
        bound = min(max(self._reach, 8 * width), -math.log(self._chance))
        low, high, walls = frames.min() - bound, frames.max() + bound, (False, False)
        crowds = [Crowd(self._strike + frames[-1], 0.4 * width, 0.5)]
        if self.claim.is_american:
            # The kink from an ex-date that is near has had little time to spread.
            narrowing = min(max(math.sqrt(self.times[last] / self.carry.life), 0.02), 0.25)
            crowds.append(Crowd(0.0, narrowing * width, 0.6))
        if self.has_walls:
            places = np.arange(first, last + 1)
            lower, upper = self.barriers(self.carry, self.times[places], paid)
            may_touch = self._gaps(places, paid).min(axis=1) < self._reach
            is_over_escrow = (
                math.exp(lower.max()) * self.carry.risky > 2 * _DEEPEST * self.claim.lower
            )
            walls = bool(may_touch[0] and is_over_escrow), bool(may_touch[1])
            low = lower[-1] if walls[0] else min(low, upper.min() - bound)
            high = upper[-1] if walls[1] else max(high, lower.max() + bound)
            crowds += [
                Crowd(end, 0.05 * width, 0.5) for end in itertools.compress((low, high), walls)
            ]
            after_drop = self.barriers(self.carry, self.times[[last]], self.paid_by(last))[0, 0]
            if after_drop > lower[-1]:
                crowds.append(Crowd(after_drop, 0.1 * width, 0.4))
        return Stretch(first, last, paid, walls, Spacing(low, high, width, crowds))
