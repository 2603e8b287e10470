"""The market that the quotes imply, and the quotes as European volatilities in that market."""

from typing import NamedTuple

import numpy as np

from ouvol.calibration.forwards.curve import (
    ExpiryForward,
    as_europeans,
    expiry_forwards,
    pricing_market,
)
from ouvol.calibration.forwards.implied_market import implied_market
from ouvol.calibration.quotes.screening import screened
from ouvol.calibration.quotes.table import Exclusions, QuoteTable
from ouvol.calibration.quotes.targets import Targets
from ouvol.calibration.quotes.volatilities import ImpliedQuotes, within_bounds, within_filter
from ouvol.calibration.request import CalibrationRequest, Filter
from ouvol.market.market import Market
from ouvol.numerics.simd import Floats
from ouvol.wire.answers import Notice
from ouvol.wire.errors import invalid


class Snapshot(NamedTuple):
    market: Market
    expiries: list[ExpiryForward]
    table: QuoteTable  # without the premiums
    premiums: Floats  # for early exercise, that were taken out of each quote
    implied: ImpliedQuotes
    sound: Exclusions  # before the request's filter
    exclusions: Exclusions
    notices: list[Notice]

    @classmethod
    def of(
        cls, request: CalibrationRequest, table: QuoteTable, premiums: Floats | None = None
    ) -> "Snapshot":
        market, notices = implied_market(request, table)
        options = as_europeans(market, request.quotes, table)
        implied = ImpliedQuotes.of(options, table)
        premiums = np.zeros(options.size) if premiums is None else premiums
        is_mostly_premium = (premiums > 0) & (
            table.prices.middle - options.intrinsic_value < premiums
        )
        sound = table.exclusions.plus(
            is_mostly_premium, "most of its time value is that of early exercise"
        )
        sound = within_bounds(sound, implied, table)
        if request.screen:
            sound = screened(sound, implied, table)
        exclusions = within_filter(sound, implied, request.filter or Filter(), market)
        expiries = expiry_forwards(options, request.quotes, table)
        return cls(market, expiries, table, premiums, implied, sound, exclusions, notices)

    @property
    def pricing_market(self) -> Market:
        return pricing_market(self.market, self.expiries)

    def targets(self, screens: bool, has_periods: bool, has_jumps: bool = False) -> Targets:
        usable, reasons = self.exclusions
        if not usable.any():
            raise invalid("quotes", f"none can be used; for the first, {reasons[0]}")
        return Targets.of(self.implied, self.table, usable, screens, has_periods, has_jumps)
