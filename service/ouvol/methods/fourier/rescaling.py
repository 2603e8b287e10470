"""Other expectations from the equation of elements.py, by scaling its coefficients.

Scaling the volatility by c scales the killing term by c^2, and the drift from correlation by c.
"""

import dataclasses

from ouvol.model.dynamics import Dynamics

# A power of two, so that it cancels exactly. Its square takes any variance to nothing.
_VANISHING = 2.0**-256


def rescaled(dynamics: Dynamics, volatility: float, correlation: float) -> Dynamics:
    """With both multiplied by so much."""
    spans = tuple(
        span._replace(level=volatility * span.level, correlation=correlation * span.correlation)
        for span in dynamics.spans
    )
    return dataclasses.replace(dynamics, spans=spans, shift=volatility * dynamics.shift)


def under_stock_measure(dynamics: Dynamics) -> Dynamics:
    """Its equation at u = 0 is that of z = 1: twice the drift from correlation, and no killing."""
    return rescaled(dynamics, _VANISHING, 2 / _VANISHING)
