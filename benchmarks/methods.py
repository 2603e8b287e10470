"""`qmc`, `fourier` and Greeks against the paper's recipe and PyFENG. Writes the manual's plot."""

import itertools
import statistics

import matplotlib.pyplot as plt
import numpy as np
import pyfeng

import ouvol
from benchmarks import recipe
from benchmarks.timing import interleaved_medians, report, run_parts, seconds
from ouvol.formula import reading
from ouvol.model import sigma
from tests.support import REFERENCE, ROOT, reference_request

LI_WU = REFERENCE["li_wu_1y"]
LI_WU_PRICE = LI_WU["calls"][2]
_fresh = itertools.count(1)


def cold_price(request):
    """Nothing that ouvol keeps between requests knows this model."""
    reading.parse.cache_clear()
    sigma._bound.cache_clear()
    return ouvol.price(request)


def peer(kind, **settings):
    # PyFENG keeps results by parameter values, so make them new each time.
    start = 0.2 * (1 + 1e-15 * next(_fresh))
    return kind(start, vov=0.1, rho=-0.7, mr=4, theta=0.2, intr=0.09531, **settings)


def error_and_time(price_with_seed, truth, runs):
    """Root mean squared error, and mean seconds."""
    price_with_seed(runs)
    prices = []
    times = [seconds(lambda s=seed: prices.append(price_with_seed(s))) for seed in range(runs)]
    return float(np.sqrt(np.mean((np.array(prices) - truth) ** 2))), statistics.mean(times)


def efficiency(price_with_seed, truth, runs=40):
    error, time = error_and_time(price_with_seed, truth, runs)
    return 1 / (error**2 * time)


def ours(request, **method):
    def price(seed):
        seeded = method if method["kind"] == "fourier" else {**method, "seed": seed}
        return cold_price({**request, "method": seeded}).results[0].price

    return price


def peer_simulation(kind, **settings):
    return lambda seed: float(
        peer(kind, rn_seed=seed, **settings).price(np.array([100.0]), 100, 1)[0]
    )


def at_the_money():
    return {**reference_request("li_wu_1y"), "options": [{"strike": 100, "maturity": 1}]}


def qmc_against_the_recipe():
    ratios = []
    for (name, (spec, variance)), (alpha, k) in itertools.product(
        recipe.SIGMAS.items(), [(1, 0.1), (1, 1), (100, 1)]
    ):
        request = recipe.request(spec, alpha, k, {"kind": "fourier", "tolerance": 1e-11})
        truth = ouvol.price(request).results[0].price
        plain = efficiency(
            lambda s, a=(variance, alpha, k): recipe.plain_numpy(*a, 1000, 1000, s), truth
        )
        ratios.append(efficiency(ours(request, kind="qmc"), truth) / plain)
        print(f"  {name}, alpha {alpha}, k {k}: {ratios[-1]:.3g}x")
    report("qmc efficiency over the recipe's", statistics.geometric_mean(ratios), at_least=10_000)


def qmc_against_pyfeng():
    """Each peer gets the best of several time steps, its default of 0.05 among them."""
    best = 0
    for kind, steps in (
        (pyfeng.OusvMcChoi2025KL, (None, 0.05)),
        (pyfeng.OusvMcTimeDisc, (0.1, 0.05, 0.01)),
    ):
        for dt, paths in itertools.product(steps, (10_000, 100_000)):
            score = efficiency(peer_simulation(kind, dt=dt, n_path=paths), LI_WU_PRICE)
            print(f"  {kind.__name__}, dt {dt}, {paths:,} paths: {score:.3g}")
            best = max(best, score)
    score = efficiency(ours(at_the_money(), kind="qmc"), LI_WU_PRICE)
    report("qmc efficiency over PyFENG's best, li_wu_1y", score / best, at_least=100)


def smile(name, method):
    case = REFERENCE[name]
    strikes = np.linspace(case["strikes"][0], case["strikes"][-1], 50).tolist()
    options = [{"strike": strike, "maturity": case["maturity"]} for strike in strikes]
    return {**reference_request(name, method), "options": options}


