"""Jumps are independent of all else, so they multiply the transform by a closed form."""

from collections.abc import Callable, Sequence

import numpy as np

from ouvol.methods.fourier.elements import ElementTransform
from ouvol.methods.fourier.schobel_zhu import SchobelZhuTransform
from ouvol.methods.fourier.spectrum import Accuracy
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.simd import Complexes, Floats
from ouvol.runtime.job import Job


def jump_factor(dynamics: Dynamics, lives: Floats, u: Floats) -> Complexes:
    """[life, u]"""
    if (jumps := dynamics.jumps) is None:
        return np.ones((len(lives), len(u)), complex)
    paced = (dynamics.pace - 1) * np.minimum(lives, dynamics.spans[0].end)
    counts = jumps.counts(lives) + np.outer(paced, jumps.intensities[0])
    return np.asarray(np.exp(np.einsum("lj,ju->lu", counts, jumps.exponents(0.5 + 1j * u))))


class JumpTransform:
    def __init__(self, dynamics: Dynamics, lives: Floats, accuracy: Accuracy, job: Job) -> None:
        kind = SchobelZhuTransform if SchobelZhuTransform.applies(dynamics) else ElementTransform
        self._inner = inner = kind(dynamics, lives, accuracy, job)
        self._dynamics, self._lives = dynamics, lives
        self.finest_level, self.noise, self.truncation = (
            inner.finest_level,
            inner.noise,
            inner.truncation,
        )

    @property
    def work(self) -> float:
        return self._inner.work

    def __call__(self, u: Floats, level: int, lives: int) -> Complexes:
        return self._inner(u, level, lives) * jump_factor(self._dynamics, self._lives[:lives], u)

    def varied(self, models: Sequence[Dynamics]) -> Callable[[Floats, int, int], Complexes]:
        inner = self._inner.varied(models)
        return lambda u, level, lives: (
            inner(u, level, lives) * [jump_factor(m, self._lives[:lives], u) for m in models]
        )
