"""Calls and puts whose strike is set later, as a share of the stock.

The payoff (S(maturity) - strike x S(start))+ exchanges one asset for another. So it is priced as a
European option that lives from the start to the maturity, whose discounted strike is today's value
of strike x S(start) paid at the maturity (Rubinstein, 1991).
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
from pydantic import field_validator

from ouvol.contracts.contract import Contract, Places, Quoted, Remainder
from ouvol.contracts.european import Europeans, Option
from ouvol.contracts.exotic import Exotics, bare_europeans
from ouvol.contracts.greeks import DELTA, GAMMA, GREEKS, RHO, THETA
from ouvol.market.black_scholes import implied_deviation, time_value
from ouvol.market.curve import SHORTEST_LIFE, Curve
from ouvol.market.later import LaterMarket
from ouvol.market.legs import Legs, legs_of
from ouvol.market.market import Market
from ouvol.numerics.simd import Floats, Integers
from ouvol.wire.answers import Notice
from ouvol.wire.errors import invalid
from ouvol.wire.moments import Moment
from ouvol.wire.values import Money

# A strike of more times the stock than this was probably meant as a price.
_SUSPECT_SHARE = 5.0
# Of a leg, so that the product of two is within a double's range.
_LARGEST_AMOUNT = 1e150
# Gauss-Hermite quadrature over the stock at the start.
_NORMAL_NODES, _PROBABILITIES = np.polynomial.hermite_e.hermegauss(48)
_PROBABILITIES /= _PROBABILITIES.sum()
# Caps the far nodes, whose weight is nothing, short of an overflow.
_LARGEST_EXPONENT = 200.0
# A trial volatility too large to be implied back is multiplied by this.
_RETREAT = 1e-3
# The fixed-point iteration for an implied volatility: its limit, the relative step at which it
# stops, and the largest last step at which its result is still given.
_MOST_ITERATIONS, _CONVERGED, _ACCEPTABLE = 20, 1e-12, 1e-6


class ForwardStart(Contract):
    """A European call or put, struck at `strike` x the stock at `start`."""

    kind: Literal["forward_start"]
    """The kind of contract."""
    strike: Money
    """Strike, as a share of the stock at `start`, with no unit. 1 is at the money."""
    start: Moment
    """When the strike is set: in years on the clock of `valuation_time`, or as a date."""
    forward: Money | None = None
    """Refused: this kind needs forwards at two times. Give them, in currency, in `market.curve`."""

    @field_validator("forward")
    @classmethod
    def _is_not_enough(cls, forward: float | None) -> None:
        if forward is not None:
            raise ValueError("says nothing of the forward at start; give both in market.curve")

    def after(self, market: LaterMarket, spot: float) -> Remainder:
        if market.has_reached(self.start):
            return Option.like(self).changed(strike=self.strike * spot).after(market, spot)
        return Remainder(units=1.0, contract=self)

    def rescaled(self, growth: float) -> Remainder:
        return Remainder(units=growth, contract=self)


def _until_start(market: Market, contract: ForwardStart, life: float, field: str) -> ForwardStart:
    """The same terms, but expiring at the start."""
    wait = market.years_to(contract.start, field)
    if wait < 0:
        raise invalid(
            field,
            f"is {contract.start}, which is past, so the strike is known; price it as european",
        )
    if life - wait < SHORTEST_LIFE and wait >= SHORTEST_LIFE:
        raise invalid(
            field, f"is {contract.start}, but must be before the maturity, {contract.maturity}"
        )
    start = contract.start if wait >= SHORTEST_LIFE else market.valuation_time
    return contract.model_copy(update={"maturity": start})


@dataclasses.dataclass(frozen=True)
class ForwardStarts(Exotics[ForwardStart]):
    """Methods work out the time values and Greeks of the `exchanges`.

    Three more rows follow the Greeks: the first and second derivatives by the logarithm of the
    `dividend_share`, and the first one's delta.
    """

    kind = "forward_start"
    has_implied_volatility = True

    at_start: Legs

    @classmethod
    def read(cls, market: Market, contracts: Sequence[Any], places: Places) -> Self:
        europeans = Europeans.of(market, contracts, places)
        early = [
            _until_start(market, contracts[i], life, f"{places.format(i)}.start")
            for i, life in enumerate(europeans.legs.life.tolist())
        ]
        book = cls(market, contracts, places, europeans, legs_of(market, early, places))
        if len(
            overflowing := np.flatnonzero(
                ~(np.abs(np.log(book._discounted_strike)) < np.log(_LARGEST_AMOUNT))
            )
        ):
            raise invalid(
                f"{places.format(overflowing[0])}.strike",
                "would overflow at these rates; give a share of the stock, such as 1",
            )
        return book

    @property
    def start(self) -> Floats:
        return self.at_start.life

    @functools.cached_property
    def dividend_share(self) -> Floats:
        shares = np.zeros(self.size)
        if self.market.dividends:
            curve, times = Curve(self.market), (self.start, self.legs.life)
            paid, due = (curve.dividends.times.searchsorted(time, "right") for time in times)
            # A stated forward has no escrow.
            is_stated = curve.states_forward(self.start) | curve.states_forward(self.legs.life)
            some = (due > paid) & (self.start > 0) & ~is_stated
            ratio = self.at_start.discounted_forward_by_spot / self.legs.discounted_forward_by_spot
            shares[some] = 1 - ratio[some]
        return np.maximum(shares, 0.0)

    @functools.cached_property
    def _discounted_strike(self) -> Floats:
        """Today's value of the strike."""
        return self.legs.discounted_strike * (
            self.at_start.discounted_forward * (self.strike / self.at_start.discounted_strike)
        )

    @functools.cached_property
    def exchanges(self) -> Europeans:
        """Options on the same two legs, which live from the start to the maturity."""
        legs, early = self.legs, self.at_start
        rounding = legs.relative_rounding + 2 * early.relative_rounding
        life = legs.life - early.life
        return bare_europeans(
            life, legs.discounted_forward, self._discounted_strike, self.europeans.sign, rounding
        )

    def take(self, positions: Integers) -> Self:
        return dataclasses.replace(super().take(positions), at_start=self.at_start.take(positions))

    def quoted(self, values: Floats, uncertainty: Floats) -> Quoted:
        quoted = self.exchanges.quoted(values, uncertainty)
        some = np.flatnonzero((self.dividend_share > 0) & (quoted.implied_volatility > 0))
        if len(some):
            implied = quoted.implied_volatility[some]
            quoted.implied_volatility[some] = self.take(some)._constant_volatility(implied)
        return quoted

    def _exchange_volatility(self, volatility: Floats) -> Floats:
        """What the `exchanges` imply at a constant volatility: dividends in the strike add some."""
        options, share = self.exchanges, self.dividend_share[:, None]
        before, root = (volatility * np.sqrt(self.start))[:, None], np.sqrt(options.legs.life)
        # Under the stock's measure, and in units of the stock.
        inverse = np.exp(np.minimum(-before * (_NORMAL_NODES + 0.5 * before), _LARGEST_EXPONENT))
        strike = options.discounted_strike[:, None] * (1 - share + share * inverse)
        forward, side = options.discounted_forward[:, None], options.out_of_the_money_sign[:, None]
        columns = np.broadcast_arrays(forward, strike, (volatility * root)[:, None])
        values = time_value(*(column.flatten() for column in columns)).reshape(strike.shape)
        mean = (values + np.maximum(side * (forward - strike), 0.0)) @ _PROBABILITIES
        return implied_deviation(options.discounted_forward, options.discounted_strike, mean) / root

    def _constant_volatility(self, implied: Floats) -> Floats:
        """The inverse of `_exchange_volatility`, which is nearly proportional. NaN if not found."""
        volatility = implied
        for _ in range(_MOST_ITERATIONS):
            ratio = np.nan_to_num(implied / self._exchange_volatility(volatility), nan=_RETREAT)
            volatility = volatility * ratio
            if (residuals := np.abs(ratio - 1)).max() < _CONVERGED:
                break
        return np.where(residuals < _ACCEPTABLE, volatility, np.nan)

    def greeks(self, table: Floats, prices: Floats) -> Floats:
        """The strike moves with the spot. Once it is set, it does not move with time."""
        legs, early, by_share = self.legs, self.at_start, table[len(GREEKS) :]
        table = self.exchanges.greeks(table[: len(GREEKS)], prices)
        forward_leg = table[DELTA].copy()
        strike_leg = prices - forward_leg
        discounted_strike_by_rate = early.discounted_forward_by_rate + early.life - legs.life
        carry = np.where(
            early.life > 0, early.discounted_forward_by_time - early.discounted_strike_by_time, 0.0
        )
        slope_gap = legs.discounted_forward_by_spot - early.discounted_forward_by_spot
        table[DELTA] = prices * early.discounted_forward_by_spot + forward_leg * slope_gap
        table[GAMMA] *= slope_gap * slope_gap
        table[RHO] = (
            forward_leg * legs.discounted_forward_by_rate + strike_leg * discounted_strike_by_rate
        )
        table[THETA] += forward_leg * legs.discounted_forward_by_time + strike_leg * (
            legs.discounted_strike_by_time + carry
        )
        self._add_moving_share(table, *by_share)
        return table

    def _add_moving_share(
        self, table: Floats, slope: Floats, curvature: Floats, forward_leg: Floats
    ) -> None:
        """Add to `table` the terms through the `dividend_share`, which the market moves."""
        legs, early, share = self.legs, self.at_start, self.dividend_share
        inverse = early.discounted_forward_by_spot
        slope_gap = legs.discounted_forward_by_spot - inverse
        by_forward = np.divide(slope * (share - 1), share, out=np.zeros(self.size), where=share > 0)
        table[DELTA] -= slope * inverse
        table[GAMMA] += inverse * (inverse * (curvature - slope) - 2 * slope_gap * forward_leg)
        table[RHO] += by_forward * (
            legs.discounted_forward_by_rate - early.discounted_forward_by_rate
        )
        table[THETA] += by_forward * (
            legs.discounted_forward_by_time - early.discounted_forward_by_time
        )

    def notices(self) -> list[Notice]:
        if not (high := np.flatnonzero(self.strike > _SUSPECT_SHARE).tolist()):
            return []
        message = (
            f"{self.places.name(high, '.strike')}: {self.contracts[high[0]].strike:g} was taken as "
            "so many times the stock at the start; at the money would be 1"
        )
        return [Notice(code="looks_like_price", message=message)]
