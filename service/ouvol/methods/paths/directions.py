"""What the Sobol coordinates drive.

They are most even in their first coordinates, so those get the principal components of the stock's
path and of Y's (Acworth, Broadie and Glasserman, 1998). A random walk's are cosines in its clock.
Under importance sampling the payoffs vary most along its drift, so that comes first (Glasserman,
Heidelberger and Shahabuddin, 1999), and then the stock's whole move.
"""

import numpy as np

from ouvol.methods.paths.draws import Simulated
from ouvol.methods.paths.noise import NoiseLayout
from ouvol.methods.paths.steps import StepGrid
from ouvol.methods.qmc import sobol
from ouvol.methods.qmc.components import basis_from, unit
from ouvol.numerics.simd import Floats, Integers

# The most cells of dates; and so many in all, if that leaves each of them several cells of steps.
# Further coordinates do little better than random numbers, and cost more.
_DATE_CELLS, _CELLS = 16, 20


def _numbered(keys: Integers) -> Integers:
    """Rising keys, as 0, 1, 2 and so on."""
    return np.cumsum(np.diff(keys, prepend=keys[:1]) > 0)


def _shares(cell: Integers, lengths: Floats) -> Floats:
    """Of what is left of a cell's sum, whose weights are the roots of the lengths."""
    left = [np.cumsum(some[::-1])[::-1] for some in np.split(lengths, _starts(cell)[1:])]
    return np.sqrt(lengths / np.concatenate(left))


def _starts(cell: Integers) -> Integers:
    return np.flatnonzero(np.diff(cell, prepend=-1))


def _date_cells(count: int) -> Integers:
    return _numbered(np.arange(count) * _DATE_CELLS // count)


def _cosines(variances: Floats) -> Floats:
    """[component, cell]: a random walk's, if its steps have these shares of the variance."""
    clock = np.cumsum(variances) - 0.5 * variances
    return np.cos(np.pi * np.outer(np.arange(len(clock)) + 0.5, clock))


def branch_layout(steps: StepGrid, uniforms: int) -> NoiseLayout:
    """Of the stock's own noise and the jumps, without Y's. Its rows are the dates."""
    lengths = np.diff(steps.dates, prepend=0.0)
    idle = int(lengths[0] == 0)
    cell = _date_cells(len(lengths) - idle)
    roots = unit(np.sqrt(np.bincount(cell, lengths[idle:])))
    rotation = basis_from(_cosines(roots**2) * roots)
    return NoiseLayout(
        sobol.direction_numbers()[: len(rotation) + uniforms],
        rotation,
        np.append(np.zeros(idle, np.int64), cell),
        np.append(np.zeros(idle), _shares(cell, lengths[idle:])),
        uniforms,
    )


def noise_layout(
    model: Simulated, steps: StepGrid, uniforms: int, with_own: bool = True
) -> NoiseLayout:
    """Unless `with_own`, the stock's own noise gets none of the first coordinates."""
    dates = len(steps.dates)
    if not steps.total:
        return NoiseLayout.independent(dates, uniforms)
    size = steps.size.repeat(steps.number)
    date = steps.date.repeat(steps.number)
    # A date that is now has no noise, and is in no cell.
    idle = int(date[0])
    date_cell = _date_cells(dates - idle)
    parent = date_cell[date - idle]
    parents = np.bincount(parent, size)
    middles, parent_starts = np.cumsum(size) - 0.5 * size, np.cumsum(parents) - parents
    # Where there are few cells of dates, each one's steps are cut into several cells by time.
    fraction = (middles - parent_starts[parent]) / parents[parent]
    parts = max(_CELLS // len(parents) - 1, 1)
    part = np.clip(fraction * parts, 0, parts - 1).astype(np.int64)
    step_cell = _numbered(np.maximum.accumulate(parent * parts + part))
    directions = _directions(model, steps, step_cell, parent)
    directions[:, step_cell[-1] + 1 :] *= with_own
    rotation = basis_from(directions)
    return NoiseLayout(
        sobol.direction_numbers()[: len(rotation) + uniforms],
        rotation,
        np.concatenate([step_cell, np.zeros(idle, np.int64), step_cell[-1] + 1 + date_cell]),
        np.concatenate(
            [
                _shares(step_cell, size),
                np.zeros(idle),
                _shares(date_cell, np.diff(steps.dates, prepend=0.0)[idle:]),
            ]
        ),
        uniforms,
    )


def _directions(model: Simulated, steps: StepGrid, cell: Integers, parent: Integers) -> Floats:
    """Rows in order of importance, over the steps' cells and then the dates' cells, their parents.

    `cell` and `parent` are by step.
    """
    dynamics = model.dynamics
    size = steps.size.repeat(steps.number)
    span, date = steps.span.repeat(steps.number), steps.date.repeat(steps.number)
    _, level, k, correlation, _ = (column[span] for column in dynamics.coefficients)
    lengths, parents = np.bincount(cell, size), np.bincount(parent, size)
    middles = np.cumsum(lengths) - 0.5 * lengths
    # The stock moves with Y's noise by the sign of sigma, where that can change.
    sign = np.where(dynamics.formula.volatility(dynamics.mean_at(middles)) < 0, -1.0, 1.0)
    with_y = sign * np.bincount(cell, size * level * correlation) / np.sqrt(lengths)
    own = np.bincount(parent, size * level * np.sqrt(1 - correlation**2)) / np.sqrt(parents)
    shapes = _cosines(unit(np.sqrt(np.bincount(parent, size * level**2))) ** 2)
    if model.tilt and model.tilt.drifts.any():
        drift = np.bincount(parent, size * model.tilt.drifts[date]) / parents
        shapes = np.vstack([drift, np.ones(len(drift)), shapes])[: len(shapes)]
    stock = np.hstack([shapes[:, parent[_starts(cell)]] * with_y, shapes * own])

    # [time, cell]: how each cell's noise moves Y later on.
    response = np.exp(-dynamics.alpha * np.abs(middles[:, None] - middles))
    response *= np.tri(len(lengths)) - 0.5 * np.eye(len(lengths))
    response *= np.bincount(cell, size * k) / np.sqrt(lengths)
    waves = np.cos(np.pi * np.outer(np.arange(len(lengths)), middles / lengths.sum())) * lengths
    y = np.hstack([np.einsum("wt,tc->wc", waves, response), np.zeros((len(waves), len(own)))])
    # Y's components matter less than the stock's of the same rank.
    ranks = np.concatenate([np.arange(len(stock)), 2 * np.arange(len(y)) + 0.5])
    return np.vstack([stock, y])[np.argsort(ranks)]
