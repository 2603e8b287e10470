"""Forwards and discounts from put-call parity (Stoll, 1969):

    call - put = discount x (forward - strike)

The slope across strikes gives the discount, and the level then gives the forward. Both are found
by weighted least squares with Tukey's biweight, so that stale pairs drop out.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ouvol.calibration.quotes.table import QuoteTable
from ouvol.market.legs import SMALLEST_AMOUNT
from ouvol.numerics.simd import Floats

# A price with no spread is taken to be good to this share of the strike: a cent in 500.
_PRICE_ERROR = 2e-5
# Quotes lean one way together, so no number of them tells a discount better than this.
_LEAST_DISCOUNT_ERROR = 3e-4
# How far zero rates are expected to differ between lives that differ by a factor e.
_RATE_DRIFT = 2e-3
# The forward comes from so many strikes near the money, where an error in the discount is harmless.
_NEAREST_STRIKES = 12
# The textbook constants: a normal's deviation over its median absolute one, and the biweight's
# cut-off, in deviations, for 95% efficiency.
_DEVIATION_PER_MEDIAN, _BIWEIGHT_CUTOFF = 1.5, 4.7
# Mids on ticks can lie on a line by chance, so their scatter is taken as at least that of a price
# that is anywhere in its half spread. Reweighting has settled after a few rounds.
_LEAST_SCATTER, _ROUNDS = 0.3, 4
# A smaller share of the pairs than this is no population of its own, and a smaller discount none.
_LEAST_SHARE = 0.1


class Measured(NamedTuple):
    value: float
    standard_error: float


class ParityPairs(NamedTuple):
    """The strikes of one expiry that have a call and a put, in order."""

    strike: Floats
    call_less_put: Floats
    standard_error: Floats  # taken as the two half spreads, in quadrature

    def around(self, forward: float, discount: float, factor: float) -> "ParityPairs":
        """Those that imply a forward within a factor of this one, if there are a fair number.

        A file may hold a second population, such as quotes from before a split.
        """
        implied = self.strike + self.call_less_put / discount
        is_near = (implied > forward / factor) & (implied < forward * factor)
        if is_near.sum() < max(2, _LEAST_SHARE * len(implied)):
            return self
        return ParityPairs(*(column[is_near] for column in self))

    def discount(self) -> Measured | None:
        """From the slope, which starts from a median so that bad pairs cannot lead it."""
        strike, difference, error = self
        if (count := len(strike)) <= 2:
            return None
        half = count // 2
        runs = strike[-half:] - strike[:half]
        slope = float(np.median((difference[-half:] - difference[:half]) / runs))
        level = float(np.median(difference - slope * strike))
        for _ in range(_ROUNDS):
            residuals = (difference - level - slope * strike) / error
            scatter = max(
                _DEVIATION_PER_MEDIAN * float(np.median(np.abs(residuals))), _LEAST_SCATTER
            )
            weights = _biweights(residuals / scatter) / error**2
            if np.count_nonzero(weights) <= 2:
                return None
            centre = float(np.average(strike, weights=weights))
            leverage = float(weights @ (strike - centre) ** 2)
            middle = float(np.average(difference, weights=weights))
            slope = float((weights * (strike - centre)) @ (difference - middle)) / leverage
            level = middle - slope * centre
        if not _LEAST_SHARE < -slope < 2:
            return None
        return Measured(-slope, math.hypot(scatter / math.sqrt(leverage), _LEAST_DISCOUNT_ERROR))

    def forward(self, discount: float) -> Measured | None:
        """From the strikes near the money. Its standard error is that of one typical pair."""
        forwards = self.strike + self.call_less_put / discount
        distances = np.abs(self.strike - np.median(forwards))
        near = np.argsort(distances, kind="stable")[:_NEAREST_STRIKES]
        forwards, errors = forwards[near], self.standard_error[near] / discount
        middle = float(np.median(forwards))
        scatter = _DEVIATION_PER_MEDIAN * float(np.median(np.abs(forwards - middle)))
        weights = _biweights((forwards - middle) / np.maximum(errors, scatter)) / errors**2
        value = float(np.average(forwards, weights=weights))
        if not SMALLEST_AMOUNT < value < 1 / SMALLEST_AMOUNT:
            return None
        return Measured(value, max(float(np.median(errors)), scatter))


def _biweights(scores: Floats) -> Floats:
    return np.square(1 - np.minimum(np.abs(scores) / _BIWEIGHT_CUTOFF, 1.0) ** 2)


def pairs_by_life(table: QuoteTable) -> dict[float, ParityPairs]:
    """In order of life. Of several calls or puts at one strike, the tightest counts."""
    [places] = np.nonzero(~np.isnan(table.prices.middle) & (table.weight > 0))
    life, strike, sign, middle = (
        column[places] for column in (table.life, table.strike, table.sign, table.prices.middle)
    )
    half_spread = np.nan_to_num(0.5 * (table.prices.ask - table.prices.bid)[places])
    error = np.maximum(half_spread + table.price_error[places], _PRICE_ERROR * strike)
    # So a strike's tightest put comes just before its tightest call.
    order = np.lexsort((middle, sign * error, sign, strike, life))
    puts, calls = order[:-1], order[1:]
    is_pair = (
        (life[puts] == life[calls]) & (strike[puts] == strike[calls]) & (sign[puts] < sign[calls])
    )
    puts, calls = puts[is_pair], calls[is_pair]
    columns = strike[calls], middle[calls] - middle[puts], np.hypot(error[calls], error[puts])
    lives, starts = np.unique(life[calls], return_index=True)
    parts = zip(*(np.split(column, starts[1:]) for column in columns), strict=True)
    return {life: ParityPairs(*part) for life, part in zip(lives.tolist(), parts, strict=False)}


def pooled_rates(pairs: dict[float, ParityPairs], lives: Sequence[float]) -> dict[float, Measured]:
    """The zero rate at each of the lives, or none at all if no expiry tells one.

    A short expiry's slope is mostly noise. So each rate is a mean over all expiries, weighted by
    1 / (standard error^2 + (_RATE_DRIFT x log of the ratio of the two lives)^2).
    """
    discounts = {life: some.discount() for life, some in pairs.items()}
    rows = [
        (life, -math.log(found.value) / life, found.standard_error / (found.value * life))
        for life, found in discounts.items()
        if found is not None
    ]
    if not rows:
        return {}
    known, rates, errors = np.array(rows).T

    def at(life: float) -> Measured:
        weights = 1 / (errors**2 + (_RATE_DRIFT * np.log(known / life)) ** 2)
        return Measured(float(np.average(rates, weights=weights)), float(weights.max() ** -0.5))

    return {life: at(life) for life in lives}
