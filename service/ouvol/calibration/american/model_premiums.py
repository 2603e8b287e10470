"""What early exercise is worth under a fitted model, by `pde`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ouvol.calibration.american.premiums import (
    OptionSeries,
    PremiumRatios,
    QuotedSmiles,
    american_series,
    constant_premiums,
)
from ouvol.calibration.request import Quote
from ouvol.calibration.snapshot import Snapshot
from ouvol.methods.pde.method import DEFAULT_TOLERANCE
from ouvol.methods.pde.plan import early_exercise_premiums
from ouvol.methods.pde.refinement import Figures
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import Job

# A ratio is smoother in the strike than a premium, and is needed less closely. Over the spot.
_RATIO_STRIKES, _RATIO_TOLERANCE = 12, 1e-4


class ModelPremiums(NamedTuple):
    dynamics: Dynamics
    snapshot: Snapshot
    quotes: Sequence[Quote]
    work: float  # the most that it may take, in path-steps
    job: Job

    def _series(self) -> list[OptionSeries]:
        return list(american_series(self.snapshot.pricing_market, self.quotes, self.snapshot.table))

    def _solved(
        self, series: list[OptionSeries], strikes: list[Floats], tolerance: float
    ) -> list[Figures]:
        """For each series at its strikes. The tolerance is over the spot."""
        if not series:
            return []
        counts = list(map(len, strikes))
        premiums = early_exercise_premiums(
            self.dynamics,
            [each.carry for each, count in zip(series, counts, strict=True) for _ in range(count)],
            np.concatenate(strikes),
            np.repeat([each.sign for each in series], counts),
            tolerance * self.snapshot.market.spot,
            self.job,
            self.work,
        )
        return list(
            map(Figures, *(np.split(column, np.cumsum(counts)[:-1]) for column in premiums))
        )

    def of_every_quote(self) -> Figures:
        """To the default tolerance of `/v1/price`, if the work allows."""
        series, (premiums, errors) = self._series(), np.zeros((2, len(self.quotes)))
        strikes = [self.snapshot.table.strike[each.positions] for each in series]
        solved = self._solved(series, strikes, DEFAULT_TOLERANCE)
        for each, figures in zip(series, solved, strict=True):
            premiums[each.positions], errors[each.positions] = figures
        return Figures(premiums, errors)

    def ratios(self) -> PremiumRatios:
        series, smiles, ratios = self._series(), QuotedSmiles.of(self.snapshot), {}
        sampled = [
            each.sampled_strikes(self.snapshot.table, smiles, _RATIO_STRIKES) for each in series
        ]
        # Premiums within the tolerance of zero have a ratio near 1, and not one of two errors.
        slack = 0.5 * _RATIO_TOLERANCE * self.snapshot.market.spot
        solved = self._solved(series, sampled, _RATIO_TOLERANCE)
        for (carry, sign, _), strikes, modelled in zip(series, sampled, solved, strict=True):
            constant = constant_premiums(carry, strikes, sign, smiles.at(carry.life, strikes))
            ratios[carry.life, sign] = strikes, (modelled.values + slack) / (constant + slack)
        return PremiumRatios(ratios)
