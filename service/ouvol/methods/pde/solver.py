"""One contract on one grid, from its expiry back to now."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Laguerre, Polynomial

from ouvol.market.carry import Carry
from ouvol.methods.pde import kernel
from ouvol.methods.pde.layout import Layout, Stretch
from ouvol.methods.pde.stock_axis import at_one, cut_off, interpolate
from ouvol.methods.pde.volatility_axis import Terms, VolatilityAxis
from ouvol.model.dynamics import Dynamics
from ouvol.numerics import differences
from ouvol.numerics.differences import IMPLICIT_SHARE, OVERSHOOT, difference_weights, lift
from ouvol.numerics.simd import Floats, aligned
from ouvol.runtime.job import Job


class Resolution(NamedTuple):
    """Levels. Each of the first two halves a step."""

    space: int
    time: int
    y: int


class _Scheme(NamedTuple):
    share: float  # of a step, that each solve spans
    solves: Floats  # as `march` takes them
    steps: int  # over a life, at the coarsest level


def _fifth_order() -> _Scheme:
    """The L-stable approximation of exp with one real pole, a series of Laguerre polynomials."""
    pole = float(np.sort(Laguerre.basis(5).roots().real)[2])
    series = Polynomial([Laguerre.basis(n)(pole) for n in range(5)])(Polynomial([1, -1]))
    highest, *others = series.coef[::-1]
    return _Scheme(1 / pole, np.array([(highest, 0.0), *((1.0, term) for term in others)]), 3)


_SMOOTH = _fifth_order()
# Exercise leaves no more than second order, and wants short steps.
_EXERCISED = _Scheme(IMPLICIT_SHARE, np.array([(1.0, 0.0), (OVERSHOOT, 1 - OVERSHOOT)]), 6)


class _Stage(NamedTuple):
    """Equal steps with one operator, over shares of the way from one of the times to the next."""

    place: int
    start: float
    end: float
    steps: int


class Solution(NamedTuple):
    """Today's values [track, node, y]. An American's second track is its European."""

    logs: Floats
    values: Floats
    axis: VolatilityAxis
    stencil: int

    def line(self, y: float) -> Floats:
        """[node, track]"""
        return np.asarray((self.values * self.axis.readout(y)).sum(axis=2).T)

    def at_spot(self, y: float) -> Floats:
        """[value, slope by M or curvature, track]"""
        return at_one(self.logs, self.line(y), self.stencil)


class Solver:
    """Nearby markets and models are solved on the layout's own grids, so that they differ smoothly."""

    def __init__(self, layout: Layout, job: Job) -> None:
        self.layout, self._job = layout, job
        self._scheme = _EXERCISED if layout.claim.is_american else _SMOOTH
        self._axis = functools.cache(
            lambda level: VolatilityAxis(layout.dynamics, layout.mesh, level)
        )
        self._nodes = functools.cache(
            lambda spacing, level: (
                spacing.between_ends if layout.has_walls else spacing.through_zero
            )(2**level)
        )

    def _stages(self, stretch: Stretch, level: int) -> Iterator[_Stage]:
        """From the latest to the earliest."""
        layout = self.layout
        times, whole = layout.times, layout.times[stretch.last] - layout.times[stretch.first]
        steps = max(self._scheme.steps * math.sqrt(whole / times[-1]), 2.0)
        # The escrow moves a barrier along a curve, which is followed in straight pieces.
        pieces = 2**level if any(stretch.walls) and layout.carry.escrows[stretch.paid] else 1
        for place in reversed(range(stretch.first, stretch.last)):
            count = math.ceil(steps * ((times[place + 1] - times[place]) / whole) ** 0.75 - 1e-9)
            for piece in reversed(range(pieces)):
                yield _Stage(
                    place, piece / pieces, (piece + 1) / pieces, max(count, 1) * 2**level // pieces
                )

    def memory(self, resolution: Resolution) -> float:
        """In bytes."""
        cells = max(stretch.spacing.cells for stretch in self.layout.stretches)
        size = self._axis(resolution.y).size
        return float(8 * cells * 2**resolution.space * size * (size + 16))

    def cost(self, resolution: Resolution) -> float:
        """In path-steps."""
        size, cost = self._axis(resolution.y).size, 0.0
        for stretch in self.layout.stretches:
            stages = list(self._stages(stretch, resolution.time))
            solves = len(self._scheme.solves) * sum(stage.steps for stage in stages)
            each = solves * (1 + self.layout.claim.is_american) + len(stages) * (4 + size / 4)
            nodes = stretch.spacing.cells * 2**resolution.space
            cost += 0.2 * nodes * each * size * (size + 24) + 2e5 * (1 + len(stages))
        return cost

    def solve(
        self,
        resolution: Resolution,
        dynamics: Dynamics | None = None,
        carry: Carry | None = None,
        tracks: int = 1,
    ) -> Solution:
        layout, axis = self.layout, self._axis(resolution.y)
        sweep = _Sweep(
            layout,
            dynamics or layout.dynamics,
            carry or layout.carry,
            axis,
            self._scheme,
            self._job,
        )
        for stretch in reversed(layout.stretches):
            sweep.enter(stretch, self._nodes(stretch.spacing, resolution.space), tracks)
            for stage in self._stages(stretch, resolution.time):
                sweep.advance(stage)
        logs = sweep.logs(np.zeros(1))[0]
        return Solution(logs, sweep.values, axis, 6 if layout.has_walls else 3)


