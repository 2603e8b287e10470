"""How a claim's value changes with the market and the model, on the grids that gave it."""

import numpy as np

from ouvol.contracts.greeks import D_Y0, DELTA, GAMMA, GREEKS, RHO, THETA, VEGA
from ouvol.methods.bumps import bump_sizes
from ouvol.methods.pde.refinement import Refinement
from ouvol.methods.pde.solver import Resolution, Solution, Solver
from ouvol.numerics.simd import Floats

# The grids are held, so a step this small adds no noise, and one side is enough.
_SHARE = 1e-5
# In prices: the work of one with its Greeks.
EFFORT = 6.0


def greeks(solver: Solver, refinement: Refinement, resolution: Resolution) -> Floats:
    """Extrapolated from the last two levels in space, and corrected for y on a coarse grid."""
    space, time, y = resolution
    grids = [
        (space, time, y),
        (space - 1, time, y),
        *((space - 2, time - 1, y + i) for i in (0, 1)),
    ]
    fine, coarse, rough, smooth = solver.on_each(
        lambda grid: _on_one_grid(solver, refinement.solution(grid), grid),
        list(map(Resolution._make, grids)),
    )
    return fine + (fine - coarse) / 3 + (smooth - rough)


def _on_one_grid(solver: Solver, solution: Solution, resolution: Resolution) -> Floats:
    dynamics, carry = solver.layout.dynamics, solver.layout.carry
    y0, life, table = dynamics.y0, carry.life, np.zeros(len(GREEKS))
    value, slope, curvature = solution.at_spot(y0)[:, 0]

    def change(moved: Solution) -> float:
        return float(moved.at_spot(y0)[0, 0] - value)

    table[DELTA], table[GAMMA] = slope / carry.risky, curvature / carry.risky**2
    if carry.stated is not None and carry.has_escrow:
        # The forwards move in proportion and the dividends do not, so the growth moves too.
        moved = carry.bumped("spot", size := 0.1 * _SHARE * carry.spot)
        table[DELTA] = change(solver.solve(resolution, carry=moved)) / size
        table[GAMMA] = curvature / carry.spot**2
    size = 0.1 * _SHARE / max(life, life**0.5)
    table[RHO] = change(solver.solve(resolution, carry=carry.bumped("rate", size))) / size
    size = 0.1 * _SHARE * life
    table[THETA] = -change(solver.solve(resolution, carry=carry.bumped("life", size))) / size
    bumps = list(bump_sizes(dynamics, life, _SHARE)._asdict().items())
    for greek, (name, size) in enumerate(bumps[1:], VEGA):
        if greek != VEGA and dynamics.formula.is_constant:
            break
        if greek == D_Y0:
            above, below = (solution.at_spot(y0 + side)[0, 0] for side in (size, -size))
            table[greek] = (above - below) / (2 * size)
        else:
            table[greek] = change(solver.solve(resolution, dynamics.bumped(name, size))) / size
    return table
