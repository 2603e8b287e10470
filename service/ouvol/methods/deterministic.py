"""Volatility that is not random: Black-Scholes on the exact integral of sigma^2."""

import math

import numpy as np

from ouvol.methods.estimate import Estimate
from ouvol.model import black_scholes
from ouvol.model.market import Expiry
from ouvol.model.mean_variance import integrated_variance
from ouvol.model.process import Model


def estimate(model: Model, expiry: Expiry) -> Estimate:
    """For k = 0, a constant sigma, or no life left."""
    if expiry.life == 0:
        now = float(model.sigma.formula.volatility(np.array([model.y0]))[0])
        return Estimate(np.zeros(len(expiry.cash)), now * now, error=np.zeros(len(expiry.cash)))
    variance, slack = integrated_variance(model, expiry.life)
    value = black_scholes.time_value(expiry.stock, expiry.cash, math.sqrt(variance))
    upper = black_scholes.time_value(expiry.stock, expiry.cash, math.sqrt(variance + slack))
    return Estimate(value, variance / expiry.life, error=np.abs(upper - value))
