"""Barrier options and touches, each as a claim that is knocked out."""

import math
from typing import Any, TypeVar

import numpy as np

from ouvol.contracts.barrier import Barriers, WithBarriers
from ouvol.contracts.exotic import Exotics
from ouvol.contracts.greeks import RHO, THETA
from ouvol.contracts.touch import Touches
from ouvol.methods.estimate import Estimate
from ouvol.methods.interface import Order
from ouvol.methods.pde.exotics import EUROPEAN_TOLERANCE, ExoticWork
from ouvol.methods.pde.sharing import Claims
from ouvol.methods.pde.tasks import Valuation
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import Job

_Book = TypeVar("_Book", bound=WithBarriers[Any])


def _cash(book: Exotics[Any], amounts: Floats) -> Valuation:
    """Paid at the maturity."""
    legs = book.legs
    cash = Valuation.exact(amounts * legs.discounted_strike / book.strike)
    cash.greeks[RHO] = -legs.life * cash.values
    cash.greeks[THETA] = legs.discounted_strike_by_time * cash.values
    return cash


class _KnockOutWork(ExoticWork[_Book]):
    def _knocked_out(
        self, untouched: Valuation, averages: Floats, job: Job, spare: float
    ) -> Valuation:
        """The claims' values. `untouched` is what they would be worth with no barrier."""
        book, claims = self._order.options, self._claims.terms
        is_touched = book.is_touched
        pays = (claims.sign != 0) | (claims.rebate != 0) | (claims.cash != 0)
        live = np.flatnonzero(~is_touched & (book.legs.life > 0) & pays)
        solves, variances = self._solves(live), (averages * book.legs.life)[live]
        found, is_safe = solves.run(variances, None, job, self._spare_for(solves, spare))
        touched = np.flatnonzero(is_touched | ~pays)
        whole = untouched.with_entries(touched, Valuation.exact(claims.rebate[touched]))
        whole.errors[live[is_safe]] += found.errors[is_safe]
        return whole.with_entries(live[~is_safe], found.take(np.flatnonzero(~is_safe)))


class BarrierWork(_KnockOutWork[Barriers]):
    """A knock-in is its European, less a knock-out that is short the rebate at the maturity."""

    def __init__(self, order: Order[Barriers], tolerance: float) -> None:
        book = order.options
        signs, strikes, lower, upper = book.europeans.sign, book.strike, book.lower, book.upper
        can_pay = np.where(signs > 0, strikes < upper, strikes > lower)
        claims = Claims.of(
            signs * can_pay,
            strikes,
            (1 - EUROPEAN_TOLERANCE) * tolerance,
            lower=lower,
            upper=upper,
            rebate=np.where(book.knocks_in, 0.0, book.rebate),
            cash=np.where(book.knocks_in, -book.rebate, 0.0),
        )
        super().__init__(order, claims, EUROPEAN_TOLERANCE * tolerance)

    def run(self, job: Job, spare: float) -> Estimate:
        book, claims = self._order.options, self._claims.terms
        europeans, averages = self._europeans(job, spare)
        cash = _cash(book, claims.cash)
        out = self._knocked_out(europeans.plus(cash), averages, job, spare)
        # The true value is within these bounds, so moving there only removes error.
        most = np.where(claims.rebate > 0, math.inf, europeans.values)
        values = np.where(np.isfinite(out.values), np.clip(out.values, cash.values, most), np.nan)
        errors = out.errors + (out.values > most) * europeans.errors
        out = out._replace(
            values=values, errors=np.minimum(errors, most - cash.values + europeans.errors)
        )
        knock_ins = np.flatnonzero(book.knocks_in)
        whole = out.with_entries(knock_ins, europeans.plus(out, -1).take(knock_ins))
        return whole.estimate(averages, self._order)


class TouchWork(_KnockOutWork[Touches]):
    """The claims pay a barrier's level in place of 1, which makes them homogeneous."""

    def __init__(self, order: Order[Touches], tolerance: float) -> None:
        book, levels = order.options, order.options.strike
        claims = Claims.of(
            np.zeros(book.size),
            levels,
            tolerance * levels,
            lower=book.lower,
            upper=book.upper,
            rebate=levels * book.pays("at_touch"),
            cash=levels * ~book.pays("at_touch"),
        )
        # Of the Europeans, only the average variance is used.
        super().__init__(order, claims, EUROPEAN_TOLERANCE * book.spot)

    def run(self, job: Job, spare: float) -> Estimate:
        book, claims, (_, averages) = (
            self._order.options,
            self._claims.terms,
            self._europeans(job, spare),
        )
        cash = _cash(book, claims.cash)
        out = self._knocked_out(cash, averages, job, spare)
        late = np.flatnonzero(book.pays("at_maturity"))
        whole = out.with_entries(late, cash.plus(out, -1).take(late))
        in_cash = Valuation(*(column / claims.strike for column in whole))
        return in_cash.estimate(averages, self._order)
