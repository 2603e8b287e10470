"""Where the elements in y begin and end.

They are narrowest along the path of Y's mean, and widen away from it. Each kink of sigma is an
edge. An element is then split while sigma is far from a polynomial on it, or grows many times
over, in proportion to how likely Y is to get there. The constants here set only the cost: levels
are compared for the error.
"""

import bisect
import itertools
import math
import statistics
from typing import NamedTuple

import numpy as np

from ouvol.formula.kinks import kinks
from ouvol.model.dynamics import Dynamics
from ouvol.model.reach import reach, y_scale
from ouvol.numerics.guards import TINY
from ouvol.numerics.jit import kernel
from ouvol.numerics.quadrature import PROBES, fit_error_terms
from ouvol.numerics.simd import Floats

# In standard deviations of Y: the central elements' width, and its growth with distance.
_WIDTH, _GROWTH = 2.0, 0.45
# And where the size of sigma is sampled.
_USUAL_RANGE = np.linspace(-2, 2, 17)
# Shares of the distance that Y's mean travels: the least that stands for its deviation, for a Y
# with little noise; and the distance along that path after which elements stop widening.
_LEAST_UNIT, _ALONG_PATH = 1e-3, 0.4
# The narrowest element, as a share of the mesh: one narrower would be mostly rounding.
_NARROWEST = 1e-9
# A stretch may be this share of an element too long before it gets another.
_SLACK = 0.2
# Roughness is relative to sigma's size, but to at least this share of its median, so that a zero of
# sigma does not look rough.
_SMALL_SIGMA = 1e-3
# Splitting stops here, for a sigma that no polynomial fits.
_MOST_ELEMENTS = 60
# Elements shrink by this ratio towards a kink: the geometric grading usual at a singularity.
_TOWARDS_KINK = 0.2
# An element is split if its Legendre terms of this degree and the next, weighted by the chance of
# getting there, exceed so many times the accuracy: the solution is much smoother than sigma.
_RESOLVED_DEGREE, _ROUGHNESS_ALLOWED = 10, 100
# That weight is exp(-this x deviations^2): a little wider than Y's density, to be safe.
_WEIGHT_DECAY = 0.4
# No digit of the solution is resolved on an element over which log sigma changes by this much.
_STEEPEST = 5.0
# That is counted from sigma's usual size at this accuracy. More digits take a larger u, at which a
# smaller sigma matters: by this power, as measured.
_USUAL_ACCURACY, _LARGE_POWER = 1e-7, 0.25
# An edge's boundary layer gets elements that shrink by this ratio, between these Peclet numbers.
# Below the first one element resolves it, and above the second it is thinner than rounding.
_LAYER_RATIO, _LEAST_PECLET, _MOST_PECLET = 8, 50, 1e12
# sigma is steep if it grows by this factor within so many deviations of Y's mean.
_STEEP_GROWTH, _STEEP_WITHIN = 5.0, 4.5
_FIT_ERROR_TERMS = fit_error_terms(_RESOLVED_DEGREE)


