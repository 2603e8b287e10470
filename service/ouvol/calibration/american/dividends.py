"""Cash dividends that a chain does not list, but that its American calls show.

A forward tells how much is paid before its expiry, and not when. Calls are exercised just before an
ex-date, so the way in which call less put bends across the strikes tells that too. For each expiry
in turn, an even yield and one dividend since the expiry before are each fitted to

    call - put = discount x (forward - strike) + the call's premium - the put's premium
"""

from collections.abc import Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ouvol.calibration.american.premiums import DeAmericaniser, QuotedSmiles, constant_premiums
from ouvol.calibration.forwards.curve import ExpiryForward, with_curve_points
from ouvol.calibration.forwards.implied_market import current_pairs
from ouvol.calibration.forwards.parity import ParityPairs, pairs_by_life
from ouvol.calibration.request import CalibrationRequest
from ouvol.market.carry import market_carries
from ouvol.market.market import Dividend, Market
from ouvol.numerics.simd import Floats

# Three pairs for each of the amount and the date; and as many as two vectors of the solver hold.
_FEWEST_PAIRS, _MOST_PAIRS = 6, 16
# Over the spot: the least and the most that counts as a dividend.
_LEAST_AMOUNT, _MOST_AMOUNT = 1e-3, 0.15
# A dividend must leave no more than this share of the misfit that an even yield leaves.
_BETTER = 0.35
# Ex-dates are tried to within this share of the time between two expiries, and amounts likewise.
_RESOLUTION = 0.02
# A late ex-date, as a share of that time.
_LATE = 0.75
# These bound the work: on one least-squares fit, and in all for four years of quarterly dividends.
_MOST_EVALUATIONS, _MOST_SEARCHES = 12, 16


class _Payouts(NamedTuple):
    """What is settled, up to some expiry."""

    market: Market  # with no curve and no dividends
    expiries: tuple[ExpiryForward, ...] = ()
    dividends: tuple[Dividend, ...] = ()

    @property
    def discounted_forward(self) -> float:
        last = self.expiries[-1] if self.expiries else None
        return last.forward * last.discount if last else self.market.spot

    def plus(self, expiry: ExpiryForward, paid: float, timing: float | None = None) -> "_Payouts":
        """One more expiry, by which `paid` of today's value has left the stock: evenly, or as one
        dividend at a share `timing` of the way to it."""
        expiry = expiry._replace(forward=(self.discounted_forward - paid) / expiry.discount)
        found = self._replace(expiries=(*self.expiries, expiry))
        if timing is None:
            return found
        start = self.expiries[-1].life if self.expiries else 0.0
        life = start + timing * (expiry.life - start)
        amount = paid / expiry.discount ** (life / expiry.life)
        dividend = Dividend(time=self.market.valuation_time + life, amount=amount)
        return found._replace(dividends=(*self.dividends, dividend))

    def as_market(self) -> Market:
        market = self.market.model_copy(update={"dividends": list(self.dividends)})
        return with_curve_points(market, self.expiries)


def implied_dividends(request: CalibrationRequest, quotes: DeAmericaniser) -> list[Dividend]:
    """The earlier snapshot's forwards are the first guess."""
    snapshot, table, smiles = quotes.earlier, quotes.quoted, QuotedSmiles.of(quotes.earlier)
    americans = table._replace(
        weight=table.weight * table.is_american, price_error=snapshot.table.price_error
    )
    pairs = current_pairs(pairs_by_life(americans), snapshot.expiries)
    bare = {"curve": None, "dividends": None, "dividend_model": request.dividend_model}
    payouts, searches = _Payouts(snapshot.market.model_copy(update=bare)), 0
    for expiry in snapshot.expiries if len(smiles.life) else ():
        some = pairs.get(expiry.life)
        paid = payouts.discounted_forward - expiry.forward * expiry.discount
        # While a dividend is taken for a yield, about half of it hides in the calls' premiums.
        is_large = 0.5 * _LEAST_AMOUNT < paid / snapshot.market.spot < _MOST_AMOUNT
        found = None
        if is_large and some and len(some.strike) >= _FEWEST_PAIRS and searches < _MOST_SEARCHES:
            found, searches = (
                _with_dividend(payouts, expiry, paid, some, smiles, quotes),
                searches + 1,
            )
        payouts = found or payouts.plus(expiry, paid)
    return list(payouts.dividends)


def _with_dividend(
    before: _Payouts,
    expiry: ExpiryForward,
    paid: float,
    pairs: ParityPairs,
    smiles: QuotedSmiles,
    quotes: DeAmericaniser,
) -> _Payouts | None:
    """None if an even yield explains the pairs about as well."""
    sample = np.unique(np.linspace(0, len(pairs.strike) - 1, _MOST_PAIRS).round().astype(int))
    strikes, call_less_put, errors = (column[sample] for column in pairs)
    spot, life, smile = before.market.spot, expiry.life, smiles.at(expiry.life, strikes)
    ratios = {sign: quotes.ratios.at(life, sign, strikes) for sign in (1.0, -1.0)}

    def payouts(amount: float, timing: float | None = None) -> _Payouts:
        return before.plus(expiry, spot * amount, timing)

    def residuals(numbers: Floats) -> Floats:
        quotes.job.check()
        trial = payouts(*numbers.tolist())
        [carry] = market_carries(trial.as_market(), np.array([life]))
        premiums = sum(s * ratios[s] * constant_premiums(carry, strikes, s, smile) for s in ratios)
        parity = trial.discounted_forward - expiry.discount * strikes
        return (call_less_put - premiums - parity) / errors

    def fit(start: Sequence[float], low: list[float], high: list[float]) -> tuple[Floats, float]:
        found = least_squares(
            residuals,
            np.clip(start, low, high),
            bounds=(low, high),
            loss="soft_l1",
            x_scale="jac",
            diff_step=0.5 * _RESOLUTION,
            ftol=0.5 * _RESOLUTION,
            max_nfev=_MOST_EVALUATIONS,
        )
        return found.x, found.cost

    least = _RESOLUTION * _LEAST_AMOUNT
    (even,), even_misfit = fit([paid / spot], [least], [_MOST_AMOUNT])
    if even_misfit <= 0.5 * len(strikes):  # within the spreads
        return None
    # The later a dividend is, the more of it hides in the calls' premiums, so it is sought twice.
    starts = [even, 0.5], [even / (1 - _LATE), _LATE]
    low, high = [least, _RESOLUTION], [_MOST_AMOUNT, 1 - _RESOLUTION]
    (amount, timing), misfit = min((fit(each, low, high) for each in starts), key=itemgetter(1))
    is_evident = misfit < _BETTER * even_misfit and amount > _LEAST_AMOUNT
    return payouts(amount, timing) if is_evident else None
