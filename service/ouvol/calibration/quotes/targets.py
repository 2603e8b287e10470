"""The quotes that a fit aims at, and the weight of each one's error in volatility.

    weight = sqrt(the quote's `weight`) x taper x noise / hypot(half spread, noise)

The last two factors are 1 unless quotes are screened and have spreads. `noise` is the error that
the model is expected to leave, so no quote is trusted more closely than that. The taper is 1 on
the core quotes, and falls away in the wings and in the last week. With jumps it is 1 everywhere.
"""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ouvol.calibration.quotes import black
from ouvol.calibration.quotes.table import Mask, QuoteTable
from ouvol.calibration.quotes.volatilities import CORE_DELTA, CORE_LIFE, ImpliedQuotes
from ouvol.contracts.european import Europeans
from ouvol.market.black_scholes import time_value
from ouvol.market.legs import Legs
from ouvol.numerics.guards import HUGE, TINY
from ouvol.numerics.simd import Floats, Integers

# In volatility: about what fits with and without periods leave on the core of an index chain.
_NOISE, _NOISE_WITHOUT_PERIODS = 1e-3, 5e-3
# With jumps and periods, the model can follow every quote about as closely as its tick.
_NOISE_WITH_JUMPS = 2e-4
# A sample of about a hundred quotes shows a surface's shape, and is quick to price.
_SAMPLE_EXPIRIES, _SAMPLE_STRIKES = 8, 13
# A strip needs no more reach than this, and with these points is good to about 1%.
_TAIL_DEVIATIONS, _STRIP_POINTS = 5, 200
# The taper falls as this power of delta, down to a floor that keeps every quote in the fit.
_TAPER_POWER, _LEAST_TAPER = 3, 1e-6
NO_QUOTE = -1


