"""Where the elements in y begin and end."""

import itertools
import math
import statistics
from typing import NamedTuple

import numpy as np

from ouvol.formula.kinks import kinks
from ouvol.model.dynamics import Dynamics
from ouvol.model.reach import reach, y_scale
from ouvol.numerics.quadrature import misfits, probes_of
from ouvol.numerics.simd import Floats

# In standard deviations of Y: the central elements' width, and its growth with distance.
_WIDTH, _GROWTH = 2.0, 0.45
_USUAL_RANGE = np.linspace(-2, 2, 17)
_MOST_ELEMENTS = 60
_TOWARDS_KINK = 0.2
_RESOLVED_DEGREE = 10


class Mesh(NamedTuple):
    edges: Floats
    kinks: list[float]

    def finer(self, layers: int, pieces: int) -> Floats:
        """The edges, with shrinking layers beside each kink, and every element cut in pieces."""
        edges = self.edges
        if layers and self.kinks:
            places = np.searchsorted(edges, self.kinks)
            shares = _TOWARDS_KINK ** np.arange(1, layers + 1)[:, None]
            sides = [edges[places] + shares * (edges[places + s] - edges[places]) for s in (-1, 1)]
            edges = np.unique(np.concatenate([edges, *sides], axis=None))
        if pieces > 1:
            edges = np.unique(np.linspace(edges[:-1], edges[1:], pieces + 1))
        return edges


def build_mesh(dynamics: Dynamics, life: float, deviations: float, accuracy: float) -> Mesh:
    """Elements over so many standard deviations of Y, fine enough for sigma at this accuracy."""
    centre = dynamics.mean_at(life)
    travel = abs(centre - dynamics.y0)
    unit = y_scale(dynamics, max(dynamics.widest_deviation(life), 1e-3 * travel))
    low, high = reach(dynamics, life, deviations)
    # Where the drift leads out of the domain, the edge's error is carried back in: keep it away.
    ahead = centre + math.copysign(
        min(0.5 * travel, abs(dynamics.mean - centre)), dynamics.mean - centre
    )
    low = min(low, dynamics.y0 - unit, ahead - deviations * unit)
    high = max(high, dynamics.y0 + unit, ahead + deviations * unit)
    margin = 1e-9 * (high - low)
    corners = [low]
    for kink in kinks(dynamics.formula, low, high):
        if corners[-1] + margin < kink < high - margin:
            corners.append(kink)
    corners.append(high)

    def distance_from_path(y: Floats) -> Floats:
        return np.maximum(np.abs(y - 0.5 * (centre + dynamics.y0)) - 0.5 * travel, 0.0)

    # Where sigma changes by its own size within Y's usual range, so does the solution, but faster.
    sizes = np.abs(dynamics.formula.volatility(centre + unit * _USUAL_RANGE)).tolist()
    width = _WIDTH / (1 + (1 - min(sizes) / (max(sizes) + 1e-300)) ** 4)

    def march(direction: float, end: float) -> list[float]:
        points = [centre]
        while direction * (end - (y := points[-1])) > 0:
            beyond = max(abs(y - 0.5 * (centre + dynamics.y0)) - 0.5 * travel, 0.0)
            away = min(abs(y - centre), 0.4 * travel + beyond)
            points.append(y + direction * (width * unit + _GROWTH * away))
        return points

    # Between kinks, space the edges evenly in the count of these ideal elements.
    ideal = march(-1, low)[:0:-1] + march(1, high)
    counts = np.interp(corners, ideal, range(len(ideal))).tolist()
    edges = list(corners)
    for first, last in itertools.pairwise(counts):
        pieces = math.ceil(last - first - 0.2)
        inner = [first + (last - first) * i / pieces for i in range(1, pieces)]
        edges += np.interp(inner, range(len(ideal)), ideal).tolist()
    mesh = Mesh(np.array(sorted(edges)), corners[1:-1])

    while len(mesh.edges) < _MOST_ELEMENTS:
        starts, ends = mesh.edges[:-1], mesh.edges[1:]
        distances = distance_from_path(mesh.edges) / unit
        nearest = np.minimum(distances[:-1], distances[1:])
        importance = np.minimum((ends - starts) / unit, 1.0) * np.exp(-0.4 * nearest**2)
        rough = _roughness(dynamics, starts, ends) * importance > 100 * accuracy
        rough &= ends - starts > margin
        if not rough.any():
            break
        starts, ends = starts[rough], ends[rough]
        lean = np.isin(ends, mesh.kinks) * 1.0 - np.isin(starts, mesh.kinks)
        cuts = starts + (ends - starts) * (0.5 + (0.5 - _TOWARDS_KINK) * lean)
        mesh = mesh._replace(edges=np.sort(np.concatenate([mesh.edges, cuts])))
    layers = [_outflow_layers(dynamics, *mesh.edges[end].tolist()) for end in ([0, 1], [-1, -2])]
    return mesh._replace(edges=np.array(sorted({*mesh.edges.tolist(), *layers[0], *layers[1]})))


def _outflow_layers(dynamics: Dynamics, edge: float, inner: float) -> list[float]:
    """A strong inward drift squeezes an edge's effect into a layer, which unresolved would ring."""
    k = min((span.k for span in dynamics.spans if span.k), default=0.0)
    peclet = dynamics.alpha * (dynamics.mean - edge) * (inner - edge) / max(0.5 * k**2, 1e-300)
    count = math.ceil(math.log(peclet, 8)) - 1 if 50 < peclet < 1e12 else 0
    return [edge + (inner - edge) * 0.125**layer for layer in range(1, count + 1)]


def _roughness(dynamics: Dynamics, starts: Floats, ends: Floats) -> Floats:
    """How far the equation's coefficients are from polynomials, relative to their size."""
    volatility = dynamics.formula.volatility(probes_of(starts, ends - starts))
    size = np.abs(volatility).max(axis=1, keepdims=True)
    volatility = volatility / np.maximum(
        size, 1e-3 * min(statistics.median(size.ravel().tolist()), 1.0) + 1e-150
    )
    leverage = misfits(dynamics.strongest_correlation * volatility, _RESOLVED_DEGREE)
    return misfits(volatility**2, _RESOLVED_DEGREE) + leverage
