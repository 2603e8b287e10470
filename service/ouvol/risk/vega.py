"""The slopes of one kind's prices by the factors on the variance, as [factor, contract].

A method that can price nearby models on the same grids or paths is asked to. Any other is asked for
prices on both sides, with the same seed, at a distance that outweighs its error.
"""

import numpy as np

from ouvol.contracts.contract import Book
from ouvol.numerics.simd import Floats
from ouvol.risk.pillars import FACTOR_BUMP, Pillars, needed
from ouvol.risk.pricer import Pricer
from ouvol.runtime.job import Job

# Of a factor. Below the first, rounding would show; at the second, curvature errs by 0.5%.
_LEAST_BUMP, _LARGEST_BUMP = 1e-4, 0.2
# A typical option's third derivative by a factor, as a share of the spot.
_THIRD_DERIVATIVE = 0.02


class FactorSlopes:
    """A task. `tolerance` is that of the book's prices, if they have one."""

    is_composite = True

    def __init__(
        self, pricer: Pricer, pillars: Pillars, book: Book, tolerance: float | Floats | None = None
    ) -> None:
        self._shape = len(pillars.lives), book.size
        self._lives = book.legs.life
        self._starts = np.append(0.0, pillars.lives[:-1])
        count, unbumped = len(needed(pillars.lives, book.life)), pillars.unbumped
        method = pricer.method.chosen_for(type(book), pricer.features_of(unbumped))
        self._is_held = type(book) in method.varied_contracts
        if self._is_held:
            step = method.variation_step
            self._bumps = [step, -step] if step else [FACTOR_BUMP]
            variations = [each for bump in self._bumps for each in pillars.bumped(bump)[:count]]
            self._pricings = (
                [pricer.pricing(unbumped, book, variations=variations)] if count else []
            )
        else:
            # This balances the prices' error against that of a central difference.
            balanced = (
                3
                * np.max(0.0 if tolerance is None else tolerance)
                / (_THIRD_DERIVATIVE * book.scale)
            ) ** (1 / 3)
            self._bump = min(max(balanced, _LEAST_BUMP), _LARGEST_BUMP)
            sides = zip(pillars.bumped(-self._bump), pillars.bumped(self._bump), strict=True)
            self._pricings = [
                pricer.pricing(side, book.take(np.flatnonzero(self._lives > start)))
                for start, pair in zip(self._starts[:count], sides, strict=False)
                for side in pair
            ]
        self.cost = sum(pricing.cost for pricing in self._pricings)
        self.held_cost = self.cost * self._is_held

    def run(self, job: Job) -> Floats:
        slopes = np.zeros(self._shape)
        for place, (prices, _, outcome) in enumerate(job.map(self._pricings)):
            if self._is_held:
                sides = np.split(np.asarray(outcome.estimate.price_differences), len(self._bumps))
                slopes[: len(sides[0])] = np.mean(list(map(np.divide, sides, self._bumps)), axis=0)
            else:
                factor, is_above = divmod(place, 2)
                slopes[factor, self._lives > self._starts[factor]] += (
                    (is_above - 0.5) * prices / self._bump
                )
        # A factor that begins after a contract's end leaves it at most a trace of interpolation.
        return np.where(self._lives > self._starts[:, None], slopes, 0.0)
