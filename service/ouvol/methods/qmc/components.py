"""What the Sobol coordinates drive: the noise of a few cells of steps, by principal components.

Sobol points are most even in their first coordinates, so those get the directions that explain most
of a path (Acworth, Broadie and Glasserman, 1998). The map is orthogonal, so the cells' noises stay
independent unit normals whatever the directions are.
"""

import functools
import math

import numpy as np

from ouvol.methods.qmc import kernel, sobol
from ouvol.methods.qmc.timeline import Timeline, apportion
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.simd import Floats, Integers, Words

# Further Sobol coordinates do little better than random numbers, and cost more.
_USUAL_CELLS = 64
# With periods, the components after so many are left close to single cells.
_FITTED = 32


def dimensions(model: Dynamics, steps: int) -> int:
    return min(steps, sobol.DIMENSIONS if 2 * len(model.spans) > _USUAL_CELLS else _USUAL_CELLS)


def points(model: Dynamics, timeline: Timeline, keys: Words, widening: float) -> kernel.Points:
    count = dimensions(model, timeline.steps)
    if len(model.spans) == 1:
        edges = np.arange(count + 1) * timeline.steps // count
        components = _of_a_walk(count, bool(model.strongest_correlation))
    else:
        edges = _edges(timeline, count)
        components = _of_spans(model, timeline, edges)
    cell = np.arange(count).repeat(np.diff(edges))
    return kernel.Points(sobol.direction_numbers(), keys, cell, edges, components, widening)


@functools.cache
def _of_a_walk(size: int, end_first: bool) -> Floats:
    """The increments of a random walk's principal components, largest first.

    With `end_first`, the walk's end, on which the forward factor mostly depends, and then the
    components of its bridge.
    """
    odd = 2 * np.arange(size) + 1
    angles = np.outer(odd, (odd - 1) / (4 * size) if end_first else odd / (4 * size + 2))
    components = np.cos(np.pi * angles)
    return components / np.linalg.norm(components, axis=0)


def _edges(timeline: Timeline, cells: int) -> Integers:
    """In steps. Each span has cells of its own, if there are enough."""
    steps = kernel.STRIDE * np.bincount(timeline.span)
    if len(steps) > cells:
        return np.arange(cells + 1) * timeline.steps // cells
    counts = apportion(steps.astype(np.float64) - 1, cells)
    return np.rint(np.cumsum([0, *(steps / counts).repeat(counts)])).astype(np.int64)


def _of_spans(model: Dynamics, timeline: Timeline, edges: Integers) -> Floats:
    """The directions that move the forward factor and the variance, and then their paths'."""
    span = timeline.span.repeat(kernel.STRIDE)
    step, (_, level, k, correlation, _) = timeline.step[span], model.coefficients

    def by_cell(by_step: Floats) -> Floats:
        return np.add.reduceat(by_step, edges[:-1])

    lengths, weights = by_cell(step), unit(np.sqrt(by_cell(step * level[span] ** 2)))
    diffusions, moves = (
        by_cell(size[span] * np.sqrt(step)) / np.sqrt(np.diff(edges))
        for size in (k, correlation * level)
    )
    middles = np.cumsum(lengths) - 0.5 * lengths
    cumulative = weights[:, None] * (np.tri(len(lengths)) - 0.5 * np.eye(len(lengths)))
    y = unit(cumulative * np.exp(-model.alpha * np.abs(middles[:, None] - middles)) * diffusions)
    # A walk's components, on the variance's clock, are near enough for one step of power iteration.
    clock = np.cumsum(weights**2) - 0.5 * weights**2
    cosines = np.cos(np.pi * np.outer(np.arange(_FITTED) + 0.5, clock)) * weights
    by_y, by_moves = (
        np.einsum("wt,tc->wc", np.einsum("wc,tc->wt", cosines, path), path)
        for path in (y, unit(cumulative * moves))
    )
    ends = [moves] if moves.any() else []
    return basis_from(np.vstack([*ends, np.einsum("t,tc->c", weights, y), (by_y + by_moves)[1:]]))


def unit(values: Floats) -> Floats:
    scaled = values / (np.abs(values).max() or 1.0)
    return scaled / (np.sqrt((scaled * scaled).sum()) or 1.0)


def basis_from(directions: Floats) -> Floats:
    """An orthogonal matrix whose first columns span these rows in turn, by Householder's method.

    LAPACK's would start threads, and its last digits would depend on their number.
    """
    size = directions.shape[1]
    rows = np.vstack([directions[:size], np.eye(size)])
    for done in range(len(rows) - size):
        rest = rows[done:, done:]
        normal = unit(rest[0])
        normal[0] += math.copysign(1.0, normal[0])
        rest -= np.outer(np.einsum("rc,c->r", rest, normal), normal * (2 / (normal * normal).sum()))
    return rows[-size:].copy()
