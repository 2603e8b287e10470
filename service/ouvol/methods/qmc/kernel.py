"""The compiled loop: exact Ornstein-Uhlenbeck paths, summed on three nested time grids.

A step of length h, with a unit normal Z, is exact:

    Y -> mean + (Y - mean) exp(-alpha h) + k sqrt((1 - exp(-2 alpha h)) / (2 alpha)) Z

The integrals that conditional.py needs are taken by the trapezoid rule, with Ito's correction.

Sobol coordinates drive the principal components of the noise on a coarse grid. Finer steps fill in
its Brownian bridge with pseudo-random numbers, a tile at a time.
"""

import math
from typing import NamedTuple

import numpy as np

from ouvol.formula import machine
from ouvol.formula.machine import TILE, Program
from ouvol.methods.qmc import sobol
from ouvol.numerics.jit import inline, kernel
from ouvol.numerics.normals import LANES, STATE_WORDS, fill_normals, start_streams
from ouvol.numerics.simd import (
    WIDTH,
    Flag,
    Floats,
    Integers,
    Vector,
    Words,
    aligned,
    is_set,
    load,
    splat,
    store,
    where,
)

ROWS = TILE // LANES
# Each grid has every second point of the one before.
GRIDS = 3
# A step of the coarsest grid, in steps of the finest.
STRIDE = 4
# With v = level x sigma, a path's integrals: the move, of correlation v dZ; its quadratic
# variation, the variance that Y's noise explains; and the rest of v^2.
MOVE, EXPLAINED, RESIDUAL = range(3)
SUMS = 3
# A step's terms are the weights of those sums, and then these. Y moves to
# decay x Y + drift + diffusion x a unit normal.
DECAY, DRIFT, DIFFUSION, LEVEL = range(3, 7)
# The unit noises of its two halves, so weighted, are its own.
EARLY, LATE = range(7, 9)
TERMS = 9


class Process(NamedTuple):
    start: Floats  # by scenario
    shift: Floats
    terms: Floats  # [scenario, span, grid, term]
    span: Integers  # of each stride
    correlated: bool  # the MOVE sum is needed


class Points(NamedTuple):
    directions: Words
    keys: Words  # [scramble, word]: three for the bridge's streams, one for the scramble
    cell: Integers  # of the coarse grid, by step
    edges: Integers  # of the cells, in steps
    components: Floats  # orthogonal: from Sobol coordinates to the cells' noise
    widening: float  # importance sampling: the first coordinate's standard deviation


class QmcWorkspace(NamedTuple):
    table: Words
    streams: Words
    coordinates: Floats  # [dimension, lane]
    coarse: Floats
    tiles: Floats  # a tile of noise, then y and sigma at a stride's nodes
    ends: Floats  # [scenario, y or sigma, lane], where each path stands
    registers: Floats
    ones: Floats

    @classmethod
    def create(cls, program: Program, dimensions: int, scenarios: int) -> "QmcWorkspace":
        return cls(
            np.empty((dimensions, sobol.TABLE_WORDS), np.uint64),
            np.empty((STATE_WORDS, LANES), np.uint64),
            aligned(dimensions, LANES),
            aligned(dimensions, LANES),
            aligned(3, TILE + LANES),
            np.empty((scenarios, 2, LANES)),
            program.workspace(),
            np.ones(LANES),
        )


@inline
def draw_coarse_noise(
    points: Points, first_point: int, work: QmcWorkspace, weights: Floats
) -> None:
    z = work.coordinates
    sobol.fill_points(work.table, first_point, z)
    for lane in range(LANES):
        weights[lane] = points.widening * math.exp(0.5 * (1 - points.widening**2) * z[0, lane] ** 2)
        z[0, lane] *= points.widening
    for row in range(len(z)):
        a = b = c = d = splat(0.0)
        for column in range(len(z)):
            factor, i = points.components[row, column], column * LANES
            a += factor * load(z, i)
            b += factor * load(z, i + WIDTH)
            c += factor * load(z, i + 2 * WIDTH)
            d += factor * load(z, i + 3 * WIDTH)
        for part, vector in enumerate((a, b, c, d)):
            store(work.coarse[row], part * WIDTH, vector)


