"""The volatility functions. A family is its fields and one line of formula; methods do the rest."""

import functools
import re
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self, get_args

from pydantic import Field, ValidationInfo, field_validator

from ouvol.formula import reading
from ouvol.formula.formula import Formula
from ouvol.wire.limits import Limits
from ouvol.wire.spelling import did_you_mean
from ouvol.wire.values import KIND_IN_ANY_CASE, NonNegative, Positive, Real, Value, is_none


class Family(Value):
    # sigma^2, or sigma itself where `gives_variance` is false, in terms of y and the fields.
    text: ClassVar[str]
    gives_variance: ClassVar[bool] = True
    # A variance that is convex and never negative needs checking only at the ends of Y's range.
    is_convex: ClassVar[bool] = True
    # sigma = y, for which the transform has a closed form.
    is_identity: ClassVar[bool] = False
    # The field that sets the level of volatility, to name when that level looks like a percentage.
    level_field: ClassVar[str] = "model.sigma"
    # The least value that a fit may give to any of the numbers.
    lowest: ClassVar[float] = 0.0
    # Where a fit starts from for the fields that it is not given; None if they cannot be guessed.
    usual_numbers: ClassVar[Mapping[str, Any] | None] = {}

    def numbers(self) -> dict[str, float]:
        return {name: value for name, value in vars(self).items() if isinstance(value, float)}

    def with_numbers(self, numbers: dict[str, float]) -> Self:
        """An unchecked copy."""
        return self.model_construct(None, kind=vars(self)["kind"], **numbers)

    def _source(self) -> "_Source":
        return _Source(self.text, self.gives_variance)

    @functools.cached_property
    def formula(self) -> Formula:
        return _bound(self._source(), tuple(self.numbers().items()))

    @classmethod
    def definition(cls) -> str:
        return f"{'sigma^2' if cls.gives_variance else 'sigma'} = {cls.text}"


class _Source(NamedTuple):
    text: str
    gives_variance: bool
    is_smooth: bool = False


@functools.lru_cache(maxsize=256)
def _bound(source: _Source, numbers: tuple[tuple[str, float], ...]) -> Formula:
    return Formula.bind(source.text, dict(numbers), source.gives_variance, source.is_smooth)


_Text = Annotated[str, Field(strict=True)]


def _kind() -> Any:
    return Field(description="The family of sigma.")


class AbsAffine(Family):
    """sigma^2 = a |y| + b, the paper's first example."""

    text = "a*abs(y) + b"
    usual_numbers: ClassVar[Mapping[str, Any]] = {"a": 1.0, "b": 0.02}
    kind: Literal["abs_affine"] = _kind()
    a: NonNegative
    """Slope: variance per year, per unit of |y|."""
    b: NonNegative
    """Floor: variance per year at y = 0."""


class ExpShifted(Family):
    """sigma^2 = exp(y) + c, the paper's second example."""

    text = "exp(y) + c"
    usual_numbers: ClassVar[Mapping[str, Any]] = {"c": 0.01}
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
    is_identity = True
    gives_variance = False
    level_field = "model.y0"
    kind: Literal["schobel_zhu"] = _kind()


class Constant(Family):
    """sigma = volatility: Black-Scholes."""

    text = "volatility"
    gives_variance = False
    level_field = "model.sigma.volatility"
    usual_numbers: ClassVar[Mapping[str, Any]] = {"volatility": 0.2}
    kind: Literal["constant"] = _kind()
    volatility: NonNegative
    """Annual decimal: 0.2 is 20%."""


class Polynomial(Family):
    """sigma = c0 + c1 y + c2 y^2 + ..., with its sign."""

    text = "c0 + c1*y + c2*y^2 + ..."
    gives_variance = False
    is_convex = False
    level_field = "model.sigma.coefficients"
    lowest = -1e12
    # A sigma of zero can be no start, so it stands for "whatever the quotes can carry".
    usual_numbers: ClassVar[Mapping[str, Any]] = {"coefficients": [0.0]}
    kind: Literal["polynomial"] = _kind()
    coefficients: Annotated[list[Real], Field(min_length=1, max_length=8)]
    """From the constant term up, of degree at most 7: annual decimals, per unit of y's power."""

    def numbers(self) -> dict[str, float]:
        return {f"c{power}": value for power, value in enumerate(self.coefficients)}

    def with_numbers(self, numbers: dict[str, float]) -> Self:
        coefficients = [numbers[name] for name in self.numbers()]
        return self.model_construct(kind=self.kind, coefficients=coefficients)

    def _source(self) -> _Source:
        degree = max((power for power, value in enumerate(self.coefficients) if value), default=0)
        horner = "".join(f"c{power} + y*(" for power in range(degree)) + f"c{degree}" + ")" * degree
        return _Source(horner, gives_variance=False, is_smooth=True)


class Expression(Family):
    """sigma^2, or sigma with its sign, as a formula of your own."""

    text = "the formula in `variance`, or sigma = that in `volatility`"
    is_convex = False
    lowest = -1e12
    usual_numbers = None
    kind: Literal["expression"] = _kind()
    parameters: Annotated[dict[str, Real], Field(max_length=64)] = Field(default_factory=dict)
    """Numbers that the formula uses, by name, in whatever units it implies."""
    volatility: _Text | None = Field(None, exclude_if=is_none, examples=["a + 0.1*y"])
    """In place of `variance`: sigma with its sign, an annual decimal, in the same syntax."""
    variance: _Text | None = Field(
        None, exclude_if=is_none, validate_default=True, examples=["a*abs(y) + 0.2"]
    )
    """sigma^2 per year, from numbers, `y`, parameters, `+ - * /`, `^` or `**`, and
    `abs exp log sqrt tanh min max`."""

    def numbers(self) -> dict[str, float]:
        return self.parameters

    def with_numbers(self, numbers: dict[str, float]) -> Self:
        return self.model_construct(
            kind=self.kind, parameters=numbers, volatility=self.volatility, variance=self.variance
        )

    def _source(self) -> _Source:
        return _Source(self.variance or self.volatility or "", self.volatility is None)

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
    def _is_the_only_formula(cls, text: str | None, info: ValidationInfo) -> str | None:
        # A volatility that was refused is not in the data.
        if "volatility" in info.data and (text is None) == (info.data["volatility"] is None):
            raise ValueError(
                "is required, unless `volatility` is given"
                if text is None
                else "cannot be given with `volatility`; keep one"
            )
        return text

    @field_validator("volatility", "variance")
    @classmethod
    def _is_readable(cls, text: str | None, info: ValidationInfo) -> str | None:
        if text is None:
            return None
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


_AnyFamily = (
    AbsAffine | ExpShifted | Scott | SteinStein | SchobelZhu | Constant | Polynomial | Expression
)
Sigma = Annotated[_AnyFamily, Field(discriminator="kind"), KIND_IN_ANY_CASE]
FAMILIES: dict[str, type[Family]] = {
    get_args(family.model_fields["kind"].annotation)[0]: family for family in get_args(_AnyFamily)
}
