"""Adds paths and steps until each price meets its tolerance (Giles and Waterhouse, 2009).

    price = E[P(0)] + D(1) + ... + D(L) + D(L) / 3,    D(l) = E[P(l) - P(l - 1)]

P(l) is the payoff on a grid whose steps were halved l times. A difference shares its noise between
the two grids, so it is small, and few paths find its mean. The last term is Richardson's
extrapolation for a scheme of order 2. The error bound is

    t x standard error + |D(L)| / 3 + 3 x scale / paths + the error of the controls' means

The standard error comes from independent scrambles, and t is Student's quantile. The second term
covers any order from 1.3 up. Where sigma may have a kink it is doubled, which covers order 1. The
third is for events too rare to have been drawn: the rule of three.
"""

import dataclasses
import math
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ouvol.methods.paths import prices, sampling
from ouvol.methods.paths.allotment import Allotment
from ouvol.methods.paths.draws import Simulated
from ouvol.methods.paths.prices import PathPrices, Target
from ouvol.methods.paths.sampling import SCRAMBLES, Sampling, std_error
from ouvol.methods.paths.steps import MOST_STEPS, Steps
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import Job
from ouvol.wire.errors import unpriceable

# Student's t for 64 scrambles at 99.5%: stopping when the error looks small uses up some of that.
_STANDARD_ERRORS = 2.91
_UNDRAWN = 3.0
_RICHARDSON = 1 / 3
# Of the tolerance: the most that rare events, and a bias that stands clear of its noise, may take.
_UNDRAWN_SHARE, _BIAS_SHARE = 0.3, 0.25
# Of each scramble, on a level's first run.
FEWEST_POINTS = 128
# A level starts with this many times fewer points than the one before, as its variance is less.
_POINTS_RATIO = 4
# A round multiplies a level's paths by at most this, as its forecast rests on those drawn so far.
_LARGEST_GROWTH = 8
# A finer first grid is tried only if the last trial took under this share of the work that is left.
_TRIAL_SHARE = 0.02
# A tolerance that would take so many times the work that is left gets only this share of it. All of
# it would do no more than halve the error.
_OUT_OF_REACH, _BEST_EFFORT = 4, 0.25
# Of rounding, as a share of the scale and of the price.
_ROUNDING = 1e-13


def first_steps(dynamics: Dynamics, dates: Floats) -> Steps:
    """The coarsest that follow volatility. On fewer, all grids might agree on a wrong price."""
    return Steps.of(dynamics, dates, resolution=2.0)


def paths_needed(target: Target, variance: float = 0.0) -> float:
    """Roughly, if one path has this variance."""
    noise = variance * (_STANDARD_ERRORS / target.tolerance) ** 2
    return max(noise, _UNDRAWN * target.claim.scale / (_UNDRAWN_SHARE * target.tolerance))


def has_bias(dynamics: Dynamics, steps: Steps) -> bool:
    return steps.total > 0 and not dynamics.formula.is_constant


class Priced(NamedTuple):
    target: Target
    value: float
    std_error: float
    error: float
    details: dict[str, Any]


class Finished(NamedTuple):
    """Targets that shared their paths to the end."""

    priced: list[Priced]
    steps: Steps  # the finest
    points: int  # of each scramble, on the first level


@dataclasses.dataclass
class _Level:
    sampling: Sampling
    points: int = 0  # of each scramble
    sums: dict[int, Floats] = dataclasses.field(default_factory=dict)  # by target's position

    def values(self, targets: Sequence[Target]) -> Floats:
        """[target, scramble]"""
        return np.array([self.sums[each.position][0] for each in targets]) / self.points