class Mesh(NamedTuple):
    edges: Floats
    kinks: list[float]
    is_steep: bool = False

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
    unit = y_scale(dynamics, max(dynamics.widest_deviation(life), _LEAST_UNIT * travel))
    low, high = reach(dynamics, life, deviations)
    # Where the drift leads out of the domain, the edge's error is carried back in: keep it away.
    ahead = centre + math.copysign(
        min(0.5 * travel, abs(dynamics.mean - centre)), dynamics.mean - centre
    )
    low = min(low, dynamics.y0 - unit, ahead - deviations * unit)
    high = max(high, dynamics.y0 + unit, ahead + deviations * unit)
    margin = _NARROWEST * (high - low)
    corners = [low]
    for kink in kinks(dynamics.formula, low, high):
        if corners[-1] + margin < kink < high - margin:
            corners.append(kink)
    corners.append(high)

    middle = 0.5 * (centre + dynamics.y0)

    def distance_from_path(y: float) -> float:
        return max(abs(y - middle) - 0.5 * travel, 0.0)

    # Where sigma changes by its own size within Y's usual range, so does the solution, but faster.
    sizes = list(map(abs, dynamics.formula.volatility(centre + unit * _USUAL_RANGE).tolist()))
    width = _WIDTH / (1 + (1 - min(sizes) / (max(sizes) + 1e-300)) ** 4)

    def march(direction: float, end: float) -> list[float]:
        points = [centre]
        while direction * (end - (y := points[-1])) > 0:
            away = min(abs(y - centre), _ALONG_PATH * travel + distance_from_path(y))
            points.append(y + direction * (width * unit + _GROWTH * away))
        return points

    ideal = march(-1, low)[:0:-1] + march(1, high)
    edges, kinked = _spaced(corners, ideal), corners[1:-1]

    on_path = np.abs(dynamics.formula.volatility(np.array([dynamics.y0, centre]))).tolist()
    usual = max(*on_path, sorted(sizes)[len(sizes) // 4], TINY)
    large = usual * (accuracy / _USUAL_ACCURACY) ** _LARGE_POWER
    while len(edges) < _MOST_ELEMENTS:
        cuts = []
        roughnesses = map(max, _roughness(dynamics, edges), _steepness(dynamics, edges, large))
        for (start, end), roughness in zip(itertools.pairwise(edges), roughnesses, strict=True):
            nearest = min(distance_from_path(start), distance_from_path(end)) / unit
            importance = min((end - start) / unit, 1.0) * math.exp(
                -_WEIGHT_DECAY * nearest * nearest
            )
            if roughness * importance > _ROUGHNESS_ALLOWED * accuracy and end - start > margin:
                kink_side = (end in kinked) - (start in kinked)
                cuts.append(start + (end - start) * (0.5 + (0.5 - _TOWARDS_KINK) * kink_side))
        if not cuts:
            break
        edges = sorted(edges + cuts)
    lowest = _outflow_layers(dynamics, edges[0], edges[1])
    highest = _outflow_layers(dynamics, edges[-1], edges[-2])
    return Mesh(np.array(sorted({*edges, *lowest, *highest})), kinked)


def halved_if_steep(mesh: Mesh, dynamics: Dynamics, life: float) -> Mesh:
    """A steep sigma makes the transform fall sharply in y, even where sigma is a polynomial. Over
    many periods, narrower elements resolve that for less work than finer levels do."""
    if len(dynamics.spans) == 1:
        return mesh
    centre, within = dynamics.mean_at(life), _STEEP_WITHIN * dynamics.widest_deviation(life)
    middles = 0.5 * (mesh.edges[:-1] + mesh.edges[1:])
    cuts = middles[np.abs(middles - centre) < within]
    sizes = np.abs(dynamics.formula.volatility(centre + within * np.array([-1.0, 0.0, 1.0])))
    is_steep = sizes.max() > _STEEP_GROWTH * sizes[1]
    return Mesh(np.union1d(mesh.edges, cuts), mesh.kinks, True) if is_steep else mesh


def _spaced(corners: list[float], ideal: list[float]) -> list[float]:
    """The corners, and between them edges spaced evenly in the count of the ideal elements."""

    def count_at(y: float) -> float:
        whole = bisect.bisect_right(ideal, y, 1, len(ideal) - 1) - 1
        return whole + (y - ideal[whole]) / (ideal[whole + 1] - ideal[whole])

    edges = list(corners)
    for first, last in itertools.pairwise(map(count_at, corners)):
        pieces = math.ceil(last - first - _SLACK)
        for i in range(1, pieces):
            whole = int(count := first + (last - first) * i / pieces)
            edges.append(ideal[whole] + (count - whole) * (ideal[whole + 1] - ideal[whole]))
    return sorted(edges)


def _outflow_layers(dynamics: Dynamics, edge: float, inner: float) -> list[float]:
    """A strong inward drift leaves a boundary layer at an edge, which oscillates if unresolved."""
    k = min((span.k for span in dynamics.spans if span.k), default=0.0)
    peclet = dynamics.alpha * (dynamics.mean - edge) * (inner - edge) / max(0.5 * k**2, 1e-300)
    count = (
        math.ceil(math.log(peclet, _LAYER_RATIO)) - 1
        if _LEAST_PECLET < peclet < _MOST_PECLET
        else 0
    )
    return [edge + (inner - edge) * _LAYER_RATIO**-layer for layer in range(1, count + 1)]


@kernel
def _place_probes(edges: Floats, out: Floats) -> None:
    for element in range(len(out)):
        for i in range(len(PROBES)):
            out[element, i] = edges[element] + (edges[element + 1] - edges[element]) * PROBES[i]


@kernel
def _measure(volatility: Floats, sizes: Floats) -> None:
    for element in range(len(sizes)):
        sizes[element] = 0.0
        for value in volatility[element]:
            sizes[element] = max(sizes[element], abs(value))


@kernel
def _fit_errors(
    volatility: Floats, sizes: Floats, least: float, correlation: float, out: Floats
) -> None:
    for element in range(len(out)):
        size, out[element] = max(sizes[element], least), 0.0
        for terms in _FIT_ERROR_TERMS:
            leverage = killing = 0.0
            for i in range(len(terms)):
                value = volatility[element, i] / size
                leverage += terms[i] * value
                killing += terms[i] * value * value
            out[element] += abs(killing) + abs(correlation * leverage)


def _steepness(dynamics: Dynamics, edges: list[float], large: float) -> list[float]:
    """As a roughness, of the solution. It falls to zero where sigma passes a size that depends on
    u, and does so the more sharply the faster sigma grows, even if that is a polynomial."""
    logs = np.arcsinh(dynamics.formula.volatility(np.array(edges)) / large)
    return list(np.fmin(np.abs(np.diff(logs)) / _STEEPEST, 1.0) ** _RESOLVED_DEGREE)


def _roughness(dynamics: Dynamics, edges: list[float]) -> list[float]:
    """How far the equation's coefficients are from polynomials, relative to their size."""
    count = len(edges) - 1
    probes, sizes, fit_errors = np.empty((count, len(PROBES))), np.empty(count), np.empty(count)
    _place_probes(np.array(edges), probes)
    volatility = dynamics.formula.volatility(probes)
    _measure(volatility, sizes)
    least = _SMALL_SIGMA * min(statistics.median(sizes.tolist()), 1.0) + 1e-150
    _fit_errors(volatility, sizes, least, float(dynamics.strongest_correlation), fit_errors)
    return list(fit_errors.tolist())
