"""Where an American's exercise begins today. Gamma jumps there, so nearby spots need more nodes."""

import numpy as np
from numpy.typing import NDArray

from ouvol.methods.pde.layout import Layout
from ouvol.methods.pde.solver import Line
from ouvol.numerics.simd import Floats

# In the layout's scale: a spot that is farther from the boundary needs no more nodes.
_NEAR = 0.6
# Where gamma is sampled: finer than a quick grid.
_PLACES = 257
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


def sharpened(layout: Layout, line: Line, width: float) -> Layout:
    """With a cluster at the boundary if that is near, and else where gamma peaks among the spots.

    A strong correlation cuts the stock's distribution short on one side, and makes that peak sharp.
    """
    spots = layout.problem.spots
    if (at_boundary := focused(layout, line, width)) is not layout:
        return at_boundary
    places = np.linspace(spots.min(), spots.max(), _PLACES)
    peak = int(np.argmax(line.at(places)[2] * np.exp(-places)))
    is_sharp = 0 < peak < _PLACES - 1 and _is_in_contact(layout, line).any()
    return Layout(layout.problem, (places.item(peak), width)) if is_sharp else layout