class _Errors(NamedTuple):
    """Of one target, or as columns of all."""

    std_errors: Floats  # [level]
    bias: Floats
    bias_noise: Floats  # its standard error
    undrawn: Floats
    fixed: Floats

    @property
    def std_error(self) -> Floats:
        return np.sqrt(np.square(self.std_errors).sum(axis=0))

    @property
    def total(self) -> Floats:
        return _STANDARD_ERRORS * self.std_error + self.bias + self.undrawn + self.fixed

    @property
    def clear_bias(self) -> Floats:
        """What the last difference's own noise does not explain."""
        return np.maximum(self.bias - 2 * self.bias_noise, 0.0)

    def after(self, growths: Floats) -> "_Errors":
        """A forecast for one target, with each level's paths multiplied."""
        bias = self.clear_bias + (self.bias - self.clear_bias) / np.sqrt(growths[-1])
        std_errors = self.std_errors / np.sqrt(growths)
        return self._replace(std_errors=std_errors, bias=bias, undrawn=self.undrawn / growths[0])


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
        self._levels: list[_Level] = []
        self._priced: list[Priced] = []
        self.unmet = list(targets)

    def run(self, work: Allotment) -> Finished:
        """Leaves in `unmet` those that would be quicker on dates of their own."""
        self._choose_first_grid(work)
        needed = paths_needed(*self._worst_variance()) / SCRAMBLES * self._cost(self._levels[0])
        if needed > _OUT_OF_REACH * work.left:
            work.left *= _BEST_EFFORT
        self._extend(self._against_rare_events(work), work)
        while self._settle() and not self._is_held_back():
            if not (self._add_level(work) or self._extend(self._next_points(work), work)):
                self._settle(give_up=True)
        return Finished(self._priced, self._levels[-1].sampling.steps, self._levels[0].points)

    def _level(self, steps: Steps, *, is_difference: bool) -> _Level:
        """A difference is between these steps and their halves."""
        purpose = sampling.FOR_PRICES, self._attempt, steps.total, is_difference
        keys = sampling.stream_keys(self._seed, *purpose)
        if is_difference:
            return _Level(Sampling.of(self._model, steps.halved, keys, steps))
        return _Level(Sampling.of(self._model, steps, keys))

    def _cost(self, level: _Level) -> float:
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

    @property
    def _weights(self) -> Floats:
        """Of the levels in the price."""
        weights = np.ones(len(self._levels))
        weights[1:][-1:] += _RICHARDSON
        return weights

    def _errors(self) -> _Errors:
        values = np.array([level.values(self.unmet) for level in self._levels])
        if not np.isfinite(values).all():
            raise unpriceable("model", "its paths overflow; check alpha, k and sigma")
        scales, centres, offsets = np.array(
            [(t.claim.scale, abs(t.centre), t.offset_error) for t in self.unmet]
        ).T
        is_random = np.array([target.claim.payoff.times.any() for target in self.unmet])
        means, std_errors = np.abs(values.mean(axis=2)), std_error(values)
        bias_share = _RICHARDSON * (len(values) > 1) * (2 if self._dynamics.formula.switches else 1)
        return _Errors(
            std_errors * self._weights[:, None],
            bias_share * means[-1],
            bias_share * std_errors[-1],
            _UNDRAWN * scales * is_random / (SCRAMBLES * self._levels[0].points),
            offsets + _ROUNDING * (scales + means[0] + centres),
        )

    def _worst(self) -> tuple[Target, _Errors]:
        errors = self._errors()
        at = int(np.argmax(errors.total / [target.tolerance for target in self.unmet]))
        return self.unmet[at], _Errors(*(column[..., at] for column in errors))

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

    def _prefers(self, finer: Steps) -> bool:
        """The work is in proportion to the square of the levels' sum of deviation x sqrt(cost).

        A difference's deviation is in proportion to the step.
        """
        (target, errors), steps = self._worst(), self._levels[0].sampling.steps
        needed = paths_needed(*self._worst_variance())
        deviation = target.tolerance / _STANDARD_ERRORS * math.sqrt(needed)
        difference = errors.std_errors[1] * math.sqrt(SCRAMBLES * FEWEST_POINTS)

        def root_work(grid: Steps) -> float:
            costs = [prices.path_cost(self._dynamics, self.unmet, g) for g in (grid, grid.halved)]
            shrunk = difference * steps.total / grid.total
            return deviation * math.sqrt(costs[0]) + shrunk * math.sqrt(sum(costs))

        needs_a_level = errors.clear_bias > _BIAS_SHARE * target.tolerance
        return bool(needs_a_level or root_work(finer) < root_work(steps))

    def _against_rare_events(self, work: Allotment) -> list[int]:
        """The points that every target needs, whatever its variance, as far as they are cheap."""
        random = (each for each in self.unmet if each.claim.payoff.times.any())
        needed = max((paths_needed(target) for target in random), default=0.0)
        shares = [1, _POINTS_RATIO][: len(self._levels)]
        cost = sum(map(operator.truediv, map(self._cost, self._levels), shares))
        points = FEWEST_POINTS
        while SCRAMBLES * points < needed and 4 * points * cost < work.left:
            points *= 2
        return [points // share for share in shares]

    def _settle(self, *, give_up: bool = False) -> bool:
        """Takes out the targets that meet their tolerance. False if none is left."""
        if not self.unmet:
            return False
        errors, unmet = self._errors(), []
        for target, noise, error in zip(self.unmet, errors.std_error, errors.total, strict=True):
            # No path can reduce the error of a payoff that is already fixed.
            if error <= target.tolerance or give_up or not target.claim.payoff.times.any():
                sums = (level.sums.pop(target.position) / level.points for level in self._levels)
                means = np.einsum("l,lfs->f", self._weights, np.array(list(sums))) / SCRAMBLES
                value = means[0] + target.centre + target.offset
                # The last figure is the paths' mean weight.
                details = target.claim.payoff.details(means[1:-1] / means[-1])
                self._priced.append(Priced(target, value, float(noise), float(error), details))
            else:
                unmet.append(target)
        self.unmet = unmet
        return bool(unmet)

    def _is_held_back(self) -> bool:
        """Whether a fresh start, without the dates of those that are done, looks twice as quick."""
        if len(dates := prices.all_dates(self.unmet)) == len(self._dates):
            return False
        (target, errors), dynamics = self._worst(), self._dynamics
        now, afresh = (
            prices.path_cost(dynamics, self.unmet, steps)
            for steps in (first_steps(dynamics, self._dates), first_steps(dynamics, dates))
        )
        return bool(2 * afresh < now * (1 - (target.tolerance / errors.total) ** 2))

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
