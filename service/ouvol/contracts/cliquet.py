"""Sums of the stock's returns, held within limits."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from ouvol.contracts import schedule
from ouvol.contracts.contract import Remainder, WithoutStrike
from ouvol.contracts.payoff import Kink, Payoff, StockPaths
from ouvol.contracts.schedule import EqualSteps, Schedule
from ouvol.market.later import LaterMarket
from ouvol.market.market import Market
from ouvol.numerics.simd import Floats
from ouvol.wire.values import Money, number

_Return = Annotated[float, number(ge=-1e6, le=1e6)]
_IF_PAST = "give the stock at the last reset as last_fixing, and the returns so far as accrued"
# Returns larger than these were probably meant in percent.
_SUSPECT = {"local_floor": 1, "local_cap": 1, "global_floor": 5, "global_cap": 5, "accrued": 5}


class Cliquet(WithoutStrike):
    """Pays, on a notional of 1, the sum of the stock's returns from each reset to the next."""

    # What its result echoes: the notional.
    strike: ClassVar[float] = 1.0  # type: ignore[misc]
    kind: Literal["cliquet"]
    """The kind of contract."""
    resets: Schedule = Field(default_factory=list)
    """The dates still to come, in years on the clock of `valuation_time` or as dates; or a number
    of equal steps, where now is a reset too unless there is a `last_fixing`. Leave it out if all
    are past."""
    local_floor: _Return | None = None
    """The least that each return counts for, as a fraction: -0.03 is a fall of 3%."""
    local_cap: _Return | None = None
    """The most that each return counts for, as a fraction."""
    global_floor: _Return | None = None
    """The least that is paid, as a fraction. Without it, the payment may be negative."""
    global_cap: _Return | None = None
    """The most that is paid, as a fraction."""
    last_fixing: Money | None = None
    """If it has begun: the stock at the last reset, in currency. The first return runs from it."""
    accrued: _Return = 0.0
    """If it has begun: the sum of the returns so far, each within the local limits, as a
    fraction."""

    @field_validator("local_cap", "global_cap")
    @classmethod
    def _is_not_below_its_floor(cls, cap: float | None, info: ValidationInfo) -> float | None:
        name = str(info.field_name).replace("cap", "floor")
        if cap is not None and (floor := info.data.get(name)) is not None and floor > cap:
            raise ValueError(f"is {cap:g}, but must not be below {name}, {floor:g}")
        return cap

    @model_validator(mode="after")
    def _has_a_return(self) -> Self:
        starts = self.last_fixing is not None or isinstance(self.resets, EqualSteps)
        if schedule.size(self.resets) + starts < 2 and "accrued" not in self.model_fields_set:
            raise ValueError(
                "has no return to pay; give two resets, or one and last_fixing, or accrued"
            )
        return self

    @property
    def has_schedule(self) -> bool:
        return True

    @property
    def date_count(self) -> int:
        return schedule.size(self.resets)

    def suspect_shares(self) -> Iterator[tuple[str, float]]:
        for name, most in _SUSPECT.items():
            if abs(value := getattr(self, name) or 0.0) > most:
                yield name, value

    @property
    def _starts_now(self) -> bool:
        return isinstance(self.resets, EqualSteps) and self.last_fixing is None

    def locally_limited(self, returns: Any) -> Any:
        return np.clip(returns, self.local_floor, self.local_cap)

    def globally_limited(self, total: Any) -> Any:
        return np.clip(total, self.global_floor, self.global_cap)

    def payoff(self, market: Market, life: float, field: str) -> Payoff:
        times = schedule.times_of(market, self.resets, life, f"{field}.resets", _IF_PAST)
        return _CliquetPayoff(np.union1d(0.0, times) if self._starts_now else times, self)

    def after(self, market: LaterMarket, spot: float) -> Remainder:
        reached, left = schedule.split(self.resets, self.maturity, market)
        terms = self.changed(resets=left)
        if reached := reached + (self._starts_now and market.elapsed > 0):
            fixings = np.array([self.last_fixing] * bool(self.last_fixing) + [spot] * reached)
            returns = self.locally_limited(fixings[1:] / fixings[:-1] - 1)
            terms = terms.changed(last_fixing=spot, accrued=self.accrued + float(returns.sum()))
        if market.has_reached(self.maturity):
            return Remainder(paid=float(self.globally_limited(terms.accrued)))
        return Remainder(units=1.0, contract=terms)

    def rescaled(self, growth: float) -> Remainder:
        last = self.last_fixing and self.last_fixing / growth
        return Remainder(units=1.0, contract=self.changed(last_fixing=last))


@dataclasses.dataclass(frozen=True, eq=False)
class _CliquetPayoff(Payoff):
    has_triggers = False
    is_per_unit = True
    lowest_price = -math.inf

    terms: Cliquet

    def evaluate(self, paths: StockPaths) -> Sequence[Floats]:
        terms, stock = self.terms, paths.stock()
        total = terms.accrued + terms.locally_limited(stock[1:] / stock[:-1] - 1).sum(axis=0)
        if terms.last_fixing and len(stock):
            total += terms.locally_limited(stock[0] / terms.last_fixing - 1)
        return [paths.final_discount * terms.globally_limited(total)]

    @property
    def kinks_of_returns(self) -> Sequence[float]:
        limits = self.terms.local_floor, self.terms.local_cap
        return [1 + limit for limit in limits if limit is not None]

    @property
    def kinks(self) -> Sequence[Kink]:
        if not (self.terms.last_fixing and len(self.times)):
            return ()
        return [Kink(0, self.terms.last_fixing * kink) for kink in self.kinks_of_returns]
