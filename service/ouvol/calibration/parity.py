"""Forwards and discounts from put-call parity: call - put = discount x (forward - strike)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ouvol.calibration.table import Mask, Table
from ouvol.numerics.simd import Floats

# A price with no spread is taken to be good to this share of the strike.
_PRICE_DOUBT = 2e-5
# Quotes lean one way together, so no number of them tells a discount better than this.
_DISCOUNT_DOUBT = 3e-4
# How far zero rates are expected to differ between lives that differ by a factor e.
_RATE_DRIFT = 2e-3
_NEAREST = 12
# In doubts: a pair this far off the line gets no weight (Tukey's biweight).
_OUTLYING = 4.7


class Guess(NamedTuple):
    value: float
    doubt: float


class Pairs(NamedTuple):
    """The strikes of one expiry that have a call and a put, in order."""

    strike: Floats
    difference: Floats  # call - put
    doubt: Floats

    def around(self, forward: float, discount: float, leeway: float) -> "Pairs":
        """Those that imply a forward within a factor of this one, if there are a fair number.

        A file may hold a second population, such as quotes from before a split.
        """
        implied = self.strike + self.difference / discount
        is_near = (implied > forward / leeway) & (implied < forward * leeway)
        if is_near.sum() < max(2, 0.1 * len(implied)):
            return self
        return Pairs(*(column[is_near] for column in self))

    def discount(self) -> Guess | None:
        """From the slope, which starts from a median so that bad pairs cannot lead it."""
        if (count := len(self.strike)) < 3:
            return None
        half = count // 2
        runs = self.strike[-half:] - self.strike[:half]
        slope = float(np.median((self.difference[-half:] - self.difference[:half]) / runs))
        level = float(np.median(self.difference - slope * self.strike))
        for _ in range(4):
            misses = (self.difference - level - slope * self.strike) / self.doubt
            scatter = max(1.5 * float(np.median(np.abs(misses))), 0.3)
            weights = _biweights(misses / scatter) / self.doubt**2
            if np.count_nonzero(weights) < 3:
                return None
            centre = float(np.average(self.strike, weights=weights))
            spread = float(weights @ (self.strike - centre) ** 2)
            middle = float(np.average(self.difference, weights=weights))
            slope = float((weights * (self.strike - centre)) @ (self.difference - middle)) / spread
            level = middle - slope * centre
        if not 0.01 < -slope < 2:
            return None
        return Guess(-slope, math.hypot(scatter / math.sqrt(spread), _DISCOUNT_DOUBT))

    def forward(self, discount: float) -> Guess | None:
        """From the strikes near the money. Its doubt is that of one typical pair."""
        forwards, doubts = self.strike + self.difference / discount, self.doubt / discount
        near = np.argsort(np.abs(self.strike - np.median(forwards)), kind="stable")[:_NEAREST]
        forwards, doubts = forwards[near], doubts[near]
        middle = float(np.median(forwards))
        scatter = 1.5 * float(np.median(np.abs(forwards - middle)))
        weights = _biweights((forwards - middle) / np.maximum(doubts, scatter)) / doubts**2
        value = float(np.average(forwards, weights=weights))
        return (
            Guess(value, max(float(np.median(doubts)), scatter)) if 1e-30 < value < 1e30 else None
        )


def _biweights(scores: Floats) -> Floats:
    return np.square(1 - np.minimum(np.abs(scores) / _OUTLYING, 1.0) ** 2)


def pairs_by_life(table: Table, usable: Mask) -> dict[float, Pairs]:
    """In order of life. Of several calls or puts at one strike, the tightest counts."""
    [places] = np.nonzero(usable & ~np.isnan(table.prices.middle) & (table.weight > 0))
    life, strike, sign, middle = (
        column[places] for column in (table.life, table.strike, table.sign, table.prices.middle)
    )
    half_spread = np.nan_to_num(0.5 * (table.prices.ask - table.prices.bid)[places])
    doubt = np.maximum(half_spread + table.doubt[places], _PRICE_DOUBT * strike)
    # So a strike's tightest put comes just before its tightest call.
    order = np.lexsort((middle, sign * doubt, sign, strike, life))
    puts, calls = order[:-1], order[1:]
    is_pair = (
        (life[puts] == life[calls]) & (strike[puts] == strike[calls]) & (sign[puts] < sign[calls])
    )
    puts, calls = puts[is_pair], calls[is_pair]
    columns = strike[calls], middle[calls] - middle[puts], np.hypot(doubt[calls], doubt[puts])
    lives, starts = np.unique(life[calls], return_index=True)
    parts = zip(*(np.split(column, starts[1:]) for column in columns), strict=True)
    return {life: Pairs(*part) for life, part in zip(lives.tolist(), parts, strict=False)}


def pooled_rates(pairs: dict[float, Pairs], lives: Sequence[float]) -> list[Guess]:
    """The zero rate at each life, or none at all if no expiry tells one.

    A short expiry's slope is mostly noise, so every expiry speaks for every life, with a doubt that
    grows with the distance between the two.
    """
    discounts = {life: some.discount() for life, some in pairs.items()}
    rows = [
        (life, -math.log(found.value) / life, found.doubt / (found.value * life))
        for life, found in discounts.items()
        if found is not None
    ]
    if not rows:
        return []
    known, rates, doubts = np.array(rows).T

    def at(life: float) -> Guess:
        weights = 1 / (doubts**2 + (_RATE_DRIFT * np.log(known / life)) ** 2)
        return Guess(float(np.average(rates, weights=weights)), float(weights.max() ** -0.5))

    return [at(life) for life in lives]
