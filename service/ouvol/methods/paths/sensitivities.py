"""Greeks, and prices under nearby models, as differences on the same noise.

Each Greek but theta is a central difference. Triggers are smooth (observation.py), so the bumps can
be small. Theta moves every date, and applies the model's generator to the price V:

    theta = -dV/d(dates) - (E[V after a short step of length h] - V) / h

That step takes Y's noise at its two points +-sqrt(h), and each kind of jump with its probability
intensity x h. So it has none of the noise that a longer first step would bring.
"""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ouvol.contracts.greeks import DELTA, GAMMA, GREEKS, RHO, THETA
from ouvol.methods.bumps import Bumps, bump_sizes
from ouvol.methods.paths import prices, sampling
from ouvol.methods.paths.draws import Sample, Simulated
from ouvol.methods.paths.observation import Forwards, Observed
from ouvol.methods.paths.prices import Target
from ouvol.methods.paths.steps import StepGrid
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import Job

# Of the range over which a price bends. A central difference then errs by about 0.01% of itself.
_BUMP = 0.025
# For the spot, if a payoff has no triggers. Its kinks are not smoothed, so gamma needs more room.
_WIDE_BUMP = 0.1
# For what has no range, such as a stock with no variance; and in years, for the dates.
_LEAST_BUMP = 1e-6
# The row after the Greeks, which is the price.
VALUE = len(GREEKS)
# Payoffs that Greeks take beyond those of bumped models: six markets, and theta's jumps and base.
MOST_EXTRA = 15


class Scenario(NamedTuple):
    """A model, and what is added to the stock's first increment. Its price counts in some rows."""

    model: Simulated
    weights: dict[int, float]  # by row
    move: float = 0.0
    variance: float = 0.0


class _Markets(NamedTuple):
    """One target's, under today's model."""

    markets: list[tuple[Forwards, Forwards]]  # each with that of its triggers
    weights: Floats  # [row, market]

    @classmethod
    def of(cls, target: Target, volatility: float) -> "_Markets":
        (payoff, carry, _), today = target.claim, target.market
        bump = _BUMP if payoff.has_triggers else _WIDE_BUMP
        share = min(max(bump * volatility * math.sqrt(payoff.horizon), _LEAST_BUMP), bump)
        spot, rate = share * carry.risky, share / max(carry.life, 1.0)
        carries = [carry.bumped("spot", size) for size in (-spot, spot)]
        carries += [carry.bumped("rate", size) for size in (-rate, rate)]
        markets = [Forwards.of(each, payoff.times) for each in carries]
        later = payoff.times + _LEAST_BUMP * (payoff.times > 0)
        markets += [Forwards.of(carry.bumped("life", _LEAST_BUMP), later), today]
        weights = np.zeros((VALUE + 1, len(markets)))
        weights[DELTA, :2] = np.array([-0.5, 0.5]) / spot
        weights[GAMMA, [0, 1, -1]] = np.array([1, 1, -2]) / spot**2
        weights[RHO, 2:4] = np.array([-0.5, 0.5]) / rate
        weights[THETA, 4:] = np.array([-1, 1]) / _LEAST_BUMP
        weights[VALUE, -1] = 1.0
        # A trigger that is observed now has been decided, and stays so when the spot is bumped.
        is_now = payoff.times == 0
        triggers = [m._replace(risky=np.where(is_now, today.risky, m.risky)) for m in markets]
        return cls(list(zip(markets, triggers, strict=True)), weights)


def _theta_scenarios(base: Simulated, horizon: float) -> Iterator[Scenario]:
    dynamics, now, jumps = base.dynamics, base.dynamics.spans[0], base.dynamics.jumps
    volatility = now.level * dynamics.formula.volatility(np.array([dynamics.y0])).item()
    drift = -float(np.dot(jumps.intensities[0], jumps.mean_returns)) if jumps else 0.0
    step = _BUMP**2 / max(1 / horizon, dynamics.alpha, volatility**2, abs(drift))
    intensities = jumps.intensities[0] if jumps else ()
    yield Scenario(base, {THETA: 1 / step + sum(intensities)})
    for noise in (-math.sqrt(step), math.sqrt(step)):
        moved = dataclasses.replace(dynamics, y0=dynamics.mean_at(step) + now.k * noise)
        yield Scenario(
            base._replace(dynamics=moved),
            {THETA: -0.5 / step},
            math.log1p(now.correlation * volatility * noise) + drift * step,
            (1 - now.correlation**2) * volatility**2 * step,
        )
    if base.counts:
        kinds = zip(intensities, base.counts.log_returns, base.counts.variances, strict=True)
        yield from (Scenario(base, {THETA: -rate}, *jump) for rate, *jump in kinds if rate)


