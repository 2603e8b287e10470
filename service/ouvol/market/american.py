"""American calls and puts at a constant volatility: prices, and volatilities from prices.

The stock is as in carry.py, with M a lognormal martingale. In today's money, the value V solves

    min(-V_t - volatility^2 / 2 x M^2 V_MM, V - exercise value) = 0

backwards from the expiry. It is solved by finite differences in log M, on nodes that drift with the
forward, with the implicit steps and Brennan and Schwartz's (1977) projection of differences.py.
Eight options go at a time, each beside its European, on two grids, and Richardson's extrapolation
removes the error of second order. The European is a control variate (Hull and White, 1988):

    price = Black-Scholes + American on the grid - European on the grid

`deviation` is volatility x sqrt(life).
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ouvol.market.black_scholes import implied_deviation, time_value
from ouvol.market.carry import Carry
from ouvol.numerics.differences import (
    BELOW,
    FLOOR,
    IMPLICIT_SHARE,
    LINE_ARRAYS,
    OVERSHOOT,
    RIGHT_SIDE,
    SOLUTION,
    difference_weights,
    lift,
    solve_above,
)
from ouvol.numerics.jit import kernel
from ouvol.numerics.simd import WIDTH, Floats, Integers, aligned, load, round_up, store

# The coarser grid: nodes on either side of the spot, and steps over a life without dividends.
_SIDE, _STEPS = 64, 12
# Nodes are at sinh(x) for even x up to this, so they are 27 times closer at the spot than the ends.
_CROWDING = 4.0
# In deviations: how far the grid reaches, and the most by which it follows the stock's drift.
_REACH, MOST_DRIFT = 5.0, 6.0
# From a drift of so many deviations, an option is all but perpetual. Its grid then reaches so many
# of its `exercise_scale`, over which its price falls by e^-12.
_STEADY, _STEADY_REACH = 3.0, 6.0
_FARTHEST = 16.0  # in log M, beyond which a martingale leaves no time value
# A grid needs some width; and at the second, a European is within 2e-9 of its upper bound.
_LEAST_DEVIATION, _MOST_DEVIATION = 1e-7, 12.0
# Between two ex-dates, however close, so that the kink that each leaves is smoothed.
_FEWEST_STEPS = 3
# The root search stops at these relative steps. A secant converges faster than linearly, so the
# error after its step is far below the step.
_LAST_SECANT_STEP, _LAST_BISECTION_STEP = 1e-4, 1e-6
# It also stops at this relative residual, which is well within the grids' own error.
_NEAR_ENOUGH = 1e-6
# Enough for bisection alone to converge.
_MOST_ROUNDS = 50
# A smaller change in a logarithm is rounding; and so, relatively, in a price after many steps.
_ROUNDING, _PRICE_ROUNDING = 1e-14, 1e-12
# A vector of Americans, and one of their Europeans.
_LINES = 2 * WIDTH
# The exercise value of the Europeans before their expiry.
_NEVER_EXERCISED = -1e300


@kernel
def _roll_back(
    nodes: Floats,
    weights: Floats,
    solves: Floats,
    payoffs: Floats,
    sweeps: int,
    arrays: Floats,
    start: Floats,
) -> None:
    """From zeros at expiry to today's values. Payoffs are [solve, slope or offset, line].

    A row of `solves` is an implicit solve's length, and its weight on the last result (1, or
    OVERSHOOT in a step's second stage). One of no length is a single chance to exercise.
    """
    right, floor, values = arrays[RIGHT_SIDE], arrays[FLOOR], arrays[SOLUTION]
    for solve in range(len(solves)):
        length, overshoot, payoff = solves[solve, 0], solves[solve, 1], payoffs[solve]
        for at in range(0, nodes.size, WIDTH):
            line, value = at % _LINES, load(values, at)
            exercised = load(payoff, line) * load(nodes, at) + load(payoff, _LINES + line)
            store(floor, at, exercised if length else exercised - value)
            if overshoot == 1:
                store(start, at, value)
            store(right, at, overshoot * value + (1 - overshoot) * load(start, at))
        if length:
            solve_above(weights, length, BELOW, sweeps, arrays)
        else:
            lift(floor, values)


class _Grid:
    """One resolution, for any options on one Carry."""

    def __init__(self, carry: Carry, refinement: int, check: Callable[[], None]) -> None:
        knots, life, self._carry, self._check = carry.times, carry.life, carry, check
        breaks = sorted({0, *np.flatnonzero(carry.dividends).tolist(), len(knots) - 1})
        rows = [np.array([[0.0, 1.0, life, len(knots)]])]  # length, overshoot, time, knots passed
        for late, early in itertools.pairwise(reversed(breaks)):
            if carry.dividends[late]:
                rows.append(np.array([[0.0, 1.0, knots[late], late]]))
            length = knots[late] - knots[early]
            steps = refinement * max(math.ceil(_STEPS * math.sqrt(length / life)), _FEWEST_STEPS)
            gone = length * (np.arange(steps + 1) / steps) ** 2
            implicit, table = IMPLICIT_SHARE * np.diff(gone), np.empty((steps, 2, 4))
            table[..., 0], table[..., 1], table[..., 3] = implicit[:, None], (1, OVERSHOOT), late
            table[:, 0, 2] = knots[late] - gone[:-1] - implicit
            table[:, 1, 2] = knots[late] - gone[1:]
            rows.append(table.reshape(-1, 4))
        table = np.concatenate(rows)
        self._solves, self._elapsed = table[:, :2].copy(), table[:, 2] / life
        self._solves[:, 0] /= life
        self._worth = carry.worth(table[:, 2], table[:, 3].astype(np.int64))
        self._drift, self._side = carry.log_growths[-1], refinement * _SIDE
        self._shape = np.sinh(np.linspace(-_CROWDING, _CROWDING, 2 * self._side + 1))
        self._shape /= self._shape[-1]
        self._sweeps = exercise_sweeps(carry)

    def values(self, strikes: Floats, signs: Floats, deviations: Floats) -> Floats:
        """[American or European, option], for whole vectors of options. A European may be NaN."""
        drifts = np.clip(self._drift, -MOST_DRIFT * deviations, MOST_DRIFT * deviations)
        reach = np.minimum(deviations * (_REACH + 0.5 * deviations), _FARTHEST) + abs(drifts)
        # An option that is all but perpetual needs nodes that follow the whole drift, and few
        # that are far. Its European is then beyond the grid, and is no control.
        scales = exercise_scale(self._carry, signs, deviations)
        is_steady = (scales < deviations / _STEADY) & (deviations > _LEAST_DEVIATION)
        drifts = np.where(is_steady, self._drift, drifts)
        reach = np.where(is_steady, _STEADY_REACH * scales, reach)
        out, (risky, escrow, discount) = np.empty((2, len(strikes))), self._worth
        payoffs, count = np.empty((len(risky), 2, _LINES)), len(self._shape)
        arrays, start = aligned(LINE_ARRAYS, count, _LINES), aligned(count, _LINES)
        for first_option in range(0, len(strikes), WIDTH):
            self._check()
            some = first_option + np.arange(_LINES) % WIDTH
            # A put's nodes fall, so that exercise is at the last ones for all.
            logs, drift = self._shape[:, None] * (signs * reach)[some], drifts[some]
            second, first = difference_weights(logs)
            weights = 0.5 * deviations[some] ** 2 * second + drift * first
            # A steady option is worthless at its first node, where the drift would carry errors in.
            weights[:, 0] *= ~is_steady[some]
            payoffs[:, 0] = risky[:, None] * np.exp(-self._elapsed[:, None] * drift)
            payoffs[:, 1] = escrow[:, None] - discount[:, None] * strikes[some]
            payoffs *= signs[some]
            payoffs[1:, 1, WIDTH:], arrays[SOLUTION] = _NEVER_EXERCISED, 0.0
            _roll_back(np.exp(logs), weights, self._solves, payoffs, self._sweeps, arrays, start)
            out[:, some[:WIDTH]] = arrays[SOLUTION, self._side].reshape(2, WIDTH)
        out[1, is_steady] = np.nan
        return out


class ConstantVolatilityAmericans:
    """Options of one expiry. Arrays have an entry for each; a sign is 1 for a call, else -1."""

    def __init__(
        self, carry: Carry, strikes: Floats, signs: Floats, check: Callable[[], None] = lambda: None
    ) -> None:
        """`check` is called between solves, and may raise to stop them."""
        self._strikes, self._signs, self._root = strikes, signs, math.sqrt(carry.life)
        last = carry.at_expiry
        self._discounted_forward, self._discounted_strike = (
            np.full(len(strikes), last.risky[0]),
            strikes * last.discount,
        )
        self._forward_values = np.maximum(
            signs * (self._discounted_forward - self._discounted_strike), 0.0
        )
        self._intrinsic = np.maximum(signs * (carry.spot - strikes), 0.0)
        self._spot = carry.spot
        self._grids = (
            [_Grid(carry, refinement, check) for refinement in (1, 2)] if carry.life else []
        )
        self._may_exercise = np.where(signs > 0, *(may_exercise(carry, s) for s in (1, -1)))

    def european_prices(self, volatilities: Floats) -> Floats:
        return self._forward_values + time_value(
            self._discounted_forward, self._discounted_strike, volatilities * self._root
        )

    def prices(self, volatilities: Floats) -> Floats:
        """Within about 1e-5 x spot. Less `european_prices`, the value of early exercise."""
        return self._prices(volatilities * self._root, np.arange(len(volatilities)))

    def _prices(self, deviations: Floats, which: Integers) -> Floats:
        discounted_forward, discounted_strike, intrinsic = (
            self._discounted_forward[which],
            self._discounted_strike[which],
            self._intrinsic[which],
        )
        prices = self._forward_values[which] + time_value(
            discounted_forward, discounted_strike, deviations
        )
        [early] = np.nonzero(self._may_exercise[which] & np.isfinite(deviations))
        if len(early) and self._grids:
            lanes = np.resize(early, round_up(len(early)))
            bounded = np.clip(deviations[lanes], _LEAST_DEVIATION, 10 * _MOST_DEVIATION)
            terms = self._strikes[which[lanes]], self._signs[which[lanes]], bounded
            coarse, fine = (grid.values(*terms)[:, : len(early)] for grid in self._grids)
            american, european = fine + (fine - coarse) / 3
            is_exercised = (intrinsic[early] > 0) & (
                fine[0] <= intrinsic[early] * (1 + _PRICE_ROUNDING)
            )
            premiums = np.maximum(
                american - np.where(np.isnan(european), prices[early], european), 0.0
            )
            prices[early] += np.where(is_exercised, 0.0, premiums)
        return np.maximum(prices, intrinsic)

    def volatilities(self, prices: Floats, uncertainty: Floats | float = 0.0) -> Floats:
        """NaN where no volatility gives the price, or zero gives it to within `uncertainty`."""
        every = np.arange(len(prices))
        floors = self._prices(np.zeros(len(prices)), every)
        is_determined = prices - floors > uncertainty + _PRICE_ROUNDING * floors
        # Early exercise only adds value, so the European's deviation is an upper bound.
        highs = implied_deviation(
            self._discounted_forward, self._discounted_strike, prices - self._forward_values
        )
        found = np.where(is_determined & ~self._may_exercise, highs, np.nan)
        which = every[is_determined & self._may_exercise & bool(self._grids)]
        found[which] = self._search(which, prices[which], floors[which], highs[which])
        return found / (self._root or 1.0)

    def _search(self, which: Integers, prices: Floats, floors: Floats, highs: Floats) -> Floats:
        """Secants within a bracket, on the square root of the price's excess over its floor.
        That is nearly straight even beside the exercise boundary."""
        found, places = np.full(len(which), np.nan), np.arange(len(which))
        trial = np.where(np.isnan(highs), _MOST_DEVIATION, highs)
        low, high, target = np.zeros(len(which)), trial, np.sqrt(prices - floors)
        last, last_residual = low, -target
        for _ in range(_MOST_ROUNDS):
            if not len(places):
                break
            reached = self._prices(trial, which[places])
            excess = np.maximum(reached - floors[places], 0.0)
            residual = np.sqrt(excess) - target[places]
            low, high = np.where(residual < 0, trial, low), np.where(residual < 0, high, trial)
            with np.errstate(all="ignore"):
                guess = trial - residual * (trial - last) / (residual - last_residual)
            is_near = abs(residual) <= _NEAR_ENOUGH * target[places]
            is_inside = (low < guess) & (guess < high)
            guess = np.where(is_near, trial, np.where(is_inside, guess, 0.5 * (low + high)))
            last_step = np.where(is_inside, _LAST_SECANT_STEP, _LAST_BISECTION_STEP)
            is_done = is_near | (abs(guess - trial) <= last_step * trial)
            found[places[is_done]] = np.where(low < _MOST_DEVIATION, guess, np.nan)[is_done]
            state: tuple[Any, ...] = places, guess, low, high, trial, residual
            places, trial, low, high, last, last_residual = (column[~is_done] for column in state)
        return found


def _log_value_steps(carry: Carry) -> tuple[Floats, Floats]:
    """From knot to knot, the changes in the logs of the discounted forward and of the discount."""
    log_discounts = -carry.rates * carry.times
    return np.diff(log_discounts + carry.log_growths), np.diff(log_discounts)


def exercise_sweeps(carry: Carry) -> int:
    """For `solve_above`. Only under a negative yield, or a negative rate, may it be better to wait
    when very deep in the money."""
    stock, cash = _log_value_steps(carry)
    return 2 if ((stock > _ROUNDING) & (cash > _ROUNDING)).any() else 1


def exercise_scale(carry: Carry, signs: Floats | float, deviations: Floats) -> Floats:
    """The distance in log M over which an American's price curves: mostly its deviation.

    If the stock drifts away from exercise much faster than it diffuses, the option is all but
    perpetual. Its price then falls by a factor e over deviation^2 / (2 drift) (Merton, 1973).
    """
    growths = np.diff(carry.log_growths)
    is_away = np.where(np.asarray(signs) > 0, (growths < 0).all(), (growths > 0).all())
    is_plain = not carry.dividends.any() and exercise_sweeps(carry) == 1
    drift = abs(carry.log_growths[-1]) * (is_away & is_plain)
    return np.asarray(deviations / np.maximum(drift / np.maximum(deviations, 1e-300), 1.0))


def may_exercise(carry: Carry, sign: float) -> bool:
    """False if waiting can only raise today's value of what is received, and lower what is paid."""
    discounted_forward, discounted_strike = _log_value_steps(carry)
    is_paying = sign > 0 and carry.dividends.any()
    return bool(
        is_paying
        or (sign * discounted_forward < -_ROUNDING).any()
        or (sign * discounted_strike > _ROUNDING).any()
    )
