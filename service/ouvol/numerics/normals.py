"""Normal random numbers, one stream to a path.

Each stream is NumPy's SFC64 generator, bit for bit, and Box-Muller turns two of its words into two
normals. A path's numbers depend on the seed and its index alone, not on how work is divided.
"""

import math

import numpy as np

from ouvol.numerics.elementary import ONE_BITS, log_of_reduced, reduce_for_log, sin_cos
from ouvol.numerics.jit import inline, kernel
from ouvol.numerics.simd import WIDTH, Floats, Vector, Words, load, reinterpret, store

# Paths that advance together: several vectors, so that their latencies overlap.
LANES = 4 * WIDTH
STATE_WORDS = 4
# As in NumPy's own seeding of SFC64.
_WARM_UP_ROUNDS = 12


def stream_key(seed: int, *purpose: int) -> Words:
    """Three words from which all streams of one seed and purpose start."""
    return np.asarray(np.random.SeedSequence(seed, spawn_key=purpose).generate_state(3, np.uint64))


@inline
def split_mix(key: np.uint64, index: int) -> np.uint64:
    """Output `index` of SplitMix64 (Steele, Lea and Flood, 2014)."""
    word = key + np.uint64(index) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inline
def next_words(state: Words, lane: int) -> Vector:
    a, b = load(state, lane), load(state, LANES + lane)
    c, counter = load(state, 2 * LANES + lane), load(state, 3 * LANES + lane)
    words = a + b + counter
    store(state, lane, b ^ (b >> 11))
    store(state, LANES + lane, c + (c << 3))
    store(state, 2 * LANES + lane, ((c << 24) | (c >> 40)) + words)
    store(state, 3 * LANES + lane, counter + 1)
    return words


@kernel
def start_streams(state: Words, key: Words, first_path: int, paths_per_stream: int) -> None:
    """Seed state[STATE_WORDS, LANES] for the paths from `first_path` on."""
    for lane in range(LANES):
        for word in range(3):
            state[word, lane] = split_mix(key[word], (first_path + lane) // paths_per_stream)
        state[3, lane] = 1
    for _ in range(_WARM_UP_ROUNDS):
        for lane in range(0, LANES, WIDTH):
            next_words(state, lane)


@inline
def _one_to_two(words: Vector) -> Vector:
    return reinterpret((words >> 12) | ONE_BITS)


@kernel
def fill_normals(state: Words, scale: Floats, out: Floats, rows: int) -> None:
    """Write `rows` (rounded up to even) rows of LANES normals, each times its lane's `scale`."""
    pairs = range(0, rows * LANES, 2 * LANES)
    # Short loops keep more iterations in flight than one long one.
    for row in pairs:
        for lane in range(0, LANES, WIDTH):
            exponent, ratio = reduce_for_log(2.0 - _one_to_two(next_words(state, lane)))
            store(out, row + lane, exponent)
            store(out, row + LANES + lane, ratio)
        for lane in range(0, LANES, WIDTH):
            logarithm = log_of_reduced(load(out, row + lane), load(out, row + LANES + lane))
            store(out, row + lane, -2.0 * logarithm)
    for row in pairs:
        for lane in range(0, LANES, WIDTH):
            radius = math.sqrt(load(out, row + lane)) * load(scale, lane)
            words = next_words(state, lane)
            sine, cosine = sin_cos((_one_to_two(words) - 1.5) * math.pi)
            # The angle covers half the circle, and a spare bit picks the half.
            cosine = reinterpret(reinterpret(cosine) ^ (words << 63))
            store(out, row + lane, radius * cosine)
            store(out, row + LANES + lane, radius * sine)
