"""Volatility that is not random: Black-Scholes on the exact integral of sigma^2."""

import math

import numpy as np
from scipy.special import exprel

from ouvol.contracts.european import Europeans
from ouvol.contracts.greeks import D_K, GAMMA
from ouvol.market import black_scholes
from ouvol.methods import conditional
from ouvol.methods.bumps import Dynamics, bump_sizes
from ouvol.methods.estimate import Estimate
from ouvol.model.mean_variance import integrated_variance, variance_panels
from ouvol.model.process import Model
from ouvol.numerics.quadrature import nodes_of
from ouvol.numerics.simd import WIDTH, Floats


def applies(model: Model, expiry: Europeans) -> bool:
    return expiry.life == 0 or not model.has_random_volatility


def cost(model: Model, greeks: bool) -> float:
    """Of one maturity, in path-steps."""
    formula = model.sigma.formula
    return (1e4 if formula.is_constant else 1e5 * formula.cost) * (1 + 4 * greeks)


def estimate(model: Model, expiry: Europeans, greeks: bool = False) -> Estimate:
    if expiry.life == 0:
        now = model.sigma.formula.volatility_at(model.y0)
        nothing = np.zeros(expiry.size)
        slopes = np.zeros(len(Dynamics._fields))
        table = black_scholes_greeks(expiry, 0.0, slopes) if greeks else None
        return Estimate(nothing, nothing + now * now, error=nothing, greeks=table)
    variance, slack = integrated_variance(model, expiry.life)
    value = black_scholes.time_value(expiry.stock, expiry.cash, math.sqrt(variance))
    error = expiry.rounding
    if slack:
        upper = black_scholes.time_value(expiry.stock, expiry.cash, math.sqrt(variance + slack))
        error = error + np.abs(upper - value)
    table = exact_greeks(model, expiry, variance) if greeks else None
    return Estimate(value, variance / expiry.legs.life, error=error, greeks=table)


def black_scholes_greeks(expiry: Europeans, variance: float, slopes: Floats) -> Floats:
    """Greeks [greek, option], given the slopes of the integrated variance by each of Dynamics."""
    by_path = np.repeat(slopes[:, None], WIDTH, axis=1)
    paths = conditional.Paths(np.zeros(WIDTH), np.full(WIDTH, variance), 0 * by_path, by_path)
    parts = conditional.samples(paths, expiry, np.zeros(expiry.size))
    return np.concatenate([part[:, conditional.FIRST_GREEK :, 0] for part in parts]).T


def exact_greeks(model: Model, expiry: Europeans, variance: float) -> Floats:
    life, volatility = expiry.life, model.sigma.formula.volatility
    panels = variance_panels(model.model_copy(update={"k": 0.0}), life)
    s = nodes_of(panels.starts, panels.widths)
    time = life * s * s
    y, end, decay = model.mean_at(time), model.mean_at(life), np.exp(-model.alpha * time)
    step = bump_sizes(model, life, 1e-5).y0

    def over_time(values: Floats) -> float:
        return panels.integrate(2 * life * s * values)

    def variance_slope(centre: Floats, half_width: Floats | float) -> Floats:
        rise = volatility(centre + half_width) ** 2 - volatility(centre - half_width) ** 2
        return rise / (2 * half_width)

    slope = variance_slope(y, step)
    slopes = Dynamics(
        life=model.sigma.formula.volatility_at(end) ** 2,
        shift=2 * over_time(volatility(y)),
        y0=over_time(slope * decay),
        alpha=(model.mean - model.y0) * over_time(slope * time * decay),
        k=0.0,
        mean=over_time(slope * (1 - decay)),
        correlation=0.0,
    )
    table = black_scholes_greeks(expiry, variance, np.array(slopes))
    if model.correlation and variance > 0:
        # Noise in Y moves the stock now and the variance to come. Their covariance, per unit of k,
        # gives the price a first-order term in k even at k = 0.
        remaining = (life - time) * exprel(-model.alpha * (life - time))
        to_come = remaining * variance_slope(0.5 * (y + end), np.maximum(0.5 * abs(y - end), step))
        covariance = model.correlation * over_time(volatility(y) * to_come)
        d2_over_deviation = np.log(expiry.stock / expiry.cash) / variance - 0.5
        table[D_K] = (
            -0.5 * covariance * d2_over_deviation * table[GAMMA] / expiry.legs.stock_by_spot**2
        )
    return table
