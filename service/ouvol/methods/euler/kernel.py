"""The compiled loop: Euler paths of Y on several time grids, all from one Brownian path.

A level is one time grid under one set of parameters. Level 0 draws the noise. Other grids sum its
increments and, between its points, sample the Brownian bridge; so adding levels leaves level 0 as
it was. Paths advance LANES at a time, in tiles of ROWS steps that stay in the first-level cache,
so memory does not grow with the steps.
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
    where,
)

ROWS = TILE // LANES
# Sums over a path: the variance, what Y's noise leaves of it, and the log forward factor.
VARIANCE, RESIDUAL, LOG_FACTOR = range(3)
SUMS = 3
# A run is some steps with the same coefficients. Y moves to decay x Y + drift + diffusion x noise.
FIRST_STEP, END_STEP, DECAY, DRIFT, DIFFUSION, SIGMA_MULTIPLE, CORRELATION = range(7)


class Levels(NamedTuple):
    """Level 0's noise is N(0, 1)."""

    steps: Integers
    step: Floats  # in years
    start: Floats
    shift: Floats  # added to the multiple of sigma
    first_run: Integers
    runs: Floats  # [run, column], level after level
    subsample: bool  # other levels take their Y from level 0's path instead
    right_rule: bool


class EulerWorkspace(NamedTuple):
    streams: Words  # [level 0's or the bridge's, word, lane]
    signs: Floats
    registers: Floats
    paths: Floats  # [level, row x lane]; row 0 is where each path stands
    noise: Floats  # [level, row x lane]
    sums: Floats  # [level, sum, lane]
    bridge: Floats  # a tile of normals, then a row with the rest of the step being divided
    taken: Integers  # steps of each level so far, then the bridge's normals used
    cursor: Integers  # [level, the steps advanced or the run that they have reached]
    fault: Floats  # a y at which sigma failed, or NaN

    @classmethod
    def create(cls, program: Program, levels: int, antithetic: bool) -> "EulerWorkspace":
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
            np.empty((levels, 2), np.int64),
            np.array([math.nan]),
        )


@kernel
def _note_fault(program: Program, path: Floats, count: int, work: EulerWorkspace) -> None:
    for i in range(count):
        variance = machine.variance_of(program, work.registers[0, i])
        if math.isnan(work.fault[0]) and not -ROUNDING_BELOW_ZERO <= variance <= LARGEST_VARIANCE:
            work.fault[0] = path[i]


@kernel
def _add_point(
    program: Program,
    levels: Levels,
    level: int,
    run: int,
    row: int,
    weight: float,
    work: EulerWorkspace,
) -> None:
    """The right rule is the left one, less each run's first point, plus the one after its last."""
    sums, coefficients = work.sums[level], levels.runs[run]
    for lane in range(0, LANES, WIDTH):
        sigma = machine.volatility_of(program, load(work.registers, row * LANES + lane))
        volatility = coefficients[SIGMA_MULTIPLE] * sigma + levels.shift[level]
        variance = (weight * levels.step[level]) * volatility * volatility
        store(sums[VARIANCE], lane, load(sums[VARIANCE], lane) + variance)
        residual = (1 - coefficients[CORRELATION] ** 2) * variance
        store(sums[RESIDUAL], lane, load(sums[RESIDUAL], lane) + residual)


@inline
def _sum_run(
    program: Program,
    levels: Levels,
    level: int,
    run: int,
    rows: range,
    noise: Floats,
    work: EulerWorkspace,
) -> None:
    sums, results, shift = work.sums[level], work.registers[0], levels.shift[level]
    multiple, correlation = levels.runs[run, SIGMA_MULTIPLE], levels.runs[run, CORRELATION]
    for lane in range(0, LANES, WIDTH):
        places = range(rows.start * LANES + lane, rows.stop * LANES, LANES)
        squares = lowest = sigmas = products = noises = splat(0.0)
        for i in places:
            square = machine.variance_of(program, load(results, i))
            lowest = where(square < lowest, square, lowest)
            squares += square
        if not all_of((lowest >= -ROUNDING_BELOW_ZERO) & (squares <= LARGEST_VARIANCE)):
            _note_fault(program, work.paths[level], rows.stop * LANES, work)
        if correlation != 0 or shift != 0:
            for i in places:
                sigma = machine.volatility_of(program, load(results, i))
                sigmas += sigma
                products += sigma * load(noise, i)
                noises += load(noise, i)
        shifted = shift * (2 * multiple * sigmas + len(rows) * shift)
        variance = levels.step[level] * (multiple * multiple * squares + shifted)
        stochastic = math.sqrt(levels.step[0]) * (multiple * products + shift * noises)
        # The forward factor always takes left ends, which makes its mean exactly 1.
        log_factor = correlation * (stochastic - 0.5 * correlation * variance)
        parts = variance, (1 - correlation * correlation) * variance, log_factor
        for part in range(SUMS):
            store(sums[part], lane, load(sums[part], lane) + parts[part])


