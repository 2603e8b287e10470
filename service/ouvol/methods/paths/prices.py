"""Payoffs and their control variates on each path."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ouvol.contracts.payoff import PathClaim
from ouvol.methods.paths import importance, regression, sampling
from ouvol.methods.paths.controls import Control, ReturnPuts
from ouvol.methods.paths.draws import Sample
from ouvol.methods.paths.hedge import Hedge
from ouvol.methods.paths.observation import Forwards, Lognormals, Observed
from ouvol.methods.paths.steps import StepGrid
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import Job


class Target(NamedTuple):
    """A claim, with all that its price needs besides the paths."""

    position: int  # in the order
    claim: PathClaim
    tolerance: float
    market: Forwards
    centre: float = 0.0  # about its price; taken off before a path's weight is applied
    controls: Sequence[Control] = ()
    slopes: Sequence[float] = ()
    offset: float = 0.0  # the slopes times the controls' true means
    offset_error: float = 0.0

    @property
    def is_random(self) -> bool:
        """False if it has no date after now."""
        return bool(self.claim.payoff.times.any())


def all_dates(targets: Sequence[Target]) -> Floats:
    return np.unique(np.concatenate([target.claim.payoff.times for target in targets]))


def payoff_cost(targets: Sequence[Target], steps: StepGrid, branches: int = 1) -> float:
    """On one path, without the controls."""
    dates = sum(len(target.claim.payoff.times) for target in targets)
    overhead = sampling.PAYOFF_COST / sampling.block_paths(steps, branches)
    return overhead * len(targets) + sampling.DATE_COST * dates * branches


def path_cost(dynamics: Dynamics, targets: Sequence[Target], steps: StepGrid) -> float:
    """Of one whole path."""
    drawing = sampling.noise_cost(steps) + sampling.stepping_cost(dynamics, steps)
    return drawing + PathPrices(targets).cost(steps, 1)


def _control_cost(control: Control) -> float:
    if isinstance(control, ReturnPuts):
        return sampling.CONTROL_COST + len(control.strikes)
    return control.cost if isinstance(control, Hedge) else sampling.CONTROL_COST


def by_path(
    targets: Sequence[Target], sample: Sample, job: Job
) -> Iterator[tuple[Target, Lognormals, Sequence[Floats], list[Floats]]]:
    """Each target, the stock at its dates, its payoff's figures and its controls. No weights."""
    observer = sample.observer()
    for target in targets:
        job.check()
        seen = observer.seen_by(target.claim.payoff)
        figures = target.claim.payoff.evaluate(Observed(seen, target.market, target.market))
        yield target, seen, figures, [control(seen) for control in target.controls]


class _OnPaths(NamedTuple):
    targets: Sequence[Target]

    def cost(self, steps: StepGrid, branches: int) -> float:
        controls = (_control_cost(each) for target in self.targets for each in target.controls)
        return payoff_cost(self.targets, steps, branches) + branches * sum(controls)


class PathPrices(_OnPaths):
    """For each target: its value less its centre and controls, its further figures, and 1."""

    def of(self, sample: Sample, scrambles: int, job: Job) -> list[Floats]:
        ones, found = np.ones(sample.draw.stock_noise.shape[1]), []
        weights = (ones if sample.weights is None else sample.weights).reshape(scrambles, -1)
        weights = weights / sample.draw.branches

        def summed(row: Floats) -> Floats:
            return np.asarray(np.einsum("sp,sp->s", row.reshape(scrambles, -1), weights))

        for target, _, figures, controls in by_path(self.targets, sample, job):
            sums = np.array([summed(row) for row in (*figures, ones)])
            sums[0] -= target.centre * sums[-1]
            for slope, control in zip(target.slopes, controls, strict=True):
                sums[0] -= slope * summed(control)
            found.append(sums)
        return found


class RegressionSamples(_OnPaths):
    """For each target, the samples of its value and its controls."""

    def of(self, sample: Sample, scrambles: int, job: Job) -> list[Floats]:
        weights = 1.0 if sample.weights is None else sample.weights
        return [
            regression.samples(
                np.array([figures[0] - target.centre, *controls]) * weights, sample.draw.branches
            )
            for target, _, figures, controls in by_path(self.targets, sample, job)
        ]


class TiltSamples(_OnPaths):
    """One table for all: by path, their squared deviations in tolerances, and the scores."""

    def of(self, sample: Sample, scrambles: int, job: Job) -> list[Floats]:
        squares = sum(
            np.square((figures[0] - target.centre) / target.tolerance)
            for target, _, figures, _ in by_path(self.targets, sample, job)
        )
        scores = importance.by_run(np.asarray(sample.scores), sample.draw.steps.dates)
        return [np.vstack([np.asarray(squares), scores])]
