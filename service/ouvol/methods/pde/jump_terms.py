"""The jumps' part of a sweep: their matrices, which solves share, and their rates in each step."""

import numpy as np

from ouvol.methods.pde.jump_kernel import JumpTerms
from ouvol.methods.pde.jump_matrix import jump_matrix
from ouvol.methods.pde.splitting import STRIP
from ouvol.model.jumps import Jumps
from ouvol.numerics.simd import Floats, aligned, round_up

# Enough for every grid of a typical problem. Matrices beyond it are made again when needed.
_KEPT_BYTES = 5e7


class JumpMatrices:
    """Of one problem. Its bumped and varied models have jumps of the same sizes."""

    def __init__(self) -> None:
        self._kept: dict[tuple[object, ...], Floats] = {}

    def on(self, logs: Floats, barriers: tuple[bool, bool], jumps: Jumps) -> Floats:
        key = logs.tobytes(), barriers, jumps.means, jumps.deviations
        if (matrices := self._kept.get(key)) is None:
            matrices = np.zeros((len(jumps.means), round_up(len(logs), STRIP), len(logs)))
            for matrix, *sizes in zip(matrices, jumps.means, jumps.deviations, strict=True):
                matrix[: len(logs)] = jump_matrix(logs, barriers, *sizes)
            if sum(each.nbytes for each in [matrices, *self._kept.values()]) > _KEPT_BYTES:
                self._kept = {}
            self._kept[key] = matrices
        return matrices


class JumpSteps:
    """Over one stretch."""

    def __init__(self, jumps: Jumps, starts: Floats, lengths: Floats, values: Floats) -> None:
        """`starts` are the last knots before the steps."""
        self._intensities = np.array(jumps.intensities)[
            np.searchsorted(jumps.ends, starts, "right")
        ]
        self._earlier_lengths = np.append(np.inf, lengths[:-1])
        self._arrays = aligned(3, *values.shape)
        self.drifts: Floats = -lengths * (self._intensities * jumps.mean_returns).sum(axis=1)
        """Of log M in each step, which gives back the jumps' mean."""

    def terms(self, matrices: Floats, some: slice) -> JumpTerms:
        columns = self._intensities[some], self._earlier_lengths[some]
        return JumpTerms(matrices, *columns, np.empty(matrices.shape[1:]), *self._arrays)
