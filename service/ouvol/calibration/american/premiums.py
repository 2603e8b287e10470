"""The premium for early exercise in each quote: the American's price less the European's.

It is worked out at the smile's volatility for the quote's strike, held constant. This is the usual
de-Americanisation (Burkovska and others, "Calibration to American options", 2018). Once there is a
fit, each premium is multiplied by the ratio of that model's premium to the constant volatility's.
The ratio changes little with the market, so trial rates and dividends need no more of `pde`.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from ouvol.calibration.forwards.curve import as_europeans
from ouvol.calibration.forwards.implied_market import implied_market
from ouvol.calibration.quotes import black
from ouvol.calibration.quotes.table import BidAsk, QuoteTable
from ouvol.calibration.request import CalibrationRequest, Quote
from ouvol.calibration.snapshot import Snapshot
from ouvol.market.american import ConstantVolatilityAmericans, may_exercise
from ouvol.market.carry import Carry, carries_of, sharing
from ouvol.market.market import Market
from ouvol.numerics.simd import Floats, Integers
from ouvol.runtime.job import Job

# Premiums are smooth in the strike, so they are solved at so many and interpolated between.
_MOST_STRIKES = 24
# The relative error of a premium at a constant volatility, and of one corrected by the model.
_ERROR, _CORRECTED_ERROR = 0.2, 0.03
# Premiums depend on the forwards, and those on the premiums, but only weakly.
_ROUNDS = 3


def constant_premiums(carry: Carry, strikes: Floats, sign: float, volatilities: Floats) -> Floats:
    americans = ConstantVolatilityAmericans(carry, strikes, np.full(len(strikes), sign))
    return americans.prices(volatilities) - americans.european_prices(volatilities)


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


class OptionSeries(NamedTuple):
    """The American calls, or puts, of one expiry, where early exercise may pay."""

    carry: Carry
    sign: float
    positions: Integers  # among the quotes

    def sampled_strikes(self, table: QuoteTable, smiles: QuotedSmiles, most: int) -> Floats:
        """Both ends, and most of the rest near the money."""
        strikes, (carry, _, _) = np.unique(table.strike[self.positions]), self
        if len(strikes) <= most:
            return strikes
        deviation = smiles.at(carry.life, np.array([carry.spot])) * math.sqrt(carry.life)
        places = np.arcsinh(np.log(strikes / carry.spot) / deviation)
        wanted = np.linspace(places[0], places[-1], most)
        return strikes[np.unique(np.abs(places - wanted[:, None]).argmin(axis=1))]


def american_series(
    market: Market, quotes: Sequence[Quote], table: QuoteTable
) -> Iterator[OptionSeries]:
    [american] = np.nonzero(table.is_american & table.is_live)
    carries = carries_of(market, [quotes[i] for i in american.tolist()], table.life[american])
    for carry, places in sharing(carries).items():
        for sign in (1.0, -1.0):
            positions = american[places][table.sign[american[places]] == sign]
            if len(positions) and may_exercise(carry, sign):
                yield OptionSeries(carry, sign, positions)


class PremiumRatios(NamedTuple):
    """Of a fitted model's premiums to those at a constant volatility."""

    by_life_and_sign: dict[tuple[float, float], tuple[Floats, Floats]]  # strikes, and their ratios

    def at(self, life: float, sign: float, strikes: Floats) -> Floats:
        known = self.by_life_and_sign.get((life, sign))
        return np.ones(len(strikes)) if known is None else np.interp(strikes, *known)


UNCORRECTED = PremiumRatios({})


class EuropeanQuotes(NamedTuple):
    table: QuoteTable
    premiums: Floats  # that were taken out; zero for a quote that was European


class DeAmericaniser(NamedTuple):
    """Takes the premiums out of the quotes, at the smiles of an earlier snapshot."""

    quoted: QuoteTable
    earlier: Snapshot
    ratios: PremiumRatios
    job: Job

    def snapshot(self, request: CalibrationRequest) -> Snapshot:
        return Snapshot.of(request, *self.european_quotes(request))

    def european_quotes(self, request: CalibrationRequest) -> EuropeanQuotes:
        """By fixed-point iteration between the premiums and the market that parity implies."""
        smiles = QuotedSmiles.of(self.earlier)
        found = EuropeanQuotes(self.earlier.table, self.earlier.premiums)
        for _ in range(_ROUNDS if len(smiles.life) else 0):
            market = implied_market(request, found.table).market
            found = self._in_market(market, request.quotes, smiles)
        return found

    def _in_market(
        self, market: Market, quotes: Sequence[Quote], smiles: QuotedSmiles
    ) -> EuropeanQuotes:
        table, (constant, premiums) = self.quoted, np.zeros((2, len(quotes)))
        for series in american_series(market, quotes, table):
            self.job.check()
            (carry, sign, some), wanted = series, table.strike[series.positions]
            strikes = series.sampled_strikes(table, smiles, _MOST_STRIKES)
            solved = constant_premiums(carry, strikes, sign, smiles.at(carry.life, strikes))
            constant[some] = (
                PchipInterpolator(strikes, solved)(wanted) if len(strikes) > 1 else solved
            )
            premiums[some] = constant[some] * self.ratios.at(carry.life, sign, wanted)
        table = table._replace(
            prices=BidAsk(*(side - premiums for side in table.prices)),
            volatilities=_corrected_volatilities(table, premiums - constant, market, quotes),
            price_error=(_ERROR if self.ratios is UNCORRECTED else _CORRECTED_ERROR) * premiums,
        )
        return EuropeanQuotes(table, premiums)


def _corrected_volatilities(
    table: QuoteTable, correction: Floats, market: Market, quotes: Sequence[Quote]
) -> BidAsk:
    """An American's implied volatility is already without the premium at a constant one."""
    if not correction[~np.isnan(table.volatilities.middle)].any():
        return table.volatilities
    options = as_europeans(market, quotes, table)

    def corrected(stated: Floats) -> Floats:
        moved = black.implied_volatility(options, black.time_value_at(options, stated) - correction)
        return np.where((correction != 0) & (moved > 0), moved, stated)

    return BidAsk(*map(corrected, table.volatilities))
