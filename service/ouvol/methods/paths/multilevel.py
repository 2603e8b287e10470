"""Adds paths and steps until each price meets its tolerance (Giles and Waterhouse, 2009).

    price = E[P(0)] + D(1) + ... + D(L) + D(L) / 3,    D(l) = E[P(l) - P(l - 1)]

P(l) is the payoff on a grid whose steps were halved l times. A difference shares its noise between
the two grids, so it is small, and few paths find its mean. It is smaller still because its P(l) is
the mean over an antithetic pair, whose midpoints lie on opposite sides of the coarse path (Giles
and Szpruch, 2014). The last term is Richardson's extrapolation for a scheme of order 2.
error_bound.py has the bound that must meet the tolerance.
"""

import dataclasses
import math
from collections.abc import Container, Sequence
from typing import Any, NamedTuple

import numpy as np

from ouvol.methods.paths import prices, sampling
from ouvol.methods.paths.allotment import Allotment
from ouvol.methods.paths.branches import variance_share
from ouvol.methods.paths.draws import Simulated
from ouvol.methods.paths.error_bound import STANDARD_ERRORS, ErrorParts, level_weights, paths_needed
from ouvol.methods.paths.prices import PathPrices, Target
from ouvol.methods.paths.sampling import SCRAMBLES, GridSampler
from ouvol.methods.paths.steps import MOST_STEPS, StepGrid
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.guards import TINY
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import Job
from ouvol.wire.errors import over_limit

# Of the tolerance: the most that a bias may take, once it stands clear of its noise.
_BIAS_SHARE = 0.25
# On a coarser grid the bias does not yet fall with the square of the step.
_FIRST_RESOLUTION = 2.0
# Of each scramble, on a level's first run.
FEWEST_POINTS = 128
# A level starts with this many times fewer points than the one before, as its variance is less.
_POINTS_RATIO = 4
# A round multiplies a level's paths by at most this, as its forecast rests on those drawn so far.
_LARGEST_GROWTH = 8
# A finer first grid is tried only if the last trial took under this share of the work that is left.
_TRIAL_SHARE = 0.02
# A tolerance that would take so many times the work that is left gets only this share of it. All of
# it would do no more than halve the error, and would leave none for the others.
_OUT_OF_REACH, _BEST_EFFORT = 4, 0.25


def first_steps(dynamics: Dynamics, dates: Floats) -> StepGrid:
    """The coarsest that follow volatility. On fewer, all grids might agree on a wrong price."""
    steps = StepGrid.of(dynamics, dates, _FIRST_RESOLUTION)
    if steps.resolution < 0.5 * _FIRST_RESOLUTION:
        raise over_limit(
            "model.alpha",
            f"with this and k, volatility moves so fast that a path needs over {steps.total:,} "
            "steps; price a shorter contract, or give a constant sigma at the mean variance",
        )
    return steps


def has_bias(dynamics: Dynamics, steps: StepGrid) -> bool:
    return steps.total > 0 and not dynamics.formula.is_constant


class SettledPrice(NamedTuple):
    target: Target
    value: float
    std_error: float
    error: float
    details: dict[str, Any]


class Finished(NamedTuple):
    """Targets that shared their paths to the end."""

    priced: list[SettledPrice]
    steps: StepGrid  # the finest
    points: int  # of each scramble, on the first level


@dataclasses.dataclass
class _GridLevel:
    sampling: GridSampler
    points: int = 0  # of each scramble
    sums: dict[int, Floats] = dataclasses.field(default_factory=dict)  # by target's position

    def values(self, targets: Sequence[Target]) -> Floats:
        """[target, scramble]"""
        return np.array([self.sums[each.position][0] for each in targets]) / self.points


def _more(points: int) -> int:
    """4, 5, 6, 7, 8, 10, 12 and so on: Sobol points are most even in powers of two."""
    return points + sampling.power_of_two(points) // 4


