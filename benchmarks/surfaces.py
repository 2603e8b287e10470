"""`fourier` on whole surfaces: against PyFENG, and as periods and maturities multiply."""

import numpy as np
import pyfeng

import ouvol
from benchmarks.methods import cold_price, peer
from benchmarks.timing import interleaved_medians, report, run_parts
from tests.support import REFERENCE

MARKET = {"spot": 100, "rate": 0.03, "dividend_yield": 0.02}
QUINTIC = {
    "alpha": 3,
    "k": 2.4,
    "y0": 0,
    "correlation": -0.7,
    "sigma": {"kind": "polynomial", "coefficients": [0.1, 0.07, 0.02, 0.004, 0, 0.0002]},
}


def expiries(count):
    """From a week to two years, closer together at the short end, as exchanges list them."""
    return (np.linspace(np.sqrt(7 / 365), np.sqrt(2), count) ** 2).tolist()


def strikes(life, count=50):
    return 100 * np.exp(0.2 * np.sqrt(life) * np.linspace(-2.5, 1.5, count))


def surface(model, count):
    options = [{"strike": k, "maturity": t} for t in expiries(count) for k in strikes(t).tolist()]
    return {"market": MARKET, "model": model, "options": options}


def with_periods(count):
    uniform = np.random.default_rng(0).uniform
    periods = [
        {
            "until": until,
            "level": uniform(0.8, 1.25),
            "k": uniform(2, 3),
            "correlation": uniform(-0.85, -0.55),
        }
        for until in expiries(count)
    ]
    return surface({**QUINTIC, "periods": periods}, count)


def require_met(request):
    response = ouvol.price(request)
    assert response.method.kind == "fourier"
    assert max(result.error_estimate for result in response.results) <= response.method.tolerance


def term_structure():
    few, many = with_periods(50), with_periods(500)
    for request in (few, many):
        require_met(request)

    def smiles():
        model = peer(pyfeng.OusvFft)
        return [model.price(strikes(life), 100, life) for life in expiries(50)]

    fft, ours, tenfold = interleaved_medians(
        smiles, lambda: cold_price(few), lambda: cold_price(many), repeats=9
    )
    title = (
        f"50 x 50, quintic, 50 periods ({1000 * ours:.0f} ms) over OusvFft ({1000 * fft:.0f} ms)"
    )
    report(title, ours / fft, at_most=2)
    report("ten times the periods and expiries", tenfold / ours, at_most=12)


def many_maturities():
    models = {name: REFERENCE[name]["model"] for name in ("scott_skew", "abs_skew", "li_wu_1y")}
    models["quintic"] = QUINTIC
    models["constant"] = {**QUINTIC, "sigma": {"kind": "constant", "volatility": 0.2}}
    for name, model in models.items():
        grid = {**surface(model, 50), "greeks": True}
        options = [
            {"strike": float(strikes(life)[place % 50]), "maturity": life}
            for place, life in enumerate(expiries(2500))
        ]
        book = {**grid, "options": options}
        require_met(book)
        few, many = interleaved_medians(
            lambda r=grid: cold_price(r), lambda r=book: cold_price(r), repeats=5
        )
        title = f"{name}, Greeks: 2,500 maturities over 50 x 50 ({1000 * few:.0f} ms)"
        report(title, many / few, at_most=5)


if __name__ == "__main__":
    run_parts(term_structure, many_maturities)
