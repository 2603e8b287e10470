"""What the caller may say about a file."""

from collections.abc import Mapping
from datetime import date
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator

from ouvol.calibration.request import NAMED_SIGMAS, TermStructure
from ouvol.wire.errors import FieldError, refusal
from ouvol.wire.explanations import shown
from ouvol.wire.values import ANY_CASE, Money, Rate, Value


def _as_text(value: Any) -> Any:
    return value.isoformat() if isinstance(value, date) else value


Text = Annotated[str, Field(min_length=1, max_length=256)]
DateText = Annotated[Text, BeforeValidator(_as_text)]
ColumnPairs = Annotated[str, Field(min_length=1, max_length=2048)]


class PreviewParameters(Value):
    """Those that say where in a file its options are."""

    sheet: Text | None = None
    """A workbook's sheet, by name. Of several that hold options, it chooses one."""
    columns: ColumnPairs | None = None
    """What the columns hold, as field=header pairs separated by commas, such as
    strike=K,call_price=2,put_price=4. A number counts columns from 1. It overrides what the headers
    suggest."""


class ChainParameters(PreviewParameters):
    """Each gives what the file lacks, or overrides it."""

    valuation_date: DateText | None = None
    """When the quotes were taken, such as 2025-06-02 or 2025-06-02T15:45-04:00. Of several days in
    a file, it chooses one."""
    spot: Money | None = None
    """Price of the stock, in currency."""
    rate: Rate | None = None
    """Interest rate: annual decimal, continuously compounded."""
    expiry: DateText | None = None
    """When the options expire, as a date or date-time. Of several in a file, it chooses one."""
    underlying: Text | None = None
    """The stock or index. Of several in a file, it chooses one."""
    exercise: Annotated[Literal["european", "american"], ANY_CASE] | None = None
    """Default: american for a stock or a fund, european for an index or a coin."""
    date_order: Annotated[Literal["dmy", "mdy"], ANY_CASE] | None = None
    """Whether 01/02/2025 starts with the day or the month, where the file does not show it."""
    decimal_mark: Annotated[Literal["point", "comma"], ANY_CASE] | None = None
    """What comes before decimals, where the file does not show how to read 1,250 or 1.250."""
    filename: Text | None = None
    """The file's name, which may hold its expiry or its date."""


class FitParameters(ChainParameters):
    """Those of a file that is read and fitted in one step."""

    sigma: Annotated[str, ANY_CASE] | None = Field(
        None, json_schema_extra={"enum": [*NAMED_SIGMAS]}
    )
    """The kind of sigma to fit. Default: polynomial."""
    term_structure: TermStructure | None = None
    """What may change from one expiry to the next. Default: full."""
    jumps: bool | None = None
    """Also fit jumps in the stock, to all quotes, the wings included. Default: false."""
    alternatives: bool | None = None
    """Also return models that fit nearly as well, for a range on each price. Default: false."""

    @field_validator("sigma")
    @classmethod
    def _needs_only_a_name(cls, kind: str | None) -> str | None:
        if kind is not None and kind not in NAMED_SIGMAS:
            raise ValueError(f"is {shown(kind)}, but must be one of {', '.join(NAMED_SIGMAS)}")
        return kind


def require_no_parameters(given: Mapping[str, Any]) -> None:
    """With a calibration request."""
    message = "is for an option chain only; a calibration request has fields of its own"
    if names := [name for name in FitParameters.model_fields if given.get(name) not in (None, "")]:
        raise refusal("invalid_request", [FieldError(name, message) for name in names])
