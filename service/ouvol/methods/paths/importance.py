"""Importance sampling: more paths where the payoffs' variance comes from, each with less weight.

The stock's Brownian motion B gets a drift u(t), and each kind of jump exp(v) times its intensity.
By Girsanov's theorem a path then has the weight exp(c(u, v) - (u, v) . scores), where

    scores = (the increments of B, the numbers of jumps)
    c(u, v) = sum of u^2 x length / 2 + sum of (exp(v) - 1) x the expected number

The tilt minimises the second moment of the weighted payoffs on a sample of ordinary paths, which is
a convex problem (Jourdain and Lelong, 2009).
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ouvol.methods.paths import jumps
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.simd import Floats, Integers

# The drift is constant over each of so many runs of dates. More would only fit the sample's noise.
_RUNS = 8
# Every path counts for at least this share of the mean square, so that none gets a huge weight.
_DEFENCE = 0.01
# Of a run's drift in its own deviations, and of v. No jump is made rarer: the sample may lack it.
_LARGEST_DRIFT, _LARGEST_LOG_FACTOR = 2.0, 4.0
# A tilt that leaves over this share of the variance is not worth its weights.
_MOST_LEFT = 0.7


class Tilt(NamedTuple):
    drifts: Floats  # by date, per year since the date before
    log_factors: Floats  # by kind of jump
    constant: float  # c

    @classmethod
    def none(cls, dynamics: Dynamics, dates: Floats) -> "Tilt":
        """It changes no path, but has their scores kept."""
        return cls(np.zeros(len(dates)), np.zeros(len(_expected_jumps(dynamics, dates))), 0.0)

    def weights(self, scores: Floats) -> Floats:
        """From [date or kind, path]."""
        tilts = np.append(self.drifts, self.log_factors)
        return np.exp(self.constant - np.einsum("r,rp->p", tilts, scores))


def _expected_jumps(dynamics: Dynamics, dates: Floats) -> Floats:
    return jumps.expected_counts(dynamics.jumps, dates).sum(axis=0) if dynamics.jumps else dates[:0]


def _run_starts(dates: Floats) -> Integers:
    """A date that is now goes with the next."""
    idle = int(dates[0] == 0)
    later = np.arange(1, _RUNS) * (len(dates) - idle) // _RUNS
    return np.append(0, np.unique(later[later > 0]) + idle)


def by_run(scores: Floats, dates: Floats) -> Floats:
    """With the rows of each run of dates added up."""
    runs = np.add.reduceat(scores[: len(dates)], _run_starts(dates))
    return np.vstack([runs, scores[len(dates) :]])


def best_tilt(dynamics: Dynamics, dates: Floats, squares: Floats, scores: Floats) -> Tilt | None:
    """From the payoffs' squared deviations on ordinary paths, and those paths' scores `by_run`."""
    if not 0 < squares.sum() < np.inf:
        return None
    starts, counts = _run_starts(dates), _expected_jumps(dynamics, dates)
    lengths, runs = np.add.reduceat(np.diff(dates, prepend=0.0), starts), len(starts)
    shares = (squares / squares.mean() + _DEFENCE) / (1 + _DEFENCE)
    # The search is in deviations of the scores, where the problem is well conditioned.
    units = np.sqrt(np.append(lengths, np.maximum(counts, 1.0)))

    def constant(tilt: Floats) -> float:
        return float(
            0.5 * (lengths * tilt[:runs] ** 2).sum() + (counts * np.expm1(tilt[runs:])).sum()
        )

    def log_moment(point: Floats) -> tuple[float, Floats]:
        tilt = point / units
        logs = -np.einsum("r,rp->p", tilt, scores)
        terms = shares * np.exp(logs - logs.max())
        means = np.append(lengths * tilt[:runs], counts * np.exp(tilt[runs:]))
        gradient = means - np.einsum("rp,p->r", scores, terms) / terms.sum()
        return constant(tilt) + logs.max() + np.log(terms.mean()), gradient / units

    bounds = [(-_LARGEST_DRIFT, _LARGEST_DRIFT)] * runs + [(0, _LARGEST_LOG_FACTOR)] * len(counts)
    found = minimize(log_moment, 0 * units, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-4)
    if not np.exp(found.fun) < _MOST_LEFT:
        return None
    tilt = found.x / units
    drifts = tilt[:runs].repeat(np.diff(starts, append=len(dates)))
    return Tilt(drifts, tilt[runs:], constant(tilt))
