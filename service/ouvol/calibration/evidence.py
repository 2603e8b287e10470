"""What the quotes say: the market that they imply, and their volatilities as Europeans."""

from typing import NamedTuple

import numpy as np

from ouvol.calibration import early_exercise, forwards
from ouvol.calibration.early_exercise import Premiums, Smiles
from ouvol.calibration.implied_dividends import implied_dividends
from ouvol.calibration.observed import Observed
from ouvol.calibration.parity import pairs_by_life, pooled_rates
from ouvol.calibration.premium_scales import Scales
from ouvol.calibration.request import CalibrationRequest, Filter
from ouvol.calibration.screening import screen
from ouvol.calibration.table import Reasons, Table
from ouvol.market.market import Dividend, Market
from ouvol.runtime.job import Job
from ouvol.wire.answers import Notice

# Premiums depend on the forwards and the smiles, and those on the premiums, but only weakly.
_ROUNDS = 3
# The rates at which American parity is tried, and the range of the one that it may yield.
_TRIAL_RATES, _LEAST_RATE, _MOST_RATE = (0.01, 0.05), 0.0, 0.2
_RATE_DOUBT = 0.02
# A pair that implies a forward beyond this factor from the expiry's is stale.
_LEEWAY = 1.2


class Evidence(NamedTuple):
    market: Market
    notices: list[Notice]
    table: Table  # less the premiums
    premiums: Premiums
    observed: Observed
    reasons: Reasons

    @classmethod
    def of(
        cls, request: CalibrationRequest, table: Table, reasons: Reasons, premiums: Premiums
    ) -> "Evidence":
        """`table` is already without the `premiums`."""
        market, notices = forwards.fitting_market(request, table, reasons.usable)
        options, reasons = forwards.live_options(market, request.quotes, table), reasons.copy()
        left = table.prices.middle - options.intrinsic_value
        is_swamped = (premiums.modelled > 0) & (left < premiums.modelled)
        reasons.add(is_swamped, "most of its time value is that of early exercise")
        observed = Observed.of(options, table, reasons)
        if request.screen:
            screen(observed, table, reasons)
        return cls(market, notices, table, premiums, observed, reasons)

    @property
    def smiles(self) -> Smiles:
        volatility = self.observed.volatilities.middle
        some = self.reasons.usable & ~np.isnan(volatility)
        return Smiles(self.table.life[some], self.table.strike[some], volatility[some])

    def filtered(self, limits: Filter | None) -> "Evidence":
        reasons = self.reasons.copy()
        self.observed.apply(limits or Filter(), self.market, reasons)
        return self._replace(reasons=reasons)


class American:
    """Takes early exercise out of the quotes, in rounds."""

    def __init__(
        self, request: CalibrationRequest, table: Table, reasons: Reasons, job: Job
    ) -> None:
        self._request, self._table, self._reasons, self._job = request, table, reasons, job
        self._told: dict[str, object] = {}  # the market's fields that parity has suggested

    def _round(
        self, request: CalibrationRequest, before: Evidence, scales: Scales | None
    ) -> Evidence:
        market, quotes, smiles = before.market, request.quotes, before.smiles
        premiums = early_exercise.premiums(market, quotes, self._table, smiles, scales, self._job)
        table = premiums.taken_from(self._table, market, quotes)
        return Evidence.of(request, table, self._reasons, premiums)

    def _rounds(
        self, request: CalibrationRequest, start: Evidence, scales: Scales | None
    ) -> Evidence:
        for _ in range(_ROUNDS):
            start = self._round(request, start, scales)
        return start

    def _with(self, **changes: object) -> CalibrationRequest:
        market = self._request.market.model_copy(update=self._told | changes)
        return self._request.model_copy(update={"market": market})

    def _dividends_from_parity(self, start: Evidence, scales: Scales | None) -> list[Dividend]:
        request, market, table = self._request, start.market, start.table
        if request.market.dividends or request.market.curve or not len(start.smiles.life):
            return []
        if any(q.forward or q.rate or q.dividend_yield for q in request.quotes):
            return []
        points = forwards.points_of(start.observed.options, request.quotes, table)
        quoted = self._table._replace(doubt=table.doubt)
        pairs = pairs_by_life(quoted, self._reasons.usable & table.is_american)
        for life, _, forward, discount in points:
            if life in pairs:
                pairs[life] = pairs[life].around(forward, discount, _LEEWAY)
        found = implied_dividends(
            market.spot, points, pairs, start.smiles.at, scales or Scales({}), self._job
        )
        return [Dividend(time=market.valuation_time + life, amount=cash) for life, cash in found]

    def _rate_from_parity(self, start: Evidence, scales: Scales | None) -> float | None:
        """The rate whose premiums leave a parity that gives back that rate.

        The two are so nearly equal at any rate that simple repetition would barely move.
        """
        gaps = []
        for rate in _TRIAL_RATES:
            start = self._rounds(self._with(rate=rate), start, scales)
            pairs = pairs_by_life(start.table, self._reasons.usable)
            told = pooled_rates(pairs, [0.5 * max(pairs, default=1.0)])
            if not told or told[0].doubt > _RATE_DOUBT:
                return None
            gaps.append(told[0].value - rate)
        if gaps[0] <= gaps[1]:
            return None
        root = _TRIAL_RATES[0] + (_TRIAL_RATES[1] - _TRIAL_RATES[0]) * gaps[0] / (gaps[0] - gaps[1])
        return round(min(max(root, _LEAST_RATE), _MOST_RATE), 4)

    def evidence(self, start: Evidence, scales: Scales | None = None) -> Evidence:
        request, market = self._request, self._request.market
        if request.forwards != "auto":
            return self._rounds(request, start, scales)
        has_rates = market.rate or any(point.discount for point in market.curve or ())
        has_rates = has_rates or any(quote.rate is not None for quote in request.quotes)
        found, told = start, self._told
        # The rate and the dividends each bend the other's evidence.
        for _ in range(1 if has_rates else 2):
            if not has_rates and (rate := self._rate_from_parity(found, scales)):
                told["rate"] = rate
            found = self._rounds(self._with(), found, scales)
            if not (dividends := self._dividends_from_parity(found, scales)):
                break
            told["dividends"] = dividends
            found = self._rounds(self._with(), found, scales)
        return found._replace(notices=[*found.notices, *map(_told_notice, told)])


def _told_notice(field: str) -> Notice:
    message = (
        f"market.{field}: not given, so the answer's market has what put-call parity suggests. "
        "American quotes tell that only roughly: give it if you can"
    )
    return Notice(code="forward_from_parity", message=message)
