"""A first, small run, which chooses the importance sampling and the control variates."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ouvol.methods.paths import (
    control_means,
    controls,
    error_bound,
    hedge_fit,
    importance,
    multilevel,
    prices,
    sampling,
)
from ouvol.methods.paths.allotment import Allotment
from ouvol.methods.paths.control_means import ControlChoice
from ouvol.methods.paths.draws import Simulated
from ouvol.methods.paths.hedge import Hedge
from ouvol.methods.paths.importance import Tilt
from ouvol.methods.paths.prices import RegressionSamples, Target, TiltSamples
from ouvol.methods.paths.regression import Regression
from ouvol.methods.paths.sampling import SCRAMBLES, GridSampler, PathFigures
from ouvol.methods.paths.steps import StepGrid
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import Job

# Of each scramble: 256 samples for the regression, and for a tilt hundreds of a 1% event.
_POINTS, _TILT_POINTS = 256, 1024
# A tilt is sought for a target that needs so many times the paths that rare events call for.
_WORTH_A_TILT = 5
# Targets in one run, which bounds the memory of their samples.
_MOST_TARGETS = 256
# The most of the work that is left that the search for a tilt may take.
_WORK_SHARE = 0.1
# A hedge is sought for a target that needs this share of the paths of the hardest one, since that
# may soon need so few. Its fit may take the second share of the prices' work.
_WORTH_A_HEDGE, _TRIAL_SHARE = 0.1, 0.25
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


class Pilot(NamedTuple):
    dynamics: Dynamics
    volatility: float  # the stock's, roughly
    seed: int
    job: Job
    work: Allotment

    def run(self, targets: Sequence[Target]) -> tuple[Simulated, list[Target]]:
        """The model with its tilt, if one helps, and the targets with their controls."""
        steps = multilevel.first_steps(self.dynamics, prices.all_dates(targets))
        model = Simulated.of(self.dynamics, steps.dates)
        choices = self._choices(model, steps, list(map(self._with_candidates, targets)))
        plain = model, choices
        centred = [t.target._replace(centre=t.regression.mean) for t in choices]
        if tilt := self._tilt(steps, centred, [choice.paths_needed for choice in choices]):
            tilted = Simulated.of(self.dynamics, steps.dates, tilt)
            others = self._choices(tilted, steps, centred)
            if max(t.paths_needed for t in others) < max(t.paths_needed for t in choices):
                model, choices = tilted, others
        base = plain if any(t.claim.payoff.knock_outs for t in targets) else (model, choices)
        refined = self._refined(base[0], steps, base[1])
        if self._noise(refined[0], steps, refined[1]) < self._noise(model, steps, choices):
            model, choices = refined
        path_cost = prices.path_cost(self.dynamics, targets, steps)
        priced = control_means.put_prices(self.dynamics, choices, path_cost, self.job, self.work)
        return model, [choice.settled(priced) for choice in choices]

    def _with_candidates(self, target: Target) -> Target:
        terms = target.claim.payoff, target.market, self.dynamics, self.volatility
        return Target(*target[:4], controls=controls.candidates(*terms))

    def _sampler(self, model: Simulated, steps: StepGrid, purpose: int) -> GridSampler:
        return GridSampler.of(model, steps, sampling.stream_keys(self.seed, purpose))

    def _blocks(
        self, model: Simulated, steps: StepGrid, figures: PathFigures, purpose: int, points: int
    ) -> list[list[Floats]]:
        run = self._sampler(model, steps, purpose)
        self.work.spend(SCRAMBLES * points * run.path_cost(figures))
        return list(self.job.map(run.blocks(figures, 0, points)))

    def _choices(
        self, model: Simulated, steps: StepGrid, targets: Sequence[Target]
    ) -> list[ControlChoice]:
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
        return choices

    def _refined(
        self, model: Simulated, steps: StepGrid, choices: list[ControlChoice]
    ) -> tuple[Simulated, list[ControlChoice]]:
        """With hedges and branches, if a trial of them is cheap and shows that they pay."""
        most = _TRIAL_SHARE * min(self._work(model, steps, choices), self.work.left)
        branched = model._replace(may_branch=True)
        hedged, targets = self._hedged(branched, steps, choices, most)
        paths, figures = (
            self._sampler(hedged, steps, sampling.FOR_CONTROLS),
            RegressionSamples(targets),
        )
        if not hedged.is_hedged and (
            paths.branches(figures) == 1 or SCRAMBLES * _POINTS * paths.path_cost(figures) > most
        ):
            return model, choices
        others = self._choices(hedged, steps, targets)
        if self._noise(hedged, steps, others) < self._noise(model, steps, choices):
            return hedged, others
        return model, choices

    def _hedged(
        self, model: Simulated, steps: StepGrid, choices: list[ControlChoice], most: float
    ) -> tuple[Simulated, list[Target]]:
        """With fitted hedges for the hard knock-outs, if those and their trial fit into `most`."""
        targets = {each.target.position: each.target for each in choices}
        least = _WORTH_A_HEDGE * max(choice.paths_needed for choice in choices)
        hard = [
            choice.trusted
            for choice in choices
            if choice.target.claim.payoff.knock_outs
            and choice.paths_needed > max(least, error_bound.paths_needed(choice.target))
        ]
        if hard:
            hedged = model.hedged(steps.dates[-1])
            paths = self._sampler(hedged, steps, sampling.FOR_HEDGES)

            def with_hedges(hedges: Sequence[Sequence[Hedge]]) -> list[Target]:
                more = {each.position: some for each, some in zip(hard, hedges, strict=True)}
                return [
                    t._replace(controls=[*t.controls, *more.get(t.position, ())])
                    for t in targets.values()
                ]

            for fit in hedge_fit.finest_first(self.dynamics, hard):
                cost = SCRAMBLES * fit.points * paths.path_cost(fit)
                trial = (
                    SCRAMBLES
                    * _POINTS
                    * paths.path_cost(RegressionSamples(with_hedges(fit.hedges)))
                )
                if cost + trial < most:
                    self.work.spend(cost)
                    return hedged, with_hedges(fit.run(paths, self.job))
        return model, list(targets.values())

    def _noise(self, model: Simulated, steps: StepGrid, choices: Sequence[ControlChoice]) -> float:
        """The work on a path, times the largest variance in tolerances."""
        figures = prices.PathPrices([choice.chosen for choice in choices])
        path_cost = self._sampler(model, steps, sampling.FOR_PRICES).path_cost(figures)
        return path_cost * max(c.best.variance / c.target.tolerance**2 for c in choices)

    def _work(self, model: Simulated, steps: StepGrid, choices: Sequence[ControlChoice]) -> float:
        """Roughly what their prices would take."""
        figures = prices.PathPrices([choice.chosen for choice in choices])
        path_cost = self._sampler(model, steps, sampling.FOR_PRICES).path_cost(figures)
        return path_cost * max(choice.paths_needed for choice in choices)

    def _tilt(self, steps: StepGrid, targets: Sequence[Target], needed: list[float]) -> Tilt | None:
        """For the targets that need the most paths, if they need so many that it could pay."""
        hardest = [
            target._replace(controls=())
            for target, paths in zip(targets, needed, strict=True)
            if target.is_random
            and paths >= 0.5 * max(needed)
            and paths > _WORTH_A_TILT * error_bound.paths_needed(target)
        ]
        paths = SCRAMBLES * (_TILT_POINTS + _POINTS)
        cost = paths * prices.path_cost(self.dynamics, targets, steps)
        if not hardest or not math.isfinite(max(needed)) or cost > _WORK_SHARE * self.work.left:
            return None
        model = Simulated.of(self.dynamics, steps.dates, Tilt.none(self.dynamics, steps.dates))
        blocks = self._blocks(model, steps, TiltSamples(hardest), sampling.FOR_TILT, _TILT_POINTS)
        table = np.hstack([table for [table] in blocks])
        return importance.best_tilt(self.dynamics, steps.dates, table[0], table[1:])