@inline
def _rows_of(levels: Levels, run: int, advanced: int, rows: int) -> range:
    """The run's part of a tile that begins after so many steps."""
    first, end = int(levels.runs[run, FIRST_STEP]), int(levels.runs[run, END_STEP])
    return range(max(first - advanced, 0), min(end - advanced, rows))


@kernel
def _advance(
    program: Program, levels: Levels, level: int, noise: Floats, rows: int, work: EulerWorkspace
) -> None:
    """Take `rows` steps. The path's tile then holds their starts, and the end of the last."""
    path, (advanced, first_run) = work.paths[level], work.cursor[level]
    first_run += levels.runs[first_run, END_STEP] == advanced
    last_run = first_run
    while levels.runs[last_run, END_STEP] < advanced + rows:
        last_run += 1
    work.cursor[level, 0], work.cursor[level, 1] = advanced + rows, last_run
    if level == 0 or not levels.subsample:
        for run in range(first_run, last_run + 1):
            decay, drift, diffusion = levels.runs[run, DECAY:SIGMA_MULTIPLE]
            some = _rows_of(levels, run, advanced, rows)
            for i in range(some.start * LANES, some.stop * LANES, WIDTH):
                store(path, i + LANES, decay * load(path, i) + (diffusion * load(noise, i) + drift))
    machine.run(program, path, rows * LANES, work.registers)
    for run in range(first_run, last_run + 1):
        some = _rows_of(levels, run, advanced, rows)
        _sum_run(program, levels, level, run, some, noise, work)
        if levels.right_rule and levels.runs[run, FIRST_STEP] >= advanced:
            _add_point(program, levels, level, run, some.start, -1.0, work)
            if run > levels.first_run[level]:
                _add_point(program, levels, level, run - 1, some.start, 1.0, work)


@inline
def _copy_row(source: Floats, source_row: int, target: Floats, target_row: int) -> None:
    for lane in range(0, LANES, WIDTH):
        store(target, target_row * LANES + lane, load(source, source_row * LANES + lane))


@inline
def _next_time(levels: Levels, work: EulerWorkspace, level: int) -> float:
    """As a share of the life. Equal fractions round to equal floats, so nested grids meet."""
    return float((work.taken[level] + 1) / levels.steps[level])


@inline
def _bridge_normals(work: EulerWorkspace) -> int:
    """Where the bridge's next row of normals starts."""
    row = work.taken[-1] % ROWS
    if row == 0:
        fill_normals(work.streams[1], work.signs, work.bridge, ROWS)
    work.taken[-1] += 1
    return int(row * LANES)


@kernel
def _share_step(
    program: Program, levels: Levels, first: int, row: int, work: EulerWorkspace, stop: Flag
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
def _simulate_lanes(program: Program, levels: Levels, work: EulerWorkspace, stop: Flag) -> None:
    count, steps = len(levels.steps), levels.steps[0]
    on_first_grid = 1
    while on_first_grid < count and levels.steps[on_first_grid] == steps and not levels.subsample:
        on_first_grid += 1
    work.sums.fill(0.0)
    work.taken.fill(0)
    for level in range(count):
        work.paths[level, :LANES].fill(levels.start[level])
        work.cursor[level, 0], work.cursor[level, 1] = 0, levels.first_run[level]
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
        machine.run(program, work.paths[level], LANES, work.registers)
        _note_fault(program, work.paths[level], LANES, work)
        if levels.right_rule:
            _add_point(program, levels, level, work.cursor[level, 1], 0, 1.0, work)


@kernel
def simulate(
    program: Program,
    levels: Levels,
    keys: Words,
    first_path: int,
    work: EulerWorkspace,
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
                sums[VARIANCE, lane] = max(sums[VARIANCE, lane], 0.0)
            for row in range(SUMS):
                _copy_row(sums, row, out[level, row], start // LANES)
