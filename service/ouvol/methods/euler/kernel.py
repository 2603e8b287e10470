"""The compiled loop: Euler paths of Y on several time grids, all from one Brownian path.

Paths advance LANES at a time, in tiles of ROWS steps that stay in the first-level cache, so memory
does not grow with the steps. Level 0 draws the noise. Other grids sum its increments and, between
its points, sample the Brownian bridge; so adding levels leaves level 0 as it was.
"""

import math
from typing import NamedTuple

import numpy as np

from ouvol.formula import machine
from ouvol.formula.machine import LARGEST_VARIANCE, ROUNDING_BELOW_ZERO, TILE, Program
from ouvol.numerics.jit import inline, kernel
from ouvol.numerics.normals import LANES, STATE_WORDS, fill_normals, start_streams
from ouvol.numerics.simd import (
    WIDTH,
    Flag,
    Floats,
    Integers,
    Words,
    aligned,
    all_of,
    is_set,
    load,
    splat,
    store,
)

ROWS = TILE // LANES
# Sums over a path: of sigma^2 at the left and right ends of the steps, and of sigma x noise.
LEFT, RIGHT, STOCHASTIC = range(3)
SUMS = 3


class Levels(NamedTuple):
    """From `start`, Y moves to decay x Y + drift + kick x noise. Level 0's noise is N(0, 1)."""

    steps: Integers
    start: Floats
    decay: Floats
    drift: Floats
    kick: Floats
    shift: Floats  # added to sigma
    subsample: bool  # other levels take their Y from level 0's path instead
    correlated: bool  # the STOCHASTIC sum is needed


class Workspace(NamedTuple):
    streams: Words  # [level 0's or the bridge's, word, lane]
    signs: Floats
    registers: Floats
    paths: Floats  # [level, row x lane]; row 0 is where each path stands
    noise: Floats  # [level, row x lane]
    sums: Floats  # [level, sum, lane]
    bridge: Floats  # a tile of normals, then a row with the rest of the step being divided
    taken: Integers  # steps of each level so far, then the bridge's normals used
    fault: Floats  # a y at which sigma failed, or NaN

    @classmethod
    def create(cls, program: Program, levels: int, antithetic: bool) -> "Workspace":
        signs = np.ones(LANES)
        if antithetic:
            signs[1::2] = -1
        tiles = aligned(2 * levels + 1, TILE + LANES)
        return cls(
            aligned(2, STATE_WORDS, LANES, dtype=np.uint64),
            signs,
            program.workspace(),
            tiles[:levels],
            tiles[levels:-1],
            np.empty((levels, SUMS, LANES)),
            tiles[-1],
            np.empty(levels + 1, np.int64),
            np.array([math.nan]),
        )


@kernel
def _note_fault(program: Program, path: Floats, count: int, work: Workspace) -> None:
    for i in range(count):
        variance = machine.variance_of(program, work.registers[0, i])
        if math.isnan(work.fault[0]) and not -ROUNDING_BELOW_ZERO <= variance <= LARGEST_VARIANCE:
            work.fault[0] = path[i]


@kernel
def _advance(
    program: Program, levels: Levels, level: int, noise: Floats, rows: int, work: Workspace
) -> None:
    """Take `rows` steps. The path's tile then holds their ends, and row 0 the last of them."""
    path, sums, results = work.paths[level], work.sums[level], work.registers[0]
    count = rows * LANES
    if level == 0 or not levels.subsample:
        decay, drift, kick = levels.decay[level], levels.drift[level], levels.kick[level]
        for lane in range(0, LANES, WIDTH):
            y = load(path, lane)
            for i in range(lane, count, LANES):
                y = decay * y + (kick * load(noise, i) + drift)
                store(path, i + LANES, y)
    machine.run(program, path, count, work.registers)
    machine.shift_results(program, levels.shift[level], count, work.registers)
    for lane in range(0, LANES, WIDTH):
        variances = splat(0.0)
        usable = variances == 0.0
        for i in range(lane, count, LANES):
            variance = machine.variance_of(program, load(results, i))
            usable = usable & (variance >= -ROUNDING_BELOW_ZERO)
            variances += variance
        if not all_of(usable & (variances <= LARGEST_VARIANCE)):
            _note_fault(program, path, count, work)
        store(sums[LEFT], lane, load(sums[LEFT], lane) + variances)
        if levels.correlated:
            products = splat(0.0)
            for i in range(lane, count, LANES):
                products += machine.volatility_of(program, load(results, i)) * load(noise, i)
            store(sums[STOCHASTIC], lane, load(sums[STOCHASTIC], lane) + products)


@inline
def _copy_row(source: Floats, source_row: int, target: Floats, target_row: int) -> None:
    for lane in range(0, LANES, WIDTH):
        store(target, target_row * LANES + lane, load(source, source_row * LANES + lane))


