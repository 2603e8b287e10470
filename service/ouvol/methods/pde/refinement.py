"""Finer grids, a direction at a time, until the error is within the tolerance."""

import functools
from typing import NamedTuple

import numpy as np

from ouvol.methods.pde.solver import Resolution, Solution, Solver
from ouvol.methods.pde.volatility_axis import LEVELS
from ouvol.numerics.simd import Floats

FIRST = Resolution(space=2, time=2, y=0)
_FINEST = Resolution(space=8, time=10, y=len(LEVELS) - 2)
MOST_BYTES = 2e8
# A direction is refined if it has at least this share of the worst one's error.
_WORTH_REFINING = 0.4
# The grid's figures: the claim, and for an American also its European and their difference.
_CLAIM, _EUROPEAN, _PREMIUM = range(3)


class Figure(NamedTuple):
    value: float
    error: float


class Refined(NamedTuple):
    value: float
    errors: Floats  # of each direction
    resolution: Resolution


class Refinement:
    """An American's value is that of early exercise: the grid's American less the grid's
    European, whose errors mostly cancel, or else less the `european` that is known."""

    def __init__(self, solver: Solver, european: Figure | None = None) -> None:
        self._solver, self._european = solver, european
        self._is_american = solver.layout.claim.is_american
        self.solution = functools.cache(
            functools.partial(solver.solve, tracks=1 + self._is_american)
        )
        self._paid_for: set[Resolution] = set()

    def _plan(self, space: int, time: int, y: int) -> list[Resolution]:
        """The grids behind an estimate: three in space, three in time, and two in y."""
        # Only exercise ties the error in time to the nodes.
        space_for_time = space if self._is_american else space - 1
        return [
            *(Resolution(space - coarser, time, y) for coarser in (2, 1, 0)),
            *(Resolution(space_for_time, time - coarser, y) for coarser in (2, 1, 0)),
            *(Resolution(space - 1, time - 1, y + finer) for finer in (0, 1)),
        ]

    def _unsolved(self, resolution: Resolution) -> list[Resolution]:
        return sorted(set(self._plan(*resolution)) - self._paid_for)

    def fits(self, resolution: Resolution) -> bool:
        return max(map(self._solver.memory, self._plan(*resolution))) <= MOST_BYTES

    def run(self, tolerance: float, budget: float) -> Refined:
        """The first estimate is made whatever the budget."""
        budget -= self.cost(FIRST)
        best = self._estimate(FIRST)
        while best.errors.sum() > tolerance and (finer := self._finer(best, budget)):
            budget -= self.cost(finer)
            best = self._estimate(finer)
        return best

    def cost(self, resolution: Resolution) -> float:
        """Of the grids for an estimate there that are not yet solved."""
        return sum(map(self._solver.cost, self._unsolved(resolution)))

    def _finer(self, last: Refined, budget: float) -> Resolution | None:
        """All the directions that matter, if that can be afforded; else the worst that can."""
        wanted = last.errors >= _WORTH_REFINING * last.errors.max()
        alone = (np.arange(3) == direction for direction in np.argsort(-last.errors, kind="stable"))
        for steps in (wanted, *(each for each in alone if (each & wanted).any())):
            finer = Resolution(*(last.resolution + steps).tolist())
            is_allowed = all(level <= most for level, most in zip(finer, _FINEST, strict=True))
            if is_allowed and self.fits(finer) and self.cost(finer) <= budget:
                return finer
        return None

    def _figures(self, solution: Solution) -> Floats:
        values = solution.at_spot(self._solver.layout.dynamics.y0)[0]
        return np.append(values, values[0] - values[1]) if self._is_american else values

    def _estimate(self, resolution: Resolution) -> Refined:
        grids = self._plan(*resolution)
        self._solver.on_each(self.solution, self._unsolved(resolution))
        self._paid_for.update(grids)
        figures = np.array([self._figures(self.solution(grid)) for grid in grids])
        early_space, space, _, early_time, time, _, in_y = np.diff(figures, axis=0)
        # The steps in space are of second order, and those in time of fifth, or with exercise of
        # little more than first. Each error allows for a last change that is small by chance.
        values = figures[2] + space / 3 + in_y + (0.7 * time if self._is_american else 0.0)
        surprise = abs(4 * space - early_space) / 3
        if not self._is_american:
            errors = [surprise + 0.02 * abs(space), 0.5 * abs(time) + 0.005 * abs(early_time)]
            return Refined(values[_CLAIM], np.array([*errors, 1.5 * abs(in_y)])[:, 0], resolution)
        table = np.array(
            [
                surprise + 0.12 * abs(space) + self._unseen(self.solution(grids[2])),
                np.maximum(abs(time), 0.35 * abs(early_time)),
                1.5 * abs(in_y),
            ]
        )
        if self._european is None:
            return Refined(values[_PREMIUM], table[:, _PREMIUM], resolution)
        if 2 * table[:, _CLAIM].sum() < table[:, _PREMIUM].sum() + self._european.error:
            return Refined(values[_CLAIM] - self._european.value, table[:, _CLAIM], resolution)
        # A European that misses by more than it should shows a fault that the levels share.
        allowed = table[:, _EUROPEAN].sum() + self._european.error
        miss = abs(values[_EUROPEAN] - self._european.value)
        excess = max(miss - allowed - self._solver.layout.truncation, 0.0)
        return Refined(values[_PREMIUM], table[:, _PREMIUM] + excess / 3, resolution)

    def _unseen(self, solution: Solution) -> float:
        """Every level may exercise at a spot that is less than a cell from the boundary."""
        layout = self._solver.layout
        spot, sign = int(solution.logs.searchsorted(0.0)), int(layout.claim.sign)
        nodes = [spot, spot - sign]
        stocks = layout.carry.spot + layout.carry.risky * np.expm1(solution.logs[nodes])
        gaps = solution.line(layout.dynamics.y0)[nodes, 0] - sign * (stocks - layout.claim.strike)
        return float(max(gaps[1] / 4 - abs(gaps[0]), 0.0)) if gaps[0] > -layout.truncation else 0.0
