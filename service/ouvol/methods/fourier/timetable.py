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


class Pace(NamedTuple):
    steps: int  # for a whole life
    error: float  # that the poles of shorter steps are chosen for


class Timetable(NamedTuple):
    stages: Floats
    counts: list[int]  # of the stages up to each wanted time


def timetable(dynamics: Dynamics, times: Sequence[float], paces: Sequence[Pace]) -> Timetable:
    """At the last of `paces`, and in every stage finer than at the one before."""
    stages: list[tuple[float, ...]] = []
    counts, now, span = [], 0.0, 0
    for output, time in enumerate(times):
        while True:
            start, end = dynamics.starts[span], dynamics.spans[span].end
            until = min(end, time)
            length = max(until - now, 0.0)
            # A jump in the coefficients stirs up modes that mean reversion then has to damp.
            stirred = min(dynamics.alpha * length / 4, length / max(until - start, 1e-300), 1.0)
            effort = _effort(max(length / time, stirred), paces)
            stages.append((span, length, *effort, output if until == time else -1))
            now = until
            if until == time:
                break
            span += 1
        counts.append(len(stages))
        if now == end:
            span += 1
    return Timetable(np.array(stages, float), counts)


def _effort(share: float, paces: Sequence[Pace]) -> tuple[int, int]:
    """Steps and poles for a stage that is this share of the time that its errors have to fade."""
    steps = poles = 0
    for pace in paces:
        before = steps, poles
        steps = max(math.ceil(share * pace.steps - 0.2), steps, 1)
        poles = max(pade.poles_for(share / steps, pace.error), poles)
        if (steps, poles) == before:
            steps, poles = (steps, poles + 1) if poles < pade.MOST_POLES else (steps + 1, poles)
    return steps, poles
