"""Fits surfaces made from seeded random models, and prints how well each family is recovered."""

import argparse
import math

import numpy as np

import ouvol

MARKET = {"spot": 100, "rate": 0.02, "dividend_yield": 0.01}
NOISE = 0.002
LOGISTIC = {"kind": "expression", "variance": "floor + span / (1 + exp(-y))"}
# What a user would send: none of these numbers is near the truth.
STARTS = {
    "scott": {"kind": "scott"},
    "schobel_zhu": {"kind": "schobel_zhu"},
    "stein_stein": {"kind": "stein_stein"},
    "abs_affine": {"kind": "abs_affine", "a": 1, "b": 0.2},
    "exp_shifted": {"kind": "exp_shifted", "c": 0.2},
    "constant": {"kind": "constant", "volatility": 1},
    "expression": {**LOGISTIC, "parameters": {"floor": 0.1, "span": 1}},
}


def random_model(kind, seed):
    uniform = np.random.default_rng(seed).uniform
    level, alpha = uniform(0.12, 0.4), math.exp(uniform(math.log(0.5), math.log(10)))
    variance = level**2
    # The centre of Y, and how far it moves to change sigma markedly.
    numbers, centre, unit = {
        "scott": ({"scale": level}, 0, 0.8),
        "abs_affine": ({"a": 2, "b": variance * uniform(0.1, 0.7)}, 0.4 * variance, 0.6 * variance),
        "exp_shifted": ({"c": variance * uniform(0.05, 0.5)}, math.log(0.6 * variance), 1.5),
        "constant": ({"volatility": level}, 0, 1),
        "expression": ({"parameters": {"floor": 0.2 * variance, "span": 3 * variance}}, -1, 2),
    }.get(kind, ({}, level, level))
    return {
        "alpha": alpha,
        "k": unit * uniform(0.2, 0.8) * math.sqrt(2 * alpha),
        "y0": centre + unit * uniform(-0.4, 0.4),
        "mean": centre + unit * uniform(-0.4, 0.3),
        "correlation": uniform(-0.85, 0.3),
        "sigma": {**STARTS[kind], **numbers},
    }


def quotes_of(model, maturities=(0.1, 0.25, 0.5, 1, 2), noise=0.0, seed=0):
    options = [
        {"strike": 100 * math.exp(0.2 * math.sqrt(life) * distance), "maturity": life}
        for life in maturities
        for distance in (-2, -1.2, -0.5, 0, 0.5, 1, 1.5)
    ]
    request = {"market": MARKET, "model": model, "options": options, "method": {"tolerance": 1e-9}}
    errors = noise * np.random.default_rng(seed).standard_normal(len(options))
    return [
        {**option, "implied_volatility": result.implied_volatility + error}
        for option, result, error in zip(options, ouvol.price(request).results, errors, strict=True)
    ]


def fit(kind, quotes, **more):
    return ouvol.calibrate({"market": MARKET, "sigma": STARTS[kind], "quotes": quotes, **more})


def worst_miss(fitted):
    return max(abs(q.model_volatility - q.market_volatility) for q in fitted.quotes if q.used)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=20, help="of each family")
    parser.add_argument("--first-seed", type=int, default=2000)
    options = parser.parse_args()
    for kind in STARTS:
        seeds = range(options.first_seed, options.first_seed + options.models)
        models = [random_model(kind, seed) for seed in seeds]
        misses = np.array([worst_miss(fit(kind, quotes_of(model))) for model in models])
        noisy = [fit(kind, quotes_of(m, noise=NOISE, seed=s)).rmse for s, m in enumerate(models)]
        print(
            f"{kind:<12} {np.sum(misses <= 1e-5)} of {len(models)} within 1e-5, worst "
            f"{misses.max():.1e}; with noise, mean rmse / noise {np.mean(noisy) / NOISE:.2f}"
        )


if __name__ == "__main__":
    main()
