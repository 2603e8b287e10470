"""The surface's figures, against closed forms and other ways to them."""

import math

import numpy as np
import pytest
from scipy.integrate import simpson
from scipy.stats import lognorm, norm

import ouvol
from tests.support import black_scholes, constant

FLAT = {"spot": 100, "rate": 0.03, "dividend_yield": 0.01}
PAYING = {"spot": 100, "rate": 0.03, "dividends": [{"time": 0.5, "amount": 4}]}
CURVED = {
    "spot": 100,
    "curve": [
        {"maturity": 0.5, "forward": 97, "discount": 0.99},
        {"maturity": 2, "forward": 108, "discount": 0.9},
    ],
}
BLACK = {"alpha": 1, "k": 0.5, "y0": 0, "sigma": constant(0.3)}
SCOTT = {"alpha": 3, "k": 0.9, "y0": 0.1, "correlation": -0.7}
SCOTT |= {"sigma": {"kind": "scott", "scale": 0.2}}
PERIODS = [
    {"until": 0.1, "level": 1.4, "correlation": -0.4},
    {"until": 0.5, "level": 0.8, "k": 1.3},
    {"until": 1, "level": 1.1},
]


def surface(model, market=FLAT, **lists):
    return ouvol.surface({"market": market, "model": model, **lists})


def column(expiry, name):
    return np.array([getattr(point, name) for point in expiry.points], dtype=float)


@pytest.mark.parametrize(
    ("market", "forwards", "discounts"),
    [
        (FLAT, [100 * math.exp(0.01), 100 * math.exp(0.04)], [math.exp(-0.015), math.exp(-0.06)]),
        (CURVED, [97, 108], [0.99, 0.9]),
        *(
            (
                PAYING | {"dividend_model": name},
                [100 * math.exp(0.015) - 4, 100 * math.exp(0.06) - 4 * math.exp(0.045)],
                [math.exp(-0.015), math.exp(-0.06)],
            )
            for name in ("escrowed", "proportional")
        ),
    ],
)
def test_a_constant_sigma_gives_black_scholes_even_on_an_ex_date(market, forwards, discounts):
    strikes = np.array([40, 80, 100, 125, 250])
    answer = surface(BLACK, market, maturities=[0.5, 2], strikes=strikes.tolist())
    assert answer.warnings == []
    for expiry, forward, discount in zip(answer.expiries, forwards, discounts, strict=True):
        life, deviation = expiry.maturity, 0.3 * math.sqrt(expiry.maturity)
        law = lognorm(deviation, scale=forward * math.exp(-(deviation**2) / 2))
        d1 = np.log(forward / strikes) / deviation + deviation / 2
        expected = {
            "strike": strikes,
            "delta": norm.cdf(d1) - (strikes < forward),
            "call": [discount * black_scholes(forward, k, life, 0.3) for k in strikes],
            "put": [discount * black_scholes(forward, k, life, 0.3, sign=-1) for k in strikes],
            "implied_volatility": 0.3,
            "local_volatility": 0.3,
            "density": law.pdf(strikes),
            "probability_below": law.cdf(strikes),
        }
        assert (expiry.forward, expiry.discount) == pytest.approx((forward, discount), rel=1e-13)
        assert expiry.at_the_money_volatility == pytest.approx(0.3, rel=1e-12)
        for name, values in expected.items():
            assert column(expiry, name) == pytest.approx(values, rel=1e-9), name


def test_local_volatility_is_that_of_the_period_that_ends():
    maturities = [0.05, 0.1, 0.1 + 1e-12, 0.1 + 1e-7, 0.5, 0.501, 3]
    answer = surface(BLACK | {"periods": PERIODS}, maturities=maturities, moneyness=[0.9, 1.2])
    for expiry, level in zip(answer.expiries, [1.4, 1.4, 1.4, 0.8, 0.8, 1.1, 1.1], strict=True):
        assert column(expiry, "local_volatility") == pytest.approx(0.3 * level, rel=1e-8)


@pytest.mark.parametrize("alpha", [0.5, 8, 300])
def test_with_no_noise_local_volatility_follows_y(alpha):
    model = {"alpha": alpha, "k": 0, "y0": 0.4, "mean": 0.15, "sigma": {"kind": "stein_stein"}}
    for expiry in surface(model).expiries:
        y = 0.15 + 0.25 * math.exp(-alpha * expiry.maturity)
        assert column(expiry, "local_volatility") == pytest.approx(y, rel=1e-4)


