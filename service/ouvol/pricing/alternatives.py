"""What prices under a request's `alternatives` add to its answer: ranges, errors and warnings."""

import contextlib
import dataclasses
from collections.abc import Iterator, Sequence

from ouvol.pricing.response import ModelRange, OptionResult
from ouvol.wire.answers import Notice
from ouvol.wire.errors import FieldError, OuvolError, refusal


def with_ranges(
    rows: Sequence[OptionResult], other_prices: Sequence[Sequence[float]]
) -> list[OptionResult]:
    """`other_prices` has each alternative's prices, in the order of `rows`."""
    by_option = zip((row.price for row in rows), *other_prices, strict=True)
    return [
        dataclasses.replace(row, model_range=ModelRange(min(prices), max(prices)))
        for row, prices in zip(rows, by_option, strict=True)
    ]


def _error_of(index: int, field: str, message: str) -> FieldError:
    """What was said of `field` while an alternative stood in the place of `model`."""
    if field.partition(".")[0] == "model":
        return FieldError(f"alternatives[{index}].{field}", message)
    return FieldError(f"alternatives[{index}].model", f"under it, {field}: {message}")


@contextlib.contextmanager
def naming_alternative(index: int) -> Iterator[None]:
    """Refusals from within name this alternative."""
    try:
        yield
    except OuvolError as error:
        if not error.errors:
            raise
        raise refusal(error.code, [_error_of(index, *each) for each in error.errors]) from None


def notice_of(index: int, notice: Notice) -> Notice:
    field, _, message = notice.message.partition(": ")
    return Notice(code=notice.code, message=": ".join(_error_of(index, field, message)))
