"""The calibration response. Defaults are there so that answers saved by older releases open."""

from dataclasses import dataclass

from pydantic import Field

from ouvol.market.market import Market
from ouvol.model.process import Model
from ouvol.pricing.request import Alternative
from ouvol.pricing.response import OptionEcho
from ouvol.wire.answers import Answer, Response


@dataclass(slots=True)
class FittedQuote(OptionEcho):
    """One quote beside the fitted model."""

    market_volatility: float | None
    """The quote's implied volatility: annual decimal. Null if it has none. For an American, this
    and the other volatilities are those of the European, once early exercise is taken out."""
    model_volatility: float | None
    """The fitted model's: annual decimal. Null where its price cannot tell."""
    used: bool
    """Whether the quote took part in the fit."""
    reason: str | None
    """Why it did not."""
    model_price: float | None = None
    """The fitted model's price, in currency. Null if the option has expired."""
    bid_volatility: float | None = None
    """The bid's implied volatility: annual decimal. Null if it has none."""
    ask_volatility: float | None = None
    """The ask's implied volatility: annual decimal. Null if it has none."""


class FittedExpiry(Answer):
    """The quotes of one maturity."""

    maturity: float
    """Time of expiry, in years, as in `quotes`."""
    date: str | None
    """The same, as the quotes gave it, if that was a date."""
    forward: float
    """Forward price of the stock, in currency."""
    discount: float
    """Today's value of 1 paid at the maturity, with no unit."""
    used: int
    """Number of its quotes that took part in the fit."""
    rmse: float | None
    """Root mean squared error of their implied volatility: annual decimal."""
    core_rmse: float | None
    """The same over its core quotes, used or not: annual decimal."""
    inside_spread: float | None
    """Fraction of those with a bid and an ask that the model prices between the two."""


class CalibrationResponse(Response):
    """The fitted model. Its figures come from repricing it at full accuracy."""

    market: Market | None = None
    """Ready for `/v1/price`, with the curve that the fit used. If the spot was stale or absent,
    it has the one that the quotes imply."""
    model: Model
    """Ready for `/v1/price`."""
    rmse: float
    """Root mean squared error of implied volatility over the used quotes, unweighted: annual
    decimal."""
    core_rmse: float | None = None
    """The same over the core quotes, used or not: annual decimal. Those are out of the money, and
    have a bid, a week or more to run, and a Black delta of 5% or more in size."""
    inside_spread: float | None = None
    """Fraction of the used quotes with a bid and an ask that the model prices between the two."""
    jump_share: float = 0.0
    """Fraction of the variance that comes from jumps, to one year or the last expiry if sooner."""
    converged: bool
    """Whether the search settled on a minimum."""
    expiries: list[FittedExpiry] = Field(default_factory=list)
    """In order of maturity, without those that have passed."""
    alternatives: list[Alternative] = Field(default_factory=list)
    """If asked for: models that fit nearly as well. `/v1/price` takes them as they are."""
    quotes: list[FittedQuote]
    """In the order of the request."""
