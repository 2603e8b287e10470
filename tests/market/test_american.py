"""Americans at a constant volatility."""

import numpy as np
import pytest
import QuantLib as ql

from ouvol.market.american import ConstantVolatilityAmericans
from ouvol.market.carry import Carry
from tests.market.test_quantlib import SPOT, VOLATILITY, flat
from tests.methods.test_pde_references import black_scholes_process, quantlib_american

STRIKES = np.tile(np.linspace(70, 140, 11), 2)
SIGNS = np.repeat([1.0, -1.0], 11)


def carry(life, rate, paid, dividend=0.0):
    rates, times = np.full(3, rate), np.array([0, 0.4 * life, life])
    return Carry(SPOT, times, rates, rates - paid, np.array([0, dividend, 0]))


@pytest.mark.parametrize(
    ("days", "rate", "paid"), [(7, 0.05, 0), (365, 0.06, 0.03), (1800, 0.03, 0.05)]
)
def test_prices_against_quantlib(days, rate, paid):
    process = black_scholes_process(flat(rate), flat(paid))
    engine = ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme())
    exact = [
        quantlib_american("call" if sign > 0 else "put", strike, days, engine)
        for sign, strike in zip(SIGNS, STRIKES, strict=True)
    ]
    options = ConstantVolatilityAmericans(carry(days / 365, rate, paid), STRIKES, SIGNS)
    assert options.prices(np.full(len(SIGNS), VOLATILITY)) == pytest.approx(exact, abs=1e-5 * SPOT)


@pytest.mark.parametrize("terms", [(1, 0.05, 0, 3), (0.5, -0.02, -0.05), (5, 0.08, 0)])
def test_volatilities_give_their_prices_back(terms):
    options = ConstantVolatilityAmericans(carry(*terms), STRIKES, SIGNS)
    volatilities = np.random.default_rng(0).uniform(0.1, 1.5, len(SIGNS))
    prices = options.prices(volatilities)
    is_telling = prices > options.prices(0 * volatilities) + 1e-3
    assert is_telling.sum() > 15
    assert options.volatilities(prices)[is_telling] == pytest.approx(
        volatilities[is_telling], rel=1e-4
    )
    assert (prices >= options.european_prices(volatilities)).all()


def test_prices_that_tell_no_volatility():
    options = ConstantVolatilityAmericans(carry(1, 0.05, 0), np.full(6, 120.0), np.full(6, -1.0))
    found = options.volatilities(np.array([19, 20, 20.0005, 121, np.nan, 115]), uncertainty=1e-3)
    assert np.isnan(found[:-1]).all()
    assert found[-1] > 3  # above the discounted strike, which no European reaches
