"""Cash dividends that a chain does not list, but that its American calls show.

A forward tells how much is paid before its expiry, and not when. Calls are exercised just before an
ex-date, so the way in which call less put bends across the strikes tells that too.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ouvol.calibration.american.model_premiums import PremiumRatios, constant_premiums
from ouvol.calibration.american.premiums import QuotedSmiles
from ouvol.calibration.forwards.curve import ExpiryForward
from ouvol.calibration.forwards.parity import ParityPairs, pairs_by_life
from ouvol.calibration.quotes.table import QuoteTable
from ouvol.calibration.snapshot import Snapshot
from ouvol.market.carry import Carry
from ouvol.market.market import Dividend
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import Job

_FEWEST_PAIRS, _MOST_PAIRS = 6, 16
# Over the spot: the least and the most that counts as a dividend.
_LEAST_AMOUNT, _MOST_AMOUNT = 1e-3, 0.15
# A dividend must leave no more than this share of the misfit that an even yield leaves.
_BETTER = 0.35
# Of the time between two expiries: the ex-dates that are tried, and where the search starts.
_EARLIEST, _LATEST, _FIRST_DATE = 0.02, 0.98, 0.6
_MOST_TRIES, _MOST_SEARCHES = 12, 16
# A pair that implies a forward beyond this factor from the expiry's is stale.
_STALE_FACTOR = 1.2


class Payout(NamedTuple):
    """What leaves the stock between an expiry and the one before."""

    expiry: ExpiryForward  # with the forward that it leads to
    amount: float  # in today's money
    life: float | None  # to its ex-date; None if it is spread evenly


class _Interval(NamedTuple):
    spot: float
    earlier: list[Payout]
    expiry: ExpiryForward

    @property
    def _start(self) -> tuple[float, float]:
        """The life at the expiry before, and today's value of the stock delivered then."""
        if not self.earlier:
            return 0.0, self.spot
        expiry = self.earlier[-1].expiry
        return expiry.life, expiry.forward * expiry.discount

    @property
    def drop(self) -> float:
        return self._start[1] - self.expiry.forward * self.expiry.discount

    def payout(self, amount: float, share: float | None = None) -> Payout:
        start, stock = self._start
        expiry = self.expiry._replace(forward=(stock - amount) / self.expiry.discount)
        return Payout(expiry, amount, share and start + share * (expiry.life - start))


def _carry(spot: float, payouts: Sequence[Payout]) -> Carry:
    lives, forwards, discounts = np.array(
        [[p.life, p.forward, p.discount] for p, _, _ in payouts]
    ).T
    cash = [payout for payout in payouts if payout.life]
    ex_dates = np.array([payout.life for payout in cash], float)
    times = np.unique([0.0, *lives, *ex_dates])
    log_discounts, log_growths = (
        np.interp(times, [0, *lives], [0, *np.log(column)])
        for column in (discounts, forwards / spot)
    )
    dividends, places = np.zeros(len(times)), times.searchsorted(ex_dates)
    dividends[places] = [payout.amount for payout in cash] / np.exp(log_discounts[places])
    years = np.maximum(times, times[1])
    stated = np.isin(times, lives) if cash else None
    return Carry(spot, times, -log_discounts / years, log_growths / years, dividends, stated)


def _best_payout(
    interval: _Interval, pairs: ParityPairs, smile: Floats, ratios: PremiumRatios, job: Job
) -> Payout:
    spot, (life, _, forward, _) = interval.spot, interval.expiry
    at_the_money = np.interp(forward, pairs.strike, smile) * np.sqrt(life)
    deviations = np.log(pairs.strike / forward) / at_the_money
    factors = {sign: sign * ratios.at(life, sign, deviations) for sign in (1.0, -1.0)}

    def misses(numbers: Floats) -> Floats:
        job.check()
        payout = interval.payout(spot * numbers[0], *numbers[1:].tolist())
        carry, expiry = _carry(spot, [*interval.earlier, payout]), payout.expiry
        early = sum(factors[s] * constant_premiums(carry, pairs.strike, s, smile) for s in factors)
        parity = expiry.discount * (expiry.forward - pairs.strike)
        return (pairs.call_less_put - early - parity) / pairs.standard_error

    def search(start: list[float], low: list[float], high: list[float]) -> tuple[Floats, float]:
        found = least_squares(
            misses,
            np.clip(start, low, high),
            bounds=(low, high),
            loss="soft_l1",
            x_scale="jac",
            diff_step=1e-2,
            ftol=1e-2,
            max_nfev=_MOST_TRIES,
        )
        return found.x, found.cost

    (even,), misfit = search([interval.drop / spot], [0.1 * _LEAST_AMOUNT], [_MOST_AMOUNT])
    # An even yield that stays within the spreads is not contradicted.
    if misfit > 0.5 * len(smile):
        low, high = [0.1 * _LEAST_AMOUNT, _EARLIEST], [_MOST_AMOUNT, _LATEST]
        (amount, share), left = search([even, _FIRST_DATE], low, high)
        if left < _BETTER * misfit and amount > _LEAST_AMOUNT:
            return interval.payout(spot * amount, share)
    return interval.payout(interval.drop)


def implied_dividends(
    quoted: QuoteTable, snapshot: Snapshot, ratios: PremiumRatios, job: Job
) -> list[Dividend]:
    """The snapshot's forwards are the first guess."""
    market, smiles = snapshot.market, QuotedSmiles.of(snapshot)
    weight = quoted.weight * quoted.is_american
    pairs = pairs_by_life(quoted._replace(weight=weight, price_error=snapshot.table.price_error))
    payouts: list[Payout] = []
    searches = 0
    for expiry in snapshot.expiries if len(smiles.life) else ():
        interval, some = _Interval(market.spot, payouts, expiry), pairs.get(expiry.life)
        some = some and some.around(expiry.forward, expiry.discount, _STALE_FACTOR)
        # While a dividend is taken for a yield, about half of it hides in the calls' premiums.
        is_large = 0.5 * _LEAST_AMOUNT < interval.drop / market.spot < _MOST_AMOUNT
        is_worth_it = is_large and searches < _MOST_SEARCHES
        if some is None or len(some.strike) < _FEWEST_PAIRS or not is_worth_it:
            payouts = [*payouts, interval.payout(interval.drop)]
            continue
        searches += 1
        places = np.unique(np.linspace(0, len(some.strike) - 1, _MOST_PAIRS).round().astype(int))
        some = ParityPairs(*(column[places] for column in some))
        smile = smiles.at(expiry.life, some.strike)
        payouts = [*payouts, _best_payout(interval, some, smile, ratios, job)]
    if not any(payout.life for payout in payouts):
        return []
    carry = _carry(market.spot, payouts)
    return [
        Dividend(time=market.valuation_time + carry.times.item(i), amount=carry.dividends.item(i))
        for i in np.flatnonzero(carry.dividends)
    ]
