"""Volatility that is not random: Black-Scholes on the exact integral of its square.

    variance = integral over the life of (level(t) sigma(y(t)))^2 dt
    y(t) = mean + (y0 - mean) exp(-alpha t)

`forward` and `strike` are discounted.
"""

import math

import numpy as np

from ouvol.contracts.european import Europeans
from ouvol.contracts.greeks import D_K, GAMMA
from ouvol.market.black_scholes import one_time_value
from ouvol.methods import conditional
from ouvol.methods.bumps import SIGMA_BUMP, Bumps, bump_sizes, work_multiple
from ouvol.methods.estimate import Estimate
from ouvol.model.dynamics import Dynamics
from ouvol.model.mean_variance import integrated_variance
from ouvol.model.time_panels import TimePanels
from ouvol.numerics.jit import kernel
from ouvol.numerics.simd import Floats, Integers

# In path-steps: setting up, and each life or period; for a constant sigma and for any other.
_CONSTANT_COSTS, _QUADRATURE_COSTS = (1e4, 1e2), (1e5, 5e3)


def applies(dynamics: Dynamics, options: Europeans) -> bool:
    return options.life <= dynamics.deterministic_until


def cost(dynamics: Dynamics, greeks: bool, lives: int = 1) -> float:
    """In path-steps."""
    formula, pieces = dynamics.formula, lives + len(dynamics.spans) - 2
    once, each = (
        _CONSTANT_COSTS
        if formula.is_constant
        else (cost * formula.cost for cost in _QUADRATURE_COSTS)
    )
    return (once + each * pieces) * work_multiple(greeks)


@kernel
def _price(
    forward: Floats,
    strike: Floats,
    life: Floats,
    places: Integers,
    variances: Floats,
    fit_errors: Floats,
    variance_now: float,
    values: Floats,
    averages: Floats,
    errors: Floats,
) -> None:
    """From each distinct life's variance. The effect of its fit error is added to `errors`."""
    for i in range(len(values)):
        variance, fit_error = variances[places[i]], fit_errors[places[i]]
        values[i] = one_time_value(forward[i], strike[i], math.sqrt(variance))
        averages[i] = variance / life[i] if life[i] > 0 else variance_now
        if fit_error != 0:
            most = one_time_value(forward[i], strike[i], math.sqrt(variance + fit_error))
            errors[i] += abs(most - values[i])


def estimate(dynamics: Dynamics, options: Europeans, greeks: bool = False) -> Estimate:
    """Of a model without jumps, unless the options have expired. fourier/merton.py takes any."""
    now = dynamics.spans[0].level * dynamics.formula.volatility_at(dynamics.y0)
    lives, places = options.distinct_lives
    if lives.item(-1) == 0:
        nothing, slopes = np.zeros(options.size), np.zeros((len(Bumps._fields), options.size))
        table = conditional.black_scholes_greeks(options, nothing, slopes) if greeks else None
        return Estimate(nothing, nothing + now * now, error=nothing, greeks=table)
    if dynamics.jumps and dynamics.jumps.until(options.life):
        raise ValueError("Black-Scholes would leave out the jumps")
    integral, legs = integrated_variance(dynamics, lives), options.legs
    value, average, error = np.empty(options.size), np.empty(options.size), options.rounding
    _price(
        legs.discounted_forward,
        legs.discounted_strike,
        legs.life,
        places,
        *integral,
        now * now,
        value,
        average,
        error,
    )
    table = _greeks(dynamics, options, integral.value[places]) if greeks else None
    return Estimate(value, average, error=error, greeks=table)


def _over(amounts: Floats, divisors: Floats, at_zero: float) -> Floats:
    return np.divide(amounts, divisors, out=np.full(len(amounts), at_zero), where=divisors > 0)


def _greeks(dynamics: Dynamics, options: Europeans, variance: Floats) -> Floats:
    (lives, places), sigma = options.distinct_lives, dynamics.formula.volatility
    panels, coefficients = TimePanels(dynamics, lives), dynamics.coefficients
    span, time = panels.nodes.span, panels.nodes.from_now
    y, decay = dynamics.mean_at(time), np.exp(-dynamics.alpha * time)
    step, level = bump_sizes(dynamics, options.life, SIGMA_BUMP).y0, coefficients.level[span]
    volatility = level * sigma(y)
    by_y = level**2 * (sigma(y + step) ** 2 - sigma(y - step) ** 2) / (2 * step)
    by_y0, gap = panels.integrate(by_y * decay), dynamics.mean - dynamics.y0
    now = dynamics.spans[0].level * dynamics.formula.volatility_at(dynamics.y0)
    slopes = [  # of the variance, in the order of Bumps
        now * now + dynamics.alpha * gap * by_y0,
        2 * panels.integrate(volatility),
        by_y0,
        gap * panels.integrate(by_y * time * decay),
        np.zeros(len(lives)),
        panels.integrate(by_y * (1 - decay)),
        np.zeros(len(lives)),
    ]
    table = conditional.black_scholes_greeks(options, variance, np.array(slopes)[:, places])
    if coefficients.correlation.any() and not dynamics.formula.is_constant:
        # Noise in Y moves the stock now and the variance to come. Their covariance, per unit of k,
        # gives the price a first-order term in k even at k = 0.
        moves = panels.decayed_integral(coefficients.correlation[span] * volatility, dynamics.alpha)
        covariance = panels.integrate(by_y * moves)[places]
        with np.errstate(over="ignore", invalid="ignore"):
            d2_over_deviation = _over(options.log_moneyness, variance, 0.5) - 0.5
            convexity = table[GAMMA] / options.legs.discounted_forward_by_spot**2
            table[D_K] = -0.5 * covariance * d2_over_deviation * convexity
    return table
