"""The calibration request."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from ouvol.contracts.contract import Contract
from ouvol.market.market import Market
from ouvol.model.process import Model
from ouvol.model.sigma import FAMILIES, Sigma
from ouvol.wire.moments import Moment
from ouvol.wire.values import ANY_CASE, LONG_LIST, Money, NonNegative, Real, Value, number

# Any sign: a bad quote is left out of the fit, and does not spoil the request.
Quoted = Annotated[float, number(ge=-1e30, le=1e30)]
Range = Annotated[list[Real | None], Field(min_length=2, max_length=2)]
TermStructure = Annotated[Literal["none", "level", "full"], ANY_CASE]
# The kinds of sigma that need nothing but their name to be fitted.
NAMED_SIGMAS = [kind for kind, family in FAMILIES.items() if family.usual_numbers is not None]


class Quote(Contract):
    """An option and its quote. Of several forms the first counts: `bid` and `ask`, then
    `bid_volatility` and `ask_volatility`, then `implied_volatility`, then `price`."""

    kind: Annotated[Literal["european", "american"], ANY_CASE] = "european"
    """The fit takes the value of early exercise out of an `american` quote."""
    implied_volatility: Quoted | None = None
    """Black-Scholes volatility: annual decimal."""
    price: Quoted | None = None
    """Price, in currency."""
    bid: Quoted | None = None
    """Bid price, in currency. The fit takes the middle of bid and ask."""
    ask: Quoted | None = None
    """Ask price, in currency."""
    bid_volatility: Quoted | None = None
    """The bid as a Black-Scholes volatility: annual decimal."""
    ask_volatility: Quoted | None = None
    """The ask as a Black-Scholes volatility: annual decimal."""
    weight: NonNegative = 1.0
    """Multiplies this quote's squared error, with no unit. 0 leaves it out."""


class QuotedMarket(Market):
    """The stock and the rates, as far as they are known."""

    spot: Money | None = None  # type: ignore[assignment]
    """Price of the stock, in currency. Optional where parity or a curve gives forwards."""


class Filter(Value):
    """Quotes outside these limits are left out."""

    min_maturity: Moment | None = None
    """In years on the clock of `valuation_time`, or as a date."""
    max_maturity: Moment | None = None
    """In years on the clock of `valuation_time`, or as a date."""
    min_delta: Annotated[float, number(ge=0, le=0.5)] | None = None
    """Least size of the Black delta of the out-of-the-money side, as a fraction: 0.05 is 5%."""


def _allow_a_bare_kind(schema: dict[str, Any]) -> None:
    kind = {"type": "string", "enum": NAMED_SIGMAS, "description": "The family of sigma."}
    bare = {"type": "object", "properties": {"kind": kind}, "required": ["kind"]}
    schema["anyOf"].insert(-1, {**bare, "title": "BareSigma", "additionalProperties": False})


class CalibrationRequest(Value):
    """Quotes to fit. Parameters are alpha, k, y0, mean, correlation, and the numbers of `sigma`."""

    market: QuotedMarket = Field(default_factory=QuotedMarket)
    """The stock and the rates."""
    sigma: Sigma | None = Field(None, json_schema_extra=_allow_a_bare_kind)
    """The family to fit. Its numbers are starting values, and may be left out. Default: that of
    `start_from`, or a `polynomial` of a degree up to 5 that the quotes can carry."""
    quotes: Annotated[list[Quote], Field(min_length=1), LONG_LIST]
    """The quotes."""
    term_structure: TermStructure = "none"
    """`level` fits a period and a level for each expiry. `full` also lets `k` and `correlation`
    move smoothly in time."""
    jumps: Annotated[bool, Field(strict=True)] = False
    """Also fit jumps in the stock, to all quotes, the wings included. A refit has them by
    default if `start_from` does."""
    alternatives: Annotated[bool, Field(strict=True)] = False
    """Also return models that fit nearly as well, but differ in what quotes hardly determine."""
    start_from: Model | None = None
    """An earlier fit's model: for a quick refit, which stays near it where the quotes allow."""
    forwards: Annotated[Literal["auto", "given"], ANY_CASE] = "auto"
    """`auto` takes forwards and discounts from put-call parity, where the quotes determine them and
    contradict the market's rates. `given` never does. A stated forward always stands."""
    screen: Annotated[bool, Field(strict=True)] = True
    """Weigh by spread, and leave out quotes that the others contradict. If false, plain least
    squares on every quote that has a volatility."""
    filter: Filter | None = None
    """Limits on the quotes to use."""
    fixed: dict[str, Real] = Field(default_factory=dict)
    """Values to hold, by parameter name, each in its own unit."""
    initial: dict[str, Real] = Field(default_factory=dict)
    """Values to start from, by parameter name, each in its own unit. Default: from the quotes."""
    bounds: dict[str, Range] = Field(default_factory=dict)
    """[lowest, highest] by parameter name, each in its own unit. Null keeps an end's default."""

    @property
    def wants_jumps(self) -> bool:
        had_jumps = bool(self.start_from and self.start_from.jumps)
        return self.jumps if "jumps" in self.model_fields_set else had_jumps

    @property
    def dividend_model(self) -> str:
        """Unless told otherwise a fit takes the one under which all expiries share a process."""
        return self.market.dividend_model or "proportional"

    def with_market(self, **fields: Any) -> "CalibrationRequest":
        """With these fields of its market replaced, and its `dividend_model` if it needs one."""
        if fields.get("dividends", self.market.dividends):
            fields = fields | {"dividend_model": self.dividend_model}
        return self.model_copy(update={"market": self.market.model_copy(update=fields)})

    @field_validator("market", mode="before")
    @classmethod
    def _takes_a_price_requests_market(cls, market: Any) -> Any:
        return dict(market) if type(market) is Market else market

    @field_validator("sigma", mode="before")
    @classmethod
    def _fills_in_usual_numbers(cls, sigma: Any) -> Any:
        if not (isinstance(sigma, dict) and isinstance(kind := sigma.get("kind"), str)):
            return sigma
        family = FAMILIES.get(kind.strip().lower())
        return {**((family and family.usual_numbers) or {}), **sigma}
