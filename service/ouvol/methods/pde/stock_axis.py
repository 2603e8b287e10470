"""Nodes in the logarithm of the stock, and values between them.

Nodes are even in a smooth count, the sum over clusters of weight x asinh((z - centre) / width), as
in Tavella and Randall (2000). Levels then differ in their step alone, and can be extrapolated.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ouvol.numerics.simd import Floats

# The coarsest level's nodes are this far apart in the count.
_STEP = 0.3
_FEWEST_CELLS = 8
# Beyond so many widths of the main cluster a price is all but linear, and nodes are half as dense.
_TAIL = 6.0
# Where the count is tabulated around each cluster, to start Newton's method.
_TABLE = np.linspace(-1, 1, 129)
# Nodes behind an interpolated value: enough that its error is far below the stencils'.
SMOOTH_STENCIL = 6


class NodeCluster(NamedTuple):
    """More nodes around a place."""

    centre: float
    width: float
    weight: float


class Spacing:
    def __init__(
        self, low: float, high: float, main: NodeCluster, others: Sequence[NodeCluster]
    ) -> None:
        """The others fade out where the main cluster is as dense as they are."""
        self.ends = low, high
        terms = [main, NodeCluster(main.centre, _TAIL * main.width, -0.5 * main.weight)]
        for cluster in others:
            outer = max(2 * main.width, abs(cluster.centre - main.centre))
            if low <= cluster.centre <= high and cluster.width < outer:
                terms += cluster, NodeCluster(cluster.centre, outer, -cluster.weight)
        self._centres, self._widths, self._weights = np.array(terms).T[:, :, None]
        spread = np.sinh(_TABLE * np.arcsinh((high - low) / self._widths))
        table = np.append(self._centres + self._widths * spread, self.ends)
        self._table = np.unique(np.clip(table, low, high))
        self._counts = self._count(self._table)
        self.cells = max(math.ceil((self._counts[-1] - self._counts[0]) / _STEP), _FEWEST_CELLS)
        """At the coarsest level."""

    def _count(self, z: Floats) -> Floats:
        terms = self._weights * np.arcsinh((z - self._centres) / self._widths)
        return np.asarray(terms.sum(axis=0))

    def nodes(self, refinement: int) -> Floats:
        counts = np.linspace(self._counts[0], self._counts[-1], refinement * self.cells + 1)
        z = np.interp(counts, self._counts, self._table)
        for _ in range(2):
            density = (self._weights / np.hypot(z - self._centres, self._widths)).sum(axis=0)
            z -= (self._count(z) - counts) / density
        return np.asarray(z)


def interpolate(
    logs: Floats, values: Floats, places: Floats, count: int = SMOOTH_STENCIL
) -> Floats:
    """[V, M V_M or M^2 V_MM, place, ...], of the polynomial in M through so many nearby nodes.

    `values` are [node, ...], and `places` are in log M.
    """
    first = np.clip(logs.searchsorted(places) - count // 2, 0, len(logs) - count)
    stencils = first + np.arange(count)[:, None]
    near, table = np.expm1(logs[stencils] - places), values[stencils]
    near = near.reshape(near.shape + (1,) * (values.ndim - 1))
    for order in range(1, count):  # Newton's divided differences
        table[order:] = (table[order:] - table[order - 1 : -1]) / (near[order:] - near[:-order])
    value, slope, curvature = np.zeros((3, *table.shape[1:]))
    for node, term in zip(near[::-1], table[::-1], strict=True):
        value, slope, curvature = (
            term - node * value,
            value - node * slope,
            2 * slope - node * curvature,
        )
    return np.array([value, slope, curvature])


def cut_off(nodes: Floats, values: Floats, edge: float) -> Floats:
    """Smooth values [node, y], with zeros before an edge. The nodes on either side share the jump
    and the kink there, as in `lift`."""
    before = int(nodes.searchsorted(edge))
    out = np.where(nodes[:, None] < edge, 0.0, values)
    if 1 < before < len(nodes) - 1:
        gaps = np.diff(nodes[before - 2 : before + 2])
        share, cells = (edge - nodes[before - 1]) / gaps[1], (gaps[:-1] + gaps[1:]) / (2 * gaps[1])
        rise = values[before] - values[before - 1]
        jump = values[before - 1] + share * rise
        out[before - 1] = (
            jump * (1 - share) ** 2 / (2 * cells[0]) + rise * (1 - share) ** 3 * cells[0] / 6
        )
        out[before] += rise * share**3 * cells[1] / 6 - jump * share**2 / (2 * cells[1])
    return out