def test_local_variance_is_the_mean_variance_of_paths_that_end_at_the_strike():
    """Gyongy's theorem. Given Y's path the stock is lognormal, which weighs each path."""
    paths, steps, life = 40_000, 150, 0.3
    dt, random = life / steps, np.random.default_rng(1)
    y, drift, variance = np.full(paths, 0.1), np.zeros(paths), np.zeros(paths)
    for step in range(steps):
        level, k, correlation = (1.4, 0.9, -0.4) if step < steps / 3 else (0.8, 1.3, -0.7)
        volatility, noise = level * 0.2 * np.exp(y), random.normal(0, math.sqrt(dt), paths)
        drift += correlation * volatility * noise - volatility**2 * dt / 2
        variance += (1 - correlation**2) * volatility**2 * dt
        y += k * noise - 3 * y * dt
    moneyness = [0.8, 0.9, 1, 1.1, 1.2]
    [expiry] = surface(
        SCOTT | {"periods": PERIODS}, maturities=[life], moneyness=moneyness
    ).expiries
    weights = norm.pdf(np.log(moneyness)[:, None], drift, np.sqrt(variance))
    simulated = np.sqrt(weights @ (0.8 * 0.2 * np.exp(y)) ** 2 / weights.sum(axis=1))
    assert simulated[0] > 1.5 * simulated[-1]
    assert column(expiry, "local_volatility") == pytest.approx(simulated, rel=0.015)


@pytest.mark.parametrize("market", [PAYING, CURVED])
def test_the_density_integrates_to_1_and_its_mean_is_the_forward(market):
    strikes = np.geomspace(2, 400, 1201)
    model = SCOTT | {"periods": PERIODS}
    for expiry in surface(model, market, maturities=[0.1, 0.7], strikes=strikes.tolist()).expiries:
        mass, logs = np.nan_to_num(column(expiry, "density")) * strikes, np.log(strikes)
        assert simpson(mass, x=logs) == pytest.approx(1, abs=1e-5)
        assert simpson(mass * strikes, x=logs) == pytest.approx(expiry.forward, rel=1e-5)
        below = expiry.points[880].probability_below
        assert simpson(mass[:881], x=logs[:881]) == pytest.approx(below, abs=1e-5)


def test_prices_and_probabilities_are_those_of_the_price_route():
    model, strikes = SCOTT | {"periods": PERIODS}, [70, 100, 130]
    [expiry] = surface(model, PAYING, maturities=[0.8], strikes=strikes).expiries
    for name, kind, side, scale in [
        ("call", "european", "call", 1),
        ("put", "european", "put", 1),
        ("probability_below", "digital", "put", expiry.discount),
    ]:
        options = [{"kind": kind, "type": side, "strike": k, "maturity": 0.8} for k in strikes]
        results = ouvol.price({"market": PAYING, "model": model, "options": options}).results
        assert scale * column(expiry, name) == pytest.approx([r.price for r in results], abs=1e-6)


@pytest.mark.parametrize("model", [BLACK, SCOTT | {"periods": PERIODS}])
def test_a_delta_s_strike_has_that_delta_at_its_own_volatility(model):
    deltas = np.array([-0.9, -0.25, -0.001, 0.001, 0.25, 0.5, 0.99])
    for expiry in surface(model, CURVED, maturities=[0.003, 4], deltas=deltas.tolist()).expiries:
        deviation = column(expiry, "implied_volatility") * math.sqrt(expiry.maturity)
        d1 = np.log(expiry.forward / column(expiry, "strike")) / deviation + deviation / 2
        assert norm.cdf(d1) - (deltas < 0) == pytest.approx(deltas, abs=1e-6)
        assert column(expiry, "delta") == pytest.approx(deltas, abs=1e-6)


def test_what_rounding_hides_is_null():
    [expiry] = surface(SCOTT, maturities=[0.01], strikes=[20, 500]).expiries
    for point, below in zip(expiry.points, [0, 1], strict=True):
        assert point.implied_volatility is point.local_volatility is point.density is None
        assert point.probability_below == pytest.approx(below, abs=1e-6)
        assert min(point.call, point.put) <= point.error_estimate < 1e-6
    answer = surface(SCOTT, maturities=[1], deltas=[0.5, 1e-200])
    assert set(answer.expiries[0].points[1].model_dump().values()) == {None}
    assert answer.warnings[0].message.startswith("deltas[1]: ")


def test_a_model_with_no_variance_has_prices_and_nothing_else():
    model = BLACK | {"periods": [{"until": 1, "level": 0}]}
    [expiry] = surface(model, {"spot": 100}, maturities=[1], strikes=[90]).expiries
    assert expiry.at_the_money_volatility is expiry.points[0].density is None
    assert expiry.points[0].call == pytest.approx(10)
    assert surface(model).expiries[0].points[0].strike is None
