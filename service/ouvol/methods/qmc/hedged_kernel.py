"""The compiled loop for hedged paths, which are also tilted towards the strikes.

The noise gets a drift of theta x correlation x v, and the likelihood ratio undoes it. Theta is 0 in
the pricing measure and 1 in the stock's. Each path learns its own from how far it has come, as if
it had been drawn from a normal law at the start, so that the paths fan out over all the strikes. A
second drift leans towards more variance, where a heavy tail has its weight.
"""

from typing import NamedTuple

from ouvol.formula.machine import Program
from ouvol.methods.qmc import hedge, sobol
from ouvol.methods.qmc import kernel as plain
from ouvol.methods.qmc.kernel import GRIDS, ROWS, STRIDE, Points, Process, Workspace
from ouvol.methods.qmc.outlook import DEGREE, MEAN, SLOPE, SQUARE, Outlook
from ouvol.numerics.jit import inline, kernel
from ouvol.numerics.normals import LANES, start_streams
from ouvol.numerics.simd import WIDTH, Flag, Floats, Vector, aligned, is_set, load, store, where

# A path's rows: the move and its variance as the tilt counts them, and its place in the outlook.
_MOVED, _EXPOSED, _LOG_WEIGHT, _Z = range(4)
# Theta's mean, and its variance: a fixed part, and a part over the mean integral of v^2.
_THETA, _THETA_VARIANCE, _FAN = 0.7, 0.06, 0.7
# Paths are drawn as if in proportion to this power of their variance plus the mean one.
_VARIANCE_POWER = 1.5
# Of a step's unit noise. Where sigma explodes, the drift must not.
_LARGEST_DRIFT = 1.0
_ALWAYS_COMPARED = 8


