"""A forward start's transform when cash dividends fall between the start and the maturity.

Let M be the stock less its escrow at the start, over its forward, and b the dividends' share of the
stock's forward. The strike over its own forward is then R = (1 - b) M + b. With z = 1/2 + iu and v
as in elements.py,

    transform(u) = E[M^z R^(1 - z) v(z, Y(start))]

so each u sets out from a law of its own. At b = 0 that is delayed.py's law. The remainder needs the
joint law of log M and Y, which sweeps up to the start give as a Fourier series in log M.

Jumps before the start are a factor of M. The function of M is averaged over them first, by a fast
Fourier transform, so the sweeps are those of the diffusion. Later jumps are left to the caller.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.fft import next_fast_len
from scipy.special import erfc

from ouvol.methods.fourier.delayed import DelayedTransform, StatefulSweep, SweepFromStart
from ouvol.methods.fourier.jump_factor import JumpFactor
from ouvol.methods.fourier.spectrum import Accuracy
from ouvol.model.dynamics import Dynamics
from ouvol.model.mean_variance import variance_to
from ouvol.numerics.simd import WIDTH, Complexes, Floats, round_up
from ouvol.runtime.job import Job

# By level: the series' period, in deviations of log M, and its highest frequency, in their inverse.
_SERIES = ((36, 4.5), (48, 5.5), (64, 7), (88, 9), (120, 12), (170, 16))
# For the frequency, no deviation counts as more than this: R bends within a unit of log M.
_WIDEST_DEVIATION = 0.25
# A limit on the series' length, at the finer levels: each eight terms take a sweep.
_MOST_TERMS = 1024
# The series is tapered over so many widths of an error function, against Gibbs oscillation.
_TAPER_WIDTHS = 9.0
# With jumps, no deviation counts as less than this, or their range would take too many points.
_LEAST_DEVIATION = 0.02
# The weight of the jumps that land outside the points is below exp(-so much) at level 0, and falls
# by the second with each level, so that their gap shows it. In log M, the third is always enough.
_FIRST_TAIL, _TAIL_BY_LEVEL, _FARTHEST_JUMP = 18.0, 3.0, 70.0
# In path-steps: averaging over the jumps, for each point and u.
_POINT_COST = 50
# Those at which Chernoff's bound on that weight is tried.
_POWERS = np.geomspace(0.5, 500, 31)


def _jump_reach(factor: JumpFactor, level: int) -> float:
    """How far the jumps move log M, either way."""
    reach = 0.0
    for side in (-1, 1):
        with np.errstate(all="ignore"):
            logs = (
                factor.counts[0]
                @ factor.jumps.exponents((0.5 + side * _POWERS).astype(complex)).real
            )
        bounds = (logs + _FIRST_TAIL + _TAIL_BY_LEVEL * level) / _POWERS
        reach = max(reach, np.fmin.reduce(bounds, initial=_FARTHEST_JUMP))
    return reach


class _EarlyJumps:
    """Averages sqrt(J) f(log M + log J) over the jumps J before the start."""

    def __init__(self, factors: Sequence[JumpFactor], log_m: Floats, level: int) -> None:
        step, count = log_m[1], len(log_m)
        size = next_fast_len(count + 2 * math.ceil(_jump_reach(factors[0], level) / step))
        self.points = step * size * np.fft.fftfreq(size)
        """Where f is needed."""
        self._inner = np.rint(log_m / step).astype(int)
        frequencies = 2 * math.pi * np.fft.fftfreq(size, step)
        self._transforms = [np.exp(factor.logs(frequencies)) for factor in factors]

    def averaged(self, values: Complexes, model: int) -> Complexes:
        """From f [u, point] to its average at the diffusion's own points."""
        return np.fft.ifft(np.fft.fft(values) * self._transforms[model])[:, self._inner]