class Smile(NamedTuple):
    """The targets of one expiry, in order of strike."""

    life: float
    log_moneyness: Floats
    volatility: Floats

    def volatility_at(self, deviations: float) -> float:
        """At so many standard deviations above the forward, or at the nearest quote to that."""
        place = deviations * float(np.median(self.volatility)) * math.sqrt(self.life)
        return float(np.interp(place, self.log_moneyness, self.volatility))

    def smoothed(self, places: Integers) -> Floats:
        """The volatilities there, each from a parabola through the quotes that it stands for."""
        x, count = self.log_moneyness, len(self.volatility)
        if (half := count // (2 * len(places))) < 2:
            return self.volatility[places]
        near = places.clip(half, count - 1 - half)[:, None] + np.arange(-half, half + 1)
        offsets = x[near] - x[places, None]
        offsets /= np.abs(offsets).max(axis=1, keepdims=True) + TINY
        at_place = np.linalg.pinv(offsets[..., None] ** np.arange(3))[:, 0]
        return (at_place * self.volatility[near]).sum(axis=1)

    @property
    def swap_strike(self) -> float:
        """That of a variance swap, by the strip 2 / T x the integral of price / strike^2 over the
        out-of-the-money options (Demeterfi, Derman, Kamal and Zou, 1999). Between the quotes the
        volatility is linear, and beyond them flat."""
        x, root = self.log_moneyness, math.sqrt(self.life)
        reach = _TAIL_DEVIATIONS * root * self.volatility[[0, -1]]
        lowest, highest = min(x[0], -reach[0]), max(x[-1], reach[1])
        grid = np.union1d(np.linspace(lowest, highest, _STRIP_POINTS), [0.0, *x])
        strikes = np.exp(grid.clip(math.log(TINY), math.log(HUGE)))
        prices = time_value(np.ones(len(grid)), strikes, root * np.interp(grid, x, self.volatility))
        return math.sqrt(2 * np.trapezoid(prices / strikes, grid)) / root

    @property
    def distinct_strikes(self) -> int:
        return len(np.unique(self.log_moneyness))


@dataclass(frozen=True)
class Targets:
    """In order of life and strike, whatever order the quotes came in."""

    options: Europeans
    volatility: Floats
    weight: Floats
    positions: Integers  # among the request's quotes; NO_QUOTE for an anchor
    noise: float
    # In volatility, of the tighter quotes. It is 0 unless they are weighed by their spreads.
    half_spread: float
    slack: Floats | float = 0.0  # in volatility: an error within this counts as none

    @classmethod
    def of(
        cls,
        implied: ImpliedQuotes,
        table: QuoteTable,
        used: Mask,
        screens: bool,
        has_periods: bool,
        has_jumps: bool,
    ) -> "Targets":
        weight = np.sqrt(np.maximum(table.weight / table.weight[used].max(), TINY))
        noise, tight = _NOISE if has_periods else _NOISE_WITHOUT_PERIODS, 0.0
        noise = _NOISE_WITH_JUMPS if has_jumps and has_periods else noise
        if screens and (quoted := used & table.has_spread).any():
            half = implied.half_spreads
            half = np.where(table.has_spread, half, np.median(half[quoted]))
            tight = max(float(np.quantile(half[used], 0.25)), TINY)
            # The wings and the last few days would pull a one-factor model away from all the rest.
            taper = np.minimum(implied.delta / CORE_DELTA, 1.0) ** _TAPER_POWER
            taper *= np.sqrt(np.clip(table.life / CORE_LIFE, 0.0, 1.0))
            weight *= (
                (1.0 if has_jumps else np.maximum(taper, _LEAST_TAPER))
                * noise
                / np.hypot(half, noise)
            )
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
        """Each expiry's quoted volatility at its forward."""
        return self.interpolated_at_the_money(self.volatility)

    def interpolated_at_the_money(self, volatility: Floats) -> Floats:
        """The same for any volatilities at the targets, along the last axis."""
        shares, below = np.modf(self._forward_positions)
        low, high = (volatility[..., side.astype(int)] for side in (below, below + (shares > 0)))
        return np.asarray(low + shares * (high - low))

    @functools.cached_property
    def _forward_positions(self) -> list[float]:
        pairs = zip(self.smiles, self.by_expiry, strict=True)
        return [float(np.interp(0.0, smile.log_moneyness, some)) for smile, some in pairs]

    @functools.cached_property
    def swap_strikes(self) -> Floats:
        return np.array([smile.swap_strike for smile in self.smiles])

    def with_anchors(self, lives: Floats, lowest: Floats, highest: Floats) -> "Targets":
        """With ranges for volatilities at the money. Each weighs as much as all the quotes."""
        anchors, count = black.at_the_forward(lives), len(lives)
        size = self.options.discounted_forward[0]
        legs = anchors.legs._replace(
            discounted_forward=np.full(count, size), discounted_strike=np.full(count, size)
        )
        order = np.argsort(np.append(self.options.legs.life, lives), kind="stable")

        def merged(own: Any, more: Any) -> Any:
            return np.append(own, more)[order]

        legs = Legs(*map(merged, self.options.legs, legs))
        return replace(
            self,
            options=Europeans(self.options.spot, legs, merged(self.options.sign, anchors.sign)),
            volatility=merged(self.volatility, 0.5 * (lowest + highest)),
            slack=merged(np.zeros(self.options.size), 0.5 * (highest - lowest)),
            weight=merged(self.weight, np.full(count, np.linalg.norm(self.weight))),
            positions=merged(self.positions, np.full(count, NO_QUOTE)),
        )

    def thinned(self, most: int) -> "Targets":
        """With at most so many strikes of each expiry, evenly spread among its own."""
        shares = np.linspace(0, 1, most)
        some = np.concatenate(
            [own[np.unique(np.rint(shares * (len(own) - 1))).astype(int)] for own in self.by_expiry]
        )
        return replace(
            self,
            options=self.options.take(some),
            volatility=self.volatility[some],
            weight=self.weight[some],
            positions=self.positions[some],
        )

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
        chosen, masses, smoothed = [], [], []
        for expiry, mass in zip(expiries.tolist(), stands_for.tolist(), strict=True):
            picks = cumulative[expiry].searchsorted(quantiles * totals[expiry])
            picks, repeats = np.unique(picks, return_counts=True)
            chosen.append(self.by_expiry[expiry][picks])
            masses.append(repeats * mass)
            smoothed.append(self.smiles[expiry].smoothed(picks))
        some, squares = np.concatenate(chosen), np.concatenate(masses)
        return replace(
            self,
            options=self.options.take(some),
            volatility=np.concatenate(smoothed),
            weight=np.sqrt(squares / squares.mean() * np.mean(self.weight[some] ** 2)),
            positions=self.positions[some],
        )
