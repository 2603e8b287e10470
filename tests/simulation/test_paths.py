"""The law of the simulated paths, against `fourier` and closed forms."""

import math

import numpy as np
import pytest

import ouvol
from tests.support import constant, expression
from tests.surface.test_figures import BLACK, CURVED, FLAT, PERIODS, SCOTT

CRASHES = [
    {"intensity": 0.4, "mean": -0.25, "deviation": 0.15},
    {"intensity": 5, "mean": 0.02, "deviation": 0.03},
]
EVERYTHING = SCOTT | {
    "periods": [PERIODS[0] | {"intensities": [3, 0]}, *PERIODS[1:]],
    "jumps": CRASHES,
}
DIVIDENDS = [{"time": 0.25, "amount": 4}, {"time": 0.8, "amount": 6}]
PAYING = {"spot": 100, "rate": 0.03, "dividends": DIVIDENDS}
PROPORTIONAL = PAYING | {"dividend_model": "proportional"}
SIGNED = {"alpha": 2, "k": 0.4, "y0": 0.2, "correlation": -0.7, "sigma": {"kind": "schobel_zhu"}}
STILL = BLACK | {"sigma": constant(0)}


def simulate(model, market=FLAT, **fields):
    return ouvol.simulate({"market": market, "model": model, "seed": 1, **fields})


def assert_mean(samples, expected, largest_error):
    error = samples.std(ddof=1) / math.sqrt(len(samples))
    assert error < largest_error
    assert samples.mean() == pytest.approx(expected, abs=3.5 * error)


@pytest.mark.parametrize(
    ("model", "market"),
    [
        (BLACK, FLAT),
        (SIGNED, FLAT),
        (SCOTT | {"periods": PERIODS}, CURVED),
        (SCOTT | {"jumps": CRASHES}, PAYING),
        (EVERYTHING, PROPORTIONAL),
    ],
)
def test_paths_reprice_the_forward_and_fourier_s_calls(model, market):
    times, strikes = [0.25, 0.6, 1.5], [75, 100, 120]
    stock = simulate(model, market, times=times, paths=200_000).stock
    asked = {"market": market, "model": model, "maturities": times, "strikes": strikes}
    for i, expiry in enumerate(ouvol.surface(asked).expiries):
        assert_mean(stock[:, i], expiry.forward, 0.1)
        # An escrowed stock is a different process for each last date.
        if market is not PAYING or times[i] > DIVIDENDS[-1]["time"]:
            for point in expiry.points:
                paid = expiry.discount * np.maximum(stock[:, i] - point.strike, 0)
                assert_mean(paid, point.call, 0.09)


def test_y_has_its_exact_law_and_moves_with_the_stock():
    model = SCOTT | {"y0": 0.7, "mean": -0.2, "periods": [{"until": 0.3}, {"until": 1, "k": 2}]}
    answer = simulate(model, times=[0, 0.001, 0.3, 0.8], paths=100_000)
    y, stock = answer.y, answer.stock
    assert (y[:, 0] == 0.7).all()
    early = 0.81 * -math.expm1(-6 * 0.3) / 6
    late = early * math.exp(-6 * 0.5) + 4 * -math.expm1(-6 * 0.5) / 6
    moves = y + 0.2 - 0.9 * np.exp(-3 * answer.times)
    for i, variance in [(2, early), (3, late)]:
        assert_mean(moves[:, i], 0, 0.003)
        assert_mean(moves[:, i] ** 2, variance, 0.003)
    assert_mean(moves[:, 2] * moves[:, 3], early * math.exp(-3 * 0.5), 0.001)
    assert np.corrcoef(y[:, 1], stock[:, 1])[0, 1] == pytest.approx(-0.7, abs=0.006)


def test_paths_are_independent_so_that_their_standard_error_is_true():
    stock = simulate(EVERYTHING, times=[1], paths=64_000).stock[:, 0]
    for group in (2, 64):
        means = stock.reshape(-1, group).mean(axis=1)
        assert group * means.var() == pytest.approx(stock.var(), rel=0.15)


def test_volatility_has_sigma_s_sign_and_the_level_of_the_period_that_ends():
    periods = [{"until": 2, "level": 9}, {"until": 2.3, "level": 2}, {"until": 2.5, "level": 0.5}]
    market = FLAT | {"valuation_time": 2}
    answer = simulate(SIGNED | {"periods": periods}, market, times=[2, 2.3, 2.30001, 4])
    assert answer.times.tolist() == [2, 2.3, 2.30001, 4]
    assert (answer.volatility == answer.y * [2, 2, 0.5, 0.5]).all()
    assert answer.volatility.min() < 0
    answer = simulate(SIGNED | {"sigma": expression("y^2 + 0.01")}, times=[1])
    assert answer.volatility == pytest.approx(np.sqrt(answer.y**2 + 0.01))


@pytest.mark.parametrize("name", ["escrowed", "proportional"])
@pytest.mark.parametrize("day", ["2025-05-12", "2025-05-13", "2025-05-14"])
def test_on_an_ex_date_the_stock_has_dropped(name, day):
    market = {"spot": 100.1, "valuation_date": "2025-01-02", "dividend_model": name}
    market["dividends"] = [{"time": day, "amount": 3.3}]
    for later in ([], ["2025-06-01"]):
        [stock] = simulate(
            STILL, market, times=["2025-01-02", "2025-05-11", day, *later], paths=1
        ).stock
        assert stock[0] == 100.1
        assert stock[1:3] == pytest.approx([100.1, 96.8])
    assert simulate(STILL, market, maturity=day, count=1).stock == pytest.approx(96.8)


def test_an_escrowed_dividend_is_cash_and_a_proportional_one_a_share():
    times = [0.25 - 1e-8, 0.25, 1]
    before, after, _ = simulate(SCOTT, PAYING, times=times).stock.T
    assert before - after == pytest.approx(4, abs=0.05)
    before, after, _ = simulate(SCOTT, PROPORTIONAL, times=times).stock.T
    assert after / before == pytest.approx(1 - 0.04 * math.exp(-0.0075), abs=5e-4)


def test_a_path_depends_on_the_seed_and_its_index_alone():
    many = simulate(EVERYTHING, maturity=1, count=50, paths=3000)
    for paths in (1, 33, 1999):
        few = simulate(EVERYTHING, maturity=1, count=50, paths=paths)
        for name in ("stock", "y", "volatility"):
            assert np.array_equal(getattr(few, name), getattr(many, name)[:paths])
    assert len(np.unique(many.stock[:, -1])) == 3000
    assert simulate(EVERYTHING, maturity=1, count=50, seed=2).stock[0, 0] != many.stock[0, 0]


def test_now_alone_is_the_spot():
    answer = simulate(EVERYTHING, PAYING, times=[0], paths=2)
    assert (answer.stock.tolist(), answer.y.tolist()) == ([[100]] * 2, [[0.1]] * 2)
    assert answer.volatility == pytest.approx(1.4 * 0.2 * math.exp(0.1))
    assert answer.warnings == []
