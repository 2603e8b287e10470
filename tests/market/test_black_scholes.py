import mpmath
import numpy as np

from ouvol.market import black_scholes


def test_black_scholes_and_its_inverse_match_mpmath():
    generator = np.random.default_rng(1)
    deviation = 10 ** generator.uniform(-6, 0.7, 1500)
    distance = generator.uniform(-30, 30, 1500) * generator.choice([0, 0.001, 0.1, 1], 1500)
    discounted_forward, discounted_strike = np.ones(1500), np.exp(deviation * distance)

    @mpmath.workdps(60)
    def exact(strike, s):
        strike, s, side = mpmath.mpf(strike), mpmath.mpf(s), 1 if strike > 1 else -1
        d1 = -mpmath.log(strike) / s + s / 2
        return float(side * (mpmath.ncdf(side * d1) - strike * mpmath.ncdf(side * (d1 - s))))

    values = np.array([exact(*case) for case in zip(discounted_strike, deviation, strict=True)])
    np.testing.assert_allclose(
        black_scholes.time_value(discounted_forward, discounted_strike, deviation),
        values,
        rtol=1e-12,
    )
    implied = black_scholes.implied_deviation(discounted_forward, discounted_strike, values)
    np.testing.assert_allclose(implied, deviation, rtol=5e-15)


def test_no_volatility_is_implied_outside_the_bounds():
    values = np.array([-0.1, 0, 1, 1.5, np.nan])
    assert np.isnan(black_scholes.implied_deviation(np.ones(5), np.full(5, 2.0), values)).all()
