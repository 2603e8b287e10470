"""The quotes that a fit aims at, and the weight of each one's error in volatility.

    weight = sqrt(the quote's `weight`) x taper x noise / hypot(half spread, noise)

The last two factors are 1 unless quotes are screened and have spreads. `noise` is the error that
the model is expected to leave, so no quote is trusted more closely than that. The taper is 1 on
the core quotes, and falls away in the wings and in the last week.
"""

import functools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ouvol.calibration.quotes import black
from ouvol.calibration.quotes.table import Mask, QuoteTable
from ouvol.calibration.quotes.volatilities import CORE_DELTA, CORE_LIFE, ImpliedQuotes
from ouvol.contracts.european import Europeans
from ouvol.numerics.guards import TINY
from ouvol.numerics.simd import Floats, Integers

# In volatility: about what fits with and without periods leave on the core of an index chain.
_NOISE, _NOISE_WITHOUT_PERIODS = 1e-3, 5e-3
# A sample of about a hundred quotes shows a surface's shape, and is quick to price.
_SAMPLE_EXPIRIES, _SAMPLE_STRIKES = 8, 13


class Smile(NamedTuple):
    """The targets of one expiry, in order of strike."""

    life: float
    log_moneyness: Floats
    volatility: Floats

    def volatility_at(self, deviations: float) -> float:
        """At so many standard deviations above the forward, or at the nearest quote to that."""
        place = deviations * float(np.median(self.volatility)) * math.sqrt(self.life)
        return float(np.interp(place, self.log_moneyness, self.volatility))

    @property
    def distinct_strikes(self) -> int:
        return len(np.unique(self.log_moneyness))


@dataclass(frozen=True)
class Targets:
    """In order of life and strike, whatever order the quotes came in."""

    options: Europeans
    volatility: Floats
    weight: Floats
    positions: Integers  # among the request's quotes
    noise: float
    # In volatility, of the tighter quotes. It is 0 unless they are weighed by their spreads.
    half_spread: float

    @classmethod
    def of(
        cls, implied: ImpliedQuotes, table: QuoteTable, used: Mask, screens: bool, has_periods: bool
    ) -> "Targets":
        weight = np.sqrt(np.maximum(table.weight / table.weight[used].max(), 1e-30))
        noise, tight = _NOISE if has_periods else _NOISE_WITHOUT_PERIODS, 0.0
        if screens and (quoted := used & table.has_spread).any():
            half = implied.half_spreads
            half = np.where(table.has_spread, half, np.median(half[quoted]))
            tight = max(float(np.quantile(half[used], 0.25)), TINY)
            # The wings and the last few days would pull a one-factor model away from all the rest.
            taper = np.minimum(implied.delta / CORE_DELTA, 1.0) ** 3
            taper *= np.sqrt(np.clip(table.life / CORE_LIFE, 0.0, 1.0))
            weight *= np.maximum(taper, 1e-6) * noise / np.hypot(half, noise)
        options, volatility = implied.options, implied.volatilities.middle
        order = np.lexsort((weight, volatility, black.log_moneyness(options), table.life))
        chosen = order[used[order]]
        options = Europeans(options.spot, options.legs.take(chosen), options.sign[chosen])
        return cls(options, volatility[chosen], weight[chosen], chosen, noise, tight)

    @property
    def by_spread(self) -> bool:
        return self.half_spread > 0

    @property
    def lives(self) -> Floats:
        """Of the expiries."""
        return self.options.distinct_lives[0]

    @functools.cached_property
    def by_expiry(self) -> list[Integers]:
        starts = self.options.legs.life.searchsorted(self.lives[1:])
        return np.split(np.arange(self.options.size), starts)

    @functools.cached_property
    def smiles(self) -> list[Smile]:
        log_moneyness = black.log_moneyness(self.options)
        return [
            Smile(life, log_moneyness[some], self.volatility[some])
            for life, some in zip(self.lives.tolist(), self.by_expiry, strict=True)
        ]

    @functools.cached_property
    def at_the_money(self) -> Floats:
        """Each expiry's volatility at its forward."""
        return np.array([smile.volatility_at(0) for smile in self.smiles])

    @functools.cached_property
    def sample(self) -> "Targets":
        """A stratified sample, which carries the weight of the quotes that it stands for.

        Its expiries are evenly spaced in log time, and its strikes in cumulative squared weight.
        """
        logs, count = np.log(self.lives), len(self.lives)
        if count <= _SAMPLE_EXPIRIES and self.options.size <= _SAMPLE_EXPIRIES * _SAMPLE_STRIKES:
            return self
        expiries = np.arange(count)
        if count > _SAMPLE_EXPIRIES:
            first = min(int(self.lives.searchsorted(CORE_LIFE)), count - _SAMPLE_EXPIRIES)
            wanted = np.linspace(logs[first], logs[-1], _SAMPLE_EXPIRIES)
            expiries = np.unique(np.abs(logs - wanted[:, None]).argmin(axis=1))
        cumulative = [np.cumsum(self.weight[some] ** 2) for some in self.by_expiry]
        totals = np.array([running[-1] for running in cumulative])
        stands_for = np.bincount(np.abs(logs[:, None] - logs[expiries]).argmin(axis=1), totals)
        quantiles = (np.arange(_SAMPLE_STRIKES) + 0.5) / _SAMPLE_STRIKES
        chosen, masses = [], []
        for expiry, mass in zip(expiries.tolist(), stands_for.tolist(), strict=True):
            picks = cumulative[expiry].searchsorted(quantiles * totals[expiry])
            picks, repeats = np.unique(picks, return_counts=True)
            chosen.append(self.by_expiry[expiry][picks])
            masses.append(repeats * mass)
        some, squares = np.concatenate(chosen), np.concatenate(masses)
        return replace(
            self,
            options=self.options.take(some),
            volatility=self.volatility[some],
            weight=np.sqrt(squares / squares.mean() * np.mean(self.weight[some] ** 2)),
            positions=self.positions[some],
        )
