"""First, small runs, which choose how to cut the variance.

Each way of drawing the paths is tried with the best control variates for it: plain paths; paths
with importance sampling; and the better of those with branches and hedges. The one that should take
least work is used. A way is tried only if its trial is cheap beside the work that it might save.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ouvol.methods.paths import (
    control_means,
    controls,
    hedge_fit,
    importance,
    multilevel,
    prices,
    sampling,
)
from ouvol.methods.paths.allotment import Allotment
from ouvol.methods.paths.control_means import ControlChoice
from ouvol.methods.paths.draws import Simulated
from ouvol.methods.paths.error_bound import paths_for_noise, paths_needed
from ouvol.methods.paths.importance import Tilt
from ouvol.methods.paths.prices import PathPrices, RegressionSamples, Target, TiltSamples
from ouvol.methods.paths.regression import Regression
from ouvol.methods.paths.sampling import SCRAMBLES, GridSampler, PathFigures
from ouvol.methods.paths.steps import StepGrid
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import Job

# Of each scramble: 256 samples for the regression, and for a tilt hundreds of a 1% event.
_POINTS, _TILT_POINTS = 256, 1024
# Less noise is worth a tilt, or branches that were not tried, if it calls for so many times the
# paths that rare events do.
_NOISY = 5
# Targets in one run, which bounds the memory of their samples.
_MOST_TARGETS = 256
# The most of the work that is left that the search for a tilt may take.
_WORK_SHARE = 0.1
# The most for a trial of hedges and branches: of that work, and of the work that it might save. The
# second is small, since Sobol points gain with their number and so that work is overrated.
_TRIAL_SHARE, _SAVING_SHARE = 0.25, 0.15
# A hedge is sought for a target that needs this share of the paths of the hardest one, since that
# may soon need so few.
_WORTH_A_HEDGE = 0.1
# The work against noise on all the levels, over that on the first alone, as is usual.
_ALL_LEVELS = 3
# The regression of one target, in path-steps.
_REGRESSION_COST = 3e5
# About so many controls are tried for each date of a payoff, up to so many dates.
_CONTROLS_PER_DATE, _DATES_WITH_CONTROLS = 4, 8


def cost(dynamics: Dynamics, targets: Sequence[Target], steps: StepGrid) -> float:
    runs = -(-len(targets) // _MOST_TARGETS)
    paths = sampling.noise_cost(steps) + sampling.stepping_cost(dynamics, steps)
    dates = sum(min(len(each.claim.payoff.times), _DATES_WITH_CONTROLS) for each in targets)
    figures = (
        prices.payoff_cost(targets, steps) + sampling.CONTROL_COST * _CONTROLS_PER_DATE * dates
    )
    return SCRAMBLES * _POINTS * (runs * paths + figures) + _REGRESSION_COST * len(targets)


class _PilotRun(NamedTuple):
    """A way of drawing the paths, and each target's control variates on them."""

    model: Simulated
    choices: list[ControlChoice]
    path_cost: float
    work: float  # that the prices should take
    work_for_noise: float  # the part of that which less variance could save

    @classmethod
    def of(cls, paths: GridSampler, choices: list[ControlChoice]) -> "_PilotRun":
        figures = PathPrices([choice.chosen for choice in choices])
        path_cost, branches = paths.path_cost(figures), paths.branches(figures)
        own = np.array([PathPrices([t]).cost(paths.steps, branches) for t in figures.targets])

        def work(needed: Floats) -> float:
            """A target leaves once it is priced, and the paths go on for the others."""
            return float((path_cost - own.sum()) * needed.max() + own @ needed)

        levels = _ALL_LEVELS if multilevel.has_bias(paths.model.dynamics, paths.steps) else 1
        noise = levels * np.array([paths_for_noise(c.target, c.best.variance) for c in choices])
        fewest = np.array([paths_needed(choice.target) for choice in choices])
        with np.errstate(all="ignore"):
            # Branches on a finer grid would only multiply the cost of the paths that rare events
            # call for, unless noise calls for many more.
            may_branch = branches > 1 or work(noise) > _NOISY * work(fewest)
            model = paths.model._replace(may_branch=paths.model.may_branch and may_branch)
            return cls(model, choices, path_cost, work(noise + fewest), work(noise))


def _better(trial: _PilotRun, other: _PilotRun | None) -> _PilotRun:
    return other if other and other.work < trial.work else trial


