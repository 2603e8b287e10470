"""The volatility functions. A family is its fields and one line of formula; methods do the rest."""

import functools
import re
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

from pydantic import Field, ValidationInfo, field_validator

from ouvol.formula import reading
from ouvol.formula.formula import Formula
from ouvol.wire.limits import Limits
from ouvol.wire.spelling import did_you_mean
from ouvol.wire.values import KIND_IN_ANY_CASE, NonNegative, Positive, Real, Value


class Family(Value):
    # sigma^2, or sigma itself where `gives_variance` is false, in terms of y and the fields.
    text: ClassVar[str]
    gives_variance: ClassVar[bool] = True
    # A variance that is convex and never negative needs checking only at the ends of Y's range.
    is_convex: ClassVar[bool] = True
    # The field that sets the level of volatility, to name when that level looks like a percentage.
    level_field: ClassVar[str] = "model.sigma"
    # The least value that a fit may give to any of the numbers.
    lowest: ClassVar[float] = 0.0

    def numbers(self) -> dict[str, float]:
        return {name: value for name, value in vars(self).items() if isinstance(value, float)}

    def with_numbers(self, numbers: dict[str, float]) -> Self:
        """An unchecked copy."""
        return self.model_construct(None, kind=vars(self)["kind"], **numbers)

    def source(self) -> str:
        return self.text

    @functools.cached_property
    def formula(self) -> Formula:
        return _bound(self.source(), tuple(self.numbers().items()), self.gives_variance)

    @classmethod
    def definition(cls) -> str:
        return f"{'sigma^2' if cls.gives_variance else 'sigma'} = {cls.text}"


@functools.lru_cache(maxsize=256)
def _bound(text: str, numbers: tuple[tuple[str, float], ...], gives_variance: bool) -> Formula:
    return Formula.bind(text, dict(numbers), gives_variance)


def _kind() -> Any:
    return Field(description="The family of sigma.")


class AbsAffine(Family):
    """sigma^2 = a |y| + b, the paper's first example."""

    text = "a*abs(y) + b"
    kind: Literal["abs_affine"] = _kind()
    a: NonNegative
    """Slope: variance per year, per unit of |y|."""
    b: NonNegative
    """Floor: variance per year at y = 0."""


class ExpShifted(Family):
    """sigma^2 = exp(y) + c, the paper's second example."""

    text = "exp(y) + c"
    kind: Literal["exp_shifted"] = _kind()
    c: NonNegative
    """Floor: variance per year."""


class Scott(Family):
    """sigma = scale exp(y) (Scott, 1987)."""

    text = "scale*exp(y)"
    gives_variance = False
    level_field = "model.sigma.scale"
    lowest = 1e-12
    kind: Literal["scott"] = _kind()
    scale: Positive = 1.0
    """Volatility at y = 0, as an annual decimal."""


class SteinStein(Family):
    """sigma = |y| (Stein and Stein, 1991)."""

    text = "abs(y)"
    gives_variance = False
    level_field = "model.y0"
    kind: Literal["stein_stein"] = _kind()


class SchobelZhu(Family):
    """sigma = y with its sign (Schobel and Zhu, 1999). Differs from |y| only under correlation."""

    text = "y"
    gives_variance = False
    level_field = "model.y0"
    kind: Literal["schobel_zhu"] = _kind()


class Constant(Family):
    """sigma = volatility: Black-Scholes."""

    text = "volatility"
    gives_variance = False
    level_field = "model.sigma.volatility"
    kind: Literal["constant"] = _kind()
    volatility: NonNegative
    """Annual decimal: 0.2 is 20%."""


class Expression(Family):
    """sigma^2 as a formula of your own."""

    text = "the formula in `variance`"
    is_convex = False
    lowest = -1e12
    kind: Literal["expression"] = _kind()
    parameters: Annotated[dict[str, Real], Field(max_length=64)] = Field(default_factory=dict)
    """Numbers that the formula uses, by name, in whatever units it implies."""
    variance: Annotated[str, Field(strict=True, examples=["a*abs(y) + 0.2"])]
    """sigma^2 per year, from numbers, `y`, parameters, `+ - * /`, `^` or `**`, and
    `abs exp log sqrt tanh min max`."""

    def numbers(self) -> dict[str, float]:
        return self.parameters

    def with_numbers(self, numbers: dict[str, float]) -> Self:
        return self.model_construct(kind=self.kind, variance=self.variance, parameters=numbers)

    def source(self) -> str:
        return self.variance

    @field_validator("parameters")
    @classmethod
    def _names_are_free(cls, parameters: dict[str, float]) -> dict[str, float]:
        for name in parameters:
            if name == "y" or name in reading.FUNCTIONS:
                raise ValueError(f"'{name}' already has a meaning; choose another name")
            if not re.fullmatch(reading.NAME, name):
                raise ValueError(f"{name[:40]!r} is no name; use letters, digits and '_'")
        return parameters

    @field_validator("variance")
    @classmethod
    def _is_readable(cls, text: str, info: ValidationInfo) -> str:
        limits = info.context if isinstance(info.context, Limits) else Limits()
        longest, deepest = limits.max_expression_length, limits.max_expression_depth
        if len(text) > longest:
            raise ValueError(f"has {len(text):,} characters; the limit is {longest:,}")
        parsed = reading.parse(text)
        if parsed.depth > deepest:
            raise ValueError(f"is nested {parsed.depth} deep; the limit is {deepest}")
        if (parameters := info.data.get("parameters")) is None:
            return text
        for name in parsed.parameter_names():
            if name not in parameters:
                hint = did_you_mean(name, ["y", *parameters])
                raise ValueError(f"uses '{name[:40]}', which is neither y nor in parameters{hint}")
        Formula.bind(text, parameters, gives_variance=True)
        return text


_AnyFamily = AbsAffine | ExpShifted | Scott | SteinStein | SchobelZhu | Constant | Expression
Sigma = Annotated[_AnyFamily, Field(discriminator="kind"), KIND_IN_ANY_CASE]
FAMILIES: dict[str, type[Family]] = {
    get_args(family.model_fields["kind"].annotation)[0]: family for family in get_args(_AnyFamily)
}
