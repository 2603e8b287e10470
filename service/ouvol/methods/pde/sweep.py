"""One claim's values on one grid, from its expiry back to now."""

import itertools

import numpy as np

from ouvol.market.american import exercise_sweeps
from ouvol.market.carry import Carry
from ouvol.methods.pde.jump_kernel import march_with_jumps
from ouvol.methods.pde.jump_terms import JumpMatrices, JumpSteps
from ouvol.methods.pde.kernel import Exercise, Steps, march
from ouvol.methods.pde.layout import Layout, Stretch
from ouvol.methods.pde.splitting import STRIP, StockTerms, VolatilityTerms, Workspace
from ouvol.methods.pde.stock_axis import cut_off, interpolate
from ouvol.model.jumps import Jumps
from ouvol.numerics.differences import ABOVE, BELOW, LINE_ARRAYS, difference_weights, lift
from ouvol.numerics.simd import Floats, aligned, round_up
from ouvol.runtime.job import Job

_NO_EXERCISE = Exercise(
    np.empty((0, 0)), np.empty(0), 0.0, BELOW, 1, np.empty((0, 0, 0)), np.empty((0, 0, 0))
)
# In years. A shorter step changes nothing, and its multiplier would be all rounding.
_INSTANT = 1e-18


class Sweep:
    """Values [node, y] are discounted to today, so the equation has no term in the rate."""

    _stretch: Stretch

    def __init__(
        self,
        layout: Layout,
        terms: VolatilityTerms,
        jumps: Jumps | None,
        matrices: JumpMatrices,
        carry: Carry,
        share: float | None,
        job: Job,
    ) -> None:
        """`share` is that of `Exercise`, or None for no early exercise."""
        self._share, self._jumps, self._matrices = share or 0.0, jumps, matrices
        self._layout, self._terms, self._carry, self._job = layout, terms, carry, job
        self._claim = layout.problem.claim._replace(is_american=share is not None)
        self._nodes = self._padded = self.values = np.empty(0)

    def logs(self, time: float) -> Floats:
        """Of M, at the nodes."""
        low, high = self._layout.motion(self._stretch, self._carry, np.array([time]))
        return np.asarray(self._nodes + low + (high - low) * self._shares)

    def cross(self, stretch: Stretch, nodes: Floats, times: Floats, starts: Floats) -> None:
        """Take the values from the start of the next stretch to the start of this one."""
        if len(self._nodes):
            self._cross_ex_date(stretch, nodes, times[0])
        else:
            self._start_at_expiry(stretch, nodes, times[0])
        rebates = self._rebates(times)
        for side in np.flatnonzero(stretch.barriers):
            self.values[-side] = rebates[0]
        motion = self._layout.motion(stretch, self._carry, times)
        spans = np.searchsorted(self._layout.problem.dynamics.starts, starts, "right") - 1
        lengths = np.maximum(-np.diff(times), _INSTANT)
        steps = Steps(lengths, spans, np.diff(motion).T.copy(), np.diff(rebates))
        if jumps := self._jumps:
            jump_steps = JumpSteps(jumps, starts, lengths, self._padded)
            steps = steps._replace(moves=steps.moves + jump_steps.drifts[:, None])
        exercise, work = _NO_EXERCISE, Workspace.of(len(self._padded), self._terms)
        if self._claim.is_american:
            exercise = self._exercise(times)
        # Stencils change only where two barriers move apart or together.
        widths = 0.5 * (motion[1, :-1] + motion[1, 1:] - motion[0, :-1] - motion[0, 1:])
        is_new = np.abs(np.diff(widths)) > 1e-12 * (nodes[-1] - nodes[0])
        for first, end in itertools.pairwise([0, *(np.flatnonzero(is_new) + 1), len(widths)]):
            some = Steps._make(column[first:end] for column in steps)
            logs = nodes + widths[first] * self._shares
            equation = self._stock_terms(logs), self._terms, some, exercise
            if jumps:
                operator = self._matrices.on(logs, stretch, jumps)
                jump_terms = jump_steps.terms(operator, slice(first, end))
                march_with_jumps(*equation, jump_terms, self._padded, work, self._job.stop)
            else:
                march(*equation, self._padded, work, self._job.stop)
            self._job.check()

    def _take_nodes(self, stretch: Stretch, nodes: Floats) -> None:
        self._stretch, self._nodes = stretch, nodes
        self._shares = (nodes - nodes[0]) / (nodes[-1] - nodes[0])
        self._padded = aligned(round_up(len(nodes), STRIP), self._terms.own.shape[1])
        self.values = self._padded[: len(nodes)]

    def _start_at_expiry(self, stretch: Stretch, nodes: Floats, time: float) -> None:
        self._take_nodes(stretch, nodes)
        if self._layout.is_lost:
            # Any smooth values serve, since no path gets here.
            self.values[:] = self._rebates(np.array([time]))
            return
        self._lift(time, len(self._carry.times))
        self.values += self._claim.cash * self._carry.at_expiry.discount
        if self._carry.dividends[-1]:
            self._drop(time)

    def _cross_ex_date(self, stretch: Stretch, nodes: Floats, time: float) -> None:
        if self._layout.has_barriers:
            rebate, has_lower = self._rebates(np.array([time])), self._stretch.barriers[0]
            later = self.logs(time), self.values - rebate
            self._take_nodes(stretch, nodes)
            self.values[:] = rebate + _carried_over(*later, self.logs(time), has_lower)
        self._stretch = stretch
        self._drop(time)

    def _drop(self, time: float) -> None:
        """Just before an ex-date an American may be exercised, and the drop may touch a barrier."""
        layout = self._layout
        if self._claim.is_american:
            self._lift(time, self._stretch.paid)
        if layout.has_barriers and self._claim.lower > 0:
            paid, rebate = layout.paid_by(self._stretch.times[-1]), self._rebates(np.array([time]))
            edge = layout.barriers(self._carry, np.array([time]), paid)[0, 0]
            self.values[:] = rebate + cut_off(self.logs(time), self.values - rebate, edge)

    def _rebates(self, times: Floats) -> Floats:
        return self._claim.rebate * self._carry.worth(times, np.array(0)).discount

    def _payoffs(self, times: Floats, paid: int) -> Floats:
        """[time, slope or offset], by M."""
        risky, escrow, discount = self._carry.worth(times, np.array(paid))
        return self._claim.sign * np.column_stack([risky, escrow - self._claim.strike * discount])

    def _lift(self, time: float, paid: int) -> None:
        """Exercise where that pays."""
        [(slope, offset)] = self._payoffs(np.array([time]), paid)
        lift((slope * np.exp(self.logs(time)) + offset)[:, None] - self.values, self.values)

    def _exercise(self, times: Floats) -> Exercise:
        shape = self._padded.shape
        payoffs = self._payoffs(times[1:], self._stretch.paid)
        payoffs[:, 0] *= np.exp(self._layout.motion(self._stretch, self._carry, times[1:])[0])
        levels = np.zeros(len(self._padded))
        levels[: len(self._nodes)] = np.exp(self._nodes)
        return Exercise(
            payoffs,
            levels,
            self._share,
            BELOW if self._claim.sign > 0 else ABOVE,
            exercise_sweeps(self._carry),
            aligned(2, *shape),
            aligned(LINE_ARRAYS, *shape),
        )

    def _stock_terms(self, logs: Floats) -> StockTerms:
        count, size = len(logs), len(self._padded)
        second, first, mixed = np.zeros((3, 2, size))
        shares, at_barrier = np.zeros((2, size))
        (second[:, :count], first[:, :count]), shares[:count] = (
            difference_weights(logs),
            self._shares,
        )
        mixed[:, 1 : count - 1] = first[:, 1 : count - 1]
        for end in itertools.compress((0, count - 1), self._stretch.barriers):
            first[:, end], at_barrier[end] = 0.0, 1.0
        return StockTerms(second, first, mixed, shares, at_barrier)


def _carried_over(old: Floats, values: Floats, new: Floats, has_lower: bool) -> Floats:
    """Values on the nodes before an ex-date. Below a barrier they are mirrored, for `cut_off`."""
    is_mirrored = (new < old[0]) & has_lower
    places = np.clip(np.where(is_mirrored, 2 * old[0] - new, new), old[0], old[-1])
    return np.asarray(interpolate(old, values, places)[0] * np.where(is_mirrored, -1, 1)[:, None])
