"""Each expiry's strip over its quoted strikes, the sum of time value x d(strike) / strike^2.

That is the variance that the quotes replicate (Demeterfi, Derman, Kamal and Zou, 1999). A few far
strikes carry much of it, and one by one they weigh too little to keep a model's strip right.
"""

import numpy as np

from ouvol.calibration.quotes import black
from ouvol.calibration.quotes.targets import Targets
from ouvol.numerics.guards import TINY
from ouvol.numerics.simd import Floats


class Strips:
    def __init__(self, targets: Targets) -> None:
        self._options = options = targets.options
        self._firsts = [some[0] for some in targets.by_expiry]
        gaps = np.diff(options.discounted_strike, prepend=0.0)
        gaps[self._firsts] = 0.0
        shares = (gaps + np.roll(gaps, -1)) / options.discounted_strike**2
        # So a strip's error is as large as its quotes' weighted errors, if those are all alike.
        units = self._sums(shares * black.vega(options, targets.volatility) / targets.weight)
        self._shares = shares / (units + TINY)[options.distinct_lives[1]]
        self._quoted = black.time_value_at(options, targets.volatility)

    def _sums(self, terms: Floats) -> Floats:
        return np.add.reduceat(terms, self._firsts, axis=-1)

    def errors(self, volatility: Floats) -> Floats:
        """By expiry, of a model with these volatilities at the targets."""
        return self._sums(
            self._shares * (black.time_value_at(self._options, volatility) - self._quoted)
        )

    def differences(self, volatility: Floats, of_volatility: Floats) -> Floats:
        """[model, expiry], to first order."""
        return self._sums(of_volatility * (self._shares * black.vega(self._options, volatility)))
