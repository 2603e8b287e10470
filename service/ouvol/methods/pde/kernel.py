"""The march back in time, with early exercise after each step.

Exercise adds a multiplier to the equation, which is positive only where the value is the payoff:

    V_t + A V + multiplier = 0,    V >= payoff,    multiplier >= 0

As in Ikonen and Toivanen (2004), a step takes the last multiplier, and is then corrected. Theirs
is a correction at each node alone, and so lags a boundary that crosses many cells. Here the change
C in the values also diffuses along the stock, and is found exactly by `solve_above`:

    (1 - share x h A_stock) C = h (new multiplier - old multiplier)

The share is the splitting's theta, which all but doubles the order in time. That is unstable when
steps are long beside Y's mean reversion, and there the share is 0, as in the paper.
"""

from typing import NamedTuple

from ouvol.methods.pde.splitting import (
    StockTerms,
    TimeStepTerms,
    VolatilityTerms,
    Workspace,
    take_step,
)
from ouvol.numerics.differences import ABOVE, BELOW, FLOOR, RIGHT_SIDE, SOLUTION, solve_above
from ouvol.numerics.jit import inline, kernel
from ouvol.numerics.simd import WIDTH, Flag, Floats, Integers, is_set, load, store, where


class Steps(NamedTuple):
    """Columns with an entry for each step, from the latest to the earliest."""

    length: Floats
    span: Integers
    moves: Floats  # [step, first or last node], in log M
    rebate: Floats  # the change in the value on a barrier


class Exercise(NamedTuple):
    """It pays slope x levels[node] + offset."""

    payoffs: Floats  # [step, slope or offset]; empty if there is no exercise
    levels: Floats
    share: float  # of a step, over which the correction diffuses
    waiting: int  # BELOW for a call and ABOVE for a put
    sweeps: int
    weights: Floats  # room for the correction's stencil
    lines: Floats  # and for `solve_above`


@inline
def exercise_early(
    exercise: Exercise,
    stock: StockTerms,
    half_variance: Floats,
    step: TimeStepTerms,
    payoff: Floats,
    values: Floats,
    multipliers: Floats,
) -> None:
    (nodes, size), end, weights = values.shape, values.size, exercise.weights
    right, floor = exercise.lines[RIGHT_SIDE], exercise.lines[FLOOR]
    corrections = exercise.lines[SOLUTION]
    time, move = exercise.share * step.length, exercise.share * step.first_move
    for node in range(nodes):
        paid = payoff[0] * exercise.levels[node] + payoff[1]
        seconds = time * stock.second[BELOW, node], time * stock.second[ABOVE, node]
        firsts = move * stock.mixed[BELOW, node], move * stock.mixed[ABOVE, node]
        for y in range(0, size, WIDTH):
            at = node * size + y
            store(weights, at, load(half_variance, y) * seconds[0] + firsts[0])
            store(weights, end + at, load(half_variance, y) * seconds[1] + firsts[1])
            store(right, at, load(multipliers, at) * -step.length)
            store(floor, at, paid - load(values, at))
    solve_above(weights, 1.0, exercise.waiting, exercise.sweeps, exercise.lines)
    for at in range(0, end, WIDTH):
        change = load(corrections, at)
        residual = change - load(right, at)
        if size <= at < end - size:
            residual += load(weights, at) * (change - load(corrections, at - size))
            residual += load(weights, end + at) * (change - load(corrections, at + size))
        store(multipliers, at, where(residual > 0.0, residual * (1 / step.length), 0.0))
        store(values, at, load(values, at) + change)


@kernel
def march(
    stock: StockTerms,
    terms: VolatilityTerms,
    steps: Steps,
    exercise: Exercise,
    values: Floats,
    work: Workspace,
    stop: Flag,
) -> None:
    """Take values [node, y] back in time, in place."""
    for i in range(len(steps.length)):
        if is_set(stop):
            return
        span = steps.span[i]
        step = TimeStepTerms(
            steps.length[i], span, steps.moves[i, 0], steps.moves[i, 1], steps.rebate[i]
        )
        take_step(stock, terms, step, values, work)
        if len(exercise.payoffs):
            diffusion, payoff = terms.half_variance[span], exercise.payoffs[i]
            exercise_early(exercise, stock, diffusion, step, payoff, values, work.source)
