"""What a problem's grids share at every resolution: their reach, their motion and their clusters.

Nodes move in log M, so that what is hard to resolve stays still among them. An American's follow
the stock's growth, as its exercise boundary does. A barrier is always an end node. Where it is out
of the stock's reach it is drawn in to the edge of that reach, since no path can tell.

Paths that leave the grid have a chance of at most p. By the Gaussian tail bound, Y and log M then
stay within sqrt(2 log(n / p)) standard deviations, where n counts their independent excursions.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from ouvol.market.american import MOST_DRIFT, exercise_scale
from ouvol.market.carry import Carry
from ouvol.methods.fourier.mesh import Mesh
from ouvol.methods.pde import jump_scales
from ouvol.methods.pde.problem import PdeProblem
from ouvol.methods.pde.stock_axis import NodeCluster, Spacing
from ouvol.methods.pde.volatility_axis import mesh_for, sign_changes, with_corners
from ouvol.model.reach import reach
from ouvol.numerics.simd import Floats, Integers

# The share of the tolerance that is spent on paths that leave the grid, and bounds on their chance.
_TRUNCATION, _LEAST_CHANCE, _MOST_CHANCE = 0.03, 1e-12, 1e-5
# In deviations. The tail bound leaves out a factor 1 / x, which is worth about this much.
_TAIL_SLACK = 0.4
# The mesh in y need only fit sigma to within so many times that chance.
_MESH_ACCURACY = 30
_SAMPLES = np.linspace(0, 1, 65)
# A barrier that the escrow alone exceeds is put at this share of its level, out of reach.
_DEEPEST = 1e-100
# In log M. Nodes resolve no less than the first, and beyond the second a price hardly curves.
_LEAST_SCALE, _MOST_SCALE = 1e-7, 2.0
_LARGEST_LOG = 150.0
# The rest are in scales, found by trial on scripts/pde_coverage.py. A grid's least reach:
_LEAST_REACH = 5.0
# How far an American's nodes slide past its boundary, and how far from the strike spots are dense.
_SLIDE, _DENSE_RANGE = 0.4, 2.5
# The width of the main cluster, and the widths and weights of the others.
_MAIN_WIDTH = 0.6
_AT_STRIKE, _AT_BARRIER, _AT_DROP = (0.24, 0.5), (0.03, 0.5), (0.06, 0.4)
# Jumps cross a barrier that their drift leads away from. Where sigma is small, the value then all
# but steps there.
_AT_BARRIER_WITH_JUMPS = (0.004, 0.5)
_NARROWEST, _AT_EX_DATE_WEIGHT, _FOCUS_WEIGHT = 0.004, 0.6, 0.6


class Stretch(NamedTuple):
    """From one ex-date to the next."""

    times: Floats  # between which the model is constant, and the nodes' motion all but even
    paid: int  # the count of the carry's knots that are past
    barriers: tuple[bool, bool]  # whether the lower end is one, and the upper
    spacing: Spacing  # in log M, before the nodes' `motion`


class Layout:
    def __init__(self, problem: PdeProblem, focus: tuple[float, float] | None = None) -> None:
        """`focus` is the centre, and the width in scales, of one more cluster for an American."""
        self.problem, self._focus = problem, focus
        claim, dynamics, carry, variance, spots, tolerances = problem
        risky, _, discount = (column.item() for column in carry.at_expiry)
        amounts = np.maximum(
            max(risky, carry.spot * discount * math.exp(carry.log_growths[-1])) * np.exp(spots),
            claim.strike * discount,
        )
        amounts = amounts * abs(claim.sign) + abs(claim.cash) * discount + claim.rebate
        chance = _TRUNCATION * float((tolerances / amounts).min())
        self._chance = min(max(chance, _LEAST_CHANCE), _MOST_CHANCE)
        self.truncation = self._chance * amounts
        """At each spot, what the paths that leave the grid may be worth."""
        excursions = 2 + dynamics.alpha * carry.life
        self._deviations = math.sqrt(2 * math.log(excursions / self._chance)) - _TAIL_SLACK
        if dynamics.jumps:
            variance += jump_scales.typical_variance(dynamics.jumps, carry.life)
        self._deviation = math.sqrt(variance)
        scale = self._deviation
        if claim.is_american:
            scale = float(exercise_scale(carry, claim.sign, np.array(scale)))
        self.scale = min(max(scale, _LEAST_SCALE), _MOST_SCALE)
        """In log M: the distance over which the price curves."""
        self._is_steady = _LEAST_SCALE < scale < self._deviation
        self._strike = math.log(claim.strike * discount / risky)
        farthest = max(self._farthest(), _LEAST_REACH * self.scale)
        self._reach = spots.min() - farthest, spots.max() + farthest
        # Beyond this a martingale leaves no time value, however volatile it is.
        self._margin = min(farthest, -math.log(self._chance))
        self.is_lost, self.has_barriers = self._fate() if claim.has_barrier else (False, False)
        """Whether a barrier is sure to be touched, and whether one may be."""

    @functools.cached_property
    def mesh(self) -> Mesh:
        dynamics, life = self.problem.dynamics, self.problem.carry.life
        mesh = mesh_for(dynamics, life, self._deviations, _MESH_ACCURACY * self._chance)
        if dynamics.formula.is_constant:
            return mesh
        if self.problem.claim.is_american:
            # The price is then not interpolated across an exercise boundary.
            return with_corners(mesh, [dynamics.y0])
        return with_corners(mesh, sign_changes(dynamics, mesh)) if self.has_barriers else mesh

    @functools.cached_property
    def stretches(self) -> list[Stretch]:
        """In order of time."""
        carry, is_american = self.problem.carry, self.problem.claim.is_american
        follows_carry = self.has_barriers or is_american
        knots = carry.times if follows_carry else [carry.life]
        jumps = self.problem.dynamics.jumps
        changes = jumps.ends[:-1] if jumps else ()
        times = np.unique(np.concatenate([self.problem.dynamics.starts, changes, knots]))
        ex_dates = times.searchsorted(carry.times[carry.dividends * follows_carry > 0])
        breaks = sorted({0, *ex_dates.tolist(), len(times) - 1})
        pieces = [times[first : last + 1] for first, last in itertools.pairwise(breaks)]
        if self.has_barriers:
            return list(map(self._between_barriers, pieces))
        spacing = self._without_barriers(times, pieces[0][-1])
        return [Stretch(piece, self.paid_by(piece[0]), (False, False), spacing) for piece in pieces]

    def paid_by(self, time: float) -> int:
        return int(self.problem.carry.times.searchsorted(time, "right"))

    def motion(self, stretch: Stretch, carry: Carry, times: Floats) -> Floats:
        """[first or last node, time]: how far it is from its place in the spacing."""
        if not any(stretch.barriers):
            return np.tile(-self._frame(carry, times), (2, 1))
        moves = self._ends(carry, times, stretch.paid) - np.array(stretch.spacing.ends)[:, None]
        return moves if all(stretch.barriers) else moves[[int(stretch.barriers[1])] * 2]

    def barriers(self, carry: Carry, times: Floats, paid: Integers | int) -> Floats:
        """[lower or upper, time], in log M."""
        risky, escrow, discount = carry.worth(times, np.asarray(paid))
        levels = np.array([[self.problem.claim.lower], [self.problem.claim.upper]])
        room = np.maximum(levels - escrow / discount, _DEEPEST * levels)
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(room * (discount / risky)))

    @functools.cached_property
    def _limits(self) -> Floats:
        """[lower or upper barrier, least or most]. They always leave a gap between the two."""
        low, high = self._reach
        return np.array([[low - self.scale, high], [low, high + self.scale]])

    def _ends(self, carry: Carry, times: Floats, paid: int) -> Floats:
        least, most = self._limits.T[:, :, None]
        return np.asarray(np.clip(self.barriers(carry, times, paid), least, most))

    def _frame(self, carry: Carry, times: Floats) -> Floats:
        """How far the nodes have fallen in log M. A European's follow the drift between jumps.

        Over a long life an American's boundary comes to rest, and its error would depend on where
        among the nodes. So they also slide past it, which averages that out.
        """
        claim, own = self.problem.claim, self.problem.carry
        if not claim.is_american:
            if (jumps := self.problem.dynamics.jumps) and not claim.has_barrier:
                return jump_scales.fall_between_rare_jumps(jumps, own.life, times)
            return np.zeros(len(times))
        most, largest = MOST_DRIFT * self._deviation, np.abs(own.log_growths).max()
        followed = 1.0 if self._is_steady or largest <= most else most / largest
        interest, growth = own.rates[-1] * own.life, own.log_growths[-1]
        at_rest = min(2 * max(interest, interest - growth, 0.0), 1.0)
        slide = claim.sign * _SLIDE * at_rest * self.scale / own.life
        return np.asarray(
            followed * np.interp(times, carry.times, carry.log_growths) - slide * times
        )

    def _farthest(self) -> float:
        """A bound on the move in log M, but for the paths that are left out."""
        dynamics, life = self.problem.dynamics, self.problem.carry.life
        low, high = reach(dynamics, life, self._deviations)
        largest = float(np.abs(dynamics.formula.volatility(low + (high - low) * _SAMPLES)).max())
        squares = dynamics.coefficients.level**2 * np.diff([*dynamics.starts, life])
        deviation = max(largest * math.sqrt(squares.sum()), math.sqrt(self.problem.variance))
        move = deviation * (self._deviations + 0.5 * deviation)
        if dynamics.jumps:
            move += jump_scales.farthest_move(dynamics.jumps, life, self._chance)
        return min(move, _LARGEST_LOG)

    def _fate(self) -> tuple[bool, bool]:
        carry, (low, high) = self.problem.carry, self._reach
        knots = np.arange(len(carry.times))
        before, after = (self.barriers(carry, carry.times, paid) for paid in (knots, knots + 1))
        lower, upper = max(before[0].max(), after[0].max()), min(before[1].min(), after[1].min())
        return bool(lower >= high or upper <= low), bool(lower > low or upper < high)

    def _spacing(
        self, low: float, high: float, strike: float, others: list[NodeCluster]
    ) -> Spacing:
        """Densest at the spots that are near the strike, or else at the nearest."""
        spots, scale = self.problem.spots, self.scale
        near = strike + _DENSE_RANGE * scale * np.array([-1.0, 1.0])
        first, last = np.clip(near, spots.min(), spots.max()).tolist()
        width = math.hypot(_MAIN_WIDTH * scale, (last - first) / 3)
        main = NodeCluster(0.5 * (first + last), width, math.sqrt(width / (_MAIN_WIDTH * scale)))
        return Spacing(low, high, main, [self._cluster(strike, _AT_STRIKE), *others])

    def _cluster(self, centre: float, shape: tuple[float, float]) -> NodeCluster:
        return NodeCluster(centre, shape[0] * self.scale, shape[1])

    def _without_barriers(self, times: Floats, first_break: float) -> Spacing:
        carry, spots = self.problem.carry, self.problem.spots
        frames, clusters = self._frame(carry, times), []
        if self._focus is not None:
            centre, width = self._focus
            clusters.append(self._cluster(centre, (width, _FOCUS_WEIGHT)))
        if first_break < carry.life:
            # The kink from an ex-date that is near has had little time to spread.
            width = max(math.sqrt(first_break / carry.life) * _MAIN_WIDTH, _NARROWEST) * self.scale
            centre, width = 0.5 * (spots.min() + spots.max()), max(width, 0.5 * np.ptp(spots))
            clusters.append(NodeCluster(centre, width, _AT_EX_DATE_WEIGHT))
        low, high = (
            spots.min() + frames.min() - self._margin,
            spots.max() + frames.max() + self._margin,
        )
        return self._spacing(low, high, self._strike + frames[-1], clusters)

    def _between_barriers(self, times: Floats) -> Stretch:
        carry, paid, (least, most) = self.problem.carry, self.paid_by(times[0]), self._reach
        times = self._with_crossings(times, paid)
        lower, upper = self._ends(carry, times, paid)
        is_barrier = bool(lower.max() > least), bool(upper.min() < most)
        # An end that is no barrier moves with the other, and always keeps its margin.
        spots, low, high = self.problem.spots, lower[0], upper[0]
        if not is_barrier[0]:
            low = (
                min(spots.min() - is_barrier[1] * (upper.max() - upper[0]), upper[0]) - self._margin
            )
        if not is_barrier[1]:
            high = (
                max(spots.max() + is_barrier[0] * (lower[0] - lower.min()), lower[0]) + self._margin
            )
        # Where the nodes are that reach these places at the stretch's end.
        late = lower[-1], upper[-1]
        if not all(is_barrier):
            move = is_barrier[0] * (lower[-1] - low) + is_barrier[1] * (upper[-1] - high)
            late = low + move, high + move
        after_drop = self.barriers(carry, times[-1:], self.paid_by(times[-1]))[0, 0]
        strike, drop = np.interp([self._strike, after_drop], late, (low, high), -np.inf, np.inf)
        shape = _AT_BARRIER_WITH_JUMPS if self.problem.dynamics.jumps else _AT_BARRIER
        clusters = [
            self._cluster(end, shape) for end in itertools.compress((low, high), is_barrier)
        ]
        if after_drop > lower[-1]:
            clusters.append(self._cluster(drop, _AT_DROP))
        return Stretch(times, paid, is_barrier, self._spacing(low, high, strike, clusters))

    def _with_crossings(self, times: Floats, paid: int) -> Floats:
        """And the times at which a barrier enters or leaves the stock's reach."""
        levels = self.barriers(self.problem.carry, times, paid)
        gaps = levels[:, None] - self._limits[:, :, None]
        side, limit, place = np.nonzero((gaps[..., :-1] < 0) != (gaps[..., 1:] < 0))
        before, after = gaps[side, limit, place], gaps[side, limit, place + 1]
        crossings = times[place] + np.diff(times)[place] * before / (before - after)
        return np.unique(np.concatenate([times, crossings]))
