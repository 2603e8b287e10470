"""The stages of a sweep: from stop to stop, where a stop is a period's end or a wanted time."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ouvol.methods.fourier import pade
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.simd import Floats

# Columns of the stages. OUTPUT is the number of the wanted time at the stage's end, or -1.
SPAN, LENGTH, STEPS, POLES, OUTPUT = range(5)
# After so many time constants of mean reversion, a transient has died out.
_TRANSIENT_REVERSIONS = 4
# A stage may be this share of a step too long before it gets another.
_SLACK = 0.2


class StepRule(NamedTuple):
    steps: int  # for a whole life
    error: float  # that the poles of shorter steps are chosen for


class Timetable(NamedTuple):
    stages: Floats
    counts: list[int]  # of the stages up to each wanted time


def timetable(dynamics: Dynamics, times: Sequence[float], rules: Sequence[StepRule]) -> Timetable:
    """At the last of `rules`, and in every stage finer than at the one before."""
    stages: list[tuple[float, ...]] = []
    counts, now, span = [], 0.0, 0
    for output, time in enumerate(times):
        while True:
            start, end = dynamics.starts[span], dynamics.spans[span].end
            until = min(end, time)
            length = max(until - now, 0.0)
            # A jump in the coefficients excites modes that mean reversion then has to damp.
            transient = min(
                dynamics.alpha * length / _TRANSIENT_REVERSIONS,
                length / max(until - start, 1e-300),
                1.0,
            )
            steps, poles = _steps_and_poles(max(length / time, transient), rules)
            stages.append((span, length, steps, poles, output if until == time else -1))
            now = until
            if until == time:
                break
            span += 1
        counts.append(len(stages))
        if now == end:
            span += 1
    return Timetable(np.array(stages, float), counts)


def _steps_and_poles(share: float, rules: Sequence[StepRule]) -> tuple[int, int]:
    """Steps and poles for a stage that is this share of the time that its errors have to decay.

    Each rule adds a step. That shares a factorization, and damps stiff modes far more than a pole.
    """
    steps = poles = 0
    for rule in rules:
        steps = max(math.ceil(share * rule.steps - _SLACK), steps + 1)
        poles = max(pade.poles_for(share / steps, rule.error), poles)
    return steps, poles
