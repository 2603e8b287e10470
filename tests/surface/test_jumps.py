"""A surface under a model with jumps."""

import numpy as np
import pytest

import ouvol
from tests.methods.test_fourier_jumps import SCOTT, TWO, flat, prices


@pytest.mark.parametrize("model", [{**SCOTT, "jumps": TWO}, flat(0.2, TWO)], ids=["random", "flat"])
def test_slopes_agree_with_differences_just_after_the_intensities_change(model):
    model = {**model, "periods": [{"until": 0.245, "intensities": [5, 0]}, {"until": 1}]}
    asked = {"market": {"spot": 100, "rate": 0}, "model": model, "maturities": [0.25]}
    [expiry] = ouvol.surface(asked | {"strikes": [70, 100, 115]}).expiries
    steps = [(0, 0), (-0.1, 0), (0.1, 0), (0, -1e-3), (0, 1e-3)]
    for point in expiry.points:
        options = [{"strike": point.strike + dk, "maturity": 0.25 + dt} for dk, dt in steps]
        call, lower, higher, sooner, later = prices(options, model)
        density = (lower - 2 * call + higher) / 0.1**2
        local = np.sqrt(2 * (later - sooner) / 2e-3 / density) / point.strike
        assert point.call == pytest.approx(call, abs=1e-6)
        assert point.density == pytest.approx(density, rel=1e-3)
        assert point.probability_below == pytest.approx(1 + (higher - lower) / 0.2, abs=1e-4)
        assert point.local_volatility == pytest.approx(local, rel=1e-3)


def test_a_density_is_right_or_null_where_only_a_far_jump_gives_the_price():
    crash = [{"intensity": 0.05, "mean": -1.2, "deviation": 0.15}]
    asked = {"market": {"spot": 1, "rate": 0}, "model": {**SCOTT, "jumps": crash}}
    strikes = np.linspace(0.2, 1, 81).tolist()
    [expiry] = ouvol.surface(asked | {"maturities": [0.01], "strikes": strikes}).expiries
    options = [{"type": "put", "strike": strike, "maturity": 0.01} for strike in strikes]
    tight = {"options": options, "greeks": True, "method": {"kind": "fourier", "tolerance": 1e-14}}
    truths = [each.greeks.gamma / each.strike**2 for each in ouvol.price(asked | tight).results]
    given = [(p.density, true) for p, true in zip(expiry.points, truths, strict=True) if p.density]
    assert 30 < len(given) < len(strikes)
    assert all(density == pytest.approx(true, rel=0.02) for density, true in given)