@inline
def _next_time(levels: Levels, work: Workspace, level: int) -> float:
    """As a share of the life. Equal fractions round to equal floats, so nested grids meet."""
    return float((work.taken[level] + 1) / levels.steps[level])


@inline
def _bridge_normals(work: Workspace) -> int:
    """Where the bridge's next row of normals starts."""
    row = work.taken[-1] % ROWS
    if row == 0:
        fill_normals(work.streams[1], work.signs, work.bridge, ROWS)
    work.taken[-1] += 1
    return int(row * LANES)


@kernel
def _share_step(
    program: Program, levels: Levels, first: int, row: int, work: Workspace, stop: Flag
) -> None:
    """Hand level 0's step in `row` to the levels from `first` on, divided at their grid points."""
    others = range(first, len(levels.steps))
    now, end = work.taken[0] / levels.steps[0], _next_time(levels, work, 0)
    _copy_row(work.noise[0], row, work.bridge, ROWS)
    while now < end and not is_set(stop):
        until = end
        for level in others:
            until = min(until, _next_time(levels, work, level))
        share = (until - now) / (end - now)
        spread = math.sqrt(share * (end - until) * levels.steps[0])
        normals = _bridge_normals(work) if until < end else 0
        for lane in range(0, LANES, WIDTH):
            rest = load(work.bridge, TILE + lane)
            piece = share * rest + spread * load(work.bridge, normals + lane)
            store(work.bridge, TILE + lane, rest - piece)
            for level in others:
                noise, i = work.noise[level], work.taken[level] % ROWS * LANES + lane
                store(noise, i, load(noise, i) + piece)
        for level in others:
            if _next_time(levels, work, level) == until:
                rows = work.taken[level] % ROWS + 1
                work.taken[level] += 1
                if levels.subsample:
                    _copy_row(work.paths[0], row + (until == end), work.paths[level], rows)
                if rows == ROWS or until == 1:
                    _advance(program, levels, level, work.noise[level], rows, work)
                    _copy_row(work.paths[level], rows, work.paths[level], 0)
                    work.noise[level].fill(0.0)
        now = until
    work.taken[0] += 1


@kernel
def _add_end_variance(
    program: Program, levels: Levels, level: int, weight: float, work: Workspace
) -> None:
    machine.run(program, work.paths[level], LANES, work.registers)
    machine.shift_results(program, levels.shift[level], LANES, work.registers)
    _note_fault(program, work.paths[level], LANES, work)
    for lane in range(LANES):
        variance = machine.variance_of(program, work.registers[0, lane])
        work.sums[level, RIGHT, lane] += weight * variance


@kernel
def _simulate_lanes(program: Program, levels: Levels, work: Workspace, stop: Flag) -> None:
    count, steps = len(levels.steps), levels.steps[0]
    on_first_grid = 1
    while on_first_grid < count and levels.steps[on_first_grid] == steps and not levels.subsample:
        on_first_grid += 1
    work.sums.fill(0.0)
    work.taken.fill(0)
    for level in range(count):
        work.paths[level, :LANES].fill(levels.start[level])
        _add_end_variance(program, levels, level, -1.0, work)
    for step in range(0, steps, ROWS):
        if is_set(stop) or not math.isnan(work.fault[0]):
            return
        rows = min(ROWS, steps - step)
        fill_normals(work.streams[0], work.signs, work.noise[0], rows)
        for level in range(on_first_grid):
            _advance(program, levels, level, work.noise[0], rows, work)
        if on_first_grid < count:
            for row in range(rows):
                _share_step(program, levels, on_first_grid, row, work, stop)
        for level in range(on_first_grid):
            _copy_row(work.paths[level], rows, work.paths[level], 0)
    for level in range(count):
        _add_end_variance(program, levels, level, 1.0, work)


@kernel
def simulate(
    program: Program,
    levels: Levels,
    keys: Words,
    first_path: int,
    work: Workspace,
    stop: Flag,
    out: Floats,
) -> None:
    """Fill out[level, sum, path] for the paths from `first_path` on."""
    paths_per_stream = 2 if work.signs[1] < 0 else 1
    for start in range(0, out.shape[2], LANES):
        for stream in range(min(len(levels.steps), 2)):
            start_streams(work.streams[stream], keys[stream], first_path + start, paths_per_stream)
        _simulate_lanes(program, levels, work, stop)
        for level in range(len(out)):
            sums = work.sums[level]
            for lane in range(LANES):
                sums[RIGHT, lane] = max(sums[LEFT, lane] + sums[RIGHT, lane], 0.0)
                sums[LEFT, lane] = max(sums[LEFT, lane], 0.0)
            for row in range(SUMS):
                _copy_row(sums, row, out[level, row], start // LANES)
