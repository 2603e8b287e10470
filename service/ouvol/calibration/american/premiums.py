"""The premium for early exercise in each quote: the American's price less the European's.

It is worked out at the smile's volatility for the quote's strike, held constant. This is the usual
de-Americanisation (Burkovska and others, "Calibration to American options", 2018). Once there is a
fit, each premium is multiplied by the ratio of that model's premium to the constant volatility's.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from ouvol.calibration.american.model_premiums import PremiumRatios, constant_premiums
from ouvol.calibration.forwards.curve import as_europeans
from ouvol.calibration.quotes import black
from ouvol.calibration.quotes.table import BidAsk, QuoteTable
from ouvol.calibration.request import CalibrationRequest, Quote
from ouvol.calibration.snapshot import Snapshot
from ouvol.market.american import may_exercise
from ouvol.market.carry import carries_of, sharing
from ouvol.market.market import Market
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import Job

# Premiums are smooth in the strike, so they are solved at so many and interpolated between.
_MOST_STRIKES = 24
# The relative error of a premium at a constant volatility, and of one corrected by the model.
_ERROR, _CORRECTED_ERROR = 0.2, 0.03
# Premiums depend on the forwards and the smiles, and those on the premiums, but only weakly.
_ROUNDS = 3


class QuotedSmiles(NamedTuple):
    """The European volatilities of the quotes that tell one."""

    life: Floats
    strike: Floats
    volatility: Floats

    @classmethod
    def of(cls, snapshot: Snapshot) -> "QuotedSmiles":
        table, volatility = snapshot.table, snapshot.implied.volatilities.middle
        some = snapshot.sound.usable & ~np.isnan(volatility)
        return cls(table.life[some], table.strike[some], volatility[some])

    def at(self, life: float, strikes: Floats) -> Floats:
        """The nearest expiry's running median, so that a bad quote spoils no other's premium."""
        gaps = np.abs(self.life - life)
        [some] = np.nonzero(gaps == gaps.min())
        some = some[np.lexsort((self.volatility[some], self.strike[some]))]
        window = np.clip(np.arange(len(some))[:, None] + np.arange(-2, 3), 0, len(some) - 1)
        medians = np.median(self.volatility[some][window], axis=1)
        return np.interp(strikes, self.strike[some], medians)


class _Premiums(NamedTuple):
    """For every quote; zero for a European."""

    constant: Floats  # at a constant volatility
    corrected: Floats


def de_americanised(
    request: CalibrationRequest,
    quoted: QuoteTable,
    start: Snapshot,
    ratios: PremiumRatios | None,
    job: Job,
) -> Snapshot:
    """The quotes without their premiums, by fixed-point iteration from an earlier snapshot."""
    snapshot = start
    for _ in range(_ROUNDS):
        market, smiles = snapshot.market, QuotedSmiles.of(snapshot)
        premiums = _premiums(market, request.quotes, quoted, smiles, ratios, job)
        table = _less_premiums(quoted, premiums, market, request.quotes)
        error = (_CORRECTED_ERROR if ratios else _ERROR) * premiums.corrected
        snapshot = Snapshot.of(request, table._replace(price_error=error), premiums.corrected)
    return snapshot


def _less_premiums(
    table: QuoteTable, premiums: _Premiums, market: Market, quotes: Sequence[Quote]
) -> QuoteTable:
    """An American's implied volatility is already without the premium at a constant one."""
    prices = BidAsk(*(side - premiums.corrected for side in table.prices))
    correction = premiums.corrected - premiums.constant
    if not correction[~np.isnan(table.volatilities.middle)].any():
        return table._replace(prices=prices)
    options = as_europeans(market, quotes, table)

    def corrected(stated: Floats) -> Floats:
        moved = black.implied_volatility(options, black.time_value_at(options, stated) - correction)
        return np.where((correction != 0) & (moved > 0), moved, stated)

    return table._replace(prices=prices, volatilities=BidAsk(*map(corrected, table.volatilities)))


def _premiums(
    market: Market,
    quotes: Sequence[Quote],
    table: QuoteTable,
    smiles: QuotedSmiles,
    ratios: PremiumRatios | None,
    job: Job,
) -> _Premiums:
    constant, corrected = np.zeros((2, len(quotes)))
    forwards = table.strike * np.exp(-black.log_moneyness(as_europeans(market, quotes, table)))
    [american] = np.nonzero(table.is_american & table.is_live)
    carries = carries_of(market, [quotes[i] for i in american.tolist()], table.life[american])
    for carry, places in sharing(carries).items() if len(smiles.life) else ():
        job.check()
        smile = functools.partial(smiles.at, carry.life)
        for sign in (1.0, -1.0):
            some = american[places][table.sign[american[places]] == sign]
            if not (len(some) and may_exercise(carry, sign)):
                continue
            forward, wanted = forwards[some[:1]], table.strike[some]
            deviation = smile(forward) * math.sqrt(carry.life)
            strikes = _sampled(np.unique(wanted), forward, deviation)
            solved = constant_premiums(carry, strikes, sign, smile(strikes))
            constant[some] = (
                PchipInterpolator(strikes, solved)(wanted) if len(strikes) > 1 else solved
            )
            distances = np.log(wanted / forward) / deviation
            corrected[some] = constant[some] * (
                ratios.at(carry.life, sign, distances) if ratios else 1
            )
    return _Premiums(constant, corrected)


def _sampled(strikes: Floats, forward: Floats, deviation: Floats) -> Floats:
    """Both ends, and most of the rest near the money."""
    if len(strikes) <= _MOST_STRIKES:
        return strikes
    places = np.arcsinh(np.log(strikes / forward) / deviation)
    wanted = np.linspace(places[0], places[-1], _MOST_STRIKES)
    return strikes[np.unique(np.abs(places - wanted[:, None]).argmin(axis=1))]
