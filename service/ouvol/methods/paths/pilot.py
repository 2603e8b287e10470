"""A first, small run, which chooses the importance sampling and the control variates."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ouvol.contracts.european import Europeans
from ouvol.market.legs import unit_legs
from ouvol.methods.fourier.method import Fourier
from ouvol.methods.interface import Order, Plan
from ouvol.methods.paths import controls, error_bound, importance, multilevel, prices, sampling
from ouvol.methods.paths.allotment import Allotment
from ouvol.methods.paths.controls import Fund, Put
from ouvol.methods.paths.draws import Simulated
from ouvol.methods.paths.importance import Tilt
from ouvol.methods.paths.prices import RegressionSamples, Target, TiltSamples
from ouvol.methods.paths.regression import Regressed, Regression
from ouvol.methods.paths.sampling import SCRAMBLES, GridSampler, PathFigures
from ouvol.methods.paths.steps import StepGrid
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import Job

# Of each scramble: 256 samples for the regression, and for a tilt hundreds of a 1% event.
_POINTS, _TILT_POINTS = 128, 512
# A tilt is sought for a target that needs so many times the paths that rare events call for.
_WORTH_A_TILT = 5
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


def cost(dynamics: Dynamics, targets: Sequence[Target], steps: StepGrid) -> float:
    runs = -(-len(targets) // _MOST_TARGETS)
    paths = sampling.noise_cost(steps) + sampling.stepping_cost(dynamics, steps)
    dates = sum(min(len(each.claim.payoff.times), _DATES_WITH_CONTROLS) for each in targets)
    figures = (
        prices.payoff_cost(targets, steps) + sampling.CONTROL_COST * _CONTROLS_PER_DATE * dates
    )
    return SCRAMBLES * _POINTS * (runs * paths + figures) + _REGRESSION_COST * len(targets)


class _PilotResult(NamedTuple):
    """A target with all its candidate controls."""

    target: Target
    regression: Regression
    best: Regressed

    @property
    def puts(self) -> list[tuple[Put, float]]:
        """Those that it would use, with their slopes."""
        pairs = zip(self.target.controls, self.best.slopes.tolist(), strict=True)
        return [(each, slope) for each, slope in pairs if slope and isinstance(each, Put)]

    @property
    def paths_needed(self) -> float:
        return error_bound.paths_needed(self.target, self.best.variance)

    def paths_saved(self, fund: Fund | None) -> float:
        """How many more it would take to be as accurate without its puts on that fund, or on M."""
        others = [not (isinstance(c, Put) and c.fund == fund) for c in self.target.controls]
        without = self.regression.on(np.array(others)).variance
        share = 1 - self.best.variance / without if without else 0.0
        return share * error_bound.paths_needed(self.target, without)

    def settled(self, priced: dict[Put, Floats]) -> Target:
        """With the controls whose true means are known well enough."""
        candidates, target = self.target.controls, self.target
        means, errors = np.zeros((2, len(candidates)))
        for i, control in enumerate(candidates):
            if isinstance(control, Put):
                means[i], errors[i] = priced.get(control, (np.nan, np.nan))
            else:
                means[i] = control is controls.one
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
    def of(
        cls, dynamics: Dynamics, fund: Fund | None, trials: Sequence[_PilotResult]
    ) -> "_PutPricing":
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
    volatility: float  # the stock's, roughly
    seed: int
    job: Job
    work: Allotment

    def run(self, targets: Sequence[Target]) -> tuple[Simulated, list[Target]]:
        """The model with its tilt, if one helps, and the targets with their controls."""
        steps = multilevel.first_steps(self.dynamics, prices.all_dates(targets))
        model = Simulated.of(self.dynamics, steps.dates)
        trials = self._trials(model, steps, list(map(self._with_candidates, targets)))
        centred = [t.target._replace(centre=t.regression.mean) for t in trials]
        if tilt := self._tilt(steps, centred, [trial.paths_needed for trial in trials]):
            tilted = Simulated.of(self.dynamics, steps.dates, tilt)
            others = self._trials(tilted, steps, centred)
            if max(t.paths_needed for t in others) < max(t.paths_needed for t in trials):
                model, trials = tilted, others
        priced = self._put_prices(trials, prices.path_cost(self.dynamics, targets, steps))
        return model, [trial.settled(priced) for trial in trials]

    def _with_candidates(self, target: Target) -> Target:
        terms = target.claim.payoff, target.market, self.dynamics, self.volatility
        return Target(*target[:4], controls=controls.candidates(*terms))

    def _blocks(
        self, model: Simulated, steps: StepGrid, figures: PathFigures, purpose: int, points: int
    ) -> list[list[Floats]]:
        run = GridSampler.of(model, steps, sampling.stream_keys(self.seed, purpose))
        self.work.spend(SCRAMBLES * points * run.path_cost(figures))
        return list(self.job.map(run.blocks(figures, 0, points)))

    def _trials(
        self, model: Simulated, steps: StepGrid, targets: Sequence[Target]
    ) -> list[_PilotResult]:
        trials = []
        for first in range(0, len(targets), _MOST_TARGETS):
            some = targets[first : first + _MOST_TARGETS]
            blocks = self._blocks(
                model, steps, RegressionSamples(some), sampling.FOR_CONTROLS, _POINTS
            )
            for target, *samples in zip(some, *blocks, strict=True):
                self.job.check()
                regression = Regression.of(np.hstack(samples))
                trials.append(
                    _PilotResult(target, regression, regression.on(regression.is_trusted))
                )
        return trials

    def _tilt(self, steps: StepGrid, targets: Sequence[Target], needed: list[float]) -> Tilt | None:
        """For the targets that need the most paths, if they need so many that it could pay."""
        hardest = [
            target._replace(controls=())
            for target, paths in zip(targets, needed, strict=True)
            if paths >= 0.5 * max(needed)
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

    def _put_prices(self, trials: Sequence[_PilotResult], path_cost: float) -> dict[Put, Floats]:
        """Of the puts that save more work than `fourier` takes to price them."""
        users: dict[Fund | None, list[_PilotResult]] = {}
        for trial in trials:
            for fund in dict.fromkeys(put.fund for put, _ in trial.puts):
                users.setdefault(fund, []).append(trial)
        pricings, work = [], self.work
        for fund, some in users.items():
            self.job.check()
            pricing = _PutPricing.of(self.dynamics, fund, some)
            saved = sum(trial.paths_saved(fund) for trial in some) * path_cost / len(trials)
            if _USUAL_REFINEMENT * pricing.cost < min(saved, _WORK_SHARE * work.left):
                pricings.append(pricing)
                work.spend(pricing.cost)
                work.left -= (_USUAL_REFINEMENT - 1) * pricing.cost  # which it announces itself
        return {put: row for some in self.job.map(pricings) for put, row in some.items()}