@inline
def fill_noise(points: Points, first_step: int, work: QmcWorkspace) -> None:
    """Unit normals for a tile of steps. `coarse` keeps what is left of each cell's increment."""
    noise = work.tiles[0]
    if len(points.cell) > len(work.coarse):
        fill_normals(work.streams, work.ones, noise, ROWS)
    for row in range(ROWS):
        step = first_step + row
        cell = points.cell[step]
        coarse, remaining = work.coarse[cell], points.edges[cell + 1] - step
        scale = math.sqrt(remaining) if step == points.edges[cell] else 1.0
        share = 1 / remaining
        spread = math.sqrt(1 - share)
        for lane in range(0, LANES, WIDTH):
            rest = scale * load(coarse, lane)
            piece = share * rest + spread * load(noise, row * LANES + lane)
            store(noise, row * LANES + lane, piece)
            store(coarse, lane, rest - piece)


@inline
def _evaluate_sigma(program: Program, work: QmcWorkspace) -> None:
    """At the nodes after the first. A path beyond where sigma was checked gets a safe value."""
    sigma, largest = work.tiles[2], math.sqrt(machine.LARGEST_VARIANCE)
    machine.run(program, work.tiles[1, LANES:], STRIDE * LANES, work.registers)
    for i in range(0, STRIDE * LANES, WIDTH):
        value = machine.volatility_of(program, load(work.registers, i))
        beyond = where(value > 0.0, largest, where(value < 0.0, -largest, 0.0))
        store(sigma, LANES + i, where(abs(value) < largest, value, beyond))


@inline
def nodes(rows: Floats, i: int) -> Vector:
    """The five values along a stride."""
    middle = load(rows, i + LANES), load(rows, i + 2 * LANES), load(rows, i + 3 * LANES)
    return load(rows, i), middle[0], middle[1], middle[2], load(rows, i + 4 * LANES)


@inline
def trapezoids(a: Vector, b: Vector, c: Vector, d: Vector, e: Vector) -> Vector:
    """By grid, in units of its step."""
    ends = 0.5 * (a + e)
    return ends + c + (b + d), ends + c, ends


@inline
def _ito(y: Vector, v: Vector, left: int, right: int, noise: Vector, diffusion: float) -> Vector:
    """Twice a step's integral of v by unit noise.

    The trapezoid is Stratonovich's integral; the slope's term makes it Ito's.
    """
    move = y[right] - y[left]
    slope = where(abs(move) > 1e-12 * abs(y[left]), (v[right] - v[left]) / move, 0.0)
    return (v[left] + v[right]) * noise - diffusion * slope


@inline
def add(sums: Floats, grid: int, row: int, lane: int, amount: Vector) -> None:
    i = (grid * SUMS + row) * LANES + lane
    store(sums, i, load(sums, i) + amount)


