"""A first, small run, which chooses each target's control variates and has them priced."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ouvol.contracts.european import Europeans
from ouvol.market.legs import unit_legs
from ouvol.methods.fourier.method import Fourier
from ouvol.methods.interface import Order, Plan
from ouvol.methods.paths import controls, multilevel, prices, sampling
from ouvol.methods.paths.allotment import Allotment
from ouvol.methods.paths.controls import Fund, Put
from ouvol.methods.paths.prices import RegressionSamples, Target
from ouvol.methods.paths.regression import Regressed, Regression
from ouvol.methods.paths.sampling import SCRAMBLES, Sampling, Simulated
from ouvol.methods.paths.steps import Steps
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import Job

# Of each scramble. They give the regression 256 samples.
POINTS = 128
# Targets in one run, which bounds the memory of their samples.
_MOST_TARGETS = 256
# What the errors of the puts' prices may add to a price's, as a share of its tolerance: the aim,
# and the most. `fourier` is asked for no less than the third, as a share of the forward.
_AIM, _MOST_ERROR, _TIGHTEST = 0.1, 0.3, 1e-10
# `fourier`'s whole work over that of its first round, roughly, and the most that it may take.
_USUAL_REFINEMENT, _MOST_REFINEMENT = 4, 40
# The most of the work that is left that one of its orders may be expected to take.
_WORK_SHARE = 0.1
# The regression of one target, in path-steps.
_REGRESSION_COST = 3e5
# About so many controls are tried for each date of a payoff, up to so many dates.
_CONTROLS_PER_DATE, _DATES_WITH_CONTROLS = 4, 8


def cost(dynamics: Dynamics, targets: Sequence[Target], steps: Steps) -> float:
    runs = -(-len(targets) // _MOST_TARGETS)
    paths = sampling.noise_cost(steps) + sampling.stepping_cost(dynamics, steps)
    dates = sum(min(len(each.claim.payoff.times), _DATES_WITH_CONTROLS) for each in targets)
    figures = prices.payoff_cost(targets) + sampling.CONTROL_COST * _CONTROLS_PER_DATE * dates
    return SCRAMBLES * POINTS * (runs * paths + figures) + _REGRESSION_COST * len(targets)


class _Trial(NamedTuple):
    """A target with all its candidate controls."""

    target: Target
    regression: Regression
    best: Regressed

    @property
    def puts(self) -> list[tuple[Put, float]]:
        """Those that it would use, with their slopes."""
        pairs = zip(self.target.controls, self.best.slopes.tolist(), strict=True)
        return [(each, slope) for each, slope in pairs if slope and isinstance(each, Put)]

    def paths_saved(self, fund: Fund | None) -> float:
        """How many more it would take to be as accurate without its puts on that fund, or on M."""
        others = [not (isinstance(c, Put) and c.fund == fund) for c in self.target.controls]
        without = self.regression.on(np.array(others)).variance
        return multilevel.paths_needed(self.target, without) * (1 - self.best.variance / without)

    def settled(self, priced: dict[Put, Floats]) -> Target:
        """With the controls whose true means are known well enough."""
        candidates, target = self.target.controls, self.target
        unpriced = np.full(2, np.nan)
        means, errors = (
            np.array(
                [priced.get(c, unpriced) if isinstance(c, Put) else (0.0, 0.0) for c in candidates]
            )
            .reshape(-1, 2)
            .T
        )
        is_allowed = np.isfinite(means + errors)
        while True:
            slopes = self.regression.on(is_allowed).slopes
            added = np.where(slopes, np.abs(slopes) * errors, 0.0)
            if added.sum() <= _MOST_ERROR * target.tolerance:
                break
            is_allowed[added.argmax()] = False
        used = np.flatnonzero(slopes)
        return target._replace(
            controls=[candidates[i] for i in used.tolist()],
            slopes=slopes[used].tolist(),
            offset=float((slopes * means)[used].sum()),
            offset_error=float(added.sum()),
        )


class _PutPricing(NamedTuple):
    """A task: all the puts on one fund, or on M."""

    puts: list[Put]
    options: Europeans
    plan: Plan
    cost: float
    is_composite: bool = True

    @classmethod
    def of(cls, dynamics: Dynamics, fund: Fund | None, trials: Sequence[_Trial]) -> "_PutPricing":
        puts = list(dict.fromkeys(p for t in trials for p, _ in t.puts if p.fund == fund))
        lives, strikes = np.array([(put.time, put.strike) for put in puts]).T.copy()
        options = Europeans(1.0, unit_legs(lives, strikes), -np.ones(len(puts)))
        aim = _AIM * min(t.target.tolerance / sum(abs(s) for _, s in t.puts) for t in trials)
        model = dynamics.until(options.life)
        method = Fourier(kind="fourier", tolerance=min(max(aim, _TIGHTEST), 1.0))
        plan = method.plan(Order(fund.model(model) if fund else model, options))
        return cls(puts, options, plan, plan.cost)

    def run(self, job: Job) -> dict[Put, Floats]:
        """Each put's price and its error."""
        estimate = self.plan.run(job, _MOST_REFINEMENT * self.cost).estimate
        rows = np.array([estimate.value + self.options.intrinsic_value, estimate.error]).T
        return dict(zip(self.puts, rows, strict=True))


class Pilot(NamedTuple):
    dynamics: Dynamics
    steps: Steps
    volatility: float  # the stock's, roughly
    seed: int

    def run(self, targets: Sequence[Target], job: Job, work: Allotment) -> list[Target]:
        """The targets with their controls."""
        work.spend(cost(self.dynamics, targets, self.steps))
        trials = [
            trial
            for first in range(0, len(targets), _MOST_TARGETS)
            for trial in self._trials(targets[first : first + _MOST_TARGETS], job)
        ]
        users: dict[Fund | None, list[_Trial]] = {}
        for trial in trials:
            for fund in dict.fromkeys(put.fund for put, _ in trial.puts):
                users.setdefault(fund, []).append(trial)
        path = sampling.noise_cost(self.steps) + prices.path_cost(
            self.dynamics, targets, self.steps
        )
        pricings = []
        for fund, some in users.items():
            job.check()
            pricing = _PutPricing.of(self.dynamics, fund, some)
            saved = sum(trial.paths_saved(fund) for trial in some) * path / len(targets)
            if _USUAL_REFINEMENT * pricing.cost < min(saved, _WORK_SHARE * work.left):
                pricings.append(pricing)
                work.spend(pricing.cost)
                work.left -= (_USUAL_REFINEMENT - 1) * pricing.cost  # which it announces itself
        priced = {put: row for some in job.map(pricings) for put, row in some.items()}
        return [trial.settled(priced) for trial in trials]

    def _trials(self, targets: Sequence[Target], job: Job) -> list[_Trial]:
        dynamics, steps = self.dynamics, self.steps
        targets = [
            each._replace(
                controls=controls.candidates(
                    each.claim.payoff, each.market, dynamics, self.volatility
                )
            )
            for each in targets
        ]
        figures = RegressionSamples(Simulated.of(dynamics, steps.dates), targets)
        run = Sampling.of(dynamics, steps, sampling.stream_keys(self.seed, sampling.FOR_CONTROLS))
        blocks = list(job.map(run.blocks(figures, 0, POINTS)))
        trials = []
        for target, *samples in zip(targets, *blocks, strict=True):
            job.check()
            regression = Regression.of(np.hstack(samples))
            trials.append(_Trial(target, regression, regression.on(regression.is_trusted)))
        return trials
