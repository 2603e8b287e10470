"""Leaves out quotes that say nothing, or that the others contradict. No model has a say in it."""

import collections

import numpy as np

from ouvol.calibration.observed import Observed, value_at
from ouvol.calibration.table import Mask, Reasons, Table
from ouvol.numerics.simd import Floats, Integers

# Quotes are not all of one instant, so a volatility may be off by twice its half spread and by this
# share of itself. One with no spread has only a share.
_LEEWAY, _LEEWAY_WITHOUT_SPREAD = 0.015, 0.08
_NEIGHBOURS = 6
# With fewer quotes in an expiry there is no telling which one is wrong.
_QUORUM = 4
_MOST_ROUNDS = 20


def half_spreads(observed: Observed) -> Floats:
    """In volatility. A side that has none is as far off as the middle is from zero."""
    bid, middle, ask = observed.volatilities
    return 0.5 * (np.where(np.isnan(ask), 2 * middle, ask) - np.nan_to_num(bid))


def screen(observed: Observed, table: Table, reasons: Reasons) -> None:
    is_swamped = ~observed.is_out_of_the_money & (2 * observed.values.bid <= observed.values.ask)
    reasons.add(is_swamped, "it is nearly all intrinsic value, and its spread hides the rest")
    twins = _twins_widths(observed, table, reasons.usable)
    reasons.add(
        1.001 * twins < observed.values.ask - observed.values.bid,
        "it is in the money, and the other type at its strike is quoted more tightly",
    )
    reasons.add(
        table.is_american & np.isfinite(twins),
        "it is an American in the money, and the other type at its strike tells more",
    )
    options, middle = observed.options, observed.volatilities.middle
    with_spread = 2 * half_spreads(observed) + _LEEWAY * middle
    leeway = np.where(table.has_spread, with_spread, _LEEWAY_WITHOUT_SPREAD * middle)
    # As calls on a stock of 1, whose prices must fall and be convex in the strike.
    strikes = options.discounted_strike / options.discounted_forward
    lowest, highest = (
        np.maximum(1 - strikes, 0)
        + value_at(options, middle + side * leeway) / options.discounted_forward
        for side in (-1, 1)
    )
    order = np.lexsort((table.weight, leeway, middle, strikes, table.life))
    order = order[reasons.usable[order]]
    stray, arbitrage = np.zeros((2, len(middle)), bool)
    for smile in np.split(order, np.flatnonzero(np.diff(table.life[order])) + 1):
        for _ in range(_MOST_ROUNDS):
            faulty, found = stray, _strays(np.log(strikes[smile]), middle[smile], leeway[smile])
            if not len(found):
                columns = (column[smile] for column in (strikes, lowest, highest, middle))
                faulty, found = arbitrage, _arbitrageurs(*columns)
            if not len(found):
                break
            faulty[smile[found]] = True
            smile = np.delete(smile, found)
    reasons.add(stray, "its volatility, {:.4g}, is far off the smile of its neighbours", middle)
    reasons.add(
        arbitrage, "it contradicts other strikes of its expiry: together they are an arbitrage"
    )


def _twins_widths(observed: Observed, table: Table, usable: Mask) -> Floats:
    """An in-the-money quote repeats its twin, with the forward's error added. Others: inf."""
    widths = (observed.values.ask - observed.values.bid).tolist()
    keys = list(zip(table.life.tolist(), table.strike.tolist(), strict=True))
    tightest: dict[tuple[float, float], float] = {}
    for i in np.flatnonzero(usable & table.has_spread & observed.is_out_of_the_money).tolist():
        tightest[keys[i]] = min(widths[i], tightest.get(keys[i], np.inf))
    twins = np.array([tightest.get(key, np.inf) for key in keys])
    return np.where(observed.is_out_of_the_money, np.inf, twins)


