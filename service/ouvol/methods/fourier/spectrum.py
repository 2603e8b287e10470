"""Panels in u on which the transform is known well enough for Lewis's integral."""

import functools
import math
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ouvol.formula.formula import Formula
from ouvol.methods.bumps import Dynamics
from ouvol.numerics.jit import kernel
from ouvol.numerics.quadrature import NODES, ORDER, TO_LEGENDRE, WEIGHTS
from ouvol.numerics.simd import Floats

Complexes: TypeAlias = NDArray[np.complex128]

# Starts and widths in units of 1 / sqrt(variance), and each one's part of the nodes.
_FIRST_PANELS = [
    (start, width, slice(i * ORDER, (i + 1) * ORDER))
    for i, (start, width) in enumerate([(0.0, 2.0), (2.0, 2.5), (4.5, 3.5)])
]
_FIRST_NODES = np.concatenate([start + width * NODES for start, width, _ in _FIRST_PANELS])
_ZERO = np.zeros(1)
_MOST_PANELS = 200
_LARGEST_U = 1e15
# Where sigma is not smooth a finer level may do little better than halve the error.
_GAP_SAFETY = 2.0
# Two levels that share under three digits may both be far off.
_ROUGH_GAP_SAFETY = 6.0


class Accuracy(NamedTuple):
    integral: float  # the error allowed in it
    truncation: float  # the probability of the paths that may be left out
    rough: bool  # solve at the coarsest level only, and leave its error unchecked


class Transform(Protocol):
    work: float  # done so far, in path-steps
    finest_level: int  # 0 if exact
    noise: float
    truncation: float  # the probability of the paths that are left out

    def __call__(self, u: Floats, level: int) -> Complexes: ...

    def varied(self, dynamics: Dynamics, formula: Formula) -> "Transform":
        """For a model so close that the same grids serve it."""


class Panel(NamedTuple):
    start: float
    width: float
    level: int
    values: Complexes  # of the transform
    integrand: Complexes
    misfit: float  # these three are bounds on parts of the integral's error
    gap: float
    tail: float  # if the integral stopped here


@kernel
def _assess(
    start: float,
    width: float,
    variance: float,
    values: Complexes,
    coarser: Complexes,
    out: Complexes,
) -> tuple[float, float, float]:
    last, last_but_one, gap, mass, size = 0j, 0j, 0.0, 0.0, 0.0
    for i in range(ORDER):
        u = start + width * NODES[i]
        weight = 1 / (u * u + 0.25)
        control = math.exp(-0.5 * variance / weight)
        out[i] = (control - values[i]) * weight
        last += out[i] * TO_LEGENDRE[i, ORDER - 1]
        last_but_one += out[i] * TO_LEGENDRE[i, ORDER - 2]
        gap += WEIGHTS[i] * weight * abs(values[i] - coarser[i])
        mass += WEIGHTS[i] * weight * abs(values[i])
        if i >= ORDER - 4:
            size = max(size, abs(values[i]) + control)
    misfit = width * (abs(last) + abs(last_but_one))
    safety = _GAP_SAFETY if gap < 1e-3 * mass else _ROUGH_GAP_SAFETY
    return misfit, safety * width * gap, size / (start + width)


class Spectrum:
    """Panels in u, refined where the error is largest until it is within `allowed`."""

    def __init__(self, transform: Transform, mean_variance: float) -> None:
        self._transform = transform
        self._first_level = min(transform.finest_level, 1)
        # A rare, huge variance inflates the mean. v(0) tells what a typical path has.
        at_zero = abs(transform(_ZERO, self._first_level).item())
        typical = -8 * math.log(at_zero) if 1e-100 < at_zero < 1 - 1e-9 else math.inf
        self.variance = min(mean_variance, typical)
        unit = self.variance**-0.5
        u = unit * _FIRST_NODES
        values = transform(u, self._first_level)
        coarser = transform(u, 0) if self._first_level else values
        self.panels = [
            self._panel(unit * start, unit * width, self._first_level, values[part], coarser[part])
            for start, width, part in _FIRST_PANELS
        ]

    def _solve(
        self, start: float, width: float, level: int, coarser: Complexes | None = None
    ) -> Panel:
        u = start + width * NODES
        values = self._transform(u, level)
        if coarser is None:
            coarser = self._transform(u, level - 1) if level else values
        return self._panel(start, width, level, values, coarser)

    def _panel(
        self, start: float, width: float, level: int, values: Complexes, coarser: Complexes
    ) -> Panel:
        integrand = np.empty(ORDER, complex)
        errors = _assess(start, width, self.variance, values, coarser, integrand)
        if not math.isfinite(sum(errors)):
            return Panel(start, width, level, values, np.zeros(ORDER, complex), 0.0, math.inf, 0.0)
        return Panel(start, width, level, values, integrand, *errors)

    @property
    def error(self) -> float:
        parts = sum(panel.misfit + panel.gap for panel in self.panels)
        return parts + self.panels[-1].tail + math.pi * self._transform.noise

    @functools.cached_property
    def u(self) -> Floats:
        """[panel, node], once refinement is over."""
        return np.array([panel.start + panel.width * NODES for panel in self.panels])

    def resample(self, transform: Transform, coarser: bool = True) -> Complexes:
        """A transform on these panels. The level below each one's last is already accurate."""
        levels, u = [max(panel.level - coarser, 0) for panel in self.panels], self.u
        if len(set(levels)) == 1:
            return transform(u.ravel(), levels[0]).reshape(u.shape)
        return np.array([transform(*pair) for pair in zip(u, levels, strict=True)])

    def refine(self, allowed: float, budget: float) -> None:
        transform, panels = self._transform, self.panels
        floor = math.pi * transform.noise
        while self.error > max(allowed, 2 * floor) and transform.work < budget:
            stuck = [p.gap if p.level == transform.finest_level else 0.0 for p in panels]
            gains = [
                (p.misfit if p.misfit > lost else 0.0) if lost else p.misfit + p.gap
                for p, lost in zip(panels, stuck, strict=True)
            ]
            place = gains.index(max(gains))
            worst, last = panels[place], panels[-1]
            end = last.start + last.width
            tail = last.tail if end < _LARGEST_U else 0.0
            if sum(gains) + tail <= 0.1 * sum(stuck) or len(panels) >= _MOST_PANELS:
                break
            if tail >= gains[place]:
                if tail == 0:
                    break
                panels.append(self._solve(end, end, self._first_level))
            elif worst.gap > worst.misfit and worst.level < transform.finest_level:
                panels[place] = self._solve(worst.start, worst.width, worst.level + 1, worst.values)
            else:
                # Fat tails show as a sharp turn at u = 0.
                cut = worst.width * (0.5 if worst.start else 0.3)
                panels[place : place + 1] = (
                    self._solve(worst.start, cut, worst.level),
                    self._solve(worst.start + cut, worst.width - cut, worst.level),
                )
