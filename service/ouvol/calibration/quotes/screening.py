"""Leaves out quotes that add nothing, or that the others contradict. No model has a say in it.

A quote is contradicted if, even after it is moved by its tolerance, it is

- an outlier: far off a weighted parabola in log strike through its neighbours' volatilities; or
- an arbitrage: call prices must fall, and be convex, in the strike (Carr and Madan, "A note on
  sufficient conditions for no arbitrage", 2005).
"""

import collections

import numpy as np

from ouvol.calibration.quotes import black
from ouvol.calibration.quotes.table import Exclusions, Mask, QuoteTable
from ouvol.calibration.quotes.volatilities import ROUNDING, ImpliedQuotes
from ouvol.numerics.guards import TINY
from ouvol.numerics.simd import Floats, Integers

# Quotes are not all of one instant, so a volatility may be off by its whole spread and by this
# share of itself. One with no spread, often a last trade, has only the second share.
_TOLERANCE, _TOLERANCE_WITHOUT_SPREAD = 0.015, 0.08
# A parabola has three terms. With twice as many neighbours, their scatter about it can be judged.
_TERMS = 3
_NEIGHBOURS = 2 * _TERMS
# An outlier is farther off than so many times that scatter, so a ragged smile has none.
_OUTLYING_SCATTERS = 5
# With fewer quotes in an expiry there is no telling which one makes an arbitrage.
_FEWEST_TO_BLAME = 4
# Each round takes out the worst quotes of an expiry. This bounds the work on a file of noise.
_MOST_ROUNDS = 20


def screened(exclusions: Exclusions, implied: ImpliedQuotes, table: QuoteTable) -> Exclusions:
    exclusions = _without_redundant(exclusions, implied, table)
    is_outlier, is_arbitrage = _contradicted(exclusions.usable, implied, table)
    off_the_smile = "its volatility, {:.4g}, is far off the smile of its neighbours"
    return exclusions.plus(is_outlier, off_the_smile, implied.volatilities.middle).plus(
        is_arbitrage, "it contradicts other strikes of its expiry: together they are an arbitrage"
    )


def _without_redundant(
    exclusions: Exclusions, implied: ImpliedQuotes, table: QuoteTable
) -> Exclusions:
    """By parity, an in-the-money quote repeats the other type's, with the forward's error added."""
    bid, _, ask = implied.time_values
    is_in_the_money = ~implied.is_out_of_the_money
    exclusions = exclusions.plus(
        is_in_the_money & (2 * bid <= ask),
        "it is nearly all intrinsic value, and its spread hides the rest",
    )
    spreads = ask - bid
    keys = list(zip(table.life.tolist(), table.strike.tolist(), strict=True))
    tightest: dict[tuple[float, float], float] = {}
    for i in np.flatnonzero(exclusions.usable & table.has_spread & ~is_in_the_money).tolist():
        tightest[keys[i]] = min(spreads.item(i), tightest.get(keys[i], np.inf))
    other_spreads = np.where(is_in_the_money, [tightest.get(key, np.inf) for key in keys], np.inf)
    return exclusions.plus(
        other_spreads < spreads - ROUNDING * table.strike,
        "it is in the money, and the other type at its strike is quoted more tightly",
    ).plus(
        table.is_american & np.isfinite(other_spreads),
        "it is an American in the money, and the other type at its strike tells more",
    )


def _contradicted(usable: Mask, implied: ImpliedQuotes, table: QuoteTable) -> tuple[Mask, Mask]:
    """The outliers, and the quotes that are to blame for an arbitrage."""
    options, volatility = implied.options, implied.volatilities.middle
    tolerance = np.where(
        table.has_spread,
        2 * implied.half_spreads + _TOLERANCE * volatility,
        _TOLERANCE_WITHOUT_SPREAD * volatility,
    )
    # As calls on a forward of 1.
    strikes = options.discounted_strike / options.discounted_forward
    lowest, highest = (
        np.maximum(1 - strikes, 0)
        + black.time_value_at(options, moved) / options.discounted_forward
        for moved in (volatility - tolerance, volatility + tolerance)
    )
    order = np.lexsort((table.weight, tolerance, volatility, strikes, table.life))
    order = order[usable[order]]
    is_outlier, is_arbitrage = np.zeros((2, len(volatility)), bool)
    for smile in np.split(order, np.flatnonzero(np.diff(table.life[order])) + 1):
        for _ in range(_MOST_ROUNDS):
            found = _outliers(np.log(strikes[smile]), volatility[smile], tolerance[smile])
            is_outlier[smile[found]] = True
            if not len(found):
                found = _arbitrages(
                    strikes[smile], lowest[smile], highest[smile], volatility[smile]
                )
                is_arbitrage[smile[found]] = True
            if not len(found):
                break
            smile = np.delete(smile, found)
    return is_outlier, is_arbitrage


