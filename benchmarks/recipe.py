"""The paper's recipe in plain NumPy: the baseline."""

import numpy as np
from scipy.special import ndtr

SIGMAS = {
    "abs_affine": ({"kind": "abs_affine", "a": 1, "b": 0.2}, lambda y: np.abs(y) + 0.2),
    "exp_shifted": ({"kind": "exp_shifted", "c": 0.2}, lambda y: np.exp(y) + 0.2),
}
RATE, Y0 = 0.02, 0.1


def plain_numpy(variance, alpha, k, paths, steps, seed):
    """The one-year call at spot = strike = 1, with one standard_normal call to a step."""
    generator, dt = np.random.default_rng(seed), 1 / steps
    decay, kick = 1 - alpha * dt, k * np.sqrt(dt)
    y, total = np.full(paths, Y0), np.zeros(paths)
    for _ in range(steps):
        total += variance(y)
        y = decay * y + kick * generator.standard_normal(paths)
    deviation = np.sqrt(total * dt)
    d1 = RATE / deviation + deviation / 2
    return np.mean(ndtr(d1) - np.exp(-RATE) * ndtr(d1 - deviation))


def request(sigma, alpha, k, method):
    """The same option, for ouvol."""
    return {
        "market": {"spot": 1, "rate": RATE},
        "model": {"alpha": alpha, "k": k, "y0": Y0, "sigma": sigma},
        "options": [{"strike": 1, "maturity": 1}],
        "method": method,
    }