def smiles():
    strikes, ratios = np.linspace(60, 160, 50), {}
    for name in REFERENCE:
        request = smile(name, {"kind": "fourier"})
        fft, fourier = interleaved_medians(
            lambda: peer(pyfeng.OusvFft).price(strikes, 100, 1),
            lambda r=request: cold_price(r),
            repeats=101,
        )
        ratios[name] = fourier / fft
        print(f"  {name}: {1000 * fourier:.2f} ms, OusvFft {1000 * fft:.2f} ms")
    closed = [n for n in REFERENCE if REFERENCE[n]["model"]["sigma"]["kind"] == "schobel_zhu"]
    report("OusvFft's time over ours, 50 strikes, li_wu_1y", 1 / ratios["li_wu_1y"], at_least=3)
    others = statistics.median(ratio for name, ratio in ratios.items() if name not in closed)
    report("our time over OusvFft's, 50 strikes, median of the other sigmas", others, at_most=1)


def greeks():
    for method in ({"kind": "fourier"}, {"kind": "qmc", "seed": 1}, {"kind": "euler", "seed": 1}):
        ratios = []
        for name in REFERENCE:
            request = reference_request(name, method)
            price, everything = interleaved_medians(
                lambda r=request: cold_price(r),
                lambda r=request: cold_price({**r, "greeks": True}),
                repeats=3 if method["kind"] == "qmc" else 15,
            )
            ratios.append(everything / price)
        title = f"{method['kind']}: Greeks' time over the price's, worst model"
        report(f"{title} (median {statistics.median(ratios):.1f})", max(ratios), at_most=8)


def plot():
    request = at_the_money()
    general = {
        **request,
        "model": {**request["model"], "sigma": {"kind": "expression", "variance": "y^2"}},
    }
    counts = (1000, 10_000, 100_000)

    def fft(points):
        def price(_seed):
            model = peer(pyfeng.OusvFft)
            model.n_x = points
            return float(model.price(100.0, 100, 1))

        return price

    curves = {
        "ouvol fourier, closed form": [
            ours(request, kind="fourier", tolerance=t) for t in (1e-2, 1e-6, 1e-9)
        ],
        "ouvol fourier, general solver (sigma^2 = y^2)": [
            ours(general, kind="fourier", tolerance=t) for t in (1e-2, 1e-6, 1e-9)
        ],
        "ouvol qmc": [ours(request, kind="qmc", tolerance=t) for t in (1e-2, 1e-3, 2e-4)],
        "ouvol euler": [ours(request, kind="euler", paths=n, dt=0.002) for n in counts],
        "PyFENG OusvFft": [fft(2**n) for n in (10, 12, 14)],
        "PyFENG OusvMcChoi2025KL": [
            peer_simulation(pyfeng.OusvMcChoi2025KL, dt=None, n_path=n) for n in counts
        ],
        "PyFENG OusvMcTimeDisc": [
            peer_simulation(pyfeng.OusvMcTimeDisc, dt=0.01, n_path=n) for n in counts
        ],
    }
    figure, axes = plt.subplots(figsize=(8, 5.4), layout="constrained")
    for name, pricers in curves.items():
        # The general solver prices |y|, which is not quite y, so it has its own truth.
        truth = ours(general if "general" in name else request, kind="fourier", tolerance=1e-12)(0)
        errors, times = np.transpose([error_and_time(price, truth, 20) for price in pricers])
        style = "o-" if name.startswith("ouvol") else "s--"
        axes.loglog(1000 * times, np.maximum(errors / 100, 1e-16), style, label=name)
    axes.set(xlabel="time (ms)", ylabel="root mean squared error / spot")
    axes.set_title("One-year at-the-money call, Li and Wu's Schobel-Zhu model")
    axes.grid(alpha=0.3)
    figure.legend(fontsize="small", loc="outside lower center", ncols=2)
    figure.savefig(ROOT / "docs/error_against_time.png", dpi=110)


if __name__ == "__main__":
    run_parts(qmc_against_the_recipe, qmc_against_pyfeng, smiles, greeks, plot)