class _EscrowedSweep(SweepFromStart):
    def __init__(
        self, whole: "EscrowedTransform", models: Sequence[Dynamics], shares: Sequence[float]
    ) -> None:
        super().__init__(whole.early, whole.late, models, whole.start)
        self._is_real, self._shares, self._deviation = False, shares, whole.deviation
        # Models that differ only in their shares have one joint law.
        distinct = models[:1] if models.count(models[0]) == len(models) else models
        self._before = StatefulSweep(whole.early, [model.until(whole.start) for model in distinct])
        self._joint_laws: dict[int, tuple[Floats, Floats]] = {}
        has_jumps, start = models[0].until(whole.start).jumps, np.array([whole.start])
        self._factors = [JumpFactor(model, start) for model in models if has_jumps]
        self._early_jumps: dict[int, _EarlyJumps] = {}

    def _joint_law(self, level: int) -> tuple[Floats, Floats]:
        """Points in log M, and weights [model, point, node] for means of sqrt(M) f(log M, Y)."""
        deviations, highest = _SERIES[max(level, 0)]
        period = deviations * self._deviation
        wanted = highest / min(self._deviation, _WIDEST_DEVIATION) * period / (2 * math.pi)
        count = round_up(math.ceil(min(wanted, _MOST_TERMS * (level + 2) / len(_SERIES))))
        frequencies = 2 * math.pi / period * np.arange(count)
        parts = [self._before.rows_after(some, level) for some in frequencies.reshape(-1, WIDTH)]
        taper = 0.5 * erfc(_TAPER_WIDTHS * (np.arange(count) / count - 0.5))
        terms = np.concatenate(parts, axis=1).conj() * taper[:, None]
        return period * np.fft.fftfreq(3 * count), np.fft.irfft(terms, 3 * count, axis=1)

    def _prepare(self, level: int) -> Any:
        resolution, grids, laws, work = super()._prepare(level)
        self._joint_laws[level] = self._joint_law(level)
        if self._factors:
            self._early_jumps[level] = _EarlyJumps(self._factors, self._joint_laws[level][0], level)
        # With no readouts, a sweep sets out from the rows that it finds in its workspace.
        return resolution, grids, np.empty((len(laws), 0)), work

    def _laws_for(self, u: Floats, level: int) -> Complexes:
        """[model, u, node]"""
        (log_m, joint), power, laws = self._joint_laws[level], 0.5 - 1j * u[:, None], []
        rests: dict[float, Complexes] = {}
        if jumps := self._early_jumps.get(level):
            log_m = jumps.points
            self._grids.work += _POINT_COST * len(log_m) * len(u) * len(self._shares)
        for place, share in enumerate(self._shares):
            if share not in rests:
                log_ratio = np.logaddexp(0.0, math.log(share / (1 - share)) - log_m)
                rests[share] = np.exp(0.5 * log_m) * np.expm1(power * log_ratio)
            terms, weights = rests[share], joint[place % len(joint)]
            terms = jumps.averaged(terms, place) if jumps else terms
            rest = terms.real.copy() @ weights + 1j * (terms.imag.copy() @ weights)
            laws.append((1 - share) ** power * (self.laws[level][place] + rest))
        return np.array(laws)

    def __call__(self, u: Floats, level: int, lives: int) -> Complexes:
        rows, parts = self.rows(level), []
        for some in u.reshape(-1, WIDTH):
            laws = self._laws_for(some, level).transpose(0, 2, 1)
            rows[:, :, 0], rows[:, :, 1] = laws.real, laws.imag
            parts.append(super().__call__(some, level, lives))
        return np.concatenate(parts, axis=2)


class EscrowedTransform(DelayedTransform):
    def __init__(
        self,
        dynamics: Dynamics,
        start: float,
        lives: Floats,
        accuracy: Accuracy,
        job: Job,
        share: float,
    ) -> None:
        self.share, self.deviation = share, math.sqrt(variance_to(dynamics, start))
        if dynamics.until(start).jumps:
            self.deviation = max(self.deviation, _LEAST_DEVIATION)
        super().__init__(dynamics, start, lives, accuracy, job)

    def varied(self, models: Sequence[Dynamics], factors: Sequence[float] = ()) -> SweepFromStart:
        """Each model's share is multiplied by its factor, if there are any."""
        return _EscrowedSweep(
            self, models, [self.share * factor for factor in factors or [1.0] * len(models)]
        )
