"""Panels in u on which the transform is known well enough for Lewis's integral.

The lives of a band share the panels. Longer lives decay sooner in u, so a panel serves only the
first so many of them.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ouvol.model.dynamics import Dynamics
from ouvol.numerics.jit import kernel
from ouvol.numerics.quadrature import NODES, ORDER, TO_LEGENDRE, WEIGHTS
from ouvol.numerics.simd import WIDTH, Complexes, Floats

# In units of 1 / sqrt(the longest life's variance).
_FIRST_EDGES = (0.0, 2.0, 4.5, 8.0)
_ZEROS = np.zeros(WIDTH)
_MOST_PANELS = 200
_LARGEST_U = 1e15
# Where sigma is not smooth a finer level may do little better than halve the error.
_GAP_SAFETY = 2.0
# Two levels that share under three digits may both be far off.
_ROUGH_GAP_SAFETY = 6.0
# A life whose tail is within this share of its allowance gets no more panels.
_NEGLIGIBLE_TAIL = 0.2
# Bounds on parts of the integral's error. The tail is that if the integral stopped here.
_MISFIT, _GAP, _TAIL = range(3)


class Accuracy(NamedTuple):
    integral: Floats  # the error allowed in each life's
    truncation: float  # the probability of the paths that may be left out
    level: int | None = None  # solve at this one only, and leave its error unchecked


class Cost(NamedTuple):
    """Of a typical band, in path-steps."""

    first: float
    each_time: float  # at which a period ends or the transform is wanted, after the first


class Transform(Protocol):
    finest_level: int
    noise: float
    truncation: float  # the probability of the paths that are left out

    @property
    def work(self) -> float:
        """Done so far, in path-steps."""

    def __call__(self, u: Floats, level: int, lives: int) -> Complexes:
        """[life, u] for the first so many lives. u is whole vectors."""

    def varied(self, models: Sequence[Dynamics]) -> Callable[[Floats, int, int], Complexes]:
        """The same, by model, for some so close that these grids serve them. -1 is a level too."""


class Panel(NamedTuple):
    start: float
    width: float
    level: int
    values: Complexes  # [life, node], of the transform
    integrand: Complexes
    errors: Floats  # [part, life], for all lives

    @property
    def lives(self) -> int:
        return len(self.values)

    @property
    def u(self) -> Floats:
        return self.start + self.width * NODES


@kernel
def _assess(
    start: float,
    width: float,
    variances: Floats,
    values: Complexes,
    coarser: Complexes,
    integrand: Complexes,
    errors: Floats,
) -> None:
    for life in range(len(values)):
        last, last_but_one, gap, mass, size = 0j, 0j, 0.0, 0.0, 0.0
        for i in range(ORDER):
            u, value = start + width * NODES[i], values[life, i]
            weight = 1 / (u * u + 0.25)
            control = math.exp(-0.5 * variances[life] / weight)
            term = integrand[life, i] = (control - value) * weight
            last += term * TO_LEGENDRE[i, ORDER - 1]
            last_but_one += term * TO_LEGENDRE[i, ORDER - 2]
            change = value - coarser[life, i]
            modulus = math.sqrt(value.real**2 + value.imag**2)
            gap += WEIGHTS[i] * weight * math.sqrt(change.real**2 + change.imag**2)
            mass += WEIGHTS[i] * weight * modulus
            if i >= ORDER - 4:
                size = max(size, modulus + control)
        misfit = abs(last) + abs(last_but_one)
        if math.isfinite(misfit + gap + size):
            errors[_MISFIT, life] = width * misfit
            errors[_GAP, life] = (
                width * gap * (_GAP_SAFETY if gap < 1e-3 * mass else _ROUGH_GAP_SAFETY)
            )
            errors[_TAIL, life] = size / (start + width)
        else:
            integrand[life].fill(0)
            errors[_GAP, life] = math.inf


class Spectrum:
    def __init__(self, transform: Transform, mean_variances: Floats) -> None:
        self.transform, lives = transform, len(mean_variances)
        self._first_level = min(transform.finest_level, 1)
        # A rare, huge variance inflates the mean. v(0) tells what a typical path has.
        at_zero = np.abs(transform(_ZEROS, min(self._first_level, 0), lives)[:, 0]).tolist()
        typical = [-8 * math.log(v) if 1e-100 < v < 1 - 1e-9 else math.inf for v in at_zero]
        self.variances = np.minimum(mean_variances, typical)
        """Of each life's Black-Scholes control."""
        edges = [edge / math.sqrt(self.variances[-1]) for edge in _FIRST_EDGES]
        self.panels = self._solve(edges, self._first_level, lives)

    def _solve(
        self, edges: list[float], level: int, lives: int, coarser: Complexes | None = None
    ) -> list[Panel]:
        places = [(start, end - start) for start, end in itertools.pairwise(edges)]
        u = np.concatenate([start + width * NODES for start, width in places])
        values = self.transform(u, level, lives)
        if coarser is None:
            coarser = self.transform(u, level - 1, lives) if level > 0 else values
        panels = []
        for first, (start, width) in zip(itertools.count(0, ORDER), places):
            fine, coarse = (each[:, first : first + ORDER].copy() for each in (values, coarser))
            integrand, errors = np.empty_like(fine), np.zeros((3, len(self.variances)))
            _assess(start, width, self.variances, fine, coarse, integrand, errors)
            panels.append(Panel(start, width, level, fine, integrand, errors))
        return panels

    def _parts(self) -> tuple[Floats, Floats]:
        """Errors [panel, misfit or gap, life], and each life's tail beyond its last panel."""
        tails = np.empty(len(self.variances))
        for panel in self.panels:
            tails[: panel.lives] = panel.errors[_TAIL, : panel.lives]
        return np.array([panel.errors[:_TAIL] for panel in self.panels]), tails

    def refine(self, allowed: Floats, budget: float) -> Floats:
        """Mend the worst life's largest error until all are allowed. Returns the errors."""
        floor = math.pi * self.transform.noise
        allowed = np.maximum(allowed, 2 * floor)
        while True:
            parts, tails = self._parts()
            errors = parts.sum(axis=(0, 1)) + tails + floor
            if self.transform.work >= budget or len(self.panels) >= _MOST_PANELS:
                return errors
            while True:
                life = int((errors / allowed).argmax())
                if errors[life] <= allowed[life]:
                    return errors
                if self._improve(life, parts[:, :, life].tolist(), tails, allowed):
                    break
                allowed[life] = min(errors[life], 1e300) * 2
                errors[life] = min(errors[life], 1e300)

    def _improve(self, life: int, parts: list[list[float]], tails: Floats, allowed: Floats) -> bool:
        """False if what is left of this life's error cannot be reduced."""
        panels, finest = self.panels, self.transform.finest_level
        stuck = [
            gap if p.level == finest else 0.0 for p, (_, gap) in zip(panels, parts, strict=True)
        ]
        gains = [
            (misfit if misfit > lost else 0.0) if lost else misfit + gap
            for (misfit, gap), lost in zip(parts, stuck, strict=True)
        ]
        place = gains.index(max(gains))
        worst, last, (misfit, gap) = panels[place], panels[-1], parts[place]
        end = last.start + last.width
        tail = tails[life] if end < _LARGEST_U and life < last.lives else 0.0
        if sum(gains) + tail <= 0.1 * sum(stuck):
            return False
        if tail >= gains[place]:
            [wanting] = np.nonzero((tails > _NEGLIGIBLE_TAIL * allowed)[: last.lives])
            lives = 1 + int(wanting.max(initial=life))
            panels += self._solve([end, 2 * end], self._first_level, lives)
            return True
        start, end = worst.start, worst.start + worst.width
        if gap > misfit and worst.level < finest:
            better = self._solve([start, end], worst.level + 1, worst.lives, worst.values)
        else:
            # Fat tails show as a sharp turn at u = 0.
            cut = start + worst.width * (0.5 if start else 0.3)
            better = self._solve([start, cut, end], worst.level, worst.lives)
        panels[place : place + 1] = better
        return True
