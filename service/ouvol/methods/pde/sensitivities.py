"""How a claim's value changes with the market and the model: bumped, on grids that are held."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ouvol.contracts.greeks import D_Y0, DELTA, GAMMA, GREEKS, RHO, THETA, VEGA
from ouvol.methods.bumps import bump_sizes
from ouvol.methods.interface import Order
from ouvol.methods.pde.problem import PdeProblem
from ouvol.methods.pde.solver import Resolution, Solution, Solver
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.simd import Floats

# The grids are held, so a step this small adds no noise, and one side is enough.
_SHARE = 1e-6
# A step damps the finest wiggles by half only, and gamma sees them long after a price does.
_FEWEST_STEPS = 40
# A price on coarser nodes is only good thanks to its control variate.
_COARSEST_SPACE = 2
# Those that are read from the price's own solve.
_FREE = (DELTA, GAMMA, D_Y0)
# In prices, as measured: the work of one solve on each of the Greeks' grids.
_SOLVE_EFFORT = 0.25


class Wanted(NamedTuple):
    """What is asked for besides the prices."""

    greeks: tuple[int, ...] = ()
    variations: tuple[Dynamics, ...] = ()

    @classmethod
    def of(cls, order: Order[Any]) -> "Wanted":
        greeks = (*_FREE, RHO, THETA) if order.is_brief else tuple(range(len(GREEKS)))
        return cls(greeks * order.greeks, order.variations)

    def effort(self, dynamics: Dynamics, life: float) -> float:
        """The work of a price with all this, over that of the price alone."""
        own = dynamics.until(life)
        solves = len(set(self.greeks) - set(_FREE))
        solves += sum(each.until(life) != own for each in self.variations)
        return 1 + _SOLVE_EFFORT * (bool(self.greeks or solves) + solves)


def greeks(solver: Solver, centre: Resolution, wanted: tuple[int, ...]) -> Floats:
    """[greek, spot]"""
    return _extrapolated(solver, centre, lambda grid: _on_one_grid(solver, grid, wanted))


def price_differences(
    solver: Solver, centre: Resolution, variations: tuple[Dynamics, ...]
) -> Floats:
    """[variation, spot]: each one's value less the problem's."""
    problem = solver.layout.problem
    models = [each.until(problem.carry.life) for each in variations]

    def on_one_grid(grid: Resolution) -> Floats:
        values, table = (
            _values(solver.solve(grid), problem),
            np.zeros((len(models), len(problem.spots))),
        )
        for row, model in zip(table, models, strict=True):
            if model != problem.dynamics:
                row[:] = _values(solver.solve(grid, model), problem) - values
        return table

    return _extrapolated(solver, centre, on_one_grid)


def _values(solution: Solution, problem: PdeProblem) -> Floats:
    return np.asarray(solution.line(problem.dynamics.y0).at(problem.spots)[0])


def _extrapolated(
    solver: Solver, centre: Resolution, on_one_grid: Callable[[Resolution], Floats]
) -> Floats:
    """As a price is, but from the coarser grids alone."""
    space, time, y = centre
    space, time = max(space, _COARSEST_SPACE), max(time, 1)
    while solver.steps(time) < _FEWEST_STEPS:
        time += 1
    grids = [
        Resolution(space, time, y),
        Resolution(space - 1, time, y),
        Resolution(space, time - 1, y),
        *(Resolution(space - 1, time - 1, y + step) for step in (0, 1)),
    ]
    central, in_space, in_time, rough, smooth = solver.on_each(on_one_grid, grids)
    return central + (central - in_space) / 3 + (central - in_time) / 3 + (smooth - rough)


def _on_one_grid(solver: Solver, grid: Resolution, wanted: tuple[int, ...]) -> Floats:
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
