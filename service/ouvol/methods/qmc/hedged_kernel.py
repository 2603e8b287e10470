"""The compiled loop for hedged paths, with importance sampling towards the strikes.

Each unit normal Z of a step gets a drift d, and the path's weight is multiplied by the likelihood
ratio exp(d^2 / 2 - d Z), with Z after the shift (Girsanov). The drift has two parts:

- theta x the step's loading, correlation x v x sqrt(step). Theta is 0 in the pricing measure and 1
  in the stock's. With M and q as in hedge.py, a path takes

      theta = (m + s^2 M) / (1 + s^2 q)

  the posterior mean if theta had been drawn at the start from a normal law of mean m and variance
  s^2. So the paths are a mixture over theta, which covers all the strikes at once.
- A tilt towards higher variance, where a heavy tail has its weight.
"""

from typing import NamedTuple

from ouvol.formula.machine import Program
from ouvol.methods.qmc import hedge, sobol
from ouvol.methods.qmc import kernel as plain
from ouvol.methods.qmc.kernel import GRIDS, ROWS, STRIDE, Points, Process, QmcWorkspace
from ouvol.methods.qmc.variance_forecast import DEGREE, MEAN, SLOPE, SQUARE, VarianceForecast
from ouvol.numerics.jit import inline, kernel
from ouvol.numerics.normals import LANES, start_streams
from ouvol.numerics.simd import WIDTH, Flag, Floats, Vector, aligned, is_set, load, store, where

# A path's rows: the move and its variance as the tilt counts them, and Y as the forecast's z.
_MOVE, _MOVE_VARIANCE, _LOG_WEIGHT, _Z = range(4)
# Theta's mean, and its variance: a fixed part, and a part over the mean integral of v^2.
# The second spreads the log forward factor by a fixed number of its standard deviations.
_THETA, _THETA_VARIANCE, _THETA_SPREAD = 0.7, 0.06, 0.7
# Paths are drawn as if in proportion to this power of their variance plus the mean one.
_VARIANCE_POWER = 1.5
# Of a step's unit noise. Where sigma explodes, the drift must not.
_LARGEST_DRIFT = 1.0
# So many groups of paths are always hedged on all three grids, for a first measure of the bias.
_ALWAYS_COMPARED = 8


