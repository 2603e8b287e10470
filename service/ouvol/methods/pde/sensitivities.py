"""How a claim's value changes with the market and the model: bumped, on grids that are held."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ouvol.contracts.greeks import D_Y0, DELTA, GAMMA, GREEKS, RHO, THETA, VEGA
from ouvol.methods.bumps import bump_sizes
from ouvol.methods.interface import Order
from ouvol.methods.pde.solver import Resolution, Solution, Solver
from ouvol.numerics.simd import Floats

# The grids are held, so a step this small adds no noise, and one side is enough.
_SHARE = 1e-6
# A step damps the finest wiggles by half only, and gamma sees them long after a price does.
_FEWEST_STEPS = 64
# Those that are read from the price's own solve.
_FREE = (DELTA, GAMMA, D_Y0)
# In prices, as measured: the work of one solve on each of the Greeks' grids.
_SOLVE_EFFORT = 0.25


def wanted_greeks(order: Order[Any]) -> tuple[int, ...]:
    if order.greeks and order.is_brief:
        return (*_FREE, RHO, THETA)
    return tuple(range(len(GREEKS))) * order.greeks


def effort(wanted: Sequence[int]) -> float:
    """The work of a price with these Greeks, over that of the price alone."""
    return 1 + _SOLVE_EFFORT * (bool(wanted) + len(set(wanted) - set(_FREE)))


def greeks(solver: Solver, centre: Resolution, wanted: Sequence[int]) -> Floats:
    """[greek, spot], extrapolated as a price is, but from the coarser grids alone."""
    space, time, y = centre
    while solver.steps(time) < _FEWEST_STEPS:
        time += 1
    grids = [
        Resolution(space, time, y),
        Resolution(space - 1, time, y),
        Resolution(space, time - 1, y),
        *(Resolution(space - 1, time - 1, y + step) for step in (0, 1)),
    ]
    central, in_space, in_time, rough, smooth = solver.on_each(
        lambda grid: _on_one_grid(solver, grid, wanted), grids
    )
    return central + (central - in_space) / 3 + (central - in_time) / 3 + (smooth - rough)


def _on_one_grid(solver: Solver, grid: Resolution, wanted: Sequence[int]) -> Floats:
    _, dynamics, carry, _, spots, _ = solver.layout.problem
    y0, life, table = dynamics.y0, carry.life, np.zeros((len(GREEKS), len(spots)))
    solution, risky = solver.solve(grid), carry.risky * np.exp(spots)
    values, slopes, curvatures = solution.line(y0).at(spots)

    def change(moved: Solution, y: float = y0) -> Floats:
        return np.asarray(moved.line(y).at(spots)[0] - values)

    table[DELTA], table[GAMMA] = slopes / risky, curvatures / risky**2
    if carry.stated is not None and carry.has_escrow:
        # The forwards move in proportion and the dividends do not, so the growth moves too.
        moved = carry.bumped("spot", size := _SHARE * carry.spot)
        table[DELTA] = change(solver.solve(grid, carry=moved)) / size
        table[GAMMA] = curvatures / carry.spot**2
    # The forward then moves by that share of the distance over which the price curves.
    size = _SHARE * max(solver.layout.scale, 0.01) / life
    table[RHO] = change(solver.solve(grid, carry=carry.bumped("rate", size))) / size
    size = _SHARE * life
    table[THETA] = -change(solver.solve(grid, carry=carry.bumped("life", size))) / size
    bumps = list(bump_sizes(dynamics, life, _SHARE)._asdict().items())
    for greek, (name, size) in enumerate(bumps[1:], VEGA):
        if greek not in wanted or (greek != VEGA and dynamics.formula.is_constant):
            continue
        if greek == D_Y0:
            table[greek] = (change(solution, y0 + size) - change(solution, y0 - size)) / (2 * size)
        else:
            table[greek] = change(solver.solve(grid, dynamics.bumped(name, size))) / size
    return table
