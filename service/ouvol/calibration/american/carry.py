"""The rate and the dividends that a request leaves out, as its American quotes suggest them."""

from typing import NamedTuple

from ouvol.calibration.american.dividends import implied_dividends
from ouvol.calibration.american.model_premiums import PremiumRatios
from ouvol.calibration.american.premiums import de_americanised
from ouvol.calibration.american.rate import implied_rate
from ouvol.calibration.quotes.table import QuoteTable
from ouvol.calibration.request import CalibrationRequest
from ouvol.calibration.snapshot import Snapshot
from ouvol.market.market import Dividend
from ouvol.runtime.job import Job
from ouvol.wire.answers import Notice


class SuggestedCarry(NamedTuple):
    rate: float | None = None
    dividends: list[Dividend] | None = None

    @property
    def _fields_found(self) -> dict[str, object]:
        return {name: value for name, value in self._asdict().items() if value}

    def added_to(self, request: CalibrationRequest) -> CalibrationRequest:
        market = request.market.model_copy(update=self._fields_found)
        return request.model_copy(update={"market": market})

    @property
    def notices(self) -> list[Notice]:
        message = (
            "market.{}: not given, so the answer's market has what put-call parity suggests. "
            "American quotes tell that only roughly: give it if you can"
        )
        return [
            Notice(code="forward_from_parity", message=message.format(field))
            for field in self._fields_found
        ]


def with_suggested_carry(
    request: CalibrationRequest,
    quoted: QuoteTable,
    snapshot: Snapshot,
    carry: SuggestedCarry,
    ratios: PremiumRatios | None,
    job: Job,
) -> tuple[Snapshot, SuggestedCarry]:
    """The quotes as Europeans, from an earlier snapshot and what was suggested with it."""
    market, quotes, is_open = request.market, request.quotes, request.forwards == "auto"
    has_rate = market.rate or any(point.discount for point in market.curve or ())
    lacks_rate = is_open and not (has_rate or any(quote.rate is not None for quote in quotes))
    has_forwards = market.curve or any(q.forward or q.rate or q.dividend_yield for q in quotes)
    lacks_dividends = is_open and not (market.dividends or has_forwards)
    # The rate and the dividends each bend the other's evidence.
    for _ in range(2 if lacks_rate else 1):
        if lacks_rate:
            rate = implied_rate(carry.added_to(request), quoted, snapshot, ratios, job)
            carry = carry._replace(rate=rate or carry.rate)
        snapshot = de_americanised(carry.added_to(request), quoted, snapshot, ratios, job)
        if not lacks_dividends:
            break
        if not (found := implied_dividends(quoted, snapshot, ratios or PremiumRatios({}), job)):
            break
        carry = carry._replace(dividends=found)
        snapshot = de_americanised(carry.added_to(request), quoted, snapshot, ratios, job)
    return snapshot, carry
