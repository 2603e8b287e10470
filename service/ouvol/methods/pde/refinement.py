"""Finer grids, a direction at a time, until the error is within the tolerance.

Around a central grid, each direction is solved one level coarser and one level finer. Let `a` be
the change in a price from the coarser level to the centre, and `b` that from there to the finer.

In the stock and in time, changes fall by a known ratio r: 4 for errors of second order, and about 3
in time under early exercise. Richardson's extrapolation adds b / (r - 1) to the finer price,
and would have moved by (r b - a) / (r - 1) had it been made a level sooner. If the true ratio is
another, q, that move is q - 1 times the error that is left. In y changes fall faster, but by no
known ratio, so only b is added. The error estimate is the sum over the directions of

    stock, time:    UNSETTLED x |r b - a| / (r - 1) + floor x |b|
    y:              max(|b|, FALL_IN_Y x |a|)

Any of these can vanish by chance at one spot, so each is the largest over the spot and a neighbour
on either side. This is no proof: scripts/pde_coverage.py measures how often it holds.

Where jumps force many steps, time starts with two levels: `a` is then 0, and the error about |b|.

Without a barrier, the stock and time are refined a level behind in y, and `a` in y is added too.
That will not do with one: where sigma is zero on it, finer nodes sharpen a corner in y.

An American may also use its European on the same grid as a control variate (Hull and White, 1988).
Each spot takes whichever of the two estimates has the smaller error.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ouvol.methods.pde.solver import Line, Resolution, Solver
from ouvol.methods.pde.volatility_axis import LEVELS
from ouvol.numerics.simd import Floats


class _ConvergenceRate(NamedTuple):
    """In the stock and in time."""

    ratios: tuple[float, float]
    floors: tuple[float, float]  # for when a = r b by chance


_SMOOTH = _ConvergenceRate(ratios=(4.0, 4.0), floors=(0.06, 0.06))
# An exercise boundary falls anywhere among the nodes, and lags a little in time.
_EXERCISED = _ConvergenceRate(ratios=(4.0, 3.0), floors=(0.1, 0.2))
# Covers any true ratio from 2.4 up, which is about the least seen once changes are small.
_UNSETTLED = 0.7
# Beside a kink or an exercise boundary, a level in y divides the error by no more than about 5.
_FALL_IN_Y = 0.2
# In the layout's scale: a cell or so of the central grid.
_NEIGHBOURS = np.array([0.0, -0.05, 0.05])

_FINEST = Resolution(space=8, time=10, y=len(LEVELS) - 2)
MOST_BYTES = 1e8
# What a level is expected to divide its direction's error by.
_GAIN = 3.0
# A refinement must promise to take this share off the error. Else the rest is out of reach.
_LEAST_GAIN = 0.1
# The control variate all but doubles the work, so it is dropped unless it gains this factor.
_WORTH_A_CONTROL = 1.7


class Figures(NamedTuple):
    """With an entry for each spot."""

    values: Floats
    errors: Floats


class Refined(NamedTuple):
    values: Floats
    errors: Floats  # [direction, spot]
    resolution: Resolution  # of the central grid


class Paused(NamedTuple):
    """A refinement that stopped for want of work, with all that it needs to go on."""

    best: Refined
    needs: float  # for its next grids
    spent: float
    europeans: Figures | None
    figures: dict[Resolution, Floats]
    lines: dict[Resolution, Line]


def star(centre: Resolution, lag: int) -> list[Resolution]:
    """Three levels in each direction. Those in y are the dearest, and are of a coarser grid.

    Those in time are on the finest nodes: on coarser ones, an exercise boundary that takes several
    steps to cross a cell adds an error that falls erratically.
    """
    space, time, y = centre
    behind = max(y - lag, 1)
    return [
        *(Resolution(space + step, time, behind) for step in (-1, 0, 1)),
        *(Resolution(space + 1, max(time + step, 0), behind) for step in (-1, 0, 1)),
        *(Resolution(max(space - 1, 1), time, y + step) for step in (-1, 0, 1)),
    ]


def _extrapolated(figures: Floats, is_behind: bool, convergence: _ConvergenceRate) -> Figures:
    """From [grid of the star, neighbour, spot]. Errors are [direction, spot]."""
    a, b = np.diff(figures.reshape(3, 3, *figures.shape[1:]), axis=1).swapaxes(0, 1)
    ratios, floors = np.array(convergence)[:, :, None, None]
    errors = _UNSETTLED * abs(ratios * b[:2] - a[:2]) / (ratios - 1) + floors * abs(b[:2])
    in_y = np.maximum(abs(b[2:]), _FALL_IN_Y * abs(a[2:]))
    values = figures[1] + (b[:2] * ratios / (ratios - 1)).sum(axis=0) + b[2] + is_behind * a[2]
    return Figures(values[0], np.concatenate([errors, in_y]).max(axis=1))


class Refinement:
    def __init__(self, solver: Solver, europeans: Figures | None) -> None:
        """`europeans` are an American's control variate, if it has one."""
        self._solver, self._europeans = solver, europeans
        self._convergence = _EXERCISED if solver.layout.problem.claim.is_american else _SMOOTH
        self._lag = int(not solver.layout.has_barriers)
        self._places = solver.layout.problem.spots + solver.layout.scale * _NEIGHBOURS[:, None]
        self._figures: dict[Resolution, Floats] = {}  # [claim or its European, neighbour, spot]
        self._lines: dict[Resolution, Line] = {}
        self.spent, self.first = 0.0, Resolution(space=1, time=solver.first_time_level, y=1)

    def finest_line(self, centre: Resolution) -> Line:
        return self._lines[star(centre, self._lag)[2]]

    def fits(self, centre: Resolution) -> bool:
        is_allowed = all(level <= most for level, most in zip(centre, _FINEST, strict=True))
        return is_allowed and max(map(self._solver.memory, star(centre, self._lag))) <= MOST_BYTES

    def cost(self, centre: Resolution) -> float:
        """Of the grids around it that are not yet solved."""
        solves = 1 if self._europeans is None else 2
        return solves * sum(map(self._solver.cost, self._unsolved(centre)))

    def run(
        self, tolerances: Floats, budget: float, earlier: Paused | None, may_wait: bool
    ) -> Refined | Paused:
        """If the grids that it prefers are over the budget, it waits for more, or else makes do.

        The first estimate is made whatever the budget, which includes what was spent `earlier`.
        """
        if earlier is None:
            best = self._estimate(self.first)
        else:
            best, needs, self.spent, self._europeans, figures, lines = earlier
            self._figures, self._lines = dict(figures), dict(lines)
            # One that may wait again was granted its needs, whatever rounding says.
            budget = max(budget, self.spent + needs * may_wait)
        while (misses := best.errors.sum(axis=0) > tolerances).any():
            choices = self._finer(best.resolution, (best.errors / tolerances)[:, misses])
            affordable = [each for each in choices if self.spent + self.cost(each) <= budget]
            if may_wait and choices[:1] != affordable[:1]:
                state = self.spent, self._europeans, self._figures, self._lines
                return Paused(best, self.cost(choices[0]), *state)
            if not affordable:
                break
            best = self._estimate(affordable[0])
        return best

    def _finer(self, centre: Resolution, errors: Floats) -> list[Resolution]:
        """In order of preference. Errors are [direction, spot], over the tolerance.

        First come the cheapest that should meet it, and then those that gain most for their cost.
        """
        choices = []
        for steps in itertools.islice(itertools.product((0, 1), repeat=3), 1, None):
            finer = Resolution(*np.add(centre, steps).tolist())
            left = float((errors / np.where(steps, _GAIN, 1.0)[:, None]).sum(axis=0).max())
            gain = math.log(errors.sum(axis=0).max() / left)
            if (gain > _LEAST_GAIN or left <= 1) and self.fits(finer):
                choices.append((left > 1, self.cost(finer) / (gain if left > 1 else 1), finer))
        return [finer for *_, finer in sorted(choices)]

    def _unsolved(self, centre: Resolution) -> list[Resolution]:
        return sorted(set(star(centre, self._lag)) - self._figures.keys())

    def _solve(self, grid: Resolution) -> None:
        y0 = self._solver.layout.problem.dynamics.y0
        lines = [self._solver.solve(grid).line(y0)]
        if self._europeans is not None:
            lines.append(self._solver.solve(grid, may_exercise=False).line(y0))
        self._lines[grid] = lines[0]
        self._figures[grid] = np.array([line.at(self._places)[0] for line in lines])

    def _estimate(self, centre: Resolution) -> Refined:
        self.spent += self.cost(centre)
        self._solver.on_each(self._solve, self._unsolved(centre))
        grids = star(centre, self._lag)
        figures, is_behind = [self._figures[grid] for grid in grids], grids[0].y < centre.y
        claims = np.array([each[0] for each in figures])
        direct = _extrapolated(claims, is_behind, self._convergence)
        if (known := self._europeans) is None:
            return Refined(*direct, centre)
        controls = np.array([each[1] for each in figures])
        european = _extrapolated(controls, is_behind, _SMOOTH)
        premium = _extrapolated(claims - controls, is_behind, self._convergence)
        # A European that misses by more than it should shows a fault that the levels share.
        allowed = european.errors.sum(axis=0) + known.errors + self._solver.layout.truncation
        excess = np.maximum(abs(european.values - known.values) - allowed, 0.0)
        errors = premium.errors + (excess + known.errors) / 3
        controlled, plain = (
            each.sum(axis=0) / self._solver.layout.problem.tolerances
            for each in (errors, direct.errors)
        )
        is_better = controlled < plain
        if plain.max() < _WORTH_A_CONTROL * np.minimum(controlled, plain).max():
            self._europeans = None
        return Refined(
            np.where(is_better, known.values + premium.values, direct.values),
            np.where(is_better, errors, direct.errors),
            centre,
        )