def _outliers(log_strikes: Floats, volatility: Floats, tolerance: Floats) -> Integers:
    """The quotes of one smile that are off their neighbours' parabola, and the worst near by."""
    if (count := len(log_strikes)) <= _NEIGHBOURS:
        return np.empty(0, np.int64)
    own = np.arange(count)[:, None]
    around = np.clip(own - _NEIGHBOURS // 2, 0, count - _NEIGHBOURS - 1) + np.arange(_NEIGHBOURS)
    around += around >= own
    offsets = log_strikes[around] - log_strikes[own]
    offsets /= np.abs(offsets).max(axis=1, keepdims=True) + TINY
    tightest = tolerance[around].min(axis=1)
    weights = tightest[:, None] / tolerance[around]
    design = weights[..., None] * offsets[..., None] ** np.arange(_TERMS)
    observed = (weights * volatility[around])[..., None]
    # The ridge serves neighbours that share a strike.
    covariance = np.linalg.inv(design.mT @ design + ROUNDING * np.eye(_TERMS))
    parabola = covariance @ (design.mT @ observed)
    scatter = np.sqrt(
        np.square(design @ parabola - observed).sum(axis=(1, 2)) / (_NEIGHBOURS - _TERMS)
    )
    # The prediction's standard error, per unit of a neighbour's: large beyond the last of them.
    leverage = np.sqrt(np.abs(covariance[:, 0, 0]))
    allowed = np.hypot(tolerance, leverage * tightest)
    allowed += _OUTLYING_SCATTERS * scatter * np.hypot(1, leverage)
    # A smile may bend away from a parabola, so all between it and the adjacent quotes is fair.
    mirrored = np.pad(volatility, 1, mode="reflect")
    fair = np.array([parabola[:, 0, 0], mirrored[:-2], mirrored[2:]])
    scores = np.maximum(volatility - fair.max(axis=0), fair.min(axis=0) - volatility) / allowed
    return np.flatnonzero((scores > 1) & (scores >= scores[around].max(axis=1)))


def _lower_hull(x: list[float], y: list[float]) -> Integers:
    """Andrew's monotone chain, for points in order of x."""
    hull: list[int] = []
    for c in range(len(x)):
        while len(hull) > 1:
            a, b = hull[-2:]
            if (y[b] - y[a]) * (x[c] - x[a]) < (y[c] - y[a]) * (x[b] - x[a]):
                break
            hull.pop()
        hull.append(c)
    return np.array(hull)


def _arbitrages(strikes: Floats, lowest: Floats, highest: Floats, volatility: Floats) -> Integers:
    """A call above the convex hull of the others makes a butterfly with the ends of that edge.

    If it is still above the hull without any such ends, it is to blame. Otherwise whichever of the
    three is in most such butterflies is, or else the one most unlike the quotes around it.
    """
    if (count := len(strikes)) < _FEWEST_TO_BLAME:
        return np.empty(0, np.int64)
    # The forward is the call of strike zero, and a call far enough out is worthless.
    x, y = np.array([0, *strikes, strikes[-1] / ROUNDING]), np.array([1, *highest, 0])

    def hull_of(points: Integers) -> Integers:
        return points[_lower_hull(x[points].tolist(), y[points].tolist())]

    def above(hull: Integers) -> Integers:
        return np.flatnonzero(lowest > np.interp(strikes, x[hull], y[hull]) + ROUNDING)

    points = np.arange(count + 2)
    if not len(bodies := above(hull := hull_of(points))):
        return bodies
    edges = x[hull].searchsorted(strikes[bodies])
    wings = np.array([hull[edges - 1], hull[edges]])
    quoted_wings = np.setdiff1d(wings, [0, count + 1])
    if len(certain := above(hull_of(np.setdiff1d(points, quoted_wings)))):
        return certain
    butterflies = [
        {i for i in three if 0 <= i < count} for three in np.vstack([bodies, wings - 1]).T.tolist()
    ]
    votes = collections.Counter(i for butterfly in butterflies for i in butterfly)

    def suspicion(i: int) -> tuple[int, float, int]:
        around = np.median(volatility[max(i - _NEIGHBOURS // 2, 0) : i + _NEIGHBOURS // 2 + 1])
        return votes[i], abs(float(np.log(volatility[i] / around))), i

    suspicions = {i: suspicion(i) for i in votes}
    blamed = {max(butterfly, key=suspicions.__getitem__) for butterfly in butterflies}
    return np.array(sorted(blamed), np.int64)
