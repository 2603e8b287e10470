"""A path's random numbers: a normal for each step and each date, and uniforms for the jumps.

The normals are grouped in a few cells. Scrambled Sobol points set each cell's weighted sum, through
an orthogonal matrix, and pseudo-random numbers fill in the rest, as in a Brownian bridge. With r
what is left of the sum, p a member's share of it, and x a fresh normal,

    member = p r + sqrt(1 - p^2) x,    r -> sqrt(1 - p^2) r - p x

These are rotations, so the members are independent unit normals whatever the cells are. Paths of
one scramble depend on each other anyway, so they share their fresh normals in antithetic pairs.
"""

import math
from typing import NamedTuple

import numpy as np

from ouvol.methods.qmc import sobol
from ouvol.numerics.elementary import ONE_BITS
from ouvol.numerics.jit import inline, kernel
from ouvol.numerics.normals import (
    LANES,
    STATE_WORDS,
    fill_normals,
    next_words,
    start_streams,
)
from ouvol.numerics.simd import (
    WIDTH,
    Floats,
    Integers,
    Words,
    aligned,
    load,
    reinterpret,
    splat,
    store,
)

# Rows of pseudo-random normals that are drawn at once.
_BATCH = 8


class NoiseLayout(NamedTuple):
    """Its rows are the steps, and then the dates."""

    directions: Words  # Sobol's: for the cells, and then for the first uniforms
    rotation: Floats  # [cell, Sobol coordinate]
    cell: Integers  # by row; a row of no cell has a share of 0
    share: Floats
    uniforms: int

    @classmethod
    def independent(cls, rows: int, uniforms: int) -> "NoiseLayout":
        """Pseudo-random numbers alone."""
        directions = np.empty((0, sobol.INDEX_BITS), np.uint64)
        return cls(directions, np.empty((0, 0)), np.zeros(rows, np.int64), np.zeros(rows), uniforms)


class Noise(NamedTuple):
    normals: Floats  # [row, path]
    uniforms: Floats


class _NoiseWorkspace(NamedTuple):
    table: Words
    streams: Words
    coordinates: Floats  # [dimension, lane]
    sums: Floats  # [cell, lane]
    fresh: Floats
    ones: Floats


@inline
def _fill_normals(layout: NoiseLayout, work: _NoiseWorkspace, out: Floats, at: int) -> None:
    used, width = _BATCH * LANES, LANES // 2 if len(layout.rotation) else LANES
    for row in range(len(out)):
        sums, share = work.sums[layout.cell[row]], layout.share[row]
        rest = math.sqrt(1 - share * share)
        if rest > 0 and used == _BATCH * LANES:
            fill_normals(work.streams, work.ones, work.fresh, _BATCH)
            used = 0
        for lane in range(0, LANES, WIDTH):
            left = load(sums, lane)
            if lane < width:
                fresh = load(work.fresh, used + lane)
            else:
                fresh = -load(work.fresh, used + lane - width)
            store(out[row], at + lane, share * left + rest * fresh)
            store(sums, lane, rest * left - share * fresh)
        used += width * (rest > 0)


@inline
def _fill_uniforms(work: _NoiseWorkspace, cells: int, point: int, out: Floats, at: int) -> None:
    for row in range(len(out)):
        if cells + row < len(work.table):
            words = work.table[cells + row]
            high = sobol.high_digits(words, point)
            for lane in range(0, LANES, WIDTH):
                store(out[row], at + lane, reinterpret(load(words, lane) ^ high) - 1.0)
        else:
            for lane in range(0, LANES, WIDTH):
                bits = (next_words(work.streams, lane) >> 12) | ONE_BITS
                store(out[row], at + lane, reinterpret(bits) - 1.0)


@kernel
def _draw(
    layout: NoiseLayout, keys: Words, first: int, count: int, work: _NoiseWorkspace, out: Noise
) -> None:
    cells = len(layout.rotation)
    for scramble in range(len(keys)):
        # A sequence that runs out goes on with a new scramble.
        start, again = first % 2**sobol.INDEX_BITS, np.uint64(first >> sobol.INDEX_BITS)
        key = keys[scramble, 3] + (again << np.uint64(32))
        sobol.scramble(layout.directions, key, start + count, work.table)
        for done in range(0, count, LANES):
            sobol.fill_points(work.table[:cells], start + done, work.coordinates)
            for cell in range(cells):
                a = b = c = d = splat(0.0)
                for column in range(cells):
                    factor, i = layout.rotation[cell, column], column * LANES
                    a += factor * load(work.coordinates, i)
                    b += factor * load(work.coordinates, i + WIDTH)
                    c += factor * load(work.coordinates, i + 2 * WIDTH)
                    d += factor * load(work.coordinates, i + 3 * WIDTH)
                for part, vector in enumerate((a, b, c, d)):
                    store(work.sums[cell], part * WIDTH, vector)
            start_streams(work.streams, keys[scramble], first + done, 1)
            _fill_normals(layout, work, out.normals, scramble * count + done)
            _fill_uniforms(work, cells, start + done, out.uniforms, scramble * count + done)


def draw(layout: NoiseLayout, keys: Words, first: int, count: int) -> Noise:
    """`count` paths, a multiple of LANES, from path `first` on, for each row of `keys` in turn.

    A row of keys is three words for the pseudo-random streams, and one for the scramble.
    """
    cells, paths = max(len(layout.rotation), 1), len(keys) * count
    work = _NoiseWorkspace(
        np.empty((len(layout.directions), sobol.TABLE_WORDS), np.uint64),
        np.empty((STATE_WORDS, LANES), np.uint64),
        aligned(cells, LANES),
        aligned(cells, LANES),
        aligned(_BATCH + 1, LANES),
        np.ones(LANES),
    )
    out = Noise(np.empty((len(layout.cell), paths)), np.empty((layout.uniforms, paths)))
    _draw(layout, keys, first, count, work, out)
    return out
