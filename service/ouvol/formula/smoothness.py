"""Proves the conditions of the paper's theorem from the form of sigma, where the form allows.

They are that sigma^2 is bounded away from zero, and that for some gamma in (0, 1]

    |sigma^2(x) - sigma^2(y)| <= C |x - y|^gamma    for all x and y

Bounds and exponents are carried through the formula's steps, as in interval arithmetic.
"""

import math
from typing import NamedTuple

from ouvol.formula.formula import Formula, arity


class _Regularity(NamedTuple):
    """A function within [low, high], Hoelder on the whole line for exponents in [growth, gamma]."""

    low: float
    high: float
    growth: float
    gamma: float

    @property
    def bounded(self) -> bool:
        return math.isfinite(self.high - self.low)


_UNKNOWN = _Regularity(-math.inf, math.inf, math.inf, 0)


def hoelder_exponent(formula: Formula) -> float | None:
    """gamma, if sigma^2 is provably gamma-Hoelder and bounded away from zero."""
    stack: list[_Regularity] = []
    for step in formula.steps:
        if step.action == "number":
            regularity = _Regularity(float(step.value), float(step.value), 0, 1)
        elif step.action == "name":
            regularity = _Regularity(-math.inf, math.inf, 1, 1)
        elif arity(step) == 1:
            regularity = _unary(step.action, stack.pop())
        else:
            right = stack.pop()
            regularity = _binary(step.action, stack.pop(), right)
        stack.append(regularity._replace(growth=0) if regularity.bounded else regularity)
    variance = stack[0] if formula.gives_variance else _power(stack[0], 2)
    holds = variance.low > 0 and variance.gamma > 0 and variance.growth <= variance.gamma
    return float(variance.gamma) if holds else None


def _unary(action: str, f: _Regularity) -> _Regularity:
    if action == "negate":
        return f._replace(low=-f.high, high=-f.low)
    if action == "abs":
        return f._replace(low=max(f.low, -f.high, 0), high=max(f.high, -f.low))
    if action == "tanh":
        return f._replace(low=math.tanh(f.low), high=math.tanh(f.high))
    if action == "sqrt":
        return _power(f, 0.5)
    if action == "exp" and f.high < 700:
        return f._replace(low=math.exp(f.low), high=math.exp(f.high))
    if action == "log" and f.low > 0:
        return f._replace(low=math.log(f.low), high=math.log(f.high))
    return _UNKNOWN


def _power(f: _Regularity, exponent: float) -> _Regularity:
    if exponent % 2 == 0:
        f = _unary("abs", f)
    if f.low < 0 or (exponent < 0 and f.low == 0) or (exponent > 1 and not f.bounded):
        return _UNKNOWN
    try:
        low, high = sorted((f.low**exponent, f.high**exponent))
    except OverflowError:
        return _UNKNOWN
    gamma = f.gamma if f.low > 0 else f.gamma * min(exponent, 1)
    return _Regularity(low, high, f.growth * max(exponent, 0), gamma)


def _binary(action: str, f: _Regularity, g: _Regularity) -> _Regularity:
    if action == "-":
        return _binary("+", f, _unary("negate", g))
    if action == "/":
        return _binary("*", f, _power(g, -1))
    if action == "^":
        return _power(f, g.low) if g.low == g.high else _UNKNOWN
    growth, gamma = max(f.growth, g.growth), min(f.gamma, g.gamma)
    if action == "+":
        return _Regularity(f.low + g.low, f.high + g.high, growth, gamma)
    if action in ("min", "max"):
        pick = min if action == "min" else max
        return _Regularity(pick(f.low, g.low), pick(f.high, g.high), growth, gamma)
    if not (f.low == f.high or g.low == g.high or (f.bounded and g.bounded)):
        return _UNKNOWN
    corners = [a * b if a and b else 0.0 for a in (f.low, f.high) for b in (g.low, g.high)]
    return _Regularity(min(corners), max(corners), growth, gamma)
