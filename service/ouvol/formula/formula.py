"""An expression with its parameters filled in, and its translation for the interpreter."""

import functools
import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ouvol.formula import machine
from ouvol.formula.machine import Program
from ouvol.formula.reading import UNARY_FUNCTIONS, Step, parse
from ouvol.numerics.jit import kernel
from ouvol.numerics.simd import Floats

# For each action: its value on constants, its instruction, and its time against a path-step's.
_ACTIONS: dict[str, tuple[Callable[..., Any], int, float]] = {
    "+": (operator.add, machine.ADD, 0.1),
    "-": (operator.sub, machine.SUBTRACT, 0.1),
    "*": (operator.mul, machine.MULTIPLY, 0.1),
    "/": (operator.truediv, machine.DIVIDE, 0.3),
    "^": (math.pow, machine.POWER, 1.2),
    "min": (min, machine.MIN, 0.2),
    "max": (max, machine.MAX, 0.2),
    "negate": (operator.neg, machine.AFFINE, 0.1),
    "abs": (abs, machine.ABS, 0.1),
    "sqrt": (math.sqrt, machine.SQRT, 0.3),
    "exp": (math.exp, machine.EXP, 0.5),
    "log": (math.log, machine.LOG, 0.6),
    "tanh": (math.tanh, machine.TANH, 0.9),
}


_ARITY = {"number": 0, "name": 0, "negate": 1, **dict.fromkeys(UNARY_FUNCTIONS, 1)}


def arity(step: Step) -> int:
    return _ARITY.get(step.action, 2)


@kernel
def _make_safe(values: Floats, are_variances: bool) -> None:
    """Turns a program's results into volatilities within bounds, and NaN into zero."""
    largest = math.sqrt(machine.LARGEST_VARIANCE)
    for i in range(len(values)):
        value = math.sqrt(values[i]) if are_variances else values[i]
        values[i] = 0.0 if math.isnan(value) else min(max(value, -largest), largest)


@dataclass(frozen=True)
class Formula:
    """sigma as a function of y alone."""

    steps: tuple[Step, ...]
    gives_variance: bool
    is_smooth: bool = False  # known to be, whatever its form suggests

    @classmethod
    def bind(
        cls,
        text: str,
        parameters: Mapping[str, float],
        gives_variance: bool,
        is_smooth: bool = False,
    ) -> "Formula":
        """Fill in the parameters and work out constant parts; ValueError if one is not finite."""
        steps: list[Step] = []
        for step in parse(text).steps:
            count = arity(step)
            if step.action == "name" and step.value != "y":
                steps.append(Step("number", parameters[str(step.value)]))
            elif count and all(operand.action == "number" for operand in steps[-count:]):
                steps[-count:] = [_fold(step.action, [float(s.value) for s in steps[-count:]])]
            else:
                steps.append(step)
        return cls(tuple(steps), gives_variance, is_smooth)

    @functools.cached_property
    def program(self) -> Program:
        return _Assembler(self.steps).program(self.gives_variance)

    @functools.cached_property
    def is_constant(self) -> bool:
        return len(self.steps) == 1 and self.steps[0].action == "number"

    @functools.cached_property
    def cost(self) -> float:
        """The work of a path-step with this sigma, where the built-in ones count 1."""
        work = 0.0
        for step in self.steps:
            if step.action in _ACTIONS:
                work += _ACTIONS[step.action][2]
        return max(1.0, work)

    def at(self, y: float) -> float:
        """The program's result for one y, in a fraction of the time that an array would take."""
        if self.is_constant:
            return float(self.steps[0].value)
        stack: list[float] = []
        try:
            for step in self.steps:
                if count := arity(step):
                    stack[-count:] = [_ACTIONS[step.action][0](*stack[-count:])]
                else:
                    stack.append(y if step.action == "name" else float(step.value))
        except (ArithmeticError, ValueError):
            # Python raises where the program carries on with an infinity or NaN.
            return float(self.program(np.array([y]))[0])
        return stack[0]

    def variance_at(self, y: float) -> float:
        value = self.at(y)
        return value if self.gives_variance else value * value

    def volatility_at(self, y: float) -> float:
        value = self.at(y)
        if not self.gives_variance:
            return 0.0 if math.isnan(value) else value
        return math.sqrt(value) if value > 0 else 0.0

    def variance(self, y: Floats) -> Floats:
        """sigma^2 as the formula gives it, which may be negative or not finite."""
        values = self.program(y)
        if self.gives_variance:
            return values
        with np.errstate(over="ignore"):
            return values * values

    def volatility(self, y: Floats) -> Floats:
        """sigma with its sign, made safe for y beyond where the model was checked."""
        values = self.program(y)
        _make_safe(values.reshape(-1), self.gives_variance)
        return values

    @functools.cached_property
    def switches(self) -> list["Formula"]:
        """Functions of y at whose zeros sigma may have a kink, a pole, a steep step or a spike."""
        operands = {} if self.is_smooth else dict.fromkeys(self._switching_operands())
        return [Formula(operand, gives_variance=False) for operand in operands]

    def _switching_operands(self) -> Iterator[tuple[Step, ...]]:
        starts: list[int] = []  # where each operand on the stack begins
        for end, step in enumerate(self.steps):
            last = starts.pop() if arity(step) == 2 else None
            if not arity(step):
                starts.append(end)
            left, right = self.steps[starts[-1] : last or end], self.steps[last or end : end]
            operands: list[tuple[Step, ...]] = []
            if step.action in ("abs", "sqrt", "log", "tanh", "^"):
                operands = [left]
            elif step.action == "/":
                operands = [right]
            elif step.action == "*" and _varies(left) and _varies(right):
                operands = [left, right]
            elif step.action in ("min", "max"):
                operands = [(*left, *right, Step("-"))]
            yield from filter(_varies, operands)


