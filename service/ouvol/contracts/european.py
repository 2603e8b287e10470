"""European calls and puts: their fields, their bounds, parity, and implied volatility."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ouvol.contracts import schedule
from ouvol.contracts.contract import Book, CallOrPut, Contract, Places, Quoted
from ouvol.contracts.greeks import DELTA, GAMMA, GREEKS, RHO, THETA, VEGA, from_partials
from ouvol.contracts.payoff import PathClaim, Payoff, StockPaths
from ouvol.market.black_scholes import implied_deviations
from ouvol.market.carry import Carry
from ouvol.market.legs import FieldFormat, Legs, legs_of
from ouvol.market.market import Market
from ouvol.numerics.jit import kernel
from ouvol.numerics.simd import Floats, Integers
from ouvol.wire.errors import unpriceable

_SIGNS = {"call": 1.0, "put": -1.0}
# Up to so many numbers, Python finds the distinct ones sooner than NumPy.
_FEW = 200
# A time value within this share of its upper bound is there but for rounding.
_AT_BOUND = 1e-12


class Option(CallOrPut):
    """A European option."""

    kind: Literal["european"] = "european"
    """The kind of contract."""

    @classmethod
    def like(cls, contract: Contract) -> "Option":
        """With the terms that all kinds share."""
        terms = {name: getattr(contract, name) for name in cls.model_fields if name != "kind"}
        return cls.model_construct(**terms)


@kernel
def _quote(
    discounted_forward: Floats,
    discounted_strike: Floats,
    sign: Floats,
    life: Floats,
    time_values: Floats,
    uncertainty: Floats,
    prices: Floats,
    volatilities: Floats,
) -> bool:
    """False if a value is not finite."""
    for i in range(len(discounted_forward)):
        value, bound = time_values[i], min(discounted_forward[i], discounted_strike[i])
        if not math.isfinite(value + uncertainty[i]):
            return False
        # The true value is within the bounds, so moving there only removes error.
        intrinsic = max(sign[i] * (discounted_forward[i] - discounted_strike[i]), 0.0)
        prices[i] = intrinsic + min(max(value, 0.0), bound)
        is_determined = min(value, (1 - _AT_BOUND) * bound - value) > uncertainty[i]
        volatilities[i] = value if is_determined else 0.0
    implied_deviations(discounted_forward, discounted_strike, volatilities, volatilities)
    for i in range(len(discounted_forward)):
        volatilities[i] /= math.sqrt(life[i])
    return True


@kernel
def _rounding(
    discounted_forward: Floats,
    discounted_strike: Floats,
    sign: Floats,
    relative: Floats,
    out: Floats,
) -> None:
    for i in range(len(out)):
        out[i] = relative[i] * (discounted_forward[i] if sign[i] > 0 else discounted_strike[i])


@dataclass(frozen=True, eq=False)
class _EuropeanPayoff(Payoff):
    sign: float
    strike: float

    def evaluate(self, paths: StockPaths) -> Sequence[Floats]:
        return [paths.european(0, self.sign, self.strike)]


@dataclass(frozen=True)
class Europeans(Book):
    """Options as columns.

    Methods work out their time values: the price less the discounted forward's intrinsic value. A
    call and a put share theirs, so parity is exact, and a small one keeps all its digits.
    """

    kind = "european"
    has_implied_volatility = True

    spot: float
    legs: Legs
    sign: Floats  # 1 for a call, -1 for a put

    @classmethod
    def of(
        cls, market: Market, options: Sequence[Contract], field: FieldFormat = "options[{}]"
    ) -> "Europeans":
        signs = np.array([_SIGNS[option.type] for option in options])
        return cls(market.spot, legs_of(market, options, field), signs)

    @classmethod
    def read(cls, market: Market, contracts: Sequence[Contract], places: Places) -> "Europeans":
        return cls.of(market, contracts, places)

    @property
    def discounted_forward(self) -> Floats:
        return self.legs.discounted_forward

    @property
    def discounted_strike(self) -> Floats:
        return self.legs.discounted_strike

    @property
    def log_moneyness(self) -> Floats:
        """log(forward / strike)"""
        return np.log(self.discounted_forward / self.discounted_strike)

    @property
    def life(self) -> float:
        return self.distinct_lives[0].item(-1)

    @property
    def out_of_the_money_sign(self) -> Floats:
        return np.where(self.discounted_strike >= self.discounted_forward, 1.0, -1.0)

    @property
    def intrinsic_value(self) -> Floats:
        return np.maximum(self.sign * (self.discounted_forward - self.discounted_strike), 0.0)

    @property
    def largest_time_value(self) -> Floats:
        return np.minimum(self.discounted_forward, self.discounted_strike)

    @property
    def rounding(self) -> Floats:
        """A bound on what forming the two legs does to a price."""
        legs, out = self.legs, np.empty(len(self.sign))
        _rounding(
            legs.discounted_forward, legs.discounted_strike, self.sign, legs.relative_rounding, out
        )
        return out

    @functools.cached_property
    def claims(self) -> list[PathClaim]:
        """The time values, each in a market with no rates whose spot is its discounted forward."""
        columns = self.legs.life, self.discounted_forward, self.discounted_strike
        return [
            PathClaim(
                _EuropeanPayoff(schedule.rounded(np.array([life])), sign, strike),
                Carry(forward, np.array([0.0, life]), *np.zeros((3, 2))),
                self.spot,
            )
            for life, forward, strike, sign in zip(
                *columns, self.out_of_the_money_sign, strict=True
            )
        ]

    def claim_greeks(self, table: Floats, values: Floats) -> Floats:
        forward = self.discounted_forward
        partials = forward * table[DELTA], forward**2 * table[GAMMA], -table[THETA], *table[VEGA:]
        return from_partials(self.legs, values, np.array(partials))

    def at_spots(self, growths: Floats) -> "Europeans":
        """The options again for each growth, with the spot so many times what it is."""
        legs = Legs(*(np.tile(column, len(growths)) for column in self.legs))
        # The forward is linear in the spot, with or without an escrow.
        moves = np.outer(self.spot * (growths - 1), self.legs.discounted_forward_by_spot).ravel()
        legs = legs._replace(discounted_forward=legs.discounted_forward * (1 + moves))
        return Europeans(self.spot, legs, np.tile(self.sign, len(growths)))

    def take(self, positions: Integers) -> "Europeans":
        """`positions` rise."""
        if len(positions) == self.size:
            return self
        return Europeans(self.spot, self.legs.take(positions), self.sign[positions])

    @functools.cached_property
    def distinct_lives(self) -> tuple[Floats, Integers]:
        """In rising order, and each option's place among them."""
        life = self.legs.life
        lives = np.unique(life) if len(life) > _FEW else np.array(sorted(set(life.tolist())))
        if len(lives) == 1:
            return lives, np.zeros(self.size, np.int64)
        return lives, lives.searchsorted(life)

    def by_life(self) -> list["Expiry"]:
        """In the order in which each life first comes."""
        groups: dict[float, list[int]] = {}
        for position, life in enumerate(self.legs.life.tolist()):
            groups.setdefault(life, []).append(position)
        return [Expiry(some, self.take(some)) for some in map(np.array, groups.values())]

    def quoted(self, time_values: Floats, uncertainty: Floats) -> Quoted:
        """A value must be farther than its `uncertainty` from both bounds to imply a volatility."""
        out = Quoted(np.empty(self.size), np.empty(self.size))
        values = np.ascontiguousarray(time_values)
        if not _quote(
            self.discounted_forward,
            self.discounted_strike,
            self.sign,
            self.legs.life,
            values,
            uncertainty,
            *out,
        ):
            raise unpriceable(
                "model", "its numbers overflow in this method; check alpha, k and sigma"
            )
        return out

    def greeks(self, out_of_the_money: Floats, prices: Floats) -> Floats:
        """From the Greeks of the out-of-the-money side to those of the options, by parity.

        A price is convex and monotone in both legs under any model, so an estimate that says
        otherwise is all error, and moves to its bound.
        """
        legs, forwards = self.legs, 0.5 * (self.sign - self.out_of_the_money_sign)
        partials = np.zeros((len(GREEKS) - 1, self.size))
        partials[0] = forwards * self.discounted_forward
        table = out_of_the_money + from_partials(
            legs, forwards * (self.discounted_forward - self.discounted_strike), partials
        )
        is_call = self.sign > 0
        lowest = np.where(
            is_call, prices, np.maximum(prices - self.discounted_strike, -self.discounted_forward)
        )
        highest = np.where(
            is_call, np.minimum(prices + self.discounted_strike, self.discounted_forward), 0.0
        )
        forward_leg = np.clip(table[DELTA] / legs.discounted_forward_by_spot, lowest, highest)
        table[DELTA] = forward_leg * legs.discounted_forward_by_spot
        table[RHO] = (
            legs.discounted_forward_by_rate + legs.life
        ) * forward_leg - legs.life * prices
        table[GAMMA] = np.maximum(table[GAMMA], 0.0)
        return table


class Expiry(NamedTuple):
    """The options of one life."""

    positions: Integers  # among all the options
    options: Europeans
