"""The compiled loop: exact Ornstein-Uhlenbeck paths, summed on three nested time grids.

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
# Sums over a path's steps: of the trapezoid's sigma^2, and of sigma x the step's unit noise.
VARIANCE, STOCHASTIC = range(2)


class Process(NamedTuple):
    """By scenario: from `start`, Y moves to decay x Y + drift + kick x a unit normal."""

    start: Floats
    decay: Floats
    drift: Floats
    kick: Floats
    level: Floats
    shift: Floats
    steps: int
    correlated: bool  # the STOCHASTIC sum is needed


class Points(NamedTuple):
    directions: Words
    keys: Words  # [scramble, word]: three for the bridge's streams, one for the scramble
    components: Floats  # orthogonal: from Sobol coordinates to the coarse grid's noise
    widening: float  # of the first coordinate, which the weights undo


class Workspace(NamedTuple):
    table: Words
    streams: Words
    coordinates: Floats  # [dimension, lane]
    coarse: Floats
    tiles: Floats  # noise, its copy, y, sigma; each with a row before the tile
    ends: Floats  # [scenario, y or sigma, lane], where each path stands
    registers: Floats
    ones: Floats

    @classmethod
    def create(cls, program: Program, dimensions: int, scenarios: int) -> "Workspace":
        return cls(
            np.empty((dimensions, sobol.TABLE_WORDS), np.uint64),
            np.empty((STATE_WORDS, LANES), np.uint64),
            aligned(dimensions, LANES),
            aligned(dimensions, LANES),
            aligned(4, TILE + LANES),
            np.empty((scenarios, 2, LANES)),
            program.workspace(),
            np.ones(LANES),
        )


@kernel
def _draw_coarse_noise(points: Points, first_point: int, work: Workspace, weights: Floats) -> None:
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


@kernel
def _fill_noise(first_step: int, steps: int, work: Workspace) -> None:
    """Unit normals for a tile of steps. `coarse` keeps what is left of each coarse increment."""
    noise, ratio = work.tiles[0], steps // len(work.coarse)
    if ratio > 1:
        fill_normals(work.streams, work.ones, noise, ROWS)
    for row in range(ROWS):
        coarse, remaining = (
            work.coarse[(first_step + row) // ratio],
            ratio - (first_step + row) % ratio,
        )
        scale = math.sqrt(ratio) if remaining == ratio else 1.0
        share = 1 / remaining
        spread = math.sqrt(1 - share)
        for lane in range(0, LANES, WIDTH):
            rest = scale * load(coarse, lane)
            piece = share * rest + spread * load(noise, row * LANES + lane)
            store(noise, row * LANES + lane, piece)
            store(coarse, lane, rest - piece)


@kernel
def _evaluate_sigma(
    program: Program, level: float, shift: float, count: int, work: Workspace
) -> None:
    """For the rows after the first. A path beyond where sigma was checked gets a safe value."""
    sigma, largest = work.tiles[3], math.sqrt(machine.LARGEST_VARIANCE)
    machine.run(program, work.tiles[2, LANES:], count, work.registers)
    for i in range(0, count, WIDTH):
        value = machine.volatility_of(program, load(work.registers, i))
        store(sigma, LANES + i, level * where(abs(value) < largest, value, largest) + shift)


@inline
def _sum_grids(process: Process, scenario: int, lane: int, work: Workspace, sums: Floats) -> None:
    noise, merged, y, sigma = work.tiles[0], work.tiles[1], work.tiles[2], work.tiles[3]
    decay, kick = process.decay[scenario], process.kick[scenario]
    for grid in range(GRIDS):
        stride = LANES << grid
        variances = products = splat(0.0)
        for i in range(lane, TILE, stride):
            left, right = load(sigma, i), load(sigma, i + stride)
            variances += left * left + right * right
        store(sums[grid, VARIANCE], lane, load(sums[grid, VARIANCE], lane) + 0.5 * variances)
        if not process.correlated:
            continue
        for i in range(lane, TILE, stride):
            left, right = load(sigma, i), load(sigma, i + stride)
            # The trapezoid is Stratonovich's integral; the slope's term makes it Ito's.
            move = load(y, i + stride) - load(y, i)
            slope = where(abs(move) > 1e-12 * abs(load(y, i)), (right - left) / move, 0.0)
            products += (left + right) * load(noise, i) - kick * slope
        store(sums[grid, STOCHASTIC], lane, load(sums[grid, STOCHASTIC], lane) + 0.5 * products)
        if grid < GRIDS - 1:
            norm = math.sqrt(1 + decay * decay)
            for i in range(lane, TILE, 2 * stride):
                store(merged, i, (decay * load(noise, i) + load(noise, i + stride)) * (1 / norm))
            noise, decay, kick = merged, decay * decay, kick * norm


@kernel
def _advance(
    program: Program, process: Process, scenario: int, work: Workspace, sums: Floats
) -> None:
    noise, y, sigma, ends = work.tiles[0], work.tiles[2], work.tiles[3], work.ends[scenario]
    decay, drift, kick = process.decay[scenario], process.drift[scenario], process.kick[scenario]
    for lane in range(0, LANES, WIDTH):
        value = load(ends[0], lane)
        store(y, lane, value)
        store(sigma, lane, load(ends[1], lane))
        for i in range(lane, TILE, LANES):
            value = decay * value + (kick * load(noise, i) + drift)
            store(y, i + LANES, value)
        store(ends[0], lane, value)
    _evaluate_sigma(program, process.level[scenario], process.shift[scenario], TILE, work)
    for lane in range(0, LANES, WIDTH):
        store(ends[1], lane, load(sigma, TILE + lane))
        _sum_grids(process, scenario, lane, work, sums)


@kernel
def simulate(
    program: Program,
    process: Process,
    points: Points,
    first_point: int,
    work: Workspace,
    stop: Flag,
    weights: Floats,
    sums: Floats,
) -> None:
    """Fill `weights` by path, and add to sums[scramble, group, scenario, grid, sum, lane]."""
    groups = weights.shape[1]
    for index in range(len(weights)):
        keys = points.keys[index]
        sobol.scramble(points.directions, keys[3], first_point + groups * LANES, work.table)
        for group in range(groups):
            point = first_point + group * LANES
            _draw_coarse_noise(points, point, work, weights[index, group])
            if process.steps > len(work.coarse):
                start_streams(work.streams, keys, point, 1)
            for scenario in range(len(process.start)):
                work.tiles[2, LANES : 2 * LANES].fill(process.start[scenario])
                _evaluate_sigma(
                    program, process.level[scenario], process.shift[scenario], WIDTH, work
                )
                work.ends[scenario, 0].fill(process.start[scenario])
                work.ends[scenario, 1].fill(work.tiles[3, LANES])
            for step in range(0, process.steps, ROWS):
                if is_set(stop):
                    return
                _fill_noise(step, process.steps, work)
                for scenario in range(len(process.start)):
                    _advance(program, process, scenario, work, sums[index, group, scenario])