@inline
def take_stride(
    program: Program,
    terms: Floats,
    shift: float,
    correlated: bool,
    noise: Floats,
    work: QmcWorkspace,
    sums: Floats,
) -> None:
    """Fill in the nodes after the first, and add to sums[grid, sum, lane]."""
    tiles, decay, drift, diffusion = (
        work.tiles,
        terms[0, DECAY],
        terms[0, DRIFT],
        terms[0, DIFFUSION],
    )
    for i in range(0, STRIDE * LANES, WIDTH):
        store(tiles[1], i + LANES, decay * load(tiles[1], i) + (diffusion * load(noise, i) + drift))
    _evaluate_sigma(program, work)
    level, diffusions = (
        terms[0, LEVEL],
        (terms[0, DIFFUSION], terms[1, DIFFUSION], terms[2, DIFFUSION]),
    )
    early, late, earlier, later = terms[1, EARLY], terms[1, LATE], terms[2, EARLY], terms[2, LATE]
    for lane in range(0, LANES, WIDTH):
        a, b, c, d, e = nodes(tiles[2], lane)
        a, b, c = level * a + shift, level * b + shift, level * c + shift
        d, e = level * d + shift, level * e + shift
        squares = trapezoids(a * a, b * b, c * c, d * d, e * e)
        for grid in range(GRIDS):
            add(sums, grid, RESIDUAL, lane, terms[grid, RESIDUAL] * squares[grid])
        if not correlated:
            continue
        v, y, z = (a, b, c, d, e), nodes(tiles[1], lane), nodes(noise, lane)
        halves = early * z[0] + late * z[1], early * z[2] + late * z[3]
        fine = _ito(y, v, 0, 1, z[0], diffusions[0]) + _ito(y, v, 1, 2, z[1], diffusions[0])
        moves = (
            fine + _ito(y, v, 2, 3, z[2], diffusions[0]) + _ito(y, v, 3, 4, z[3], diffusions[0]),
            _ito(y, v, 0, 2, halves[0], diffusions[1]) + _ito(y, v, 2, 4, halves[1], diffusions[1]),
            _ito(y, v, 0, 4, earlier * halves[0] + later * halves[1], diffusions[2]),
        )
        for grid in range(GRIDS):
            add(sums, grid, MOVE, lane, 0.5 * terms[grid, MOVE] * moves[grid])
            add(sums, grid, EXPLAINED, lane, terms[grid, EXPLAINED] * squares[grid])


@inline
def _copy_row(source: Floats, target: Floats) -> None:
    for lane in range(0, LANES, WIDTH):
        store(target, lane, load(source, lane))


@inline
def move_on(tiles: Floats) -> None:
    """The stride's last node becomes its first."""
    _copy_row(tiles[1, STRIDE * LANES :], tiles[1])
    _copy_row(tiles[2, STRIDE * LANES :], tiles[2])


@inline
def start_at(program: Program, y0: float, work: QmcWorkspace) -> None:
    work.tiles[1, : (STRIDE + 1) * LANES].fill(y0)
    _evaluate_sigma(program, work)
    move_on(work.tiles)


@inline
def _advance(
    program: Program, process: Process, scenario: int, step: int, work: QmcWorkspace, sums: Floats
) -> None:
    """By one tile."""
    for row in range(2):
        _copy_row(work.ends[scenario, row], work.tiles[1 + row])
    for row in range(0, ROWS, STRIDE):
        terms = process.terms[scenario, process.span[(step + row) // STRIDE]]
        noise, shift = work.tiles[0, row * LANES :], process.shift[scenario]
        take_stride(program, terms, shift, process.correlated, noise, work, sums)
        move_on(work.tiles)
    for row in range(2):
        _copy_row(work.tiles[1 + row], work.ends[scenario, row])


@kernel
def simulate(
    program: Program,
    process: Process,
    points: Points,
    first_point: int,
    work: QmcWorkspace,
    stop: Flag,
    weights: Floats,
    sums: Floats,
) -> None:
    """Fill `weights` by path, and add to sums[scramble, group, scenario, grid, sum, lane]."""
    groups, steps = weights.shape[1], STRIDE * len(process.span)
    for index in range(len(weights)):
        keys = points.keys[index]
        sobol.scramble(points.directions, keys[3], first_point + groups * LANES, work.table)
        for group in range(groups):
            point = first_point + group * LANES
            draw_coarse_noise(points, point, work, weights[index, group])
            if steps > len(work.coarse):
                start_streams(work.streams, keys, point, 1)
            for scenario in range(len(process.start)):
                start_at(program, process.start[scenario], work)
                work.ends[scenario, 0].fill(process.start[scenario])
                work.ends[scenario, 1].fill(work.tiles[2, 0])
            for step in range(0, steps, ROWS):
                if is_set(stop):
                    return
                fill_noise(points, step, work)
                for scenario in range(len(process.start)):
                    _advance(program, process, scenario, step, work, sums[index, group, scenario])