def compared(points: int, period: int) -> int:
    """How many of the first points are hedged on the coarser grids too. Those differ little from
    the finest, so after the first few groups of paths only one in each `period` is."""
    groups = points // LANES
    return LANES * min(groups, _ALWAYS_COMPARED + max(groups - _ALWAYS_COMPARED, 0) // period)


class HedgedSetup(NamedTuple):
    """All that is fixed for one number of steps."""

    program: Program
    process: Process
    points: Points
    forecast: VarianceForecast
    mean_variance: float
    period: int  # one group in so many is hedged on the coarser grids too


class PathState(NamedTuple):
    """Of a group of LANES paths."""

    tilts: Floats  # [row, lane]
    sums: Floats  # [the kernel's or the hedge's, grid, sum, lane]
    checkpoint: Floats  # [grid, row, lane]
    accounts: Floats  # [grid, option, entry, lane]
    weights: Floats  # of the widening, which is not used

    @classmethod
    def create(cls, options: int) -> "PathState":
        return cls(
            aligned(4, LANES),
            aligned(2, GRIDS, plain.SUMS, LANES),
            aligned(GRIDS, hedge.STATE_ROWS, LANES),
            aligned(GRIDS, options, hedge.ENTRIES, LANES),
            aligned(LANES),
        )


@inline
def _tilt(
    setup: HedgedSetup, stride: int, terms: Floats, noise: Floats, tiles: Floats, state: PathState
) -> None:
    """Add a drift to a stride's noise."""
    tilts, node = state.tilts, setup.forecast.nodes[stride, 0]
    theta_variance = _THETA_VARIANCE + _THETA_SPREAD / setup.mean_variance
    variance_tilt = _VARIANCE_POWER * terms[plain.DIFFUSION] / setup.forecast.scale
    for lane in range(0, LANES, WIDTH):
        move, move_variance = load(tilts[_MOVE], lane), load(tilts[_MOVE_VARIANCE], lane)
        loading = terms[plain.MOVE] * terms[plain.LEVEL] * load(tiles[2], lane)
        slope = hedge.horner(node[SLOPE:], DEGREE, load(tilts[_Z], lane))
        variance = (
            move_variance
            + load(state.checkpoint[0, hedge.FUTURE_VARIANCE], lane)
            + 0.25 * abs(slope)
        )
        drift = loading * (_THETA + theta_variance * move) / (1.0 + theta_variance * move_variance)
        drift += variance_tilt * slope / (variance + setup.mean_variance)
        drift = where(drift < _LARGEST_DRIFT, drift, _LARGEST_DRIFT)
        drift = where(drift > -_LARGEST_DRIFT, drift, -_LARGEST_DRIFT)
        whole = 0.0 * drift
        for i in range(lane, STRIDE * LANES, LANES):
            store(noise, i, load(noise, i) + drift)
            whole += load(noise, i)
        store(tilts[_MOVE], lane, move + loading * whole)
        store(tilts[_MOVE_VARIANCE], lane, move_variance + STRIDE * loading * loading)
        log_ratio = drift * (0.5 * STRIDE * drift - whole)
        store(tilts[_LOG_WEIGHT], lane, load(tilts[_LOG_WEIGHT], lane) + log_ratio)


@inline
def _at_node(row: Floats, inverse_scale: float, y: Vector, sigma: Vector) -> Vector:
    z = (y - row[MEAN]) * inverse_scale
    slope = hedge.horner(row[SLOPE:], DEGREE, z)
    return hedge.horner(row[SQUARE:], DEGREE + 1, z), sigma * slope, slope * slope


@inline
def _sum_innovation(
    forecast: VarianceForecast, stride: int, span: int, terms: Floats, tiles: Floats, sums: Floats
) -> None:
    rows, inverse, k = forecast.nodes[stride], 1 / forecast.scale, forecast.k[span]
    step = terms[plain.EXPLAINED] + terms[plain.RESIDUAL]
    factors = step, step * k * forecast.correlation[span] * terms[plain.LEVEL], step * k * k
    for lane in range(0, LANES, WIDTH):
        y, sigma = plain.nodes(tiles[1], lane), plain.nodes(tiles[2], lane)
        a = _at_node(rows[0], inverse, y[0], sigma[0])
        b = _at_node(rows[1], inverse, y[1], sigma[1])
        c = _at_node(rows[2], inverse, y[2], sigma[2])
        d = _at_node(rows[3], inverse, y[3], sigma[3])
        e = _at_node(rows[4], inverse, y[4], sigma[4])
        for row in range(plain.SUMS):
            amounts = plain.trapezoids(a[row], b[row], c[row], d[row], e[row])
            for grid in range(GRIDS):
                plain.add(sums, grid, row, lane, (factors[row] * (1 << grid)) * amounts[grid])


@inline
def _add_moments(accounts: Floats, grids: int, totals: Floats, products: Floats) -> None:
    for option in range(len(products)):
        fine, out = accounts[0, option], products[option]
        for row in range(hedge.ROWS):
            for grid in range(grids):
                part = load(totals[option, grid], row * WIDTH)
                for i in range(row * LANES, (row + 1) * LANES, WIDTH):
                    part += load(accounts[grid, option], i) - min(grid, 1) * load(fine, i)
                store(totals[option, grid], row * WIDTH, part)
            for column in range(row + 1):
                part = load(out[row], column * WIDTH)
                for lane in range(0, LANES, WIDTH):
                    part += load(fine[row], lane) * load(fine[column], lane)
                store(out[row], column * WIDTH, part)


@kernel
def simulate(
    setup: HedgedSetup,
    options: Floats,
    which: tuple[int, int, int],
    work: QmcWorkspace,
    state: PathState,
    stop: Flag,
    totals: Floats,
    products: Floats,
) -> None:
    """For `which` scramble, first point and end, add up the hedge's rows.

    They go to totals[option, grid, row, WIDTH], where a coarser grid's are less the finest's. The
    finest's products go to the lower triangles of products[option, row, row, WIDTH].
    """
    program, process, points, forecast, _, period = setup
    keys, strides = points.keys[which[0]], len(process.span)
    every = strides // (len(forecast.means) - 1)
    sobol.scramble(points.directions, keys[3], which[2], work.table)
    for point in range(which[1], which[2], LANES):
        plain.draw_coarse_noise(points, point, work, state.weights)
        start_streams(work.streams, keys, point, 1)
        group = point // LANES
        grids = GRIDS if group < _ALWAYS_COMPARED or (group + 1) % period == 0 else 1
        state.tilts.fill(0.0)
        state.sums.fill(0.0)
        state.checkpoint.fill(0.0)
        state.accounts.fill(0.0)
        plain.start_at(program, process.start[0], work)
        for stride in range(strides + 1):
            for grid in range(grids if stride % every == 0 else 0):
                hedge.rebalance(
                    options,
                    forecast.polynomials[stride // every],
                    forecast.means[stride // every],
                    state.tilts[_Z],
                    state.tilts[_LOG_WEIGHT],
                    (state.sums[0, grid], state.sums[1, grid]),
                    state.checkpoint[grid],
                    state.accounts[grid],
                )
            if stride == strides or is_set(stop):
                break
            row, span = stride * STRIDE % ROWS, process.span[stride]
            if row == 0:
                plain.fill_noise(points, stride * STRIDE, work)
            noise, terms = work.tiles[0, row * LANES :], process.terms[0, span]
            _tilt(setup, stride, terms[0], noise, work.tiles, state)
            plain.take_stride(program, terms, 0.0, process.correlated, noise, work, state.sums[0])
            _sum_innovation(forecast, stride, span, terms[0], work.tiles, state.sums[1])
            plain.move_on(work.tiles)
            for lane in range(0, LANES, WIDTH):
                gap = load(work.tiles[1], lane) - forecast.nodes[stride, STRIDE, MEAN]
                store(state.tilts[_Z], lane, gap * (1 / forecast.scale))
        _add_moments(state.accounts, grids, totals, products)
