"""Payoffs and their control variates on each path."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ouvol.contracts.payoff import Claim
from ouvol.methods.paths import regression, sampling
from ouvol.methods.paths.controls import Control
from ouvol.methods.paths.observation import Forwards, Observed
from ouvol.methods.paths.sampling import Draw, Simulated
from ouvol.methods.paths.steps import Steps
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import Job


class Target(NamedTuple):
    """A claim, with all that its price needs besides the paths."""

    position: int  # in the order
    claim: Claim
    tolerance: float
    market: Forwards
    controls: Sequence[Control] = ()
    slopes: Sequence[float] = ()
    offset: float = 0.0  # the slopes times the controls' true means
    offset_error: float = 0.0


def all_dates(targets: Sequence[Target]) -> Floats:
    return np.unique(np.concatenate([target.claim.payoff.times for target in targets]))


def payoff_cost(targets: Sequence[Target]) -> float:
    """On one path."""
    dates = sum(len(target.claim.payoff.times) for target in targets)
    return sampling.PAYOFF_COST * len(targets) + sampling.DATE_COST * dates


def path_cost(dynamics: Dynamics, targets: Sequence[Target], steps: Steps) -> float:
    """Of the payoffs and their controls on one path, without its noise."""
    controls = sampling.CONTROL_COST * sum(len(target.controls) for target in targets)
    return sampling.stepping_cost(dynamics, steps) + payoff_cost(targets) + controls


class _Evaluation(NamedTuple):
    model: Simulated
    targets: Sequence[Target]

    def cost(self, steps: Steps) -> float:
        return path_cost(self.model.dynamics, self.targets, steps)

    def by_path(self, draw: Draw, job: Job) -> Iterator[tuple[Sequence[Floats], list[Floats]]]:
        """For each target, its payoff's figures and its controls."""
        payoffs = [target.claim.payoff for target in self.targets]
        seen_by_each = draw.seen_by(payoffs, draw.increments(self.model, job))
        for target, payoff, seen in zip(self.targets, payoffs, seen_by_each, strict=True):
            job.check()
            figures = payoff.evaluate(Observed(seen, target.market, target.market))
            yield figures, [control(seen) for control in target.controls]


class PathPrices(_Evaluation):
    """For each target, its controlled value, and then the figures for its `details`."""

    def of(self, draw: Draw, scrambles: int, job: Job) -> list[Floats]:
        found = []
        for target, (figures, controls) in zip(self.targets, self.by_path(draw, job), strict=True):
            value = figures[0] + target.offset
            for slope, control in zip(target.slopes, controls, strict=True):
                value -= slope * control
            found.append(sampling.by_scramble([value, *figures[1:]], scrambles))
        return found


class RegressionSamples(_Evaluation):
    """For each target, the samples of its value and its controls."""

    def of(self, draw: Draw, scrambles: int, job: Job) -> list[Floats]:
        return [
            regression.samples([figures[0], *controls])
            for figures, controls in self.by_path(draw, job)
        ]
