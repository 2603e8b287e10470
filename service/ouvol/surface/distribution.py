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


def density(smiles: Smiles) -> Floats:
    """Per unit of moneyness."""
    is_known = smiles.is_resolved & (smiles.gamma > 0)
    return np.where(is_known, smiles.gamma / smiles.moneyness**2, np.nan)


def probability_below(smiles: Smiles, at_the_money_deviation: Floats) -> Floats:
    """A price's error changes over about a deviation in log moneyness, which bounds its slope."""
    slope = (smiles.price - smiles.delta) / smiles.moneyness
    probability = np.clip(np.where(smiles.moneyness < 1, slope, 1 + slope), 0.0, 1.0)
    width = smiles.moneyness * np.minimum(at_the_money_deviation, 1.0)[:, None]
    is_known = smiles.is_resolved | (smiles.error < _NEGLIGIBLE_PROBABILITY * width)
    return np.where(is_known, probability, np.nan)
