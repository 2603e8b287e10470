"""Adaptive quadrature in u: the transform on panels, known well enough for Lewis's integral.

The integral's error bound is the sum over the panels of

    fit error    the two highest Legendre coefficients of the integrand g, times the panel's width
    gap          a safety factor x the integral of |v - v at the level below| / (u^2 + 1/4)

plus the tail, at most (|v| + |the control's v|) / u beyond the last panel, and rounding. The
largest part is reduced in turn, by splitting a panel, solving it at a finer level, or adding one.

The lives of a band share the panels. Longer lives decay sooner in u, so a panel serves only the
first so many of them.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ouvol.model.dynamics import Dynamics
from ouvol.numerics.guards import TINY
from ouvol.numerics.jit import kernel
from ouvol.numerics.quadrature import NODES, ORDER, TO_LEGENDRE, WEIGHTS
from ouvol.numerics.simd import WIDTH, Complexes, Floats

# In units of 1 / sqrt(the longest life's variance): at the last, Black-Scholes' v is exp(-32).
_FIRST_EDGES = (0.0, 2.0, 4.5, 8.0)
_ZEROS = np.zeros(WIDTH)
# Limits for a transform that never decays. At that u, the tail is below rounding whatever v is.
_MOST_PANELS = 200
_LARGEST_U = 1e15
# Where sigma is not smooth a finer level may do little better than halve the error.
_GAP_SAFETY = 2.0
# Two levels that share under three digits may both be far off.
_ROUGH_GAP, _ROUGH_GAP_SAFETY = 1e-3, 6.0
# A life whose tail is within this share of its allowance gets no more panels.
_NEGLIGIBLE_TAIL = 0.2
# Refinement stops once what it could still remove is this share of what it could not.
_WORTH_REFINING = 0.1
# Fat tails show as a sharp turn at u = 0, so the first panel is cut nearer to that.
_FIRST_CUT = 0.3
# Bounds on parts of the integral's error. The tail is that if the integral stopped here.
_FIT_ERROR, _GAP, _TAIL = range(3)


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
    noise: float  # the rounding error of v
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
    # If it was cut for the jumps: the start and width of the whole, whose errors those are.
    swept: tuple[float, float] | None = None

    @property
    def lives(self) -> int:
        return len(self.values)

    @property
    def u(self) -> Floats:
        return self.start + self.width * NODES


@kernel
def _place_nodes(edges: Floats, u: Floats) -> None:
    for panel in range(len(edges) - 1):
        for i in range(ORDER):
            u[panel * ORDER + i] = edges[panel] + (edges[panel + 1] - edges[panel]) * NODES[i]


@kernel
def _assess(
    start: float,
    width: float,
    variances: Floats,
    first: int,
    finer: Complexes,
    coarser: Complexes,
    values: Complexes,
    integrand: Complexes,
    errors: Floats,
) -> None:
    """Fill a Panel's arrays from two levels of the transform, whose column `first` is its first."""
    errors.fill(0.0)
    for life in range(len(values)):
        last, last_but_one, gap, mass, size = 0j, 0j, 0.0, 0.0, 0.0
        for i in range(ORDER):
            u = start + width * NODES[i]
            value = values[life, i] = finer[life, first + i]
            weight = 1 / (u * u + 0.25)
            control = math.exp(-0.5 * variances[life] / weight)
            term = integrand[life, i] = (control - value) * weight
            last += term * TO_LEGENDRE[i, ORDER - 1]
            last_but_one += term * TO_LEGENDRE[i, ORDER - 2]
            change = value - coarser[life, first + i]
            modulus = math.sqrt(value.real**2 + value.imag**2)
            gap += WEIGHTS[i] * weight * math.sqrt(change.real**2 + change.imag**2)
            mass += WEIGHTS[i] * weight * modulus
            if i >= ORDER - 4:
                size = max(size, modulus + control)
        fit_error = abs(last) + abs(last_but_one)
        if math.isfinite(fit_error + gap + size):
            errors[_FIT_ERROR, life] = width * fit_error
            errors[_GAP, life] = (
                width * gap * (_GAP_SAFETY if gap < _ROUGH_GAP * mass else _ROUGH_GAP_SAFETY)
            )
            errors[_TAIL, life] = size / (start + width)
        else:
            integrand[life].fill(0)
            errors[_GAP, life] = math.inf


@kernel
def _add_errors(parts: Floats, lives: int, sums: Floats, tails: Floats) -> None:
    """Add the next panel's errors. A life's tail is that beyond its last panel."""
    for life in range(lives):
        sums[life] += parts[_FIT_ERROR, life] + parts[_GAP, life]
        tails[life] = parts[_TAIL, life]


@kernel
def _worst_life(errors: Floats, allowed: Floats) -> int:
    """The one that is farthest over its allowance, or -1 if none is over."""
    worst, excess = -1, 0.0
    for life in range(len(errors)):
        if errors[life] > allowed[life] and errors[life] / allowed[life] > excess:
            worst, excess = life, errors[life] / allowed[life]
    return worst


