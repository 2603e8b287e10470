"""How the mean variance moves with the model.

Y is Gaussian, so every parameter acts through Y's mean m and variance V. With Y = m + sqrt(V) z,
Gaussian integration by parts gives

    d E[f(Y)] / dm = E[f(Y) z] / sqrt(V),    d E[f(Y)] / dV = E[f(Y) (z^2 - 1)] / (2 V)

for f = sigma^2. So sigma itself is never differentiated, and may have kinks.
"""

import numpy as np

from ouvol.methods.bumps import SIGMA_BUMP, Bumps, bump_sizes
from ouvol.model.dynamics import Dynamics
from ouvol.model.time_panels import TimePanels
from ouvol.numerics.elementary import INVERSE_SQRT_2PI
from ouvol.numerics.quadrature import NODES, ORDER, WEIGHTS
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import Job

# In standard deviations of Y: panels' width, how far they always go, and the farthest.
_PANEL, _NEAR, _FAR = 4.0, 8.0, 36.0
# Beyond _NEAR, panels go on while sigma^2 x the density is this share of its peak.
_STILL_MATTERS = 1e-10
# At a time, which bounds the memory.
_MOST_POINTS = 2**16


def volatility_now(dynamics: Dynamics) -> float:
    return dynamics.spans[0].level * dynamics.formula.volatility_at(dynamics.y0)


def _reach(dynamics: Dynamics, life: float) -> float:
    """The deviations within which sigma^2 has its weight. An exponential's is far out."""
    z = np.arange(-_FAR, _FAR + 1)
    y = dynamics.mean_at(life) + dynamics.widest_deviation(life) * z
    weights = dynamics.formula.volatility(y) ** 2 * np.exp(-0.5 * z * z)
    return float(np.abs(z[weights > _STILL_MATTERS * weights.max()]).max(initial=_NEAR))


def _expectations(
    dynamics: Dynamics, mean: Floats, deviation: Floats, edges: Floats, breaks: Floats
) -> Floats:
    """E[sigma], and the slopes of E[sigma^2] by Y's mean and by its variance."""
    sigma, centre, unit = dynamics.formula.volatility, mean[:, None], deviation[:, None]
    own = np.clip((breaks - centre) / unit, edges[0], edges[-1])
    cuts = np.sort(np.hstack([own, np.broadcast_to(edges, (len(mean), len(edges)))]))
    widths = np.diff(cuts)[..., None]
    z = (cuts[:, :-1, None] + widths * NODES).reshape(len(mean), -1)
    weights = (widths * WEIGHTS).reshape(z.shape) * np.exp(-0.5 * z * z) * INVERSE_SQRT_2PI
    values = sigma(centre + unit * z)
    excess = weights * (values * values - sigma(centre) ** 2)
    by_mean = (excess * z).sum(axis=1) / deviation
    by_variance = (excess * (z * z - 1)).sum(axis=1) / (2 * deviation * deviation)
    return np.array([(weights * values).sum(axis=1), by_mean, by_variance])


class VarianceSlopes:
    """Of the mean of the integral of (level x sigma)^2, from `start` to each maturity."""

    def __init__(self, dynamics: Dynamics, start: float, maturities: Floats, job: Job) -> None:
        life = float(maturities[-1])
        self._dynamics, self._start = dynamics, start
        self._panels = panels = TimePanels(dynamics, np.append(start, maturities))
        span, time = panels.nodes.span, panels.nodes.from_now
        self._level, self._k = dynamics.coefficients.level[span], dynamics.coefficients.k[span]
        age, before = time - np.take(dynamics.starts, span), np.take(dynamics.start_variances, span)
        self._y_variance = dynamics.variance_after(age, before, self._k)
        # Where Y has no noise, a little takes the place of a difference.
        least = bump_sizes(dynamics, life, SIGMA_BUMP).y0
        mean, deviation = dynamics.mean_at(time).ravel(), np.sqrt(self._y_variance).ravel()
        count = np.ceil(_reach(dynamics, life) / _PANEL)
        edges, parts = _PANEL * np.arange(-count, count + 1), []
        at_once = max(_MOST_POINTS // (ORDER * (len(edges) + len(panels.y_breaks))), 1)
        for first in range(0, len(mean), at_once):
            job.check()
            some = slice(first, first + at_once)
            terms = mean[some], np.maximum(deviation[some], least), edges, panels.y_breaks
            parts.append(_expectations(dynamics, *terms))
        sigma, by_mean, by_variance = np.hstack(parts).reshape(3, *time.shape)
        self._volatility, self._by_mean = self._level * sigma, self._level**2 * by_mean
        self._by_variance = self._level**2 * by_variance

    def _integrate(self, values: Floats) -> Floats:
        running = self._panels.integrate(values)
        return np.asarray(running[1:] - running[0])

    def by_bumps(self) -> Floats:
        """[bump, maturity]. The first is by the time to go, with the periods' ends in place."""
        dynamics, panels, by_mean = self._dynamics, self._panels, self._by_mean
        alpha, gap, time = dynamics.alpha, dynamics.mean - dynamics.y0, panels.nodes.from_now
        decay = np.exp(-alpha * time)
        by_y0 = self._integrate(by_mean * decay)
        now = 0.0 if self._start else volatility_now(dynamics) ** 2
        spreading = dynamics.spans[0].k ** 2 * self._integrate(self._by_variance * decay * decay)

        def through_variance(source: Floats) -> Floats:
            return self._integrate(self._by_variance * panels.decayed_integral(source, 2 * alpha))

        return np.array(
            [
                now + alpha * gap * by_y0 + spreading,
                2 * self._integrate(self._volatility),
                by_y0,
                gap * self._integrate(by_mean * time * decay)
                - 2 * through_variance(self._y_variance),
                2 * through_variance(self._k * np.ones(time.shape)),
                self._integrate(by_mean * (1 - decay)),
                np.zeros(len(by_y0)),
            ]
        )

    def covariances(self) -> Floats:
        """With the stock's moves [before the start or after it, maturity], for each unit of k.

        They give prices a first-order term in k even at k = 0.
        """
        dynamics, panels = self._dynamics, self._panels
        moves = dynamics.coefficients.correlation[panels.nodes.span] * self._volatility
        is_early = panels.nodes.from_now < self._start
        sources = (
            panels.decayed_integral(moves * part, dynamics.alpha) for part in (is_early, ~is_early)
        )
        return np.array([self._integrate(self._by_mean * source) for source in sources])


def slopes_and_covariances(
    dynamics: Dynamics, start: float, maturities: Floats, job: Job
) -> tuple[Floats, Floats]:
    """For options, which at their expiry depend on neither."""
    if maturities[-1] == 0:
        return np.zeros((len(Bumps._fields), 1)), np.zeros((2, 1))
    slopes = VarianceSlopes(dynamics, start, maturities, job)
    return slopes.by_bumps(), slopes.covariances()