class Multilevel:
    """Refines some targets on shared paths. `attempt` tells its random numbers from another's."""

    def __init__(
        self, model: Simulated, targets: Sequence[Target], seed: int, attempt: int, job: Job
    ) -> None:
        self._model, self._seed, self._attempt, self._job = model, seed, attempt, job
        self._dynamics, self._dates = model.dynamics, prices.all_dates(targets)
        self._levels: list[_GridLevel] = []
        self._priced: list[SettledPrice] = []
        self.unmet = list(targets)

    def run(self, work: Allotment) -> Finished:
        """Leaves in `unmet` those that would be quicker on dates of their own."""
        self._choose_first_grid(work)
        everyone = {target.position for target in self.unmet}
        hopeless = self._out_of_reach(work)
        kept = (1 - _BEST_EFFORT) * work.left * bool(hopeless)
        work.left -= kept
        self._extend(self._against_rare_events(work), work)
        while self._settle() and not self._is_held_back(work):
            if not (self._add_level(work) or self._extend(self._next_points(work), work)):
                self._settle(given_up=hopeless if kept else everyone)
                work.left, kept = work.left + kept, 0.0
        work.left += kept
        return Finished(self._priced, self._levels[-1].sampling.steps, self._levels[0].points)

    def _level(self, steps: StepGrid, *, is_difference: bool) -> _GridLevel:
        """A difference is between these steps and their halves."""
        purpose = sampling.FOR_PRICES, self._attempt, steps.total, is_difference
        keys = sampling.stream_keys(self._seed, *purpose)
        if is_difference:
            return _GridLevel(GridSampler(self._model, steps.halved, keys, steps))
        return _GridLevel(GridSampler(self._model, steps, keys))

    def _cost(self, level: _GridLevel) -> float:
        """Of one more point in each scramble."""
        return SCRAMBLES * level.sampling.path_cost(PathPrices(self.unmet))

    def _extend(self, points: Sequence[int], work: Allotment) -> bool:
        """Brings each level up to so many points. False if all have them."""
        figures = PathPrices(self.unmet)
        short = [
            pair for pair in zip(self._levels, points, strict=True) if pair[0].points < pair[1]
        ]
        work.spend(sum((last - level.points) * self._cost(level) for level, last in short))
        blocks = (
            b for level, last in short for b in level.sampling.blocks(figures, level.points, last)
        )
        for block, found in sampling.results(blocks, self._job):
            level = next(each for each in self._levels if each.sampling is block.sampling)
            for target, sums in zip(self.unmet, found, strict=True):
                if target.position not in level.sums:
                    level.sums[target.position] = np.zeros((len(sums), SCRAMBLES))
                level.sums[target.position][:, block.scrambles] += sums
        for level, last in short:
            level.points = last
        return bool(short)

    def _errors(self) -> ErrorParts:
        values = np.array([level.values(self.unmet) for level in self._levels])
        is_smooth = not self._dynamics.formula.switches
        return ErrorParts.of(values, self.unmet, SCRAMBLES * self._levels[0].points, is_smooth)

    def _worst(self) -> tuple[Target, ErrorParts]:
        errors = self._errors()
        at = int(np.argmax(errors.total / [target.tolerance for target in self.unmet]))
        return self.unmet[at], ErrorParts(*(column[..., at] for column in errors))

    def _worst_variance(self) -> tuple[Target, float]:
        """As of one path on the first level."""
        target, errors = self._worst()
        return target, errors.std_errors[0] ** 2 * SCRAMBLES * self._levels[0].points

    def _choose_first_grid(self, work: Allotment) -> None:
        steps = first_steps(self._dynamics, self._dates)
        while True:
            self._levels = [self._level(steps, is_difference=False)]
            if has_bias(self._dynamics, steps):
                self._levels.append(self._level(steps, is_difference=True))
            before = work.spent
            self._extend([FEWEST_POINTS] * len(self._levels), work)
            can_try = len(self._levels) > 1 and work.spent - before < _TRIAL_SHARE * work.left
            if not (can_try and (finer := steps.finer(self._dynamics)) and self._prefers(finer)):
                return
            steps = finer

    def _prefers(self, finer: StepGrid) -> bool:
        """The root of the work is in proportion to the levels' sum of deviation x sqrt(cost), over
        what the bias leaves of the tolerance. A finer grid must also pay for a new first run.

        A difference's deviation falls about as the step, or as its root where sigma may have a
        kink. The bias falls as the step's square.
        """
        (target, errors), steps = self._worst(), self._levels[0].sampling.steps
        needed = paths_needed(*self._worst_variance())
        deviation = target.tolerance / STANDARD_ERRORS * math.sqrt(needed)
        difference = errors.std_errors[1] * math.sqrt(SCRAMBLES * FEWEST_POINTS)
        bias = math.sqrt(max(float(errors.bias**2 - errors.bias_noise**2), 0.0)) / target.tolerance
        order, figures = 0.5 if self._dynamics.formula.switches else 1.0, PathPrices(self.unmet)

        def work_on(grid: StepGrid) -> float:
            step, root, first_run = steps.total / grid.total, 0.0, 0.0
            for now, size in zip(self._levels, (deviation, difference * step**order), strict=True):
                then = self._level(grid, is_difference=now.sampling.coarse is not None).sampling
                # The number of branches goes with the grid, and changes the variance too.
                before, after = (variance_share(s.branches(figures)) for s in (now.sampling, then))
                root += size * math.sqrt(then.path_cost(figures) * after / before)
                first_run += SCRAMBLES * FEWEST_POINTS * then.path_cost(figures)
            allowed = target.tolerance * (1 - min(bias * step**2, _BIAS_SHARE))
            return float(np.square(STANDARD_ERRORS * root / allowed)) + first_run * (grid is finer)

        needs_a_level = errors.clear_bias > _BIAS_SHARE * target.tolerance
        return bool(needs_a_level or work_on(finer) < work_on(steps))

    def _out_of_reach(self, work: Allotment) -> set[int]:
        """The positions of the targets that would be, even on dates of their own."""
        first, dynamics, most = self._levels[0], self._dynamics, _OUT_OF_REACH * work.left
        variances = self._errors().std_errors[0] ** 2 * SCRAMBLES * first.points
        shared, found = self._cost(first) / SCRAMBLES, set()
        for target, paths in zip(self.unmet, map(paths_needed, self.unmet, variances), strict=True):
            if paths * shared > most:
                own = StepGrid.of(
                    dynamics, target.claim.payoff.times, first.sampling.steps.resolution
                )
                if paths * prices.path_cost(dynamics, [target], own) > most:
                    found.add(target.position)
        return found

    def _against_rare_events(self, work: Allotment) -> list[int]:
        """The points that every target needs, whatever its variance, as far as they are cheap.

        A difference gets its share by Giles's rule, in proportion to deviation / sqrt(cost).
        """
        needed, costs = max(map(paths_needed, self.unmet)), list(map(self._cost, self._levels))
        worths = self._worst()[1].std_errors / np.sqrt(costs)
        shares = np.append(1.0, np.minimum(worths[1:] / (worths[0] + TINY), 1.0))
        points = FEWEST_POINTS
        while SCRAMBLES * points < needed and 4 * points * (shares @ costs) < work.left:
            points *= 2
        nearest = (max(math.sqrt(2) * share * points, FEWEST_POINTS) for share in shares)
        return list(map(sampling.power_of_two, nearest))

    def _settle(self, given_up: Container[int] = ()) -> bool:
        """Takes out the targets that meet their tolerance, and those at these positions.

        False if none is left.
        """
        if not self.unmet:
            return False
        errors, unmet = self._errors(), []
        for target, noise, error in zip(self.unmet, errors.std_error, errors.total, strict=True):
            # No path can reduce the error of a payoff that is already fixed.
            if error <= target.tolerance or target.position in given_up or not target.is_random:
                sums = (level.sums.pop(target.position) / level.points for level in self._levels)
                means = (
                    np.einsum("l,lfs->f", level_weights(len(self._levels)), np.array(list(sums)))
                    / SCRAMBLES
                )
                value = means[0] + target.centre + target.offset
                # The last figure is the paths' mean weight.
                details = target.claim.payoff.details(means[1:-1] / means[-1])
                self._priced.append(
                    SettledPrice(target, value, float(noise), float(error), details)
                )
            else:
                unmet.append(target)
        self.unmet = unmet
        return bool(unmet)

    def _is_held_back(self, work: Allotment) -> bool:
        """Whether a fresh start, without the dates of those that are done, looks twice as quick."""
        if len(dates := prices.all_dates(self.unmet)) == len(self._dates):
            return False
        (target, errors), dynamics = self._worst(), self._dynamics
        now, afresh = (
            prices.path_cost(dynamics, self.unmet, steps)
            for steps in (first_steps(dynamics, self._dates), first_steps(dynamics, dates))
        )
        is_affordable = 2 * afresh * SCRAMBLES * self._levels[0].points < work.left
        return bool(
            is_affordable and 2 * afresh < now * (1 - (target.tolerance / errors.total) ** 2)
        )

    def _add_level(self, work: Allotment) -> bool:
        """If the bias calls for one."""
        (target, errors), last = self._worst(), self._levels[-1]
        # Beside a larger noise, which the work may never bring down, the bias can wait.
        least = max(_BIAS_SHARE * target.tolerance, float(errors.std_error))
        if errors.clear_bias <= least or 2 * last.sampling.steps.total > MOST_STEPS:
            return False
        level = self._level(last.sampling.steps, is_difference=True)
        points = max(sampling.power_of_two(last.points / _POINTS_RATIO), FEWEST_POINTS)
        if points * self._cost(level) > work.left:
            return False
        self._levels.append(level)
        return self._extend([each.points or points for each in self._levels], work)

    def _next_points(self, work: Allotment) -> list[int]:
        """For the worst target, always adding to the level that gains most for its work."""
        (target, errors), costs = self._worst(), np.array(list(map(self._cost, self._levels)))
        now = np.array([level.points for level in self._levels])
        points = now.copy()
        while (error := errors.after(points / now).total) > target.tolerance:
            trials = points + np.diag([_more(each) - each for each in points.tolist()])
            gains = [error - errors.after(trial / now).total for trial in trials]
            rates = gains / ((trials - points) @ costs) * ((trials - now) @ costs <= work.left)
            best = trials[rates.argmax()]
            if not rates.max() > 0 or (best > _LARGEST_GROWTH * now).any():
                break
            points = best
        return points.tolist()
