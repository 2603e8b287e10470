"""Cash dividends, and what those before an expiry are worth today.

    escrow = sum over ex-dates t <= life of amount x exp((growth - zero rate(t)) t)

`growth` is the contract's dividend yield, which may differ for each of thousands of contracts.
"""

import math
from typing import NamedTuple

import numpy as np

from ouvol.numerics.jit import kernel
from ouvol.numerics.simd import Floats, Integers

# Terms of the series for exp(x), which is then exact to rounding for |x| up to 1/2.
_TERMS = 16


class Escrow(NamedTuple):
    """The part of the spot that will pay the dividends, for each life."""

    value: Floats
    by_rate: Floats  # its slope by a parallel shift of the rate
    by_time: Floats  # and as time passes, with each dividend's zero rate held


@kernel
def _sum_up(
    times: Floats,
    amounts: Floats,
    rates: Floats,
    horizons: Floats,
    growths: Floats,
    centres: Floats,
    counts: Integers,
    scratch: Floats,
    sums: Floats,
) -> None:
    """Fill sums[Escrow's field, i] over the first counts[i] of amount x exp((growth - rate) time).

    Entries come in order of horizon, centre and count. Those of one horizon whose growths lie near
    one centre share a single pass over the dividends, by a series in their distance from it.
    """
    moments, rated, done = scratch[0], scratch[1], 0
    for i in range(len(counts)):
        horizon = horizons[i]
        if i == 0 or horizon != horizons[i - 1] or centres[i] != centres[i - 1]:
            done = 0
            for power in range(_TERMS + 1):
                moments[power] = rated[power] = 0.0
        for j in range(done, counts[i]):
            term = amounts[j] * math.exp((centres[i] - rates[j]) * times[j])
            share = times[j] / horizon
            for power in range(_TERMS + 1):
                moments[power] += term
                rated[power] += term * rates[j]
                term *= share
        done, factor = counts[i], 1.0
        for power in range(_TERMS):
            sums[0, i] += factor * moments[power]
            sums[1, i] -= factor * moments[power + 1] * horizon
            sums[2, i] += factor * (rated[power] - growths[i] * moments[power])
            factor *= (growths[i] - centres[i]) * horizon / (power + 1)


class Dividends(NamedTuple):
    """Those still to come, in order."""

    times: Floats  # in years from now
    amounts: Floats
    rates: Floats  # the zero rate to each

    def escrow(self, life: Floats, growth: Floats) -> Escrow:
        """Of those up to and on each life, discounted at their rates less that life's `growth`."""
        sums = np.zeros((len(Escrow._fields), len(life)))
        if len(self.times):
            horizons = 2 ** np.ceil(np.log2(np.maximum(life, 1.0)))
            centres = np.rint(growth * horizons) / horizons
            counts = np.searchsorted(self.times, life, side="right")
            order = np.lexsort((counts, centres, horizons))
            columns = (column[order] for column in (horizons, growth, centres, counts))
            _sum_up(*self, *columns, np.empty((2, _TERMS + 1)), sums)
            sums[:, order] = sums.copy()
        return Escrow(*sums)

    def undiscounted(self) -> "Dividends":
        return self._replace(rates=np.zeros_like(self.rates))
