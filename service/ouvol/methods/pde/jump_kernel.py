"""The march back in time when the stock can jump. The equation gains, for each kind of jump,

    intensity x (J V - mean return x M V_M)

The drift is implicit, with the nodes' motion. J is dense, so it is explicit: it acts on values that
are extrapolated to the middle of the step. That is the two-step Adams-Bashforth rule, as in
in 't Hout and Toivanen (2018), and is of second order with one product a step.
"""

from typing import NamedTuple

from ouvol.methods.pde.kernel import Exercise, Steps, _exercise, march
from ouvol.methods.pde.splitting import StockTerms, TimeStepTerms, VolatilityTerms, Workspace
from ouvol.numerics.jit import inline, kernel
from ouvol.numerics.simd import WIDTH, Flag, Floats, is_set, load, store

# In lengths of the step before. Extrapolating farther from a short step would magnify its noise.
_FARTHEST = 2.0


class JumpTerms(NamedTuple):
    matrices: Floats  # [jump, from, to], with rows of zeros for the nodes that pad the values
    intensities: Floats  # [step, jump]
    earlier_lengths: Floats  # of the step before each; infinite for the first
    total: Floats  # room for the sum of intensity x matrix
    earlier: Floats  # the values a step ago
    middle: Floats  # room for those in the middle of the step
    multipliers: Floats  # of exercise


@inline
def _sum_matrices(jumps: JumpTerms, step: int) -> None:
    total = jumps.total
    for row in range(len(total)):
        for column in range(total.shape[1]):
            total[row, column] = 0.0
        for jump in range(len(jumps.matrices)):
            intensity = jumps.intensities[step, jump]
            for column in range(total.shape[1]):
                total[row, column] += intensity * jumps.matrices[jump, row, column]


@inline
def _multiply_add(matrix: Floats, values: Floats, added: Floats, out: Floats) -> None:
    """Four rows at once, so that their latencies overlap."""
    size = values.shape[1]
    for row in range(0, len(matrix), 4):
        for y in range(0, size, WIDTH):
            at = row * size + y
            a, b = load(added, at), load(added, at + size)
            c, d = load(added, at + 2 * size), load(added, at + 3 * size)
            for column in range(matrix.shape[1]):
                value = load(values, column * size + y)
                a, b = a + value * matrix[row, column], b + value * matrix[row + 1, column]
                c, d = c + value * matrix[row + 2, column], d + value * matrix[row + 3, column]
            store(out, at, a)
            store(out, at + size, b)
            store(out, at + 2 * size, c)
            store(out, at + 3 * size, d)


@kernel
def march_with_jumps(
    stock: StockTerms,
    terms: VolatilityTerms,
    steps: Steps,
    exercise: Exercise,
    jumps: JumpTerms,
    values: Floats,
    work: Workspace,
    stop: Flag,
) -> None:
    """As `march`. The steps' moves include the jumps' drift."""
    payoffs, levels, share, waiting, sweeps, weights, lines = exercise
    no_exercise = Exercise(payoffs[:0], levels, share, waiting, sweeps, weights, lines)
    for i in range(len(steps.length)):
        if is_set(stop):
            return
        is_new = i == 0
        for jump in range(len(jumps.matrices)):
            is_new = is_new or jumps.intensities[i, jump] != jumps.intensities[i - 1, jump]
        if is_new:
            _sum_matrices(jumps, i)
        ahead = min(0.5 * steps.length[i] / jumps.earlier_lengths[i], _FARTHEST)
        for at in range(0, values.size, WIDTH):
            value = load(values, at)
            store(jumps.middle, at, value + (value - load(jumps.earlier, at)) * ahead)
            store(jumps.earlier, at, value)
        _multiply_add(jumps.total, jumps.middle, jumps.multipliers, work.source)
        end, span = i + 1, steps.span[i]
        one = Steps(steps.length[i:end], steps.span[i:end], steps.moves[i:end], steps.rebate[i:end])
        march(stock, terms, one, no_exercise, values, work, stop)
        if len(payoffs):
            step = TimeStepTerms(steps.length[i], span, steps.moves[i, 0], steps.moves[i, 1], 0.0)
            diffusion = terms.half_variance[span]
            _exercise(exercise, stock, diffusion, step, payoffs[i], values, jumps.multipliers)
