"""Reads a formula in y into postfix steps. The text is data: nothing here evaluates Python."""

import functools
import math
import re
from typing import NamedTuple, NoReturn

from ouvol.wire.limits import DEEPEST

UNARY_FUNCTIONS = ("abs", "exp", "log", "sqrt", "tanh")
FUNCTIONS = (*UNARY_FUNCTIONS, "min", "max")
NAME = r"[A-Za-z_][A-Za-z0-9_]*"

_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|(?P<name>{NAME})|\*\*|\S"
)


class Step(NamedTuple):
    """`number` and `name` push a value; operators, `negate` and functions pop their operands."""

    action: str
    value: float | str = ""


class ParsedFormula(NamedTuple):
    steps: tuple[Step, ...]
    depth: int

    def parameter_names(self) -> list[str]:
        names = (str(step.value) for step in self.steps if step.action == "name")
        return [name for name in dict.fromkeys(names) if name != "y"]


@functools.lru_cache(maxsize=256)
def parse(text: str) -> ParsedFormula:
    """Raises ValueError, which says where the text goes wrong."""
    return _Reader(text).read()


class _Reader:
    def __init__(self, text: str) -> None:
        self._tokens = _TOKEN.finditer(text)
        self._current = next(self._tokens, None)
        self._steps: list[Step] = []
        self._depth = self._deepest = -1

    def read(self) -> ParsedFormula:
        self._sum()
        if self._current:
            self._expected("an operator such as '*', or the end")
        return ParsedFormula(tuple(self._steps), self._deepest)

    def _advance(self) -> None:
        self._current = next(self._tokens, None)

    def _take(self, *symbols: str) -> str | None:
        if self._current is None or (symbol := self._current[0]) not in symbols:
            return None
        self._advance()
        return symbol

    def _require(self, symbol: str) -> None:
        if not self._take(symbol):
            self._expected(f"'{symbol}'")

    def _expected(self, what: str) -> NoReturn:
        if self._current is None:
            raise ValueError(f"ends where {what} should follow")
        found, place = self._current[0][:20], self._current.start() + 1
        raise ValueError(f"has {found!r} at character {place}, where {what} should be")

    def _sum(self) -> None:
        self._product()
        while symbol := self._take("+", "-"):
            self._product()
            self._steps.append(Step(symbol))

    def _product(self) -> None:
        self._signed_power()
        while symbol := self._take("*", "/"):
            self._signed_power()
            self._steps.append(Step(symbol))

    def _signed_power(self) -> None:
        # Every kind of nesting passes through here.
        self._depth += 1
        self._deepest = max(self._deepest, self._depth)
        if self._depth > DEEPEST:
            raise ValueError(f"is nested more than {DEEPEST} deep; write it with fewer brackets")
        if sign := self._take("+", "-"):
            self._signed_power()
            if sign == "-":
                self._steps.append(Step("negate"))
        else:
            self._operand()
            if self._take("^", "**"):
                self._signed_power()
                self._steps.append(Step("^"))
        self._depth -= 1

    def _operand(self) -> None:
        if self._take("("):
            self._sum()
            self._require(")")
            return
        token = self._current
        if token is None or token.lastgroup is None:
            self._expected("a number, a name or '('")
        self._advance()
        if token.lastgroup == "number":
            if not math.isfinite(float(token[0])):
                raise ValueError(f"has a number too large at character {token.start() + 1}")
            self._steps.append(Step("number", float(token[0])))
        elif token[0] in FUNCTIONS:
            self._call(token[0])
        elif self._take("("):
            raise ValueError(
                f"calls {token[0][:20]!r} at character {token.start() + 1}, but the functions are "
                + ", ".join(FUNCTIONS)
            )
        else:
            self._steps.append(Step("name", token[0]))

    def _call(self, function: str) -> None:
        self._require("(")
        self._sum()
        if function in UNARY_FUNCTIONS:
            self._steps.append(Step(function))
        else:
            self._require(",")
            while True:
                self._sum()
                self._steps.append(Step(function))
                if not self._take(","):
                    break
        self._require(")")