def compared(points: int, period: int) -> int:
    """How many of the first points are hedged on the coarser grids too. Those differ little from
    the finest, so after the first few groups of paths only one in each `period` is."""
    groups = points // LANES
    return LANES * min(groups, _ALWAYS_COMPARED + max(groups - _ALWAYS_COMPARED, 0) // period)


class Setting(NamedTuple):
    """All that is fixed for one number of steps."""

    program: Program
    process: Process
    points: Points
    outlook: Outlook
    mean_variance: float
    period: int  # of comparison


class Books(NamedTuple):
    """Where a group of paths stands."""

    tilts: Floats  # [row, lane]
    sums: Floats  # [the kernel's or the hedge's, grid, sum, lane]
    memory: Floats  # [grid, row, lane]
    accounts: Floats  # [grid, option, entry, lane]
    weights: Floats  # of the widening, which is not used

    @classmethod
    def create(cls, options: int) -> "Books":
        return cls(
            aligned(4, LANES),
            aligned(2, GRIDS, plain.SUMS, LANES),
            aligned(GRIDS, hedge.MEMORY, LANES),
            aligned(GRIDS, options, hedge.ENTRIES, LANES),
            aligned(LANES),
        )


@inline
def _tilt(
    setting: Setting, stride: int, terms: Floats, noise: Floats, tiles: Floats, books: Books
) -> None:
    """Add a drift to a stride's noise."""
    tilts, node = books.tilts, setting.outlook.nodes[stride, 0]
    fan = _THETA_VARIANCE + _FAN / setting.mean_variance
    push = _VARIANCE_POWER * terms[plain.KICK] / setting.outlook.scale
    for lane in range(0, LANES, WIDTH):
        moved, exposed = load(tilts[_MOVED], lane), load(tilts[_EXPOSED], lane)
        loading = terms[plain.MOVE] * terms[plain.LEVEL] * load(tiles[2], lane)
        slope = hedge.horner(node[SLOPE:], DEGREE, load(tilts[_Z], lane))
        variance = exposed + load(books.memory[0, hedge.TO_COME], lane) + 0.25 * abs(slope)
        drift = loading * (_THETA + fan * moved) / (1.0 + fan * exposed)
        drift += push * slope / (variance + setting.mean_variance)
        drift = where(drift < _LARGEST_DRIFT, drift, _LARGEST_DRIFT)
        drift = where(drift > -_LARGEST_DRIFT, drift, -_LARGEST_DRIFT)
        whole = 0.0 * drift
        for i in range(lane, STRIDE * LANES, LANES):
            store(noise, i, load(noise, i) + drift)
            whole += load(noise, i)
        store(tilts[_MOVED], lane, moved + loading * whole)
        store(tilts[_EXPOSED], lane, exposed + STRIDE * loading * loading)
        surprise = drift * (0.5 * STRIDE * drift - whole)
        store(tilts[_LOG_WEIGHT], lane, load(tilts[_LOG_WEIGHT], lane) + surprise)


@inline
def _at_node(row: Floats, inverse_scale: float, y: Vector, sigma: Vector) -> Vector:
    z = (y - row[MEAN]) * inverse_scale
    slope = hedge.horner(row[SLOPE:], DEGREE, z)
    return hedge.horner(row[SQUARE:], DEGREE + 1, z), sigma * slope, slope * slope


@inline
def _sum_news(
    outlook: Outlook, stride: int, span: int, terms: Floats, tiles: Floats, sums: Floats
) -> None:
    rows, inverse, k = outlook.nodes[stride], 1 / outlook.scale, outlook.k[span]
    step = terms[plain.EXPLAINED] + terms[plain.LEFT]
    factors = step, step * k * outlook.correlation[span] * terms[plain.LEVEL], step * k * k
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
    setting: Setting,
    options: Floats,
    which: tuple[int, int, int],
    work: Workspace,
    books: Books,
    stop: Flag,
    totals: Floats,
    products: Floats,
) -> None:
    """For `which` scramble, first point and end, add up the hedge's rows.

    They go to totals[option, grid, row, WIDTH], where a coarser grid's are less the finest's. The
    finest's products go to the lower triangles of products[option, row, row, WIDTH].
    """
    program, process, points, outlook, _, period = setting
    keys, strides = points.keys[which[0]], len(process.span)
    every = strides // (len(outlook.means) - 1)
    sobol.scramble(points.directions, keys[3], which[2], work.table)
    for point in range(which[1], which[2], LANES):
        plain.draw_coarse_noise(points, point, work, books.weights)
        start_streams(work.streams, keys, point, 1)
        group = point // LANES
        grids = GRIDS if group < _ALWAYS_COMPARED or (group + 1) % period == 0 else 1
        books.tilts.fill(0.0)
        books.sums.fill(0.0)
        books.memory.fill(0.0)
        books.accounts.fill(0.0)
        plain.start_at(program, process.start[0], work)
        for stride in range(strides + 1):
            for grid in range(grids if stride % every == 0 else 0):
                hedge.rebalance(
                    options,
                    outlook.polynomials[stride // every],
                    outlook.means[stride // every],
                    books.tilts[_Z],
                    books.tilts[_LOG_WEIGHT],
                    (books.sums[0, grid], books.sums[1, grid]),
                    books.memory[grid],
                    books.accounts[grid],
                )
            if stride == strides or is_set(stop):
                break
            row, span = stride * STRIDE % ROWS, process.span[stride]
            if row == 0:
                plain.fill_noise(points, stride * STRIDE, work)
            noise, terms = work.tiles[0, row * LANES :], process.terms[0, span]
            _tilt(setting, stride, terms[0], noise, work.tiles, books)
            plain.take_stride(program, terms, 0.0, process.correlated, noise, work, books.sums[0])
            _sum_news(outlook, stride, span, terms[0], work.tiles, books.sums[1])
            plain.move_on(work.tiles)
            for lane in range(0, LANES, WIDTH):
                gap = load(work.tiles[1], lane) - outlook.nodes[stride, STRIDE, MEAN]
                store(books.tilts[_Z], lane, gap * (1 / outlook.scale))
        _add_moments(books.accounts, grids, totals, products)
