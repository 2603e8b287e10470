"""Splitting: one path of Y gets several draws of the stock's own noise and of the jumps.

A path's figures are then the means over its branches. That pays where Y takes many steps between
dates, since the branches share them. With n branches, and r the variance within a path over that
between paths, the variance is multiplied by

    (1 + r / n) / (1 + r)

See Asmussen and Glynn, Stochastic Simulation (2007), chapter V.
"""

from typing import NamedTuple

import numpy as np

from ouvol.methods.paths import jumps
from ouvol.methods.paths.directions import branch_layout, noise_layout
from ouvol.methods.paths.draws import Draw, Simulated
from ouvol.methods.paths.noise import NoiseLayout, draw
from ouvol.methods.paths.steps import StepGrid
from ouvol.numerics.simd import Words

# Two would seldom make up for the Sobol coordinates that Y and the stock can no longer share.
COUNTS = 1, 4, 8, 16, 32, 64
# r, as is usual once a hedge has followed Y.
_WITHIN_OVER_BETWEEN = 16


def variance_share(branches: int) -> float:
    return (1 + _WITHIN_OVER_BETWEEN / branches) / (1 + _WITHIN_OVER_BETWEEN)


class NoiseSource(NamedTuple):
    of_paths: NoiseLayout
    of_branches: NoiseLayout | None
    branches: int

    @classmethod
    def of(cls, model: Simulated, steps: StepGrid, branches: int) -> "NoiseSource":
        uniforms = jumps.uniform_count(model.dynamics.jumps, steps.dates)
        if branches == 1:
            return cls(noise_layout(model, steps, uniforms), None, 1)
        of_y = noise_layout(model, steps, 0, with_own=False)
        return cls(of_y, branch_layout(steps, uniforms), branches)

    def draw(self, steps: StepGrid, keys: Words, first: int, points: int) -> Draw:
        """So many paths from the `first` on, for each scramble's row of `keys` in turn."""
        found = Draw.of(steps, draw(self.of_paths, keys, first, points))
        if self.of_branches is None:
            return found
        # A path's branches are successive Sobol points of another scramble.
        rows, branches = keys.tolist(), self.branches
        others = [np.random.SeedSequence(row).generate_state(len(row), np.uint64) for row in rows]
        own = draw(
            self.of_branches, np.array(others, np.uint64), first * branches, points * branches
        )
        # Those groups go to the paths in a random order, or the digits of the two sequences would
        # move together. This is Latin supercube sampling (Owen, 1998).
        orders = np.array(
            [np.random.default_rng([*row, first]).permutation(points) for row in rows]
        )
        order = (orders + points * np.arange(len(rows))[:, None]).ravel()
        normals, uniforms = (
            table.reshape(len(table), len(order), branches).take(order, 1).reshape(table.shape)
            for table in own
        )
        return found._replace(stock_noise=normals, uniforms=uniforms)
