"""Nodes in the logarithm of the stock, and values between them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ouvol.numerics.simd import Floats

# The coarsest level's nodes are this far apart in the count that `Spacing` keeps.
_STEP = 0.3
_FEWEST_CELLS = 8
_TABLE = np.linspace(-1, 1, 129)
_STENCIL = 6


class Crowd(NamedTuple):
    """More nodes around a place."""

    centre: float
    width: float
    weight: float


class Spacing:
    """Nodes are even in a smooth count, so that levels differ in their step alone.

    The count is asinh(z / width), and for each crowd a term that fades beyond that width.
    """

    def __init__(self, low: float, high: float, width: float, crowds: Sequence[Crowd]) -> None:
        terms = [Crowd(0.0, width, 1.0)]
        for crowd in crowds:
            if low <= crowd.centre <= high:
                outer = max(2 * width, abs(crowd.centre))
                terms += crowd, Crowd(crowd.centre, outer, -crowd.weight)
        self._centres, self._widths, self._weights = np.array(terms).T[:, :, None]
        spread = np.sinh(_TABLE * np.arcsinh((high - low) / self._widths))
        self._table = np.unique(np.clip(self._centres + self._widths * spread, low, high))
        self._counts = self._count(self._table)

    def _count(self, z: Floats) -> Floats:
        terms = self._weights * np.arcsinh((z - self._centres) / self._widths)
        return np.asarray(terms.sum(axis=0))

    def _at(self, counts: Floats) -> Floats:
        z = np.interp(counts, self._counts, self._table)
        for _ in range(2):
            density = (self._weights / np.hypot(z - self._centres, self._widths)).sum(axis=0)
            z -= (self._count(z) - counts) / density
        return np.asarray(z)

    @property
    def cells(self) -> int:
        """At the coarsest level."""
        return max(math.ceil((self._counts[-1] - self._counts[0]) / _STEP), _FEWEST_CELLS)

    def between_ends(self, fineness: int) -> Floats:
        return self._at(np.linspace(self._counts[0], self._counts[-1], fineness * self.cells + 1))

    def through_zero(self, fineness: int) -> Floats:
        """The ends give way outwards, by up to a coarse cell."""
        middle = self._count(np.zeros(1))
        below, above = (
            max(math.ceil(abs(self._counts[i] - middle[0]) / _STEP), 2) for i in (0, -1)
        )
        z = self._at(middle + _STEP / fineness * np.arange(-below * fineness, above * fineness + 1))
        z[below * fineness] = 0.0
        return z


def interpolate(nodes: Floats, values: Floats, places: Floats) -> Floats:
    """Values [node, y] at other places, by local polynomials."""
    first = np.clip(nodes.searchsorted(places) - _STENCIL // 2, 0, len(nodes) - _STENCIL)
    stencils = first[:, None] + np.arange(_STENCIL)
    near, is_self = nodes[stencils], np.eye(_STENCIL, dtype=bool)
    gaps = np.where(is_self, 1.0, near[:, :, None] - near[:, None, :])
    weights = np.where(is_self, 1.0, (places[:, None] - near)[:, None, :] / gaps).prod(axis=2)
    return np.asarray((weights[:, :, None] * values[stencils]).sum(axis=1))


def at_one(logs: Floats, values: Floats, count: int = _STENCIL) -> Floats:
    """[value, slope or curvature, ...] at M = 1, of the polynomial in M through so many nodes."""
    first = int(np.clip(logs.searchsorted(0.0) - count // 2, 0, len(logs) - count))
    near, table = np.expm1(logs[first : first + count]), values[first : first + count].copy()
    for order in range(1, count):  # Newton's divided differences
        gaps = near[order:] - near[:-order]
        table[order:] = ((table[order:] - table[order - 1 : -1]).T / gaps).T
    value, slope, curvature = np.zeros((3, *values.shape[1:]))
    for node, term in zip(near[::-1], table[::-1], strict=True):
        value, slope, curvature = (
            term - node * value,
            value - node * slope,
            2 * slope - node * curvature,
        )
    return np.array([value, slope, curvature])


def cut_off(nodes: Floats, values: Floats, edge: float) -> None:
    """Zero smooth values [node, y] at the nodes before an edge. The nodes on either side share
    the jump and the kink there, as in `lift`."""
    before = int(nodes.searchsorted(edge))
    if not 1 < before < len(nodes) - 1:
        values[:before] = 0.0
        return
    gaps = np.diff(nodes[before - 2 : before + 2])
    share, cells = (edge - nodes[before - 1]) / gaps[1], (gaps[:-1] + gaps[1:]) / (2 * gaps[1])
    rise = values[before] - values[before - 1]
    jump = values[before - 1] + share * rise
    values[:before] = 0.0
    values[before - 1] = (
        jump * (1 - share) ** 2 / (2 * cells[0]) + rise * (1 - share) ** 3 * cells[0] / 6
    )
    values[before] += rise * share**3 * cells[1] / 6 - jump * share**2 / (2 * cells[1])