def _varies(steps: tuple[Step, ...]) -> bool:
    return any(step.action == "name" for step in steps)


def _fold(action: str, operands: list[float]) -> Step:
    try:
        value = float(_ACTIONS[action][0](*operands))
    except (ArithmeticError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        shown = [f"{operand:g}" for operand in operands]
        part = f"{action}({shown[0]})" if len(shown) == 1 else f" {action} ".join(shown)
        raise ValueError(f"has a part that comes to {part}, which is not a finite number")
    return Step("number", value)


class _Instruction(NamedTuple):
    """Leaves factor x the operation's result + shift. The defaults keep even a zero's sign."""

    operation: int
    left: int = machine.INPUT
    right: int = machine.INPUT
    arguments: tuple[float, ...] = ()
    factor: float = 1.0
    shift: float = -0.0


class _Assembler:
    """Turns steps into instructions. An operand is a float, or the int that names its source.

    Steps share an instruction only where that leaves their rounding as it is.
    """

    def __init__(self, steps: Sequence[Step]) -> None:
        self._lines: list[tuple[int, _Instruction]] = []  # each with its target
        self._stack: list[float | int] = []
        for step in steps:
            if not arity(step):
                self._stack.append(float(step.value) if step.action == "number" else machine.INPUT)
            elif arity(step) == 1:
                self._stack.append(self._unary(step.action, int(self._stack.pop())))
            else:
                right, left = self._stack.pop(), self._stack.pop()
                self._stack.append(self._binary(step.action, left, right))

    def program(self, gives_variance: bool) -> Program:
        result = self._stack.pop()
        if isinstance(result, float):
            self._emit(_Instruction(machine.FILL, shift=result))
        elif result == machine.INPUT:
            self._affine(result, 1.0, 0.0)
        code: list[tuple[int, ...]] = []
        constants: list[float] = []
        for target, line in self._lines:
            start = len(constants)
            constants += line.factor, line.shift, *line.arguments
            code.append((line.operation, target, line.left, line.right, start, len(constants)))
        registers = 1 + max(target for target, _ in self._lines)
        return Program(np.array(code, np.int64), np.array(constants), registers, gives_variance)

    def _emit(self, instruction: _Instruction, offset: int = 0) -> int:
        target = len(self._stack) + offset
        self._lines.append((target, instruction))
        return target

    def _replace_last(self, instruction: _Instruction) -> int:
        self._lines.pop()
        return self._emit(instruction)

    def _affine(self, source: int, factor: float, shift: float) -> int:
        if source != machine.INPUT:
            last = self._lines[-1][1]
            if last.shift == 0 and 1 in (factor, last.factor):
                return self._replace_last(last._replace(factor=factor * last.factor, shift=shift))
        return self._emit(_Instruction(machine.AFFINE, source, factor=factor, shift=shift))

    def _times_y(self, source: int) -> int:
        """A polynomial in Horner's form grows by a degree."""
        last = self._lines[-1][1]
        coefficients: tuple[float, ...]
        if last.operation == machine.AFFINE and last.left == machine.INPUT:
            coefficients = last.factor, last.shift
        elif last.operation == machine.HORNER and last.factor == 1:
            coefficients = *last.arguments, last.shift
        else:
            return self._emit(_Instruction(machine.MULTIPLY, source))
        return self._replace_last(_Instruction(machine.HORNER, arguments=coefficients))

    def _exp(self, source: int, offset: int = 0) -> int:
        """Leaves the next register alone, where a power keeps its exponent."""
        remainder = self._emit(_Instruction(machine.REDUCE_FOR_EXP, source), offset=2)
        return self._emit(_Instruction(machine.EXP, source, remainder), offset)

    def _power(self, base: int, exponent: int) -> int:
        logarithm = self._emit(_Instruction(machine.LOG, base))
        value = self._exp(self._emit(_Instruction(machine.MULTIPLY, exponent, logarithm)))
        return self._emit(_Instruction(machine.POWER, value, exponent))

    def _unary(self, action: str, source: int) -> int:
        if action == "negate":
            return self._affine(source, -1.0, 0.0)
        if action == "exp":
            return self._exp(source)
        if action == "tanh":
            exponent = self._emit(_Instruction(machine.ABS, source, factor=-2.0), offset=1)
            return self._emit(_Instruction(machine.TANH, source, self._exp(exponent, offset=1)))
        return self._emit(_Instruction(_ACTIONS[action][1], source))

    def _binary(self, action: str, left: float | int, right: float | int) -> int:
        if isinstance(right, float):
            if action in ("+", "-", "*"):
                terms = {"+": (1.0, right), "-": (1.0, -right), "*": (right, 0.0)}
                return self._affine(int(left), *terms[action])
            if action == "^" and right.is_integer() and abs(right) < 2**31:
                power = _Instruction(machine.INTEGER_POWER, int(left), arguments=(right,))
                return self._emit(power)
            right = self._emit(_Instruction(machine.FILL, shift=right), offset=1)
        elif isinstance(left, float):
            if action in ("+", "-", "*"):
                terms = {"+": (1.0, left), "-": (-1.0, left), "*": (left, 0.0)}
                return self._affine(right, *terms[action])
            left = self._emit(_Instruction(machine.FILL, shift=left))
        elif action == "*" and (left == machine.INPUT) != (right == machine.INPUT):
            return self._times_y(right if left == machine.INPUT else left)
        if action == "^":
            return self._power(int(left), int(right))
        return self._emit(_Instruction(_ACTIONS[action][1], int(left), int(right)))
