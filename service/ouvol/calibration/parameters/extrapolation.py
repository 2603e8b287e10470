"""Keeps a fitted model's volatility plausible where no quote speaks.

The quotes say nothing of the time after their last expiry, T. Left alone, Y's variance would go on
growing there, and under a convex sigma the stock's would grow with it. So a fit with periods gets
a few more, which end at 2T, 4T, 16T, 64T and so on, until a year has passed. In them

- k is at most sqrt(2 alpha Var Y(T)), at which Y's variance stays what it was at T.
- The levels, and with them the intensities of any jumps, keep the at-the-money volatility flat.
- While a variance swap to one of those ends is dear beside the at-the-money volatility, k^2 and the
  intensities are divided by 4, up to twice.
"""

import dataclasses
import math

import numpy as np

from ouvol.calibration.parameters.term_structure import forward_variances, level_ratios
from ouvol.calibration.quotes import black
from ouvol.methods.fourier.method import FourierPlan
from ouvol.methods.interface import Order
from ouvol.model.dynamics import Dynamics
from ouvol.model.mean_variance import integrated_variance
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import Job

# A forward volatility above this many times the median one is an event, which does not recur.
_EVENT = 2.0
DEAREST_SWAP = 1.45
"""A variance swap's strike over the volatility at the money. Index chains have 1.1 to 1.35."""
# On k^2 and the intensities, in turn. After the last, the smile beyond the quotes is all but flat.
_DAMPINGS = 1, 1 / 4, 1 / 16
# Levels are matched until the volatility is this close to flat, which takes a round or two.
_FLAT, _MOST_ROUNDS = 0.02, 4
# In volatility: nothing here needs more.
_TOLERANCE = 1e-3


def horizons(last: float) -> Floats:
    """The lives at which volatility beyond the last expiry is judged, whole days after it."""
    multiples = [2, 4]
    while multiples[-1] * last < 1:
        multiples.append(4 * multiples[-1])
    return last + np.unique(np.ceil(365 * last * (np.array(multiples) - 1))) / 365


def at_the_money(dynamics: Dynamics, lives: Floats, job: Job) -> Floats:
    """The model's implied volatilities at the forward."""
    options = black.at_the_forward(lives)
    plan = FourierPlan(Order(dynamics, options), _TOLERANCE * math.sqrt(lives[0] / (2 * math.pi)))
    return black.implied_volatility(options, plan.run(job, 0.0).estimate.value)


def _variance_without_events(ends: Floats, volatility: Floats) -> float:
    lengths = np.diff(ends, prepend=0.0)
    rates = forward_variances(ends, volatility) / lengths
    median = np.quantile(rates, 0.5, weights=lengths, method="inverted_cdf")
    excess = np.maximum(rates - _EVENT**2 * median, 0.0) @ lengths / ends[-1]
    return float(max(volatility[-1] ** 2 - excess, min(median, volatility[-1] ** 2)))


def level_beyond(levels: Floats, edges: Floats) -> Floats:
    """From levels [..., period]. The last period may be an event, so it is the second half's."""
    lengths = np.diff(np.maximum(edges, edges[-1] / 2))
    return np.asarray((levels * lengths).sum(axis=-1) / lengths.sum())


def stationary_after(dynamics: Dynamics, life: float) -> Dynamics:
    """Its last span ends at this life, and in the one that follows Y's variance cannot rise."""
    *earlier, last = dynamics.spans
    variance = dynamics.variance_after(
        life - dynamics.starts[-1], dynamics.start_variances[-1], last.k
    )
    k = min(last.k, math.sqrt(2 * dynamics.alpha * variance))
    level = float(level_beyond(dynamics.coefficients.level, np.array([*dynamics.starts, life])))
    spans = *earlier, last._replace(end=life), last._replace(k=k, level=level)
    if jumps := dynamics.jumps:
        # Like the level, the intensities are the second half's.
        halfway, whole = jumps.counts(life * np.array([0.5, 1.0]))
        rows = *jumps.intensities, tuple(((whole - halfway) / (0.5 * life)).tolist())
        jumps = dataclasses.replace(
            jumps, ends=(*jumps.ends[:-1], life, math.inf), intensities=rows
        )
    return dataclasses.replace(dynamics, spans=spans, jumps=jumps)


def with_spans_beyond(
    dynamics: Dynamics, ends: Floats, quoted: Floats, is_k_free: bool, most: int, job: Job
) -> Dynamics:
    """With at most so many more spans. `quoted` is each expiry's volatility at the money."""
    lives = np.append(ends[-1], horizons(ends[-1])[:most])
    share_to_come = _variance_without_events(ends, quoted) / quoted[-1] ** 2
    shape = np.sqrt(share_to_come + (1 - share_to_come) * lives[0] / lives)
    stationary = stationary_after(dynamics, ends[-1])
    *quoted_spans, beyond = stationary.spans

    def flattened(damping: float) -> tuple[Dynamics, Floats]:
        """And its volatility at the money at the lives."""
        k = beyond.k * math.sqrt(damping) if is_k_free else dynamics.spans[-1].k
        jumps = stationary.jumps and stationary.jumps.scaled([ends[-1], math.inf], [1.0, damping])
        spans = *quoted_spans, beyond._replace(k=k)
        model = dataclasses.replace(stationary, spans=spans, jumps=jumps)
        model = model.scaled(lives.tolist(), [1.0] * len(lives))
        for _ in range(_MOST_ROUNDS):
            modelled = at_the_money(model, lives, job)
            wanted = modelled[0] * shape
            if not np.all(modelled > 0) or np.allclose(modelled, wanted, rtol=_FLAT):
                break
            model = model.scaled(
                lives.tolist(), (level_ratios(lives, wanted, modelled) ** 2).tolist()
            )
        return model, wanted

    for damping in _DAMPINGS if is_k_free or dynamics.jumps else _DAMPINGS[:1]:
        model, volatility = flattened(damping)
        variances = integrated_variance(model, lives).value
        if model.jumps:
            variances = variances + model.jumps.counts(lives) @ model.jumps.mean_squares
        if not (variances > (DEAREST_SWAP * volatility) ** 2 * lives)[1:].any():
            break
    return model
