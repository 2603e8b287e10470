"""What to know before relying on a book's figures."""

from collections.abc import Sequence

from ouvol.contracts.european import Option
from ouvol.model.dynamics import Dynamics
from ouvol.pricing import notices
from ouvol.risk.portfolio import AMONG, Portfolio
from ouvol.risk.pricer import BookPrices
from ouvol.risk.request import RiskRequest
from ouvol.wire.answers import Notice

# Moves of this size were probably meant in percent: a stock that triples, and 100 points.
_SUSPECT_MOVES = {"spot": 2.0, "volatility": 1.0}

NO_VEGA = Notice(
    code="vega_undetermined",
    message="pillars: between two of them the model has no variance to scale, or their prices tell "
    "no volatility, so the vegas are null; choose other pillars",
)


def request_notices(request: RiskRequest, portfolio: Portfolio, dynamics: Dynamics) -> list[Notice]:
    market = request.market
    # In a stock's place, an option that no warning is about.
    blank = Option(strike=market.spot, maturity=market.valuation_time)
    contracts = [portfolio.contracts.get(i, blank) for i in range(len(request.positions))]
    found = notices.market_notices(market, contracts, AMONG) + notices.model_notices(dynamics)
    found += notices.extrapolation_notices(market, request.model.quoted_until, contracts, AMONG)
    for name, suspect in _SUSPECT_MOVES.items():
        moves: list[float] = getattr(request.scenarios, name)
        if (move := max(moves)) >= suspect:
            message = (
                f"scenarios.{name}[{moves.index(move)}]: {move:g} means {100 * move:g}% and was "
                f"taken as given; for {move:g}%, that would be {move / 100:g}"
            )
            found.append(Notice(code="looks_like_percentage", message=message))
    return found


def price_notices(portfolio: Portfolio, priced: Sequence[BookPrices]) -> list[Notice]:
    found: list[Notice] = []
    for (group, book), (_, _, outcome) in zip(portfolio.books, priced, strict=True):
        found += [*book.notices(), *outcome.notices]
        found += notices.tolerance_notices(group.places, outcome)
    return found


def scenario_notices(worst_miss: float) -> list[Notice]:
    """`worst_miss` is the largest error of a price in any scenario, over its tolerance."""
    if worst_miss <= 1:
        return []
    message = (
        f"scenarios: some prices have up to {worst_miss:.3g} times their tolerance as error, "
        "within the limits on work or precision; see each scenario's error_estimate"
    )
    return [Notice(code="tolerance_not_met", message=message)]
