"""The true means of the control variates that a pilot run chose. `fourier` prices the puts."""

from collections.abc import Sequence
from itertools import chain, compress
from typing import NamedTuple

import numpy as np

from ouvol.contracts.european import Europeans
from ouvol.market.legs import unit_legs
from ouvol.methods.fourier.method import Fourier
from ouvol.methods.interface import Order, Plan
from ouvol.methods.paths import controls, error_bound
from ouvol.methods.paths.allotment import Allotment
from ouvol.methods.paths.controls import Control, Fund, Put, puts_in
from ouvol.methods.paths.prices import Target
from ouvol.methods.paths.regression import Regressed, Regression
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import Job

# What the errors of the puts' prices may add to a price's, as a share of its tolerance: the aim,
# and the most. `fourier` is asked for no less than the third, as a share of the forward.
_AIM, _MOST_ERROR, _TIGHTEST = 0.1, 0.3, 1e-10
# `fourier`'s whole work over that of its first round, roughly, and the most that it may take.
_USUAL_REFINEMENT, _MOST_REFINEMENT = 4, 40
# The most of the work that is left that one of its orders may be expected to take.
_WORK_SHARE = 0.1

# Those on which a control's puts are. None is M itself.
_Funds = tuple[Fund | None, ...]


def _funds_of(control: Control) -> _Funds:
    return tuple(put.fund for put in puts_in(control))


class ControlChoice(NamedTuple):
    """A target with all its candidate controls."""

    target: Target
    regression: Regression
    best: Regressed

    @property
    def puts(self) -> list[tuple[Put, float]]:
        """Those that it would use, with their slopes."""
        pairs = zip(self.target.controls, self.best.slopes.tolist(), strict=True)
        return [(put, slope) for each, slope in pairs if slope for put in puts_in(each)]

    @property
    def chosen(self) -> Target:
        """With the controls that it would use."""
        return self.target._replace(controls=list(compress(self.target.controls, self.best.slopes)))

    @property
    def trusted(self) -> Target:
        """Centred, with a constant and all the controls that it could use."""
        trusted = compress(self.target.controls, self.regression.is_trusted)
        centre = self.target.centre + self.regression.mean
        return self.target._replace(centre=centre, controls=[controls.one, *trusted])

    @property
    def paths_needed(self) -> float:
        return error_bound.paths_needed(self.target, self.best.variance)

    def paths_saved(self, funds: _Funds) -> float:
        """How many more it would take to be as accurate without its controls on those funds."""
        others = [_funds_of(control) != funds for control in self.target.controls]
        without = self.regression.on(np.array(others)).variance
        share = 1 - self.best.variance / without if without else 0.0
        return share * error_bound.paths_needed(self.target, without)

    def settled(self, priced: dict[Put, Floats]) -> Target:
        """With the controls whose true means are known well enough."""
        candidates, target = self.target.controls, self.target
        means, errors = np.zeros((2, len(candidates)))
        for i, control in enumerate(candidates):
            if puts := puts_in(control):
                means[i], errors[i] = np.sum(
                    [priced.get(put, np.full(2, np.nan)) for put in puts], 0
                )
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
    spare: float = 0.0
    is_composite: bool = True

    @classmethod
    def of(cls, dynamics: Dynamics, puts: list[Put], aim: float) -> "_PutPricing":
        """`aim` is for the error of each price."""
        lives, strikes = np.array([(put.time, put.strike) for put in puts]).T.copy()
        options = Europeans(1.0, unit_legs(lives, strikes), -np.ones(len(puts)))
        model, fund = dynamics.until(options.life), puts[0].fund
        method = Fourier(kind="fourier", tolerance=min(max(aim, _TIGHTEST), 1.0))
        plan = method.plan(Order(fund.model(model) if fund else model, options))
        return cls(puts, options, plan, plan.cost)

    def run(self, job: Job) -> dict[Put, Floats]:
        """Each put's price and its error."""
        estimate = self.plan.run(job, self.spare).estimate
        rows = np.array([estimate.value + self.options.intrinsic_value, estimate.error]).T
        return dict(zip(self.puts, rows, strict=True))


def _pricings(
    dynamics: Dynamics, funds: _Funds, choices: Sequence[ControlChoice], most: float, job: Job
) -> list[_PutPricing]:
    """Of those choices' puts, for each of the funds. Empty unless they cost under `most`."""
    puts: dict[Fund | None, dict[Put, None]] = {}
    for put, _ in chain.from_iterable(choice.puts for choice in choices):
        puts.setdefault(put.fund, {})[put] = None
    aim = _AIM * min(t.target.tolerance / sum(abs(s) for _, s in t.puts) for t in choices)
    found, cost = [], 0.0
    for fund in funds:
        job.check()
        found.append(_PutPricing.of(dynamics, list(puts[fund]), aim))
        if not (cost := cost + found[-1].cost) < most:
            return []
    return found


def put_prices(
    dynamics: Dynamics,
    choices: Sequence[ControlChoice],
    path_cost: float,
    job: Job,
    work: Allotment,
) -> dict[Put, Floats]:
    """Of the puts that save more work than `fourier` takes to price them."""
    users: dict[_Funds, list[ControlChoice]] = {}
    for choice in choices:
        for funds in dict.fromkeys(filter(None, map(_funds_of, choice.chosen.controls))):
            users.setdefault(funds, []).append(choice)
    pricings = []
    for funds, some in users.items():
        saved = sum(choice.paths_saved(funds) for choice in some) * path_cost / len(choices)
        most = min(saved, _WORK_SHARE * work.left) / _USUAL_REFINEMENT
        if own := _pricings(dynamics, funds, some, most, job):
            cost = sum(pricing.cost for pricing in own)
            more = min(_MOST_REFINEMENT, _WORK_SHARE * work.left / (len(users) * cost))
            pricings += [p._replace(spare=(more + _USUAL_REFINEMENT - 1) * p.cost) for p in own]
            work.spend(cost)
            work.left -= (_USUAL_REFINEMENT - 1) * cost  # which they announce themselves
    return {put: row for some in job.map(pricings) for put, row in some.items()}
