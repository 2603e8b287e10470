"""Proves the conditions of the paper's theorem from the form of sigma, where the form allows."""

import math
from typing import NamedTuple

from ouvol.formula.formula import Formula, arity


class _Shape(NamedTuple):
    """A function within [low, high], Hoelder on the whole line for exponents in [growth, gamma]."""

    low: float
    high: float
    growth: float
    gamma: float

    @property
    def bounded(self) -> bool:
        return math.isfinite(self.high - self.low)


_UNKNOWN = _Shape(-math.inf, math.inf, math.inf, 0)


def hoelder_exponent(formula: Formula) -> float | None:
    """gamma, if sigma^2 is provably gamma-Hoelder and bounded away from zero."""
    stack: list[_Shape] = []
    for step in formula.steps:
        if step.action == "number":
            shape = _Shape(float(step.value), float(step.value), 0, 1)
        elif step.action == "name":
            shape = _Shape(-math.inf, math.inf, 1, 1)
        elif arity(step) == 1:
            shape = _unary(step.action, stack.pop())
        else:
            right = stack.pop()
            shape = _binary(step.action, stack.pop(), right)
        stack.append(shape._replace(growth=0) if shape.bounded else shape)
    variance = stack[0] if formula.gives_variance else _power(stack[0], 2)
    holds = variance.low > 0 and variance.gamma > 0 and variance.growth <= variance.gamma
    return float(variance.gamma) if holds else None


def _unary(action: str, f: _Shape) -> _Shape:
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


def _power(f: _Shape, exponent: float) -> _Shape:
    if exponent % 2 == 0:
        f = _unary("abs", f)
    if f.low < 0 or (exponent < 0 and f.low == 0) or (exponent > 1 and not f.bounded):
        return _UNKNOWN
    try:
        low, high = sorted((f.low**exponent, f.high**exponent))
    except OverflowError:
        return _UNKNOWN
    gamma = f.gamma if f.low > 0 else f.gamma * min(exponent, 1)
    return _Shape(low, high, f.growth * max(exponent, 0), gamma)


def _binary(action: str, f: _Shape, g: _Shape) -> _Shape:
    if action == "-":
        return _binary("+", f, _unary("negate", g))
    if action == "/":
        return _binary("*", f, _power(g, -1))
    if action == "^":
        return _power(f, g.low) if g.low == g.high else _UNKNOWN
    growth, gamma = max(f.growth, g.growth), min(f.gamma, g.gamma)
    if action == "+":
        return _Shape(f.low + g.low, f.high + g.high, growth, gamma)
    if action in ("min", "max"):
        pick = min if action == "min" else max
        return _Shape(pick(f.low, g.low), pick(f.high, g.high), growth, gamma)
    if not (f.low == f.high or g.low == g.high or (f.bounded and g.bounded)):
        return _UNKNOWN
    corners = [a * b if a and b else 0.0 for a in (f.low, f.high) for b in (g.low, g.high)]
    return _Shape(min(corners), max(corners), growth, gamma)
