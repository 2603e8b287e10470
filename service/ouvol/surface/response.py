"""The surface response."""

from ouvol.wire.answers import Answer
from ouvol.wire.tables import AnswerTable, TabularResponse


class SurfacePoint(Answer):
    """One strike of an expiry. A figure that the prices' error would hide is null."""

    strike: float | None
    """In currency. Null, like the other figures, for a delta too far out to be found."""
    moneyness: float | None
    """The strike over the forward, with no unit."""
    delta: float | None
    """Black's delta on the forward, undiscounted, at `implied_volatility`, with no unit. It is on
    the side asked for in `deltas`; otherwise it is the put's below the forward, and the call's
    from there up."""
    call: float | None
    """Discounted price of the European call, in currency."""
    put: float | None
    """Discounted price of the European put, in currency."""
    error_estimate: float | None
    """Bound on the error of either price, in currency, as in `/v1/price`."""
    implied_volatility: float | None
    """The constant volatility that gives those prices: annual decimal."""
    local_volatility: float | None
    """Dupire's, at this strike and maturity: annual decimal. At the end of one of the model's
    periods, it is that of the period that ends."""
    density: float | None
    """Risk-neutral density of the stock at the maturity, per unit of currency."""
    probability_below: float | None
    """Risk-neutral probability that the stock ends below the strike, with no unit."""


class SurfaceExpiry(Answer):
    """One expiry's smile."""

    maturity: float
    """Time of expiry, in years on the clock of `valuation_time`."""
    date: str | None
    """The date, if the maturity was given as one."""
    forward: float
    """Forward price of the stock, in currency."""
    discount: float
    """Today's value of 1 paid at the maturity, with no unit."""
    at_the_money_volatility: float | None
    """Implied volatility with the strike at the forward: annual decimal."""
    points: list[SurfacePoint]
    """In the order of `strikes`, `moneyness` or `deltas`."""


class SurfaceResponse(TabularResponse):
    """Prices, implied and local volatilities, and the stock's distribution."""

    expiries: list[SurfaceExpiry]
    """In the order of `maturities`."""

    def table(self) -> AnswerTable:
        shared = [name for name in SurfaceExpiry.model_fields if name != "points"]
        own = list(SurfacePoint.model_fields)
        rows = (
            [getattr(expiry, name) for name in shared] + [getattr(point, name) for name in own]
            for expiry in self.expiries
            for point in expiry.points
        )
        return AnswerTable(shared + own, rows)