def _strays(x: Floats, volatility: Floats, leeway: Floats) -> Integers:
    """Those far off a parabola through their neighbours, where the neighbours agree on one."""
    if (count := len(x)) <= _NEIGHBOURS:
        return np.empty(0, np.int64)
    own = np.arange(count)[:, None]
    window = np.clip(own - _NEIGHBOURS // 2, 0, count - _NEIGHBOURS - 1) + np.arange(_NEIGHBOURS)
    window += window >= own
    offsets = x[window] - x[own]
    offsets /= np.abs(offsets).max(axis=1, keepdims=True) + 1e-300
    weights = leeway[window].min(axis=1, keepdims=True) / leeway[window]
    design = weights[..., None] * offsets[..., None] ** np.arange(3)
    targets = (weights * volatility[window])[..., None]
    inverse = np.linalg.inv(design.mT @ design + 1e-10 * np.eye(3))
    parabola = inverse @ (design.mT @ targets)
    scatter = np.sqrt(np.square(design @ parabola - targets).sum(axis=(1, 2)) / (_NEIGHBOURS - 3))
    # Beyond the neighbours the parabola is a guess, and this says how much of one.
    reach = np.sqrt(np.abs(inverse[:, 0, 0]))
    doubt = np.hypot(leeway, reach * leeway[window].min(axis=1)) + 5 * scatter * np.hypot(1, reach)
    # A smile may bend away from a parabola, so whatever lies between it and the next stands.
    beside = volatility[np.clip(own + np.array([-1, 1]), 0, count - 1)]
    beside[0, 0], beside[-1, 1] = beside[0, 1], beside[-1, 0]
    fair = np.column_stack([parabola[:, 0, 0], beside])
    scores = np.maximum(volatility - fair.max(axis=1), fair.min(axis=1) - volatility) / doubt
    return np.flatnonzero((scores > 1) & (scores >= scores[window].max(axis=1)))


def _lower_hull(x: list[float], y: list[float]) -> Integers:
    hull: list[int] = []
    for c in range(len(x)):
        while len(hull) > 1:
            a, b = hull[-2:]
            if (y[b] - y[a]) * (x[c] - x[a]) < (y[c] - y[a]) * (x[b] - x[a]):
                break
            hull.pop()
        hull.append(c)
    return np.array(hull)


def _arbitrageurs(strikes: Floats, lowest: Floats, highest: Floats, volatility: Floats) -> Integers:
    """A quote above the convex hull of the others is in conflict with the two ends of that edge.

    If it is still above the hull without any such ends, it is to blame. Otherwise whichever of the
    three is in most conflicts is, or else the one most unlike the quotes around it.
    """
    if (count := len(strikes)) < _QUORUM:
        return np.empty(0, np.int64)
    # The stock is the call of strike zero, and a call far enough out is worthless.
    x, y = np.array([0, *strikes, 1e9 * strikes[-1]]), np.array([1, *highest, 0])

    def too_high(among: Integers) -> tuple[Integers, Integers]:
        hull = among[_lower_hull(x[among].tolist(), y[among].tolist())]
        return np.flatnonzero(lowest > np.interp(strikes, x[hull], y[hull]) + 1e-12), hull

    everything = np.arange(count + 2)
    above, hull = too_high(everything)
    if not len(above):
        return above
    edges = x[hull].searchsorted(strikes[above])
    trios = np.array([above, hull[edges - 1] - 1, hull[edges] - 1]).T
    ends = np.setdiff1d(trios[:, 1:] + 1, [0, count + 1])
    if len(hopeless := too_high(np.setdiff1d(everything, ends))[0]):
        return hopeless
    conflicts = [{i for i in trio if 0 <= i < count} for trio in trios.tolist()]
    votes = collections.Counter(i for conflict in conflicts for i in conflict)

    def suspicion(i: int) -> tuple[int, float, int]:
        around = np.median(volatility[max(i - 3, 0) : i + 4])
        return votes[i], abs(float(np.log(volatility[i] / around))), i

    suspicions = {i: suspicion(i) for i in votes}
    blamed = {max(conflict, key=suspicions.__getitem__) for conflict in conflicts}
    return np.array(sorted(blamed), np.int64)
