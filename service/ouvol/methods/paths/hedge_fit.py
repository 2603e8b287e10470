"""A hedge's coefficients, by ridge regression of the payoff on its terms.

    coefficients = (terms terms' + ridge)^-1 terms payoff

The other control variates take part, so that the hedge is left with what they cannot follow. The
paths are used for nothing else, which leaves the price without bias.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ouvol.methods.paths import prices, sampling
from ouvol.methods.paths.draws import Sample
from ouvol.methods.paths.hedge import Hedge
from ouvol.methods.paths.hedge_tables import Forecasts
from ouvol.methods.paths.prices import Target
from ouvol.methods.paths.sampling import SCRAMBLES, GridSampler
from ouvol.methods.paths.steps import StepGrid
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.cholesky import gram_matrix, solve_damped
from ouvol.numerics.normals import LANES
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import Job

# Of dates that share their coefficients. More than the first gain little.
_RUNS = 4, 2, 1
# Noise in the coefficients then adds a few percent to the variance that is left.
_PATHS_PER_TERM = 32
# A term is about 1 on a path that it concerns. So this tames those that hardly any path has met.
_RIDGE = 0.2
# The other controls have no such unit. They are scaled to this length, where the ridge is nothing.
_FREE_LENGTH = 1e4
# Of the terms on one block's paths and branches, which bounds its memory.
_MOST_VALUES = 2**21
# Of one product in the normal equations, in path-steps.
_PRODUCT_COST = 0.05


class HedgeFit(NamedTuple):
    """The targets have their other controls."""

    targets: Sequence[Target]
    hedges: Sequence[Sequence[Hedge]]

    @property
    def _terms(self) -> list[int]:
        return [sum(each.coefficients.size for each in some) for some in self.hedges]

    @property
    def points(self) -> int:
        """Of each scramble."""
        return LANES * -(-_PATHS_PER_TERM * max(self._terms) // (SCRAMBLES * LANES))

    def cost(self, steps: StepGrid, branches: int) -> float:
        terms = sum(each.terms_cost for some in self.hedges for each in some)
        products = _PRODUCT_COST * sum(count**2 for count in self._terms)
        return prices.PathPrices(self.targets).cost(steps, branches) + branches * (terms + products)

    def of(self, sample: Sample, scrambles: int, job: Job) -> list[Floats]:
        """For each target, the products of its value, its controls and its hedges' terms."""
        found, rows = [], prices.by_path(self.targets, sample, job)
        for (target, seen, figures, controls), hedges in zip(rows, self.hedges, strict=True):
            terms = (hedge.terms(seen) for hedge in hedges)
            table = np.vstack([figures[0] - target.centre, *controls, *terms])
            found.append(gram_matrix(table if sample.weights is None else table * sample.weights))
        return found

    def run(self, paths: GridSampler, job: Job) -> "HedgeFit":
        """With its hedges fitted."""
        blocks = paths.blocks(self, 0, self.points, most=_MOST_VALUES / max(self._terms))
        sums: list[Floats | float] = [0.0] * len(self.targets)
        for _, found in sampling.results(blocks, job):
            sums = [before + more for before, more in zip(sums, found, strict=True)]
        return self._replace(hedges=list(map(_fitted, self.hedges, map(np.asarray, sums))))

    def added_to(self, targets: Sequence[Target]) -> list[Target]:
        """Those targets, with any hedges of theirs among their controls."""
        hedges = {t.position: some for t, some in zip(self.targets, self.hedges, strict=True)}
        return [t._replace(controls=[*t.controls, *hedges.get(t.position, ())]) for t in targets]


def finest_first(dynamics: Dynamics, targets: Sequence[Target]) -> Iterator[HedgeFit]:
    """Fits whose coefficients change less and less often, and so cost less."""
    forecasts = [Forecasts(dynamics, target.claim.payoff.times) for target in targets]
    for runs in _RUNS:
        hedges = [
            [
                Hedge.unfitted(own.tables(knock_out, target.market, runs))
                for knock_out in target.claim.payoff.knock_outs
            ]
            for target, own in zip(targets, forecasts, strict=True)
        ]
        yield HedgeFit(targets, hedges)


def _fitted(hedges: Sequence[Hedge], products: Floats) -> list[Hedge]:
    sizes = [hedge.coefficients.size for hedge in hedges]
    others, scales = len(products) - 1 - sum(sizes), np.ones(len(products) - 1)
    with np.errstate(all="ignore"):
        scales[:others] = _FREE_LENGTH / np.sqrt(products.diagonal()[1 : 1 + others])
        matrix, right = products[1:, 1:] * np.outer(scales, scales), products[0, 1:] * scales
    found = np.split(solve_damped(matrix, _RIDGE, right)[others:], np.cumsum(sizes)[:-1])
    return [
        Hedge(hedge.tables, some.reshape(hedge.coefficients.shape))
        for hedge, some in zip(hedges, found, strict=True)
    ]
