"""One contract's values on one grid, from its expiry back to now."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Laguerre, Polynomial

from ouvol.market.carry import Carry
from ouvol.methods.pde import kernel
from ouvol.methods.pde.layout import Layout, Stretch
from ouvol.methods.pde.stock_axis import cut_off, interpolate
from ouvol.methods.pde.volatility_axis import Terms, VolatilityAxis
from ouvol.model.dynamics import Dynamics
from ouvol.numerics import differences
from ouvol.numerics.differences import IMPLICIT_SHARE, OVERSHOOT, difference_weights, lift
from ouvol.numerics.simd import Floats, aligned
from ouvol.runtime.job import Job

_NO_EXERCISE = kernel.Exercise(*(np.empty((0,) * dimensions) for dimensions in (2, 2, 3, 2, 3)))
# What exercise added to a far shorter step is mostly rounding, and must not be scaled up in full.
_MOST_SCALING = 1e4


class Scheme(NamedTuple):
    share: float  # of a step, that each solve spans
    solves: Floats  # as `march` takes them
    steps: int  # over a life, at the coarsest level


def _fifth_order() -> Scheme:
    """The L-stable approximation of exp with one real pole, a series of Laguerre polynomials."""
    pole = float(np.sort(Laguerre.basis(5).roots().real)[2])
    series = Polynomial([Laguerre.basis(n)(pole) for n in range(5)])(Polynomial([1, -1]))
    highest, *others = series.coef[::-1]
    return Scheme(1 / pole, np.array([(highest, 0.0), *((1.0, term) for term in others)]), 3)


_SMOOTH = _fifth_order()
# Exercise leaves no more than second order, and wants short steps.
_EXERCISED = Scheme(IMPLICIT_SHARE, np.array([(1.0, 0.0), (OVERSHOOT, 1 - OVERSHOOT)]), 6)


class Stage(NamedTuple):
    """Equal steps with one operator, over shares of the way from one of the times to the next."""

    place: int
    start: float
    end: float
    steps: int


def scheme_for(layout: Layout) -> Scheme:
    return _EXERCISED if layout.claim.is_american else _SMOOTH


class Sweep:
    """Values [track, node, y] are discounted to today, so the equation has no term in the rate."""

    _stretch: Stretch

    def __init__(
        self, layout: Layout, dynamics: Dynamics, carry: Carry, axis: VolatilityAxis, job: Job
    ) -> None:
        self._layout, self._dynamics, self._carry = layout, dynamics, carry
        self._axis, self._scheme, self._job = axis, scheme_for(layout), job
        self._terms = functools.lru_cache(1)(functools.partial(axis.terms, dynamics))
        self._times = layout.times + (carry.life - layout.carry.life) * (layout.times > 0)
        self.values = self._inverses = np.empty((0, 0, 0))

    def logs(self, times: Floats) -> Floats:
        """[time, node], of M."""
        layout, stretch, z = self._layout, self._stretch, self._z
        logs = z - layout.frame(self._carry, times)[:, None]
        if any(stretch.walls):
            barriers = layout.barriers(self._carry, times, stretch.paid)
            for side in np.flatnonzero(stretch.walls):
                end, other = z[-side], z[side - 1]
                logs += (barriers[side, :, None] - end) * ((z - other) / (end - other))
        return logs

    def _payoffs(self, times: Floats, paid: int) -> Floats:
        """[time, slope or offset], by exp(z)."""
        claim, worth = self._layout.claim, self._carry.worth(times, np.array([paid]))
        slopes = worth.risky * np.exp(-self._layout.frame(self._carry, times))
        return claim.sign * np.column_stack([slopes, worth.escrow - claim.strike * worth.discount])

    def _lift(self, time: Floats, paid: int) -> None:
        """Exercise the first track where that pays."""
        [(slope, offset)] = self._payoffs(time, paid)
        lift(slope * self._nodes + offset - self.values[0], self.values[0])

    def enter(self, stretch: Stretch, z: Floats, tracks: int) -> None:
        """Cross the expiry or the ex-date that ends the stretch."""
        layout, size, time = self._layout, self._axis.size, self._times[[stretch.last]]
        is_expiry = stretch.last == len(self._times) - 1
        has_floor = (
            layout.has_walls and layout.claim.lower > 0 if is_expiry else self._stretch.walls[0]
        )
        later = None if is_expiry else (self.logs(time)[0], self.values[0])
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
            self.values[0] = _carried_over(*later, logs, has_floor)
        paid = layout.paid_by(stretch.last)
        if layout.carry.dividends[paid - 1]:
            if layout.claim.is_american:
                self._lift(time, stretch.paid)
            if has_floor:
                # The drop itself may take the stock to the barrier.
                edge = layout.barriers(self._carry, time, paid)[0, 0] - frame[0]
                cut_off(logs, self.values[0], edge)
        for side in (0, 1):
            if stretch.walls[side]:
                self.values[:, -side] = 0.0
        self._pushes, self._length = aligned(len(z), size), 1.0

    def advance(self, stage: Stage) -> None:
        early, late = self._times[stage.place : stage.place + 2]
        times = early + (late - early) * np.array([stage.start, stage.end])
        span = int(self._layout.spans[stage.place])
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
            self._pushes *= min(length / self._length, _MOST_SCALING)
            self._length = max(length, 1e-300)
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


def _carried_over(old: Floats, values: Floats, new: Floats, has_floor: bool) -> Floats:
    """Values on the nodes before an ex-date. Below a barrier they are mirrored, for `cut_off`."""
    is_mirrored = (new < old[0]) & has_floor
    places = np.clip(np.where(is_mirrored, 2 * old[0] - new, new), old[0], old[-1])
    # A call grows as M does, which polynomials in log M would follow badly.
    shares = interpolate(old, values / (1 + np.exp(old))[:, None], places)
    return np.asarray(shares * (np.where(is_mirrored, -1, 1) * (1 + np.exp(places)))[:, None])
