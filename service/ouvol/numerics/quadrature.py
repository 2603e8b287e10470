"""Gauss-Legendre panels, and the fit error: how far a function is from a polynomial on one.

It is measured by the function's two highest Legendre coefficients, and by how far the polynomial
through the nodes misses the function at the panel's ends.
"""

import numpy as np
from numpy.polynomial import legendre

from ouvol.numerics.jit import inline
from ouvol.numerics.simd import Floats

# Points to a panel: two whole vectors.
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
PROBES = np.append(NODES, [0.0, 1.0])
# A miss at an end is confined to a small part of the panel.
_END_WEIGHT = 0.1


def fit_error_terms(degree: int) -> Floats:
    """Rows whose products with probed values all vanish for a polynomial below this degree."""
    at_ends = TO_LEGENDRE @ legendre.legvander([-1, 1], ORDER - 1).T
    terms = np.hstack([TO_LEGENDRE[:, degree : degree + 2], _END_WEIGHT * at_ends])
    return np.ascontiguousarray(np.vstack([terms, -_END_WEIGHT * np.eye(2, 4, 2)]).T)


_TOP_TERMS = fit_error_terms(ORDER - 2)


@inline
def fit_error(probed: Floats) -> float:
    """How far a panel's probed values are from a polynomial without the two highest degrees."""
    whole = 0.0
    for terms in _TOP_TERMS:
        part = 0.0
        for i in range(len(terms)):
            part += terms[i] * probed[i]
        whole += abs(part)
    return whole