class _Sweep:
    """Values are discounted to today, so the equation has no term in the rate."""

    def __init__(
        self,
        layout: Layout,
        dynamics: Dynamics,
        carry: Carry,
        axis: VolatilityAxis,
        scheme: _Scheme,
        job: Job,
    ) -> None:
        self._layout, self._dynamics, self._carry = layout, dynamics, carry
        self._axis, self._scheme, self._job = axis, scheme, job
        self._terms = functools.lru_cache(1)(functools.partial(axis.terms, dynamics))
        self._times = layout.times + (carry.life - layout.carry.life) * (layout.times > 0)
        self.values = self._inverses = np.empty((0, 0, 0))

    def logs(self, times: Floats) -> Floats:
        """[time, node], of M."""
        layout, stretch, z = self._layout, self._stretch, self._z
        logs = z - layout.frame(self._carry, times)[:, None]
        if any(stretch.walls):
            barriers = layout.barriers(self._carry, times, stretch.paid)
            moves = [barriers[side, :, None] - z[-side] for side in (0, 1) if stretch.walls[side]]
            logs += moves[0] + (z - z[0]) / (z[-1] - z[0]) * (moves[-1] - moves[0])
        return logs

    def _payoffs(self, times: Floats, paid: int) -> Floats:
        """[time, slope or offset], by exp(z)."""
        claim, worth = self._layout.claim, self._carry.worth(times, np.array([paid]))
        slopes = worth.risky * np.exp(-self._layout.frame(self._carry, times))
        return claim.sign * np.column_stack([slopes, worth.escrow - claim.strike * worth.discount])

    def _lift(self, time: Floats, paid: int) -> None:
        """Exercise the first track where that pays."""
        [(slope, offset)] = self._payoffs(time, paid)
        lift(self._nodes, slope * self._nodes + offset - self.values[0], self.values[0])

    def enter(self, stretch: Stretch, z: Floats, tracks: int) -> None:
        """Cross the expiry or the ex-date that ends the stretch."""
        layout, size, time = self._layout, self._axis.size, self._times[[stretch.last]]
        is_expiry = stretch.last == len(self._times) - 1
        later = None if is_expiry else (self._stretch.walls, self.logs(time)[0], self.values[0])
        self._stretch, self._z = stretch, z
        logs, frame = self.logs(time)[0], layout.frame(self._carry, time)
        if is_expiry or layout.has_walls:
            self.values = aligned(tracks, len(z), size)
            self._nodes = np.repeat(np.exp(logs + frame)[:, None], size, axis=1)
            self._inverses = aligned(len(z), size, size)
        if is_expiry:
            self._lift(time, len(self._carry.times))
            self.values[1:] = self.values[0]
        elif later and layout.has_walls:
            self.values[0] = _carried_over(*later, logs)
        paid = layout.paid_by(stretch.last)
        if layout.carry.dividends[paid - 1]:
            if layout.claim.is_american:
                self._lift(time, stretch.paid)
            if layout.has_walls and layout.claim.lower:
                # The drop itself may take the stock to the barrier.
                edge = layout.barriers(self._carry, time, paid)[0, 0] - frame[0]
                if is_expiry or (later and later[0][0]):
                    cut_off(logs, self.values[0], edge)
        for side in (0, 1):
            if stretch.walls[side]:
                self.values[:, -side] = 0.0
        self._pushes, self._length = aligned(len(z), size), 1.0

    def advance(self, stage: _Stage) -> None:
        early, late = self._times[stage.place : stage.place + 2]
        times, span = (
            early + (late - early) * np.array([stage.start, stage.end]),
            int(self._layout.spans[stage.place]),
        )
        step = (late - early) * (stage.end - stage.start) / stage.steps
        length, terms = self._scheme.share * step, self._terms(span)
        before, after = self.logs(times)
        second, first = difference_weights(0.5 * (before + after))
        ties = np.empty((*second.shape, 3))
        ties[..., kernel.DIFFUSION], ties[..., kernel.MIXED] = length * second, length * first
        ties[..., kernel.DRIFT] = (before - after) * (self._scheme.share / stage.steps) * first
        ties[:, [0, -1], kernel.MIXED] = 0.0
        for side in (0, 1):
            if self._stretch.walls[side]:
                ties[:, -side] = 0.0
        size, stop = self._axis.size, self._job.stop
        system = kernel.System(
            ties,
            terms.half_variance,
            terms.mixed,
            self._axis.bands,
            self._inverses,
            aligned(2, size),
        )
        kernel.factor(system, np.eye(size) - length * terms.own, stop)
        exercise = _NO_EXERCISE
        if self._layout.claim.is_american:
            gone = np.arange(stage.steps)[:, None] + [self._scheme.share, 1.0]
            self._pushes *= length / self._length
            self._length = length
            exercise = self._exercise(late - step * gone.ravel(), length * second, terms, span)
        start = aligned(*self.values.shape)
        kernel.march(system, self._scheme.solves, stage.steps, exercise, self.values, start, stop)
        self._job.check()

    def _exercise(self, times: Floats, weights: Floats, terms: Terms, span: int) -> kernel.Exercise:
        # The correction is stable while its diffusion is under twice that in any direction.
        _, _, k, correlation = self._layout.dynamics.spans[span]
        is_tilted = k > 0 and not self._dynamics.formula.is_constant
        share = min(1.7 * (1 - correlation**2), 1.0) if is_tilted else 1.0
        return kernel.Exercise(
            self._payoffs(times, self._stretch.paid),
            self._nodes,
            weights[:, :, None] * (share * terms.half_variance),
            self._pushes,
            aligned(differences.LINE_ARRAYS, *self._pushes.shape),
        )


_NO_EXERCISE = kernel.Exercise(*(np.empty((0,) * dimensions) for dimensions in (2, 2, 3, 2, 3)))


def _carried_over(walls: tuple[bool, bool], old: Floats, values: Floats, new: Floats) -> Floats:
    """Values on the nodes before an ex-date. Below a barrier they are mirrored, for `cut_off`."""
    is_mirrored = (new < old[0]) & walls[0]
    places = np.clip(np.where(is_mirrored, 2 * old[0] - new, new), old[0], old[-1])
    # A call grows as M does, which polynomials in log M would follow badly.
    shares = interpolate(old, values / (1 + np.exp(old))[:, None], places)
    return np.asarray(shares * (np.where(is_mirrored, -1, 1) * (1 + np.exp(places)))[:, None])
