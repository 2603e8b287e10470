"""What one kind of jump does to the values along the stock's nodes, as a matrix:

    (E V)(M) = E[V(M exp(Z))],    with Z normal

Between nodes V is the cubic in M through the four nearest. Straight lines would add a variance of
about cell^2 / 6 at every jump, which swamps jumps that are small and frequent. Beyond a barrier V
is the rebate, which the end node holds, and beyond any other end it is linear in M.
"""

import math

import numpy as np
from scipy.sparse import coo_array
from scipy.special import ndtr

from ouvol.numerics.jit import inline, kernel
from ouvol.numerics.simd import Floats

_STENCIL = 4
# In log M. Over a wider stencil a cubic in M swings, and values are all but linear.
_WIDEST_CUBIC = 2.0
# In deviations: where the density is cut off, and the pieces on which Gauss's rule has nine digits.
TAIL, _PIECE = 6.0, 0.7
_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_POINTS, _MASSES = 0.5 * (_ROOTS + 1), _WEIGHTS / math.sqrt(8 * math.pi)
# A jump of one size is the limit of a normal one, and needs no case of its own.
_LEAST_DEVIATION = 1e-30


@inline
def _fill_basis(near: Floats, count: int, start: float, width: float, basis: Floats) -> None:
    """[point, node]: Lagrange's polynomials, at Gauss's points in a piece of a cell."""
    for point in range(len(_POINTS)):
        place = math.expm1(start + width * _POINTS[point])
        for node in range(count):
            above = below = 1.0
            for other in range(count):
                if other != node:
                    above *= place - near[other]
                    below *= near[node] - near[other]
            basis[point, node] = above / below


@kernel
def _add_cells(logs: Floats, mean: float, deviation: float, room: Floats, out: Floats) -> None:
    """Add the jumps that land within the grid to out[to, from]."""
    near, basis = room[0], room[1:]
    for cell in range(len(logs) - 1):
        first, count = min(max(cell - 1, 0), len(logs) - _STENCIL), _STENCIL
        if logs[first + count - 1] - logs[first] > _WIDEST_CUBIC:
            first, count = cell, 2
        for node in range(count):
            near[node] = math.expm1(logs[first + node] - logs[cell])
        width = logs[cell + 1] - logs[cell]
        is_one_piece = width <= _PIECE * deviation
        _fill_basis(near, count, 0.0, width, basis)
        for origin in range(len(logs)):
            centre = logs[origin] - logs[cell] + mean
            low, high = -centre / deviation, (logs[cell + 1] - logs[origin] - mean) / deviation
            if high <= -TAIL or low >= TAIL + deviation:
                continue
            pieces = 1
            if not is_one_piece:
                low, high = max(low, -TAIL), min(high, TAIL + deviation)
                pieces = int((high - low) / _PIECE) + 1
            length = (high - low) / pieces
            for piece in range(pieces):
                start = low + piece * length
                if not is_one_piece:
                    _fill_basis(near, count, centre + deviation * start, deviation * length, basis)
                for point in range(len(_POINTS)):
                    z = start + length * _POINTS[point]
                    chance = length * _MASSES[point] * math.exp(-0.5 * z * z)
                    for node in range(count):
                        out[first + node, origin] += chance * basis[point, node]


def jump_matrix(logs: Floats, barriers: tuple[bool, bool], mean: float, deviation: float) -> Floats:
    """E as [from, to]."""
    count, deviation = len(logs), max(deviation, _LEAST_DEVIATION)
    columns, log_return = np.zeros((count, count)), mean + 0.5 * deviation**2
    _add_cells(logs, mean, deviation, np.zeros((1 + len(_POINTS), _STENCIL)), columns)
    matrix = columns.T
    for is_barrier, side, end, inner in zip(barriers, (-1, 1), (0, -1), (1, -2), strict=True):
        beyond = side * (logs - logs[end] + mean) / deviation
        beyond[beyond < -TAIL - deviation] = -np.inf
        matrix[:, end] += ndtr(beyond)
        if not is_barrier:
            # The mean of M / M at the end - 1, over the jumps that land beyond it.
            excess = np.exp(logs - logs[end] + log_return) * ndtr(beyond + side * deviation)
            slope = (excess - ndtr(beyond)) / math.expm1(logs[inner] - logs[end])
            matrix[:, inner] += slope
            matrix[:, end] -= slope
    matrix[np.diag_indices(count)] += 1 - matrix.sum(axis=1)
    return matrix


def interpolation(logs: Floats, places: Floats) -> coo_array:
    """[place, node]: the weights that give V at those log M, which are within the grid."""
    cells = np.clip(logs.searchsorted(places, "right") - 1, 0, len(logs) - 2)
    stencils = np.clip(cells - 1, 0, len(logs) - _STENCIL) + np.arange(_STENCIL)[:, None]
    is_cubic = logs[stencils[-1]] - logs[stencils[0]] <= _WIDEST_CUBIC
    is_used = is_cubic | (stencils == cells) | (stencils == cells + 1)
    near = np.expm1(logs[stencils] - places)
    is_factor = is_used & is_used[:, None] & ~np.eye(_STENCIL, dtype=bool)[:, :, None]
    factors = np.divide(near, near - near[:, None], np.ones(is_factor.shape), where=is_factor)
    entries = factors.prod(axis=1)[is_used], (np.nonzero(is_used)[1], stencils[is_used])
    return coo_array(entries, (len(places), len(logs)))
