"""The base of every input and output, and the rules for reading numbers and words.

The rules are pydantic-core schemas, not Python validators, because a request can hold tens of
thousands of numbers.
"""

from dataclasses import dataclass
from importlib import metadata
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    GetCoreSchemaHandler,
    GetJsonSchemaHandler,
    TypeAdapter,
)
from pydantic.json_schema import JsonSchemaValue
from pydantic_core import CoreSchema, SchemaValidator
from pydantic_core import core_schema as cs

VERSION = metadata.version("ouvol")


class Value(BaseModel):
    """Immutable, self-checking, finite, and strict about unknown fields."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )


@dataclass(frozen=True, eq=False)
class _Prepared:
    """Passes input through `first`, then checks it. Only the check shows in the JSON schema."""

    first: CoreSchema
    check: CoreSchema | None = None

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> Any:
        return cs.chain_schema([self.first, self.check or handler(source)])

    def __get_pydantic_json_schema__(
        self, schema: Any, handler: GetJsonSchemaHandler
    ) -> JsonSchemaValue:
        while "steps" not in schema:  # a field's validator wraps the chain
            schema = schema["schema"]
        return handler(schema["steps"][-1])


def one_of(choices: list[Any], message: str) -> CoreSchema:
    return cs.union_schema(
        choices, mode="left_to_right", custom_error_type="wrong_type", custom_error_message=message
    )


DECIMAL = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
_DECIMAL_TEXT = cs.str_schema(strict=True, strip_whitespace=True, pattern=DECIMAL)
_NUMBER = one_of(
    [
        cs.float_schema(strict=True, allow_inf_nan=False),
        cs.chain_schema([_DECIMAL_TEXT, cs.float_schema(allow_inf_nan=False)]),
    ],
    "must be a finite number with no unit and a point for decimals, such as 0.02",
)
_WHOLE_NUMBER = one_of(
    [cs.int_schema(strict=True), cs.chain_schema([_NUMBER, cs.int_schema()])],
    "must be a whole number, such as 1000",
)
_LABEL = one_of(
    [cs.str_schema(strict=True, max_length=256), cs.int_schema(strict=True, ge=-(2**63), lt=2**63)],
    "must be text of at most 256 characters, or a 64-bit integer",
)
ANY_CASE = _Prepared(cs.str_schema(strict=True, strip_whitespace=True, to_lower=True))


def is_none(value: Any) -> bool:
    """For `exclude_if`: a field that was left out of a request stays out of its echo."""
    return value is None


def abbreviated(**words: str) -> _Prepared:
    """Marks a word in any case, which may also come as its key in `words`."""
    spelt_out = cs.no_info_plain_validator_function(lambda word: words.get(word, word))
    either = cs.union_schema(
        [cs.literal_schema(list(words.values())), spelt_out], mode="left_to_right"
    )
    return _Prepared(cs.chain_schema([ANY_CASE.first, either]))


def _lower_kind(fields: Any) -> Any:
    if isinstance(fields, dict) and isinstance(kind := fields.get("kind"), str):
        return {**fields, "kind": kind.strip().lower()}
    return fields


# For a union that is told apart by `kind`.
KIND_IN_ANY_CASE = BeforeValidator(_lower_kind)


def number(**bounds: Any) -> _Prepared:
    """Marks a float within bounds, which may come as text but not as true or false."""
    return _Prepared(_NUMBER, cs.float_schema(**bounds))


def whole_number(**bounds: Any) -> _Prepared:
    return _Prepared(_WHOLE_NUMBER, cs.int_schema(**bounds))


@dataclass(frozen=True)
class _LongList:
    """Stops a long list at its first bad item: a million errors help nobody and fill memory."""

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> Any:
        schema = handler(source)
        item = TypeAdapter(source.__args__[0]).core_schema
        fail_fast = SchemaValidator(cs.list_schema(item, fail_fast=True))

        def screen(items: Any) -> Any:
            is_long = isinstance(items, list) and len(items) > 100
            return fail_fast.validate_python(items) if is_long else items

        return cs.no_info_before_validator_function(screen, schema)


LONG_LIST = _LongList()

# The outer bounds keep every product and square that the methods form within a double's range.
MOST_YEARS = 1e4
Money = Annotated[float, number(gt=0, le=1e30)]
Rate = Annotated[float, number(ge=-1000, le=1000)]
Time = Annotated[float, number(ge=-MOST_YEARS, le=MOST_YEARS)]
TimeStep = Annotated[float, number(gt=0, le=MOST_YEARS)]
Real = Annotated[float, number(ge=-1e12, le=1e12)]
NonNegative = Annotated[float, number(ge=0, le=1e12)]
Positive = Annotated[float, number(gt=0, le=1e12)]
Seed = Annotated[int, whole_number(ge=0, le=2**53 - 1)]
Label = Annotated[str | int, _Prepared(_LABEL)]
