"""Gauss-Legendre panels that split until a function is a polynomial on each."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ouvol.numerics.simd import Floats

ORDER = 16
_nodes, _weights = legendre.leggauss(ORDER)
# On [0, 1].
NODES: Floats = 0.5 * (_nodes + 1)
WEIGHTS: Floats = 0.5 * _weights
# Values at the nodes, times this, give Legendre coefficients.
TO_LEGENDRE: Floats = np.ascontiguousarray(
    legendre.legvander(_nodes, ORDER - 1) * _weights[:, None] * (np.arange(ORDER) + 0.5)
)
# Gauss nodes keep clear of a panel's ends, where a spike on a kink would hide, so probe those too.
_PROBES = np.append(NODES, [0.0, 1.0])


def nodes_of(starts: Floats, widths: Floats) -> Floats:
    return starts[:, None] + widths[:, None] * NODES


def probes_of(starts: Floats, widths: Floats) -> Floats:
    return starts[:, None] + widths[:, None] * _PROBES


@functools.cache
def _misfit_terms(degree: int) -> Floats:
    at_ends = TO_LEGENDRE @ legendre.legvander([-1, 1], ORDER - 1).T
    terms = np.hstack([TO_LEGENDRE[:, degree : degree + 2], 0.1 * at_ends])
    return np.vstack([terms, -0.1 * np.eye(2, 4, 2)])


def misfits(probed: Floats, degree: int = ORDER - 2) -> Floats:
    """From values [panel, probe], how far each panel is from a polynomial below this degree."""
    return np.abs(probed @ _misfit_terms(degree)).sum(axis=1)


class Panels(NamedTuple):
    starts: Floats
    widths: Floats
    values: Floats  # [panel, node]
    misfits: Floats  # how far the function may be from its polynomial

    def integrate(self, values: Floats) -> float:
        return float(self.widths @ (values @ WEIGHTS))


def resolve(
    function: Callable[[Floats], Floats], breaks: Floats, tolerance: float, most: int = 256
) -> Panels:
    """Halve panels until each one's misfit x width is within `tolerance` of the integral of |f|."""
    starts, widths = breaks[:-1], breaks[1:] - breaks[:-1]
    finished: list[Panels] = []
    count, mass = len(starts), 0.0
    while True:
        values = function(probes_of(starts, widths))
        panels = Panels(starts, widths, values[:, :ORDER], misfits(values))
        mass = max(mass, panels.integrate(np.abs(panels.values)))
        rough = panels.misfits * widths > tolerance * mass
        count += int(np.count_nonzero(rough))
        if count > most or not rough.any():
            break
        finished.append(Panels(*(column[~rough] for column in panels)))
        starts, widths = starts[rough], 0.5 * widths[rough]
        starts, widths = np.concatenate([starts, starts + widths]), np.concatenate([widths, widths])
    if not finished:
        return panels
    return Panels(*(np.concatenate(column) for column in zip(*finished, panels, strict=True)))
