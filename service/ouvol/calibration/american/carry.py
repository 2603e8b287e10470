"""The rate and the dividends that a request leaves out, as its American quotes suggest them."""

from typing import NamedTuple

from ouvol.calibration.american.dividends import implied_dividends
from ouvol.calibration.american.premiums import DeAmericaniser
from ouvol.calibration.american.rate import implied_rate
from ouvol.calibration.forwards.parity import Measured
from ouvol.calibration.request import CalibrationRequest
from ouvol.calibration.snapshot import Snapshot
from ouvol.market.market import Dividend
from ouvol.wire.answers import Notice

# A rate is suggested only if two standard errors are within this, and is given to a basis point.
_LARGEST_RATE_ERROR, _RATE_DIGITS = 0.01, 4


class SuggestedCarry(NamedTuple):
    measured_rate: Measured | None = None
    dividends: list[Dividend] | None = None

    @property
    def rate(self) -> float | None:
        rate = self.measured_rate
        if rate is None or 2 * rate.standard_error > _LARGEST_RATE_ERROR:
            return None
        return round(max(rate.value, 0.0), _RATE_DIGITS)

    def added_to(self, request: CalibrationRequest) -> CalibrationRequest:
        found = {"rate": self.rate, "dividends": self.dividends}
        return request.with_market(**{name: value for name, value in found.items() if value})

    def notices(self, request: CalibrationRequest) -> list[Notice]:
        """What was assumed."""
        messages = (
            [f"market.rate: not given, {self._on_the_rate()}"] if _lacks_rate(request) else []
        )
        if self.dividends:
            messages.append(
                "market.dividends: not given, so the answer's market has those that put-call "
                "parity suggests. American quotes tell them only roughly"
            )
        return [
            Notice(
                code="forward_from_parity", message=f"{message}; give the true figures if you can"
            )
            for message in messages
        ]

    def _on_the_rate(self) -> str:
        if self.measured_rate and self.rate is not None:
            return (
                f"so the answer's market has the {self.rate:.2%} that put-call parity suggests, "
                f"with a standard error of {self.measured_rate.standard_error:.2%}"
            )
        return (
            f"and these American quotes cannot tell it to within {_LARGEST_RATE_ERROR:.0%}, so 0 "
            "was kept. Nothing is discounted, and the forwards alone carry the stock's growth"
        )


def _lacks_rate(request: CalibrationRequest) -> bool:
    market = request.market
    has_rate = market.rate or any(point.discount for point in market.curve or ())
    has_rate = has_rate or any(quote.rate is not None for quote in request.quotes)
    return request.forwards == "auto" and not has_rate


def _lacks_dividends(request: CalibrationRequest) -> bool:
    market, quotes = request.market, request.quotes
    has_forwards = market.curve or any(q.forward or q.rate or q.dividend_yield for q in quotes)
    return request.forwards == "auto" and not (market.dividends or has_forwards)


def with_suggested_carry(
    request: CalibrationRequest, quotes: DeAmericaniser, carry: SuggestedCarry
) -> tuple[Snapshot, SuggestedCarry]:
    """The quotes as Europeans, and what that took. `carry` is the earlier snapshot's."""

    def settled(carry: SuggestedCarry, quotes: DeAmericaniser) -> tuple[Snapshot, SuggestedCarry]:
        if _lacks_rate(request):
            carry = carry._replace(measured_rate=implied_rate(carry.added_to(request), quotes))
        return quotes.snapshot(carry.added_to(request)), carry

    snapshot, carry = settled(carry, quotes)
    # The rate and the dividends each bend the other's evidence, so they take turns.
    for _ in range((2 if _lacks_rate(request) else 1) if _lacks_dividends(request) else 0):
        quotes = quotes._replace(earlier=snapshot)
        if not (dividends := implied_dividends(request, quotes)):
            break
        snapshot, carry = settled(carry._replace(dividends=dividends), quotes)
    return snapshot, carry