class Pilot(NamedTuple):
    dynamics: Dynamics
    volatility: float  # the stock's, roughly
    seed: int
    job: Job
    work: Allotment

    def run(self, targets: Sequence[Target]) -> tuple[Simulated, list[Target]]:
        """The best way to draw the paths, and the targets with their controls."""
        steps = multilevel.first_steps(self.dynamics, prices.all_dates(targets))
        model = Simulated.of(self.dynamics, steps.dates)
        best = self._trial(model, steps, list(map(self._with_candidates, targets)))
        centred = [t.target._replace(centre=t.regression.mean) for t in best.choices]
        if tilt := self._tilt(steps, centred, [choice.paths_needed for choice in best.choices]):
            tilted = Simulated.of(self.dynamics, steps.dates, tilt)
            best = _better(best, self._trial(tilted, steps, centred))
        most = min(_TRIAL_SHARE * self.work.left, _SAVING_SHARE * best.work_for_noise)
        best = _better(best, self._branched(best, steps, most))
        terms = self.dynamics, best.choices, best.path_cost, self.job, self.work
        priced = control_means.put_prices(*terms)
        return best.model, [choice.settled(priced) for choice in best.choices]

    def _with_candidates(self, target: Target) -> Target:
        terms = target.claim.payoff, target.market, self.dynamics, self.volatility
        return Target(*target[:4], controls=controls.candidates(*terms))

    def _sampler(self, model: Simulated, steps: StepGrid, purpose: int) -> GridSampler:
        return GridSampler(model, steps, sampling.stream_keys(self.seed, purpose))

    def _blocks(
        self, model: Simulated, steps: StepGrid, figures: PathFigures, purpose: int, points: int
    ) -> list[list[Floats]]:
        run = self._sampler(model, steps, purpose)
        self.work.spend(SCRAMBLES * points * run.path_cost(figures))
        return list(self.job.map(run.blocks(figures, 0, points)))

    def _trial(self, model: Simulated, steps: StepGrid, targets: Sequence[Target]) -> _PilotRun:
        choices = []
        for first in range(0, len(targets), _MOST_TARGETS):
            some = targets[first : first + _MOST_TARGETS]
            blocks = self._blocks(
                model, steps, RegressionSamples(some), sampling.FOR_CONTROLS, _POINTS
            )
            for target, *samples in zip(some, *blocks, strict=True):
                self.job.check()
                regression = Regression.of(np.hstack(samples))
                choices.append(
                    ControlChoice(target, regression, regression.on(regression.is_trusted))
                )
        return _PilotRun.of(self._sampler(model, steps, sampling.FOR_CONTROLS), choices)

    def _branched(self, before: _PilotRun, steps: StepGrid, most: float) -> _PilotRun | None:
        """With hedges too, if they fit into the `most` work. None if there is nothing to try."""
        model, targets = before.model._replace(may_branch=True), [c.target for c in before.choices]
        paths = self._sampler(model, steps, sampling.FOR_HEDGES)
        figures = RegressionSamples(targets)
        if SCRAMBLES * _POINTS * paths.path_cost(figures) >= most:
            return None
        needed = [paths_for_noise(each.target, each.best.variance) for each in before.choices]
        least = _WORTH_A_HEDGE * max(needed)
        hard = [
            choice.trusted
            for choice, own in zip(before.choices, needed, strict=True)
            if choice.target.claim.payoff.knock_outs and own > least
        ]
        hedged = paths._replace(model=model.hedged(steps.dates[-1])) if hard else paths
        for fit in hedge_fit.finest_first(self.dynamics, hard) if hard else ():
            cost = SCRAMBLES * fit.points * hedged.path_cost(fit)
            trial = RegressionSamples(fit.added_to(targets))
            if cost + SCRAMBLES * _POINTS * hedged.path_cost(trial) < most:
                self.work.spend(cost)
                return self._trial(hedged.model, steps, fit.run(hedged, self.job).added_to(targets))
        return self._trial(model, steps, targets) if paths.branches(figures) > 1 else None

    def _tilt(self, steps: StepGrid, targets: Sequence[Target], needed: list[float]) -> Tilt | None:
        """For the targets that need the most paths, if they need so many that it could pay."""
        hardest = [
            target._replace(controls=())
            for target, paths in zip(targets, needed, strict=True)
            if target.is_random
            and paths >= 0.5 * max(needed)
            and paths > _NOISY * paths_needed(target)
        ]
        paths = SCRAMBLES * (_TILT_POINTS + _POINTS)
        cost = paths * prices.path_cost(self.dynamics, targets, steps)
        if not hardest or not math.isfinite(max(needed)) or cost > _WORK_SHARE * self.work.left:
            return None
        model = Simulated.of(self.dynamics, steps.dates, Tilt.none(self.dynamics, steps.dates))
        blocks = self._blocks(model, steps, TiltSamples(hardest), sampling.FOR_TILT, _TILT_POINTS)
        table = np.hstack([table for [table] in blocks])
        return importance.best_tilt(self.dynamics, steps.dates, table[0], table[1:])
