"""What the right to exercise early adds to American quotes, so that it can be taken out.

It is worked out at the smile's volatility for each strike, held constant. Once there is a fit,
it is scaled by what a few dozen Americans are worth under the fitted model.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from ouvol.calibration.forwards import live_options
from ouvol.calibration.observed import value_at, volatility_at
from ouvol.calibration.premium_scales import Scales, constant_premiums
from ouvol.calibration.request import Quote
from ouvol.calibration.table import Sides, Table
from ouvol.market.american import may_exercise
from ouvol.market.carry import carries_of, sharing
from ouvol.market.market import Market
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import Job

# Premiums are solved at so many of an expiry's strikes, and interpolated between them.
_MOST_STRIKES = 24
# The share of a premium that is in doubt, without the model's scale and with it.
_DOUBT, _SCALED_DOUBT = 0.2, 0.03


class Premiums(NamedTuple):
    """For every quote; zero for a European."""

    constant: Floats  # at a constant volatility
    modelled: Floats
    doubt: Floats

    @classmethod
    def none(cls, count: int) -> "Premiums":
        return cls(*np.zeros((3, count)))

    def taken_from(self, table: Table, market: Market, quotes: Sequence[Quote]) -> Table:
        """An American's implied volatility is already without the premium at a constant one."""
        volatilities, excess = table.volatilities, self.modelled - self.constant
        if excess[~np.isnan(volatilities.middle)].any():
            options = live_options(market, quotes, table)
            moved = (volatility_at(options, value_at(options, v) - excess) for v in volatilities)
            pairs = zip(moved, volatilities, strict=True)
            volatilities = Sides(
                *(np.where((excess != 0) & (new > 0), new, old) for new, old in pairs)
            )
        prices = Sides(*(side - self.modelled for side in table.prices))
        return table._replace(prices=prices, volatilities=volatilities, doubt=self.doubt)


class Smiles(NamedTuple):
    """The European volatilities of the quotes that tell one."""

    life: Floats
    strike: Floats
    volatility: Floats

    def at(self, life: float, strikes: Floats) -> Floats:
        """The nearest expiry's running median, so that a bad quote spoils no other's premium."""
        gaps = np.abs(self.life - life)
        [some] = np.nonzero(gaps == gaps.min())
        some = some[np.lexsort((self.volatility[some], self.strike[some]))]
        window = np.clip(np.arange(len(some))[:, None] + np.arange(-2, 3), 0, len(some) - 1)
        medians = np.median(self.volatility[some][window], axis=1)
        return np.interp(strikes, self.strike[some], medians)


def premiums(
    market: Market,
    quotes: Sequence[Quote],
    table: Table,
    smiles: Smiles,
    scales: Scales | None,
    job: Job,
) -> Premiums:
    found, options = Premiums.none(len(quotes)), live_options(market, quotes, table)
    [american] = np.nonzero(table.is_american & table.is_live)
    carries = carries_of(market, [quotes[i] for i in american.tolist()], table.life[american])
    for carry, places in sharing(carries).items() if len(smiles.life) else ():
        job.check()
        smile = functools.partial(smiles.at, carry.life)
        for sign in (1.0, -1.0):
            some = american[places][table.sign[american[places]] == sign]
            if not (len(some) and may_exercise(carry, sign)):
                continue
            forward = (
                table.strike[some[0]]
                * options.discounted_forward[some[0]]
                / options.discounted_strike[some[0]]
            )
            deviation = smile(np.array([forward]))[0] * math.sqrt(carry.life)
            strikes = _sampled(np.unique(table.strike[some]), forward, deviation)
            solved = constant_premiums(carry, strikes, sign, smile(strikes))
            wanted = table.strike[some]
            found.constant[some] = (
                PchipInterpolator(strikes, solved)(wanted) if len(strikes) > 1 else solved
            )
            scale = (
                scales.at(carry.life, sign, np.log(wanted / forward) / deviation) if scales else 1.0
            )
            found.modelled[some] = scale * found.constant[some]
    return found._replace(doubt=(_SCALED_DOUBT if scales else _DOUBT) * found.modelled)


def _sampled(strikes: Floats, forward: float, deviation: float) -> Floats:
    """Both ends, and most of the rest near the money."""
    if len(strikes) <= _MOST_STRIKES:
        return strikes
    places = np.arcsinh(np.log(strikes / forward) / deviation)
    wanted = np.linspace(places[0], places[-1], _MOST_STRIKES)
    return strikes[np.unique(np.abs(places - wanted[:, None]).argmin(axis=1))]
