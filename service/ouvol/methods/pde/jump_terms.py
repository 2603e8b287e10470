"""The jumps' part of a sweep: their matrices, which solves share, and their rates in each step."""

import math

import numpy as np

from ouvol.methods.pde.banded import BLOCK
from ouvol.methods.pde.jump_kernel import JumpOperator, JumpTerms
from ouvol.methods.pde.jump_matrix import TAIL
from ouvol.methods.pde.jump_operator import Mask, jump_operator
from ouvol.methods.pde.layout import Stretch
from ouvol.model.jumps import Jumps
from ouvol.numerics.simd import Floats, Integers, aligned

# Enough for every grid of a typical problem. Matrices beyond it are made again when needed.
_KEPT_BYTES = 5e7
# In the layout's scale. With a smaller deviation, a jump carries a kink or a barrier's edge to
# where the nodes are sparse, and all of them are needed to follow it.
_WIDE = 0.1
# For each node, in the restriction and the prolongation together.
_TRANSFER_ENTRIES = 16


class JumpMatrices:
    """Of one problem. Its bumped and varied models have jumps of the same sizes."""

    def __init__(self, scale: float) -> None:
        self._scale = scale
        self._kept: dict[tuple[object, ...], JumpOperator] = {}

    def _split(self, nodes: int, stretch: Stretch, jumps: Jumps) -> tuple[Integers, Mask]:
        """The subset of the nodes, and the kinds that act on it."""
        size = round(math.sqrt(stretch.spacing.cells * (nodes - 1))) + 1
        is_wide = (np.array(jumps.deviations) >= _WIDE * self._scale) & (size < nodes)
        return np.rint(np.linspace(0, nodes - 1, size)).astype(np.int64), is_wide

    def entries(self, logs: Floats, stretch: Stretch, jumps: Jumps) -> float:
        """About how many the operator has."""
        subset, is_wide = self._split(len(logs), stretch, jumps)
        means, deviations = np.array([jumps.means, jumps.deviations])[:, ~is_wide]
        low = logs + (means - TAIL * deviations).min(initial=0.0)
        high = logs + (means + TAIL * deviations).max(initial=0.0)
        direct = (logs.searchsorted(high) - logs.searchsorted(low) + 2 * BLOCK).sum()
        return float(direct + is_wide.any() * (len(subset) ** 2 + _TRANSFER_ENTRIES * len(logs)))

    def on(self, logs: Floats, stretch: Stretch, jumps: Jumps) -> JumpOperator:
        key = logs.tobytes(), stretch.spacing.cells, stretch.barriers, jumps.means, jumps.deviations
        if (operator := self._kept.get(key)) is None:
            split = self._split(len(logs), stretch, jumps)
            operator = jump_operator(logs, stretch.barriers, jumps, *split)
            operators = [operator, *self._kept.values()]
            if sum(part.entries.nbytes for each in operators for part in each) > _KEPT_BYTES:
                self._kept = {}
            self._kept[key] = operator
        return operator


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

    def terms(self, operator: JumpOperator, some: slice) -> JumpTerms:
        columns = self._intensities[some], self._earlier_lengths[some]
        sums = aligned(operator.direct.entries.shape[1]), aligned(operator.coarse.entries.shape[1])
        coarse_values = aligned(2, BLOCK * len(operator.coarse.columns), self._arrays.shape[2])
        return JumpTerms(operator, *columns, *sums, coarse_values, *self._arrays)
