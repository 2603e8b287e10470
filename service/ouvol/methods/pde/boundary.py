"""Where an American's exercise begins today. Gamma jumps there, so nearby spots need more nodes."""

import numpy as np
from numpy.typing import NDArray

from ouvol.methods.pde.layout import Layout
from ouvol.methods.pde.solver import Line
from ouvol.numerics.simd import Floats

# In the layout's scale: a spot that is farther from the boundary needs no more nodes.
_NEAR = 0.6
# Of the strike. A value that is nearer to the payoff is the payoff.
_ROUNDING = 1e-12


def _is_in_contact(layout: Layout, line: Line) -> NDArray[np.bool_]:
    claim, payoffs = layout.problem.claim, layout.problem.intrinsic_values(line.logs)
    return (payoffs > 0) & (line.values - payoffs <= _ROUNDING * (claim.strike + payoffs))


def is_exercised(layout: Layout, line: Line) -> NDArray[np.bool_]:
    """At each spot: whether it is at the nodes on both sides."""
    after, contact = line.logs.searchsorted(layout.problem.spots), _is_in_contact(layout, line)
    return contact[after - 1] & contact[after]


def focused(layout: Layout, line: Line, narrowest: float) -> Layout:
    """With a cluster at the boundary, as wide as the nearest spot is far, or `narrowest` scales."""
    [cells] = np.nonzero(np.diff(_is_in_contact(layout, line)))
    if not len(cells):
        return layout
    edges: Floats = 0.5 * (line.logs[cells] + line.logs[cells + 1])
    distances = np.abs(edges[:, None] - layout.problem.spots).min(axis=1) / layout.scale
    if distances.min() > _NEAR:
        return layout
    return Layout(layout.problem, (edges[distances.argmin()], max(distances.min(), narrowest)))
