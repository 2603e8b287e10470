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
# This, times values at the nodes, gives their integral from 0 to each node.
RUNNING: Floats = 0.5 * legendre.legvander(_nodes, ORDER) @ legendre.legint(TO_LEGENDRE.T, lbnd=-1)
# Values at the nodes, times this, give the value at 1.
TO_END: Floats = TO_LEGENDRE.sum(axis=1)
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


def resolve(
    function: Callable[[Floats], Floats],
    breaks: Floats,
    tolerance: float,
    most: int,
    is_running: bool = False,
) -> Panels:
    """Halve panels until each one's misfit x width is within `tolerance` of the integral of |f|.

    If `is_running`, that is the integral up to the next break. The panels come in order.
    """
    starts, widths = breaks[:-1], breaks[1:] - breaks[:-1]
    finished: list[Panels] = []
    count, owners, masses = len(starts), np.arange(len(starts)), np.zeros(len(starts))
    while True:
        values = function(probes_of(starts, widths))
        panels = Panels(starts, widths, values[:, :ORDER], misfits(values))
        found = np.bincount(owners, np.abs(panels.values) @ WEIGHTS * widths, len(masses))
        masses = np.maximum(masses, found)
        mass = masses.cumsum()[owners] if is_running else masses.sum()
        rough = panels.misfits * widths > tolerance * mass
        splits = int(np.count_nonzero(rough))
        if (count := count + splits) > most or not splits:
            break
        finished.append(Panels(*(column[~rough] for column in panels)))
        starts, widths, owners = starts[rough], 0.5 * widths[rough], owners[rough]
        starts, widths = np.concatenate([starts, starts + widths]), np.concatenate([widths, widths])
        owners = np.concatenate([owners, owners])
    if not finished:
        return panels
    columns = [np.concatenate(column) for column in zip(*finished, panels, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    return Panels(*(column[order] for column in columns))
