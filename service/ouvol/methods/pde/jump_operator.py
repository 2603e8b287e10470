"""The jumps' operator on a grid: for each kind, J = E - 1, with the E of jump_matrix.py.

A kind with a small deviation has a narrow band. One with a large deviation has a full matrix, but
it smooths the values, and so acts on a subset of the nodes:

    E = prolongation x (E on the subset) x restriction

That errs by the fourth power of the subset's cell, and the rest of the scheme by the square of the
grid's. So the subset grows as the square root of the nodes, which keeps the two errors in step from
level to level, and the work in proportion to the nodes.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, diags_array, eye_array

from ouvol.methods.pde.banded import Banded
from ouvol.methods.pde.jump_kernel import JumpOperator
from ouvol.methods.pde.jump_matrix import interpolation, jump_matrix
from ouvol.model.jumps import Jumps
from ouvol.numerics.simd import Floats, Integers

Mask = NDArray[np.bool_]


def jump_operator(
    logs: Floats, barriers: tuple[bool, bool], jumps: Jumps, subset: Integers, is_wide: Mask
) -> JumpOperator:
    """The kinds that are wide act on the `subset`."""
    count, inner = len(logs), np.arange(1, len(logs) - 1)
    # A barrier's value is given. At another end V is linear, and the jump undoes its drift.
    rows, columns = (
        np.append(inner, [0, 0, count - 1, count - 1]),
        np.append(inner, [1, 0, count - 2, count - 1]),
    )
    slopes = np.outer(np.logical_not(barriers) / np.expm1(logs[[1, -2]] - logs[[0, -1]]), [1, -1])
    direct, coarse = [], []
    for wide, mean_return, *sizes in zip(
        is_wide, jumps.mean_returns, jumps.means, jumps.deviations, strict=True
    ):
        parts = [(np.append(-np.ones(len(inner)), mean_return * slopes), rows, columns)]
        if wide:
            coarse.append(coo_array(jump_matrix(logs[subset], barriers, *sizes)))
        else:
            coarse.append(coo_array((len(subset), len(subset))))
            matrix = jump_matrix(logs, barriers, *sizes).T
            to, origin = np.nonzero(matrix[:, 1:-1])
            parts.append((matrix[to, origin + 1], origin + 1, to))
        data, *places = map(np.concatenate, zip(*parts, strict=True))
        direct.append(coo_array((data, places), (count, count)))
    transfers = _transfers(logs, subset) if any(is_wide) else coarse[:1] * 2
    restriction, prolongation = (Banded.of([each]) for each in transfers)
    return JumpOperator(Banded.of(direct), restriction, Banded.of(coarse), prolongation)


def _transfers(logs: Floats, subset: Integers) -> list[coo_array]:
    """The restriction to the subset, and the prolongation from it to the inner nodes.

    What the subset's cubics miss, as at a kink, is spread over its nearby nodes, which keeps the
    values' integral (the update of a lifting scheme; Sweldens, 1996). The ends are left as they
    are, since they also stand for what lies beyond.
    """
    cubics, whole = interpolation(logs[subset], logs).tocsr(), eye_array(len(logs), format="csr")
    shares = np.pad(1 / np.gradient(logs[subset])[1:-1], 1)
    spread = diags_array(shares) @ cubics.T @ diags_array(np.gradient(logs))
    restriction = whole[subset] + spread @ (whole - cubics @ whole[subset])
    return [restriction.tocoo(), (diags_array(np.pad(np.ones(len(logs) - 2), 1)) @ cubics).tocoo()]
