"""Gauss-Legendre panels that split until a function is a polynomial on each."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ouvol.model.numerics.simd import Floats

ORDER = 16
_nodes, _weights = legendre.leggauss(ORDER)
# On [0, 1].
NODES: Floats = 0.5 * (_nodes + 1)
WEIGHTS: Floats = 0.5 * _weights
# Values at the nodes, times this, give Legendre coefficients.
TO_LEGENDRE: Floats = np.ascontiguousarray(
    legendre.legvander(_nodes, ORDER - 1) * _weights[:, None] * (np.arange(ORDER) + 0.5)
)
_LAST_TERMS = np.ascontiguousarray(TO_LEGENDRE[:, -2:])


def nodes_of(starts: Floats, widths: Floats) -> Floats:
    return starts[:, None] + widths[:, None] * NODES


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
        values = function(nodes_of(starts, widths))
        panels = Panels(starts, widths, values, np.abs(values @ _LAST_TERMS).sum(axis=1))
        mass = max(mass, panels.integrate(np.abs(values)))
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
