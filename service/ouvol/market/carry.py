"""The market on the way to one expiry, for contracts that depend on the stock's whole path.

With escrowed dividends the stock is

    S(t) = growth(t) x (risky x M(t) + escrow(t))

M is the model's martingale, which starts at 1. `growth` compounds the rate less the yield, `escrow`
is the value of the dividends still to be paid up to the expiry, and `risky` is the spot less that.
Under proportional dividends there is no escrow, and `risky` falls on each ex-date.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ouvol.market.curve import Curve
from ouvol.market.legs import ContractTerms
from ouvol.market.market import Market
from ouvol.numerics.simd import Floats, Integers

# Of the fixed-point iteration in `log_growths`, slow only if dividends take most of the stock.
_MOST_ROUNDS = 500


class Worth(NamedTuple):
    """Present values at some times: the stock's is risky x M + escrow, and that of 1 `discount`."""

    risky: Floats
    escrow: Floats
    discount: Floats


@dataclasses.dataclass(frozen=True, eq=False)
class Carry:
    """Columns by knot. Between knots, the logarithms of discount and growth are linear in time."""

    spot: float
    times: Floats  # rising from 0 to the life
    rates: Floats  # the zero rate to each
    carries: Floats  # and that less the yield
    dividends: Floats  # the cash that leaves the stock at each, mostly 0
    # Where `carries` lead to a forward that is already net of the dividends; else None.
    stated: NDArray[np.bool_] | None = None
    holds_forward: bool = False  # as rates move and time passes
    is_proportional: bool = False  # the dividends are then those expected

    @property
    def life(self) -> float:
        return self.times.item(-1)

    @functools.cached_property
    def log_growths(self) -> Floats:
        logs = self.carries * self.times
        if self.stated is None:
            return logs
        # The growth that leaves each stated forward once the dividends are paid.
        times, forwards = self.times[self.stated], np.exp(logs[self.stated])
        for _ in range(_MOST_ROUNDS):
            growths, before = np.exp(logs), logs
            paid = (growths * np.cumsum(self.dividends / growths))[self.stated] / self.spot
            logs = np.interp(self.times, [0.0, *times], [0.0, *np.log(forwards + paid)])
            if np.abs(logs - before).max() < 1e-15:
                break
        return logs

    @functools.cached_property
    def escrows(self) -> Floats:
        """The value of the dividends from each knot on, its own included, and a last 0."""
        worth = self.dividends * np.exp(-self.log_growths)
        return np.append(np.cumsum(worth[::-1])[::-1], 0.0)

    @property
    def has_escrow(self) -> bool:
        """Without one, every price is homogeneous in the spot, the strike and the barriers."""
        return not self.is_proportional and bool(self.dividends.any())

    @property
    def risky(self) -> float:
        """The part of the spot that follows the model."""
        return self.spot if self.is_proportional else self._net_spot

    @property
    def _net_spot(self) -> float:
        """Less today's value of the dividends."""
        if self.stated is None:
            return self.spot - self.escrows.item(0)
        return float(self.spot * np.exp(self.carries[-1] * self.life - self.log_growths[-1]))

    def worth(self, times: Floats, paid: Integers) -> Worth:
        """At each time, when the dividends of the first `paid` knots have gone."""
        log_discounts = np.interp(times, self.times, -self.rates * self.times)
        kept = np.exp(log_discounts + np.interp(times, self.times, self.log_growths))
        net, unpaid = self._net_spot * kept, self.escrows[paid] * kept
        if self.is_proportional:
            return Worth(net + unpaid, np.zeros_like(net), np.exp(log_discounts))
        return Worth(net, unpaid, np.exp(log_discounts))

    @functools.cached_property
    def at_expiry(self) -> Worth:
        """Once every dividend has gone."""
        return self.worth(self.times[-1:], np.array([len(self.times)]))

    def bumped(self, name: Literal["spot", "rate", "life"], size: float) -> "Carry":
        """Holds fixed what a European's Greeks do. A longer life delays every knot."""
        if name == "spot":
            dividends = self.dividends * (1 + self.is_proportional * size / self.spot)
            return dataclasses.replace(self, spot=self.spot + size, dividends=dividends)
        if name == "rate":
            carries = self.carries if self.holds_forward else self.carries + size
            return dataclasses.replace(self, rates=self.rates + size, carries=carries)
        share = self.life / (self.life + size) if self.holds_forward else 1.0
        times = np.where(self.times > 0, self.times + size, 0.0)
        return dataclasses.replace(self, times=times, carries=share * self.carries)


def carries_of(market: Market, contracts: Sequence[ContractTerms], lives: Floats) -> list[Carry]:
    """For contracts that `legs_of` has accepted. Those that can share a Carry do."""
    curve = Curve(market)
    carry = functools.cache(functools.partial(_carry, market, curve))
    return [
        carry(life, each.rate, each.dividend_yield, each.forward)
        for each, life in zip(contracts, lives.tolist(), strict=True)
    ]


def market_carries(market: Market, lives: Floats) -> list[Carry]:
    """For contracts with no rates of their own."""
    curve = Curve(market)
    return [_carry(market, curve, life, None, None, None) for life in lives.tolist()]


def sharing(carries: Sequence[Carry]) -> dict[Carry, Integers]:
    """The positions at which each Carry comes."""
    groups: dict[Carry, list[int]] = {}
    for position, carry in enumerate(carries):
        groups.setdefault(carry, []).append(position)
    return {carry: np.array(positions) for carry, positions in groups.items()}


def _carry(
    market: Market,
    curve: Curve,
    life: float,
    rate: float | None,
    dividend_yield: float | None,
    forward: float | None,
) -> Carry:
    points = curve.points[curve.points <= life]
    is_stated = dividend_yield is None and curve.states_forward(np.array([life])).item()
    # Beyond its last point on the way, a curve of forwards has spread the dividends evenly.
    horizon = (points[-1] if len(points) else -1.0) if is_stated else life
    is_paid = (curve.dividends.times <= horizon) & (forward is None)
    ex_dates = curve.dividends.times[is_paid]
    times = np.unique(np.concatenate([[0.0, life], points, ex_dates]))
    dividends = np.zeros(len(times))
    np.add.at(dividends, times.searchsorted(ex_dates), curve.dividends.amounts[is_paid])
    rates = curve.rate(times) if rate is None else np.full(len(times), rate)
    carry = functools.partial(
        Carry, market.spot, times, rates, is_proportional=market.has_proportional_dividends
    )
    if forward is not None and life > 0:
        carries = np.full(len(times), np.log(forward / market.spot) / life)
        return carry(carries, dividends, holds_forward=True)
    if is_stated:
        stated = np.isin(times, [*points, life]) if len(ex_dates) else None
        return carry(curve.stated_carry(times), dividends, stated)
    paid = market.dividend_yield if dividend_yield is None else dividend_yield
    return carry(rates - paid, dividends)
