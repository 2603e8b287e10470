"""The Ornstein-Uhlenbeck process that drives volatility."""

import math
from typing import Annotated, Any

import numpy as np

from ouvol.model.sigma import Sigma
from ouvol.wire.values import NonNegative, Real, Value, number


class Model(Value):
    """dY = alpha (mean - Y) dt + k dZ, and the stock's volatility is sigma(Y)."""

    alpha: NonNegative
    """Speed of mean reversion, per year. May be 0."""
    k: NonNegative
    """Volatility of Y, in units of y per square root of a year. May be 0."""
    y0: Real
    """Y at the valuation time, in the units that sigma reads."""
    mean: Real = 0.0
    """Long-run mean of Y, in units of y."""
    correlation: Annotated[float, number(gt=-1, lt=1)] = 0.0
    """Correlation between the stock's noise and Y's, with no unit."""
    sigma: Sigma
    """Volatility as a function of y."""

    def mean_at(self, time: Any) -> Any:
        """For a float or an array of times, as is the next."""
        expm1 = np.expm1 if isinstance(time, np.ndarray) else math.expm1
        return self.y0 - (self.mean - self.y0) * expm1(-self.alpha * time)

    def deviation_at(self, time: Any) -> Any:
        expm1 = np.expm1 if isinstance(time, np.ndarray) else math.expm1
        speed = 2 * self.alpha
        return self.k * (-expm1(-speed * time) / speed if speed > 1e-100 else time) ** 0.5

    @property
    def has_random_volatility(self) -> bool:
        """If not, correlation has no effect and the price is Black-Scholes."""
        return self.k > 0 and not self.sigma.formula.is_constant
