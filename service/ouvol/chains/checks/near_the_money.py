"""What a few of a chain's expiries show near the money: a forward, and an implied volatility.

By put-call parity, call - put = discount x (forward - strike). So the line through call - put has a
slope of about -1 if prices and strikes are in one unit, and crosses zero at the forward whatever
their units.
"""

import math
from collections import defaultdict
from itertools import combinations
from statistics import median
from typing import NamedTuple

import numpy as np

from ouvol.chains.cells.dates import Timestamp
from ouvol.chains.coin import PARITY_STRIKES
from ouvol.chains.maturities import years_to
from ouvol.chains.options import ListedOption
from ouvol.chains.quotes import Form, price_of
from ouvol.market.black_scholes import implied_deviation

TypeAndStrike = tuple[str, float]

# A wrong date shows most in the first expiries, and a wrong unit in all alike.
_FIRST_EXPIRIES = 3
# So many options nearest the forward are compared, if they are within this share of it.
_NEAREST, _NEAR = 4, 0.15
# Vendors write up to 2% for a volatility that they could not find.
_LARGEST_PLACEHOLDER = 0.02


class ParityLine(NamedTuple):
    slope: float  # the fall in call - put for each unit of strike
    forward: float
    scatter: float  # of the forwards that its strikes imply, as a share of the forward


class ExpirySample(NamedTuple):
    maturity: str | float
    years: float | None
    prices: dict[TypeAndStrike, float]
    volatilities: dict[TypeAndStrike, float]  # the file's own
    stated_forward: float | None

    def strikes(self) -> list[float]:
        return sorted({strike for _, strike in self.prices})

    def parity(self) -> ParityLine | None:
        """By medians (the Theil-Sen estimator), so that a stale quote does no harm."""
        gaps = [
            (strike, call - self.prices["put", strike])
            for (side, strike), call in self.prices.items()
            if side == "call" and ("put", strike) in self.prices
        ]
        nearest = sorted(gaps, key=lambda pair: abs(pair[1]))[:PARITY_STRIKES]
        if len(nearest) < 3:
            return None
        slope = median((a - b) / (high - low) for (low, a), (high, b) in combinations(nearest, 2))
        forwards = [strike + gap / slope for strike, gap in nearest] if slope > 0 else [0.0]
        if not 0 < (forward := median(forwards)) < math.inf:
            return None
        return ParityLine(slope, forward, median(abs(f / forward - 1) for f in forwards))

    def forward(self, spot: float | None) -> float | None:
        return line.forward if (line := self.parity()) else self.stated_forward or spot

    def deviations(self, forward: float) -> dict[TypeAndStrike, float]:
        """Black's volatility x sqrt(years) near the money, with no discounting. It is infinite for
        a price that no volatility reaches."""
        time_values = {
            (side, strike): price - max((forward - strike) * (1 if side == "call" else -1), 0)
            for (side, strike), price in self.prices.items()
            if abs(strike / forward - 1) < _NEAR
        }
        priced = [option for option, value in time_values.items() if value > 0]
        nearest = sorted(priced, key=lambda option: abs(option[1] - forward))[:_NEAREST]
        strikes = np.array([strike / forward for _, strike in nearest])
        values = np.array([time_values[option] / forward for option in nearest])
        found = implied_deviation(np.ones(len(nearest)), strikes, values)
        return dict(zip(nearest, np.nan_to_num(found, nan=math.inf).tolist(), strict=True))

    def own_and_stated(self, forward: float) -> tuple[float, float] | None:
        """The deviation that the prices give, and the file's volatility for the same options."""
        deviations = self.deviations(forward)
        if not (both := [option for option in deviations if option in self.volatilities]):
            return None
        return median(deviations[x] for x in both), median(self.volatilities[x] for x in both)


def _sample(
    maturity: str | float, years: float | None, options: list[ListedOption], forms: list[Form]
) -> ExpirySample:
    prices = {(x.type, x.strike): price for x in options if (price := price_of(x, forms))}
    volatilities = {
        (x.type, x.strike): volatility
        for x in options
        if (volatility := x.numbers.get("implied_volatility", 0)) > _LARGEST_PLACEHOLDER
    }
    forwards = [forward for x in options if (forward := x.numbers.get("forward", 0)) > 0]
    return ExpirySample(
        maturity, years, prices, volatilities, median(forwards) if forwards else None
    )


def sample_expiries(
    options: list[ListedOption], forms: list[Form], now: Timestamp | None
) -> list[ExpirySample]:
    """The first few that have not passed, the middle one and the last."""
    by_maturity = defaultdict(list)
    for option in options:
        by_maturity[option.maturity].append(option)
    years = {maturity: years_to(maturity, now) for maturity in by_maturity}
    live = [maturity for maturity, left in years.items() if left is None or left > 0]
    live.sort(key=lambda maturity: (years[maturity] or 0, str(maturity)))
    chosen = dict.fromkeys(live[:_FIRST_EXPIRIES] + live[len(live) // 2 :][:1] + live[-1:])
    return [_sample(m, years[m], by_maturity[m], forms) for m in chosen]