def greek_scenarios(
    base: Simulated, targets: Sequence[Target], names: Sequence[str]
) -> list[Scenario]:
    """`names` are those of the Bumps that are wanted."""
    dynamics, scenarios = base.dynamics, list[Scenario]()
    if not (horizons := [each for t in targets if (each := t.claim.payoff.horizon)]):
        return scenarios
    sizes = bump_sizes(dynamics, prices.all_dates(targets)[-1], _BUMP)
    room = 1 - max(abs(span.correlation) for span in dynamics.spans)
    sizes = sizes._replace(correlation=min(sizes.correlation, 0.5 * room + _LEAST_BUMP))
    for name in names:
        row, size = THETA + Bumps._fields.index(name), getattr(sizes, name) or _LEAST_BUMP
        if name == "pace":
            scenarios += _theta_scenarios(base, min(horizons))
        elif name == "shift" or not dynamics.formula.is_constant:
            scenarios += [
                Scenario(base._replace(dynamics=dynamics.bumped(name, bump)), {row: 0.5 / bump})
                for bump in (-size, size)
            ]
    return scenarios


def variation_scenarios(
    base: Simulated, variations: Sequence[Dynamics], dates: Floats, first_row: int
) -> list[Scenario]:
    """Each variation's price less the base's."""
    rows = range(first_row, first_row + len(variations))
    return [Scenario(base, dict.fromkeys(rows, -1.0))] * bool(variations) + [
        Scenario(Simulated.of(each, dates), {row: 1.0})
        for row, each in zip(rows, variations, strict=True)
    ]


class Sensitivities(NamedTuple):
    """For each target: the Greeks, the price, and then the variations."""

    base: Simulated
    targets: Sequence[Target]
    markets: Sequence[_Markets]  # empty without Greeks
    scenarios: Sequence[Scenario]
    rows: int

    @classmethod
    def create(
        cls,
        base: Simulated,
        targets: Sequence[Target],
        scenarios: Sequence[Scenario],
        volatility: float | None,
    ) -> "Sensitivities":
        """`volatility` is the stock's, roughly; or None for no Greeks by the market."""
        markets = [] if volatility is None else [_Markets.of(t, volatility) for t in targets]
        rows = 1 + max([VALUE, *(row for each in scenarios for row in each.weights)])
        return cls(base, targets, markets, scenarios, rows)

    def cost(self, steps: StepGrid, branches: int) -> float:
        models = sum(each.model.dynamics != self.base.dynamics for each in self.scenarios)
        payoffs = len(self.scenarios) + (len(self.markets[0].markets) if self.markets else 0)
        stepping = sampling.stepping_cost(self.base.dynamics, steps, branches)
        return models * stepping + payoffs * prices.payoff_cost(self.targets, steps, branches)

    def of(self, sample: Sample, scrambles: int, job: Job) -> list[Floats]:
        payoffs = [target.claim.payoff for target in self.targets]
        found = np.zeros((len(payoffs), self.rows, scrambles))
        observer = sample.observer()
        for place, seen in enumerate(map(observer.seen_by, payoffs) if self.markets else ()):
            job.check()
            markets, weights = self.markets[place]
            values = [payoffs[place].evaluate(Observed(seen, *each))[0] for each in markets]
            sums = sampling.by_scramble(np.array(values), scrambles)
            found[place, : VALUE + 1] = np.einsum("rm,ms->rs", weights, sums)
        for scenario in self.scenarios:
            observer = self._under(scenario, sample, job).observer()
            for place, seen in enumerate(map(observer.seen_by, payoffs)):
                job.check()
                market = self.targets[place].market
                value = payoffs[place].evaluate(Observed(seen, market, market))[0]
                sums = sampling.by_scramble(value[None], scrambles)[0]
                for row, weight in scenario.weights.items():
                    found[place, row] += weight * sums
        return list(found)

    def _under(self, scenario: Scenario, sample: Sample, job: Job) -> Sample:
        if scenario.model.dynamics != self.base.dynamics:
            sample = sample.under(scenario.model, job)
        if not (scenario.move or scenario.variance):
            return sample
        found, dates = sample.increments, np.arange(len(sample.increments.move))
        is_first = dates[:, None] == sample.draw.steps.date[0]
        move, variance = is_first * scenario.move, is_first * scenario.variance
        found = found._replace(move=found.move + move, variance=found.variance + variance)
        return sample._replace(increments=found)
