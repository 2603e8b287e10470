"""The march back in time when the stock can jump. The equation gains, for each kind of jump,

    intensity x (J V - mean return x M V_M)

The drift is implicit, with the nodes' motion. J (jump_operator.py) reaches far, so it is explicit:
it acts on values that are extrapolated to the middle of the step. That is the two-step
Adams-Bashforth rule, as in in 't Hout and Toivanen (2018), and is of second order with one product
a step.
"""

from typing import NamedTuple

from ouvol.methods.pde.banded import Banded, combine, multiply
from ouvol.methods.pde.kernel import Exercise, Steps, exercise_early, march
from ouvol.methods.pde.splitting import StockTerms, TimeStepTerms, VolatilityTerms, Workspace
from ouvol.numerics.jit import inline, kernel
from ouvol.numerics.simd import WIDTH, Flag, Floats, is_set, load, store

# In lengths of the step before. Extrapolating farther from a short step would magnify its noise.
_FARTHEST = 2.0


class JumpOperator(NamedTuple):
    """J = direct + prolongation x coarse x restriction. Those two have a matrix for each jump."""

    direct: Banded
    restriction: Banded
    coarse: Banded
    prolongation: Banded


class JumpTerms(NamedTuple):
    operator: JumpOperator
    intensities: Floats  # [step, jump]
    earlier_lengths: Floats  # of the step before each; infinite for the first
    direct: Floats  # room for the sum of intensity x matrix
    coarse: Floats  # likewise
    coarse_values: Floats  # and for those, before the jump and after it
    earlier: Floats  # the values a step ago
    middle: Floats  # room for those in the middle of the step
    multipliers: Floats  # of exercise


@inline
def _fill_source(jumps: JumpTerms, source: Floats) -> None:
    direct, restriction, coarse, prolongation = jumps.operator
    multiply(jumps.direct, direct.columns, jumps.middle, jumps.multipliers, source)
    if len(jumps.coarse):
        before, after, nothing = jumps.coarse_values[0], jumps.coarse_values[1], source[:0]
        multiply(restriction.entries[0], restriction.columns, jumps.middle, nothing, before)
        multiply(jumps.coarse, coarse.columns, before, nothing, after)
        multiply(prolongation.entries[0], prolongation.columns, after, source, source)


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
        for jump in range(jumps.intensities.shape[1]):
            is_new = is_new or jumps.intensities[i, jump] != jumps.intensities[i - 1, jump]
        if is_new:
            combine(jumps.operator.direct.entries, jumps.intensities[i], jumps.direct)
            combine(jumps.operator.coarse.entries, jumps.intensities[i], jumps.coarse)
        ahead = min(0.5 * steps.length[i] / jumps.earlier_lengths[i], _FARTHEST)
        for at in range(0, values.size, WIDTH):
            value = load(values, at)
            store(jumps.middle, at, value + (value - load(jumps.earlier, at)) * ahead)
            store(jumps.earlier, at, value)
        _fill_source(jumps, work.source)
        end, span = i + 1, steps.span[i]
        one = Steps(steps.length[i:end], steps.span[i:end], steps.moves[i:end], steps.rebate[i:end])
        march(stock, terms, one, no_exercise, values, work, stop)
        if len(payoffs):
            step = TimeStepTerms(steps.length[i], span, steps.moves[i, 0], steps.moves[i, 1], 0.0)
            diffusion = terms.half_variance[span]
            exercise_early(exercise, stock, diffusion, step, payoffs[i], values, jumps.multipliers)
