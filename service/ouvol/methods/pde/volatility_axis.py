"""The elements in y, and the equation's terms on them as whole matrices."""

import dataclasses
import math
from collections.abc import Iterable

import numpy as np

from ouvol.methods.fourier import grid
from ouvol.methods.fourier.mesh import Mesh, build_mesh
from ouvol.methods.pde.splitting import VolatilityTerms
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.simd import Floats, Integers, aligned, round_up

# Each level's degree, its layers beside each kink, and the pieces that each element is cut in.
LEVELS = ((4, 0, 1), (6, 1, 1), (8, 1, 1), (10, 2, 1), (8, 2, 2), (10, 3, 2), (10, 3, 3))
# Y's spread is taken as at least this share of the way that its mean travels.
_LEAST_SPREAD = 0.15
# An edge within this share of an element from y0 moves there; a kink only serves from much nearer.
_NEAR_EDGE, _NEAR_KINK = 0.4, 0.02


def mesh_for(dynamics: Dynamics, life: float, deviations: float, accuracy: float) -> Mesh:
    """The transform's mesh, for a Y that is never much narrower than its mean's travel."""
    y0 = dynamics.y0
    if dynamics.formula.is_constant:
        return Mesh(y0 + (1 + abs(y0)) * np.array([-1.0, 1.0]), [])
    spread = _LEAST_SPREAD * abs(dynamics.mean_at(life) - y0)
    if dynamics.widest_deviation(life) < spread:
        k = spread / math.sqrt(dynamics.variance_after(life, 0.0, 1.0))
        spans = tuple(span._replace(k=k) for span in dynamics.spans)
        dynamics = dataclasses.replace(dynamics, spans=spans)
    return build_mesh(dynamics, life, deviations, accuracy)


def with_corners(mesh: Mesh, corners: Iterable[float]) -> Mesh:
    """With more places that are edges, and that get layers as kinks do."""
    edges, kinks = mesh.edges.copy(), list(mesh.kinks)
    for y in corners:
        after = int(np.clip(edges.searchsorted(y), 1, len(edges) - 1))
        nearest = min(after - 1, after, key=lambda place: abs(edges[place] - y))
        share = abs(edges[nearest] - y) / (edges[after] - edges[after - 1])
        if share < _NEAR_EDGE and edges[nearest] not in (edges[0], edges[-1], *kinks):
            edges[nearest] = y
        elif share > _NEAR_KINK:
            edges = np.insert(edges, after, y)
        else:
            continue
        kinks.append(y)
    return Mesh(edges, kinks)


def sign_changes(dynamics: Dynamics, mesh: Mesh) -> list[float]:
    """Where sigma crosses zero. The stock does not diffuse there, so a barrier leaves a corner."""
    y = np.linspace(mesh.edges[0], mesh.edges[-1], 257)
    sigma = dynamics.formula.volatility(y)
    [at] = np.nonzero((sigma[:-1] < 0) != (sigma[1:] < 0))
    return list((y[at] + (y[1] - y[0]) * sigma[at] / (sigma[at] - sigma[at + 1])).tolist())


class VolatilityAxis:
    def __init__(self, dynamics: Dynamics, mesh: Mesh, level: int) -> None:
        self.degree, layers, pieces = (2, 0, 1) if dynamics.formula.is_constant else LEVELS[level]
        self._edges, self._element = mesh.finer(layers, pieces), grid.reference_element(self.degree)
        self._grid = grid.build_grid(dynamics.formula, self._edges, self.degree)
        self._count = (len(self._edges) - 1) * self.degree + 1
        self.size = round_up(self._count)

    def readout(self, y: float) -> Floats:
        """The weights that give a function's value there."""
        weights = np.empty(self.size)
        grid.fill_readout(self._edges, self._element.nodes, y, weights)
        return weights

    def terms(self, dynamics: Dynamics) -> VolatilityTerms:
        degree, count, spans = self.degree, self._count, len(dynamics.spans)
        blocks = np.empty((spans, 2, len(self._edges) - 1, degree + 1, degree + 1))
        diagonals = np.empty((spans, 2, count))
        for span, paced in enumerate(dynamics.paced):
            numbers = np.array([*paced, dynamics.shift, dynamics.mean], float)
            grid.assemble(
                self._grid, self._element.matrices, numbers, blocks[span], diagonals[span]
            )
        # The transform's operator is for M^(1/2 + iu), and so has half of the mixed term.
        blocks[:, grid.REAL] -= 0.5 * blocks[:, grid.IMAGINARY]
        bands, half_variance = (
            np.zeros((spans, 2, self.size, 2 * degree + 1)),
            aligned(spans, self.size),
        )
        for node in range(degree + 1):
            rows = slice(node, node + count - 1, degree)
            bands[:, :, rows, degree - node : 2 * degree + 1 - node] += blocks[:, :, :, node]
        masses = diagonals[0, 0]
        half_variance[:, :count] = diagonals[:, 1] / masses
        bands[:, :, :count] *= 0.0 if dynamics.formula.is_constant else 1 / masses[:, None]
        mixed, own = bands[:, grid.IMAGINARY].copy(), bands[:, grid.REAL].copy()
        return VolatilityTerms(half_variance, mixed, own, self._columns(dynamics))

    def _columns(self, dynamics: Dynamics) -> Integers:
        """Those of each row's elements. Where y does not matter, they could only add rounding."""
        rows, degree = np.arange(self.size), self.degree
        first = np.maximum(rows - 1, 0) // degree * degree
        end = np.minimum((rows // degree + 1) * degree + 1, self._count)
        is_used = (rows < self._count) & (not dynamics.formula.is_constant)
        return np.where(is_used[:, None], np.column_stack([first, end]), rows[:, None])
