"""The stock's distribution at an expiry, from the prices' slopes in the strike.

Breeden and Litzenberger (1978): with p the put's price on a forward of 1, and m the moneyness,

    probability below = dp/dm,    density = d2p/dm2

A price is homogeneous in the forward and the strike, so the Greeks give both with no differences:

    m dp/dm = p - delta,    m^2 d2p/dm2 = gamma
"""

import numpy as np

from ouvol.numerics.simd import Floats
from ouvol.surface.prices import Smiles

# A probability in a tail that is not resolved is still given if its error is below this.
_NEGLIGIBLE_PROBABILITY = 1e-5
# A density is given if the bound on its error is below this share of it. The true error is then
# about 1% or less.
_LARGEST_DENSITY_ERROR = 0.1


def _error_width(at_the_money_deviation: Floats) -> Floats:
    """In log moneyness. A price's error changes over about this, which bounds its slopes."""
    return np.minimum(at_the_money_deviation, 1.0)[:, None]


def density(smiles: Smiles, at_the_money_deviation: Floats) -> Floats:
    """Per unit of moneyness. A jump can leave a price well resolved where the density is tiny."""
    error = smiles.error / _error_width(at_the_money_deviation) ** 2
    is_known = smiles.is_resolved & (_LARGEST_DENSITY_ERROR * smiles.gamma > error)
    return np.where(is_known, smiles.gamma / smiles.moneyness**2, np.nan)


def probability_below(smiles: Smiles, at_the_money_deviation: Floats) -> Floats:
    slope = (smiles.price - smiles.delta) / smiles.moneyness
    probability = np.clip(np.where(smiles.moneyness < 1, slope, 1 + slope), 0.0, 1.0)
    width = smiles.moneyness * _error_width(at_the_money_deviation)
    is_known = smiles.is_resolved | (smiles.error < _NEGLIGIBLE_PROBABILITY * width)
    return np.where(is_known, probability, np.nan)
