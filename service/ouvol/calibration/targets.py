"""The quotes that a fit aims at, and how much each one counts."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ouvol.calibration.observed import CORE_DELTA, CORE_LIFE, Observed
from ouvol.calibration.screening import half_spreads
from ouvol.calibration.table import Mask, Table
from ouvol.contracts.european import Europeans
from ouvol.numerics.simd import Floats, Integers

# In volatility: no quote is trusted more closely than a model can follow it, with periods or not.
_NOISE, _NOISE_WITHOUT_PERIODS = 1e-3, 5e-3
_FEW_EXPIRIES, _FEW_STRIKES = 8, 13


class Smile(NamedTuple):
    """The targets of one expiry, in order of strike."""

    life: float
    moneyness: Floats
    volatility: Floats

    def volatility_at(self, deviations: float) -> float:
        """At so many standard deviations above the forward, or the nearest quote to that."""
        place = deviations * float(np.median(self.volatility)) * math.sqrt(self.life)
        return float(np.interp(place, self.moneyness, self.volatility))


@dataclass(frozen=True)
class Targets:
    """In order of life and strike, whatever order the quotes came in."""

    options: Europeans
    volatility: Floats
    scale: Floats  # of the residuals
    positions: Integers  # among the quotes
    half_spread: float  # the tighter quotes', in volatility; 0 unless they are weighed by spread
    noise: float  # if weighed by spread, a residual beyond this counts less than its square

    @classmethod
    def of(
        cls, observed: Observed, table: Table, used: Mask, screens: bool, has_periods: bool
    ) -> "Targets":
        scale = np.sqrt(np.maximum(table.weight / table.weight[used].max(), 1e-30))
        noise = _NOISE if has_periods else _NOISE_WITHOUT_PERIODS
        tight = 0.0
        if screens and table.has_spread[used].any():
            half = half_spreads(observed)
            half[~table.has_spread] = np.median(half[used & table.has_spread])
            tight = max(float(np.quantile(half[used], 0.25)), 1e-9)
            # The wings and the last few days would pull a one-factor model away from all the rest.
            taper = np.minimum(observed.delta / CORE_DELTA, 1.0) ** 3
            taper *= np.sqrt(np.clip(table.life / CORE_LIFE, 0.0, 1.0))
            scale *= np.maximum(taper, 1e-6) * noise / np.hypot(half, noise)
        options, volatility = observed.options, observed.volatilities.middle
        order = np.lexsort(
            (scale, volatility, options.discounted_strike / options.discounted_forward, table.life)
        )
        some = order[used[order]]
        chosen = Europeans(options.spot, options.legs.take(some), options.sign[some])
        return cls(chosen, volatility[some], scale[some], some, tight, noise)

    @property
    def by_spread(self) -> bool:
        return self.half_spread > 0

    @property
    def lives(self) -> Floats:
        return self.options.distinct_lives[0]

    @functools.cached_property
    def by_life(self) -> list[Integers]:
        starts = self.options.legs.life.searchsorted(self.lives[1:])
        return np.split(np.arange(self.options.size), starts)

    @functools.cached_property
    def smiles(self) -> list[Smile]:
        moneyness = np.log(self.options.discounted_strike / self.options.discounted_forward)
        return [
            Smile(life, moneyness[some], self.volatility[some])
            for life, some in zip(self.lives.tolist(), self.by_life, strict=True)
        ]

    @functools.cached_property
    def at_the_money(self) -> Floats:
        """Each expiry's volatility."""
        return np.array([smile.volatility_at(0) for smile in self.smiles])

    def thinned(self) -> "Targets":
        """A few quotes that stand for all, to find the way by."""
        if len(self.lives) <= _FEW_EXPIRIES and self.options.size <= _FEW_EXPIRIES * _FEW_STRIKES:
            return self
        masses = [np.cumsum(self.scale[some] ** 2) for some in self.by_life]
        weights = np.array([mass[-1] for mass in masses])
        first = min(
            int(self.lives.searchsorted(CORE_LIFE)), max(len(self.lives) - _FEW_EXPIRIES, 0)
        )
        logs = np.log(self.lives)
        wanted = np.linspace(logs[first], logs[-1], _FEW_EXPIRIES)
        nearest = np.abs(logs - wanted[:, None]).argmin(axis=1)
        expiries = np.unique(nearest) if len(logs) > _FEW_EXPIRIES else np.arange(len(logs))
        stands_for = np.bincount(np.abs(logs[:, None] - logs[expiries]).argmin(axis=1), weights)
        shares = (np.arange(_FEW_STRIKES) + 0.5) / _FEW_STRIKES
        positions, scales = [], []
        for expiry, weight in zip(expiries.tolist(), stands_for.tolist(), strict=True):
            picks = masses[expiry].searchsorted(shares * weights[expiry])
            picks, counts = np.unique(picks, return_counts=True)
            positions.append(self.by_life[expiry][picks])
            scales.append(counts * weight)
        some, squares = np.concatenate(positions), np.concatenate(scales)
        scale = np.sqrt(squares / squares.mean() * np.mean(self.scale[some] ** 2))
        columns = self.volatility[some], scale, self.positions[some]
        return Targets(self.options.take(some), *columns, self.half_spread, self.noise)
