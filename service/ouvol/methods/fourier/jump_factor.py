"""Jumps are independent of all else, so they multiply the transform by J(u), a closed form.

model/jumps.py has its formula. |J| <= 1, so it makes no error of the diffusion's transform larger.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial.legendre import legvander

from ouvol.methods.bumps import paced_time
from ouvol.methods.fourier.spectrum import Transform
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.quadrature import NODES, ORDER, TO_LEGENDRE
from ouvol.numerics.simd import Complexes, Floats

# A panel's nodes see all of a wave that turns through no more radians than this.
_SEEN_RADIANS = 24.0
# Relative, of the sums in log J: a few epsilons.
_ROUNDING = 1e-15


class JumpFactor:
    """J for the jumps between a start and each of some lives from it."""

    def __init__(self, dynamics: Dynamics, lives: Floats, start: float = 0.0) -> None:
        assert dynamics.jumps
        self.jumps = jumps = dynamics.jumps
        self.means, self.deviations = np.array(jumps.means), np.array(jumps.deviations)
        self.counts = jumps.after(start).counts(lives)
        """[life, jump]"""
        # From a later start, the pace acts on the time before it alone.
        self.intensities_now = np.array(jumps.intensities[0]) * (start == 0)
        if dynamics.pace != 1:
            added = (dynamics.pace - 1) * paced_time(dynamics, lives)
            self.counts += np.outer(added, self.intensities_now)

    def exponents(self, u: Floats) -> Complexes:
        """[jump, u]"""
        return self.jumps.exponents(0.5 + 1j * u)

    def logs(self, u: Floats, lives: int | None = None) -> Complexes:
        """[life, u] of log J, for the first so many lives."""
        pairs = np.einsum("lj,ju->lu", self.counts[:lives], self.exponents(u).view(float))
        return np.ascontiguousarray(pairs).view(complex)

    @property
    def sizes(self) -> Floats:
        """Of each jump that can come, in log S."""
        return np.asarray((np.abs(self.means) + self.deviations) * self.counts.any(axis=0))

    @property
    def finest_scale(self) -> float:
        """The distance in u over which J first changes."""
        deviation = np.sqrt(self.counts[-1] @ self.jumps.mean_squares)
        # Lewis's own weight changes over 1/2. Where J does so sooner, it is all but zero.
        return 1 / float(np.clip(max(self.sizes.max(), deviation), 1e-100, 2.0))

    @property
    def rounding(self) -> Floats:
        """By life, of the jumps' sum and of the drift that gives back their mean."""
        return _ROUNDING * (self.counts * np.abs([self.means, self.jumps.mean_returns]).sum(0)).sum(
            1
        )

    def _amplitudes(self, u: Floats) -> Floats:
        """[life, jump, u]: of the wave that each jump adds to log J."""
        squares = np.square(self.deviations)[:, None]
        sizes = np.exp(0.5 * self.means[:, None] + 0.5 * squares * (0.25 - u * u))
        return np.asarray(self.counts[:, :, None] * sizes)

    def envelope(self, u: Floats) -> Floats:
        """[life, u]: the most that |J| is from there on."""
        constant = (self.counts * (1 + 0.5 * self.jumps.mean_returns)).sum(axis=1)
        return np.exp(np.minimum(self._amplitudes(u).sum(axis=1) - constant[:, None], 0.0))

    def unseen(self, starts: Floats, widths: Floats) -> Floats:
        """[life, panel]: how far J may stray between the nodes. Jumps of one size put peaks in it
        at regular intervals, which are the narrower the more of them come."""
        amplitudes = self._amplitudes(starts)
        speeds = np.abs(self.means + 0.5 * self.deviations**2)[:, None] * np.sqrt(1 + amplitudes)
        missed = (amplitudes * (speeds * widths > _SEEN_RADIANS)).sum(axis=1)
        return np.asarray(2 * np.minimum(missed, 1.0) * self.envelope(starts))


def interpolation(shares: Floats) -> Floats:
    """[..., node, point]: values at a panel's nodes, times this, give those so far along it."""
    return np.asarray(TO_LEGENDRE @ legvander(2 * shares - 1, ORDER - 1).swapaxes(-1, -2))


class JumpSweep:
    """The transforms of several models, from their diffusions'."""

    def __init__(
        self,
        diffusions: Callable[[Floats, int, int], Complexes],
        models: Sequence[Dynamics],
        factor_of: Callable[[Dynamics], JumpFactor],
    ) -> None:
        self._diffusions = diffusions
        # Most models have the same jumps, and so share a factor.
        factors: dict[object, JumpFactor] = {}
        self._factors: list[JumpFactor | None] = []
        for model in models:
            key = model.jumps, model.pace
            if model.jumps and key not in factors:
                factors[key] = factor_of(model)
            self._factors.append(factors.get(key))
        self._swept: tuple[object, Complexes] | None = None

    def _with_jumps(self, diffusions: Complexes, u: Floats, lives: int) -> Complexes:
        @functools.cache
        def values(factor: JumpFactor | None) -> Complexes:
            return np.exp(factor.logs(u, lives)) if factor else np.ones((lives, len(u)), complex)

        return np.asarray(diffusions * np.array([values(each) for each in self._factors]))

    def __call__(self, u: Floats, level: int, lives: int) -> Complexes:
        return self._with_jumps(self._diffusions(u, level, lives), u, lives)

    def within(self, swept: tuple[float, float], u: Floats, level: int, lives: int) -> Complexes:
        """With the diffusions interpolated on the panel of that start and width."""
        start, width = swept
        if self._swept is None or self._swept[0] != (swept, level, lives):
            nodes = start + width * NODES
            # In this form an error is not magnified when Lewis's integral weighs it.
            smooth = (1 - self._diffusions(nodes, level, lives)) / (nodes * nodes + 0.25)
            self._swept = (swept, level, lives), smooth
        smooth = self._swept[1] @ interpolation((u - start) / width)
        return self._with_jumps(1 - smooth * (u * u + 0.25), u, lives)


class JumpTransform:
    def __init__(
        self, diffusion: Transform, dynamics: Dynamics, factor_of: Callable[[Dynamics], JumpFactor]
    ) -> None:
        self.diffusion, self.factor_of, self._dynamics = diffusion, factor_of, dynamics
        self.finest_level, self.noise = diffusion.finest_level, diffusion.noise
        self.truncation = diffusion.truncation

    @functools.cached_property
    def factor(self) -> JumpFactor:
        return self.factor_of(self._dynamics)

    @property
    def work(self) -> float:
        return self.diffusion.work

    def __call__(self, u: Floats, level: int, lives: int) -> Complexes:
        return self.diffusion(u, level, lives) * np.exp(self.factor.logs(u, lives))

    def varied(self, models: Sequence[Dynamics]) -> JumpSweep:
        return JumpSweep(self.diffusion.varied(models), models, self.factor_of)
