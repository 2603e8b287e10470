"""Notes that pay coupons, end early when the stock is high, and bear its loss when it is low."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, ValidationInfo, field_validator

from ouvol.contracts import schedule
from ouvol.contracts.contract import Remainder, WithoutType
from ouvol.contracts.payoff import KnockOut, Payoff, StockPaths, Trigger
from ouvol.contracts.schedule import MOST_DATES, Schedule
from ouvol.market.later import LaterMarket
from ouvol.market.market import Market
from ouvol.numerics.jit import kernel
from ouvol.numerics.simd import Floats, Integers
from ouvol.wire.moments import Moment
from ouvol.wire.values import Money, Value, number

_Share = Annotated[float, number(ge=0, le=1e6)]
_IF_PAST = "leave it out, and say what has happened in missed_coupons and knocked_in"
# A level or a coupon above these was probably meant as a price, or in percent.
_SUSPECT_LEVEL, _SUSPECT_COUPON = 5.0, 1.0
# A share within this of a level is on it, but for rounding.
_ROUNDING = 1e-13


class Observation(Value):
    """A date on which an autocallable may pay a coupon, and may end."""

    time: Moment
    """In years on the clock of `valuation_time`, or as a date."""
    autocall: _Share | None = None
    """At or above this fraction of `initial`, the note pays 1 and ends. Default: it goes on."""
    coupon: _Share = 0.0
    """Paid on this date, as a fraction of the notional: 0.02 is 2%, and not 2% a year."""
    coupon_barrier: _Share = 0.0
    """The coupon is paid at or above this fraction of `initial`."""


class Autocallable(WithoutType):
    """A note on a notional of 1. If it lasts to its maturity it pays 1, or once it has been
    knocked in, min(1, the stock / `initial` / `strike`)."""

    kind: Literal["autocallable"]
    """The kind of contract."""
    strike: Annotated[float, number(gt=0, le=1e6)] = 1.0
    """Below this fraction of `initial`, a note that was knocked in loses with the stock."""
    initial: Money
    """The stock when the note began, in currency. All levels are fractions of it."""
    observations: Annotated[
        list[Observation], Field(min_length=1, max_length=MOST_DATES, fail_fast=True)
    ]
    """Those still to come, in order."""
    memory: Annotated[bool, Field(strict=True)] = False
    """Pay the coupons that were missed with the next one that is paid."""
    knock_in: _Share | None = None
    """The note is knocked in if the stock is at or below this fraction of `initial` when monitored.
    Default: it never is."""
    knocked_in: Annotated[bool, Field(strict=True)] = False
    """If it has begun: it has been knocked in already."""
    monitoring: Schedule | None = None
    """The dates still to come on which `knock_in` applies, in years on the clock of
    `valuation_time` or as dates; or a number of equal steps. Default: the maturity alone."""
    missed_coupons: _Share = 0.0
    """If it has begun, with `memory`: the sum still owed, as a fraction of the notional."""

    @field_validator("monitoring")
    @classmethod
    def _has_a_use(cls, dates: Schedule | None, info: ValidationInfo) -> Schedule | None:
        if dates is not None and not info.data.get("knocked_in"):
            if info.data.get("knock_in", 0) is None:
                raise ValueError("says when knock_in applies; give that level too")
            if not dates:
                raise ValueError("has no dates; leave it out to monitor at the maturity alone")
        return dates

    @field_validator("missed_coupons")
    @classmethod
    def _are_remembered(cls, missed: float, info: ValidationInfo) -> float:
        if missed and info.data.get("memory") is False:
            raise ValueError("are never paid without memory; set that to true, or leave them out")
        return missed

    @property
    def has_schedule(self) -> bool:
        return True

    @property
    def date_count(self) -> int:
        return len(self.observations) + schedule.size(self.monitoring)

    def suspect_shares(self) -> Iterator[tuple[str, float]]:
        shares = [(name, getattr(self, name)) for name in ("strike", "knock_in", "missed_coupons")]
        for i, each in enumerate(self.observations):
            names = "autocall", "coupon_barrier", "coupon"
            shares += [(f"observations[{i}].{name}", getattr(each, name)) for name in names]
        for name, share in shares:
            if (share or 0.0) >= (_SUSPECT_COUPON if name.endswith("coupon") else _SUSPECT_LEVEL):
                yield name, share

    def payoff(self, market: Market, life: float, field: str) -> Payoff:
        rows, end = self.observations, schedule.rounded(np.array([life]))
        observed = schedule.rising_times(
            market, [row.time for row in rows], field + ".observations[{}].time", _IF_PAST, life
        )
        monitored = end
        if self.monitoring is not None:
            place = f"{field}.monitoring"
            monitored = schedule.times_of(market, self.monitoring, life, place, _IF_PAST)
        if self.knocked_in or self.knock_in is None:
            monitored = end[:0]
        times = np.unique(np.concatenate([observed, monitored, end]))
        autocalls = [math.inf if row.autocall is None else row.autocall for row in rows]
        return _AutocallablePayoff(
            times,
            self,
            times.searchsorted(observed),
            times.searchsorted(monitored),
            self.initial * np.array(autocalls),
            self.initial * np.array([row.coupon_barrier for row in rows]),
            np.array([row.coupon for row in rows]),
        )

    def after(self, market: LaterMarket, spot: float) -> Remainder:
        share, paid, owed = spot / self.initial, 0.0, self.missed_coupons
        reached = [row for row in self.observations if market.has_reached(row.time)]
        for row in reached:
            owed += row.coupon
            earns = share + _ROUNDING >= row.coupon_barrier
            paid += owed * earns
            owed *= self.memory and not earns
            if row.autocall is not None and share + _ROUNDING >= row.autocall:
                return Remainder(paid=paid + 1.0)
        dates = [self.maturity] if self.monitoring is None else self.monitoring
        monitored, left = schedule.split(dates, self.maturity, market)
        is_low = self.knock_in is not None and share - _ROUNDING <= self.knock_in
        knocked_in = self.knocked_in or (is_low and monitored > 0)
        if market.has_reached(self.maturity):
            return Remainder(paid=paid + (min(1.0, share / self.strike) if knocked_in else 1.0))
        terms = self.changed(
            observations=self.observations[len(reached) :],
            monitoring=left,
            missed_coupons=owed,
            knocked_in=knocked_in,
        )
        return Remainder(paid, 1.0, terms)

    def rescaled(self, growth: float) -> Remainder:
        return Remainder(units=1.0, contract=self.changed(initial=self.initial / growth))


@kernel
def _observe(
    coupon: float,
    discount: float,
    has_memory: bool,
    calls: Floats,
    earns: Floats,
    alive: Floats,
    owed: Floats,
    value: Floats,
    ends: Floats,
) -> None:
    """One observation. By path, `calls` and `earns` are the probabilities of its two triggers,
    `alive` that the note has lasted, and `owed` the missed coupons times that."""
    for path in range(len(value)):
        due, ending = owed[path] + coupon * alive[path], alive[path] * calls[path]
        value[path] += discount * (due * earns[path] + ending)
        owed[path] = has_memory * due * (1 - max(earns[path], calls[path]))
        alive[path] -= ending
        ends[path] = ending


@dataclasses.dataclass(frozen=True, eq=False)
class _AutocallablePayoff(Payoff):
    """Its last date is the maturity. Levels are prices."""

    is_per_unit = True

    terms: Autocallable
    observed: Integers  # the dates of the observations
    monitored: Integers
    autocalls: Floats  # by observation, and infinite where there is none
    coupon_barriers: Floats
    coupons: Floats

    @property
    def _knock_in(self) -> float:
        return self.terms.initial * (self.terms.knock_in or 0.0)

    def evaluate(self, paths: StockPaths) -> Sequence[Floats]:
        calls = paths.at_or_above(self.observed, self.autocalls)
        earns = paths.at_or_above(self.observed, self.coupon_barriers)
        value, endings = -self._loss(paths, calls), np.empty_like(calls)
        alive, owed = np.ones(len(value)), np.full(len(value), float(self.terms.missed_coupons))
        for i, discount in enumerate(paths.discounts[self.observed].tolist()):
            terms = self.coupons[i], discount, self.terms.memory
            _observe(*terms, calls[i], earns[i], alive, owed, value, endings[i])
        return [value + paths.final_discount * alive, *endings]

    def _loss(self, paths: StockPaths, calls: Floats) -> Floats:
        """A put on the paths that last, less one on those that last and are not knocked in."""
        last, strike = len(self.times) - 1, self.terms.initial * self.terms.strike
        earlier = self.observed[self.observed < last]
        autocall = self.autocalls[-1] if last in self.observed else math.inf
        goes_on = 1 - calls[: len(earlier)]
        lasts = goes_on.prod(axis=0)
        loss = lasts * paths.option_between(last, -1, strike, 0.0, autocall)
        if not self.terms.knocked_in:
            if len(early := self.monitored[self.monitored < last]):
                safe = np.ones((last, calls.shape[1]))
                safe[earlier] = goes_on
                safe[early] -= paths.at_or_below(early, self._knock_in)
                lasts = np.maximum(safe, 0.0).prod(axis=0)
            knock_in = self._knock_in if last in self.monitored else 0.0
            loss -= lasts * paths.option_between(last, -1, strike, knock_in, autocall)
        return paths.final_discount / strike * loss

    def details(self, means: Floats) -> dict[str, Any]:
        calls, life = np.clip(means, 0.0, 1.0), self.times[-1]
        return {
            "call_probabilities": calls.tolist(),
            "expected_life": max(float(life - calls @ (life - self.times[self.observed])), 0.0),
        }

    @property
    def knock_outs(self) -> Sequence[KnockOut]:
        """The note with a loss below its strike, and the put that undoes that until a knock-in."""

        def trigger(dates: Integers, levels: Floats, side: int) -> list[Trigger]:
            applies = (levels > 0) & (levels < math.inf)
            return [Trigger(dates[applies], levels[applies], side)] if applies.any() else []

        strike = self.terms.initial * self.terms.strike
        calls = trigger(self.observed, self.autocalls, 1)
        coupons = trigger(self.observed, self.coupon_barriers, 0)
        knock_in = trigger(self.monitored, np.full(len(self.monitored), self._knock_in), -1)
        if (self.monitored < len(self.times) - 1).any():
            return [KnockOut(calls + coupons, strike), KnockOut(calls + knock_in, strike)]
        return [KnockOut(calls + coupons + knock_in, strike)]