class Spectrum:
    _envelope: Callable[[Floats], Floats] | None = None

    def __init__(self, transform: Transform, mean_variances: Floats) -> None:
        self.transform, lives = transform, len(mean_variances)
        self._first_level = min(transform.finest_level, 1)
        # A rare, huge variance inflates the mean. v(0) = exp(-variance / 8) gives a typical one.
        at_zero = np.abs(transform(_ZEROS, min(self._first_level, 0), lives)[:, 0]).tolist()
        typical = [-8 * math.log(v) if 1e-100 < v < 1 - 1e-9 else math.inf for v in at_zero]
        variances = list(map(min, mean_variances.tolist(), typical))
        self.variances = np.array(variances)
        """Of each life's Black-Scholes control."""
        edges = [edge / math.sqrt(variances[-1]) for edge in _FIRST_EDGES]
        self.panels = self._solve(edges, self._first_level, lives)

    def _solve(
        self, edges: list[float], level: int, lives: int, coarser: Complexes | None = None
    ) -> list[Panel]:
        u = np.empty((len(edges) - 1) * ORDER)
        _place_nodes(np.array(edges), u)
        values = self.transform(u, level, lives)
        if coarser is None:
            coarser = self.transform(u, level - 1, lives) if level > 0 else values
        panels = []
        for first, (start, end) in zip(itertools.count(0, ORDER), itertools.pairwise(edges)):
            own, integrand = np.empty((lives, ORDER), complex), np.empty((lives, ORDER), complex)
            arrays = own, integrand, np.empty((3, len(self.variances)))
            _assess(start, end - start, self.variances, first, values, coarser, *arrays)
            panels.append(Panel(start, end - start, level, *arrays))
        return panels

    def error_gain(self, ends: Floats) -> Floats:
        """How many times an error in the integrand counts, on panels with these ends."""
        return np.ones(len(ends))

    def damp(self, envelope: Callable[[Floats], Floats]) -> None:
        """The transform will be multiplied by a factor, and so will its errors. The `envelope`
        [life, u] bounds that factor from each u on."""
        self._envelope = envelope
        self._damped(self.panels)

    def _damped(self, panels: list[Panel]) -> list[Panel]:
        if self._envelope is None:
            return panels
        for panel in panels:
            ends = np.array([panel.start, panel.start + panel.width])
            at_start, at_end = np.maximum(self._envelope(ends).T, TINY)
            # The control has no such factor.
            control = np.exp(-0.5 * self.variances * ends[1] ** 2) / ends[1]
            tail = at_end * panel.errors[_TAIL] + self.error_gain(ends[1:]) * control
            panel.errors[:_TAIL] *= at_start
            panel.errors[_TAIL] = np.minimum(panel.errors[_TAIL], tail)
        return panels

    def refine(self, allowed: Floats, budget: float) -> Floats:
        """Reduce the worst life's largest error until all are allowed. Returns the bounds."""
        floor = math.pi * self.transform.noise
        allowed = np.array([max(each, 2 * floor) for each in allowed.tolist()])
        while True:
            sums, tails = np.zeros(len(allowed)), np.zeros(len(allowed))
            for panel in self.panels:
                _add_errors(panel.errors, panel.lives, sums, tails)
            errors = sums + tails + floor
            if self.transform.work >= budget or len(self.panels) >= _MOST_PANELS:
                return errors
            while True:
                if (life := _worst_life(errors, allowed)) < 0:
                    return errors
                if self._improve(life, tails, allowed):
                    break
                allowed[life] = min(errors[life], 1e300) * 2
                errors[life] = min(errors[life], 1e300)

    def _improve(self, life: int, tails: Floats, allowed: Floats) -> bool:
        """False if what is left of this life's error cannot be reduced."""
        panels, finest = self.panels, self.transform.finest_level
        parts = [panel.errors[:_TAIL, life].tolist() for panel in panels]
        irreducible = [
            gap if p.level == finest else 0.0 for p, (_, gap) in zip(panels, parts, strict=True)
        ]
        gains = [
            (fit_error if fit_error > floor else 0.0) if floor else fit_error + gap
            for (fit_error, gap), floor in zip(parts, irreducible, strict=True)
        ]
        place = gains.index(max(gains))
        worst, last, (fit_error, gap) = panels[place], panels[-1], parts[place]
        end = last.start + last.width
        tail = tails[life] if end < _LARGEST_U and life < last.lives else 0.0
        if sum(gains) + tail <= _WORTH_REFINING * sum(irreducible):
            return False
        if tail >= gains[place]:
            [unfinished] = np.nonzero((tails > _NEGLIGIBLE_TAIL * allowed)[: last.lives])
            lives = 1 + int(unfinished.max(initial=life))
            panels += self._damped(self._solve([end, 2 * end], self._first_level, lives))
            return True
        start, end = worst.start, worst.start + worst.width
        if gap > fit_error and worst.level < finest:
            better = self._solve([start, end], worst.level + 1, worst.lives, worst.values)
        else:
            cut = start + worst.width * (0.5 if start else _FIRST_CUT)
            better = self._solve([start, cut, end], worst.level, worst.lives)
        panels[place : place + 1] = self._damped(better)
        return True
