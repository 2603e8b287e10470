"""Measures the steps' bias in the paths of /v1/simulate, against `fourier`'s prices.

The bias is far below the noise of independent paths. So the same steps are taken on Sobol points,
and the stock's own noise is integrated out. Arguments are saved fits, to add to the models here.
"""

import json
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

import ouvol
from ouvol.methods.paths import sampling
from ouvol.methods.paths.draws import Simulated
from ouvol.methods.paths.observation import observe, put_on_m
from ouvol.methods.paths.sampling import SCRAMBLES, GridSampler
from ouvol.methods.paths.steps import StepGrid
from ouvol.model.dynamics import Dynamics
from ouvol.runtime.job import Job
from ouvol.runtime.threads import Threads
from ouvol.simulation.plan import RESOLUTION
from ouvol.wire.limits import Limits
from tests.support import ROOT

LIVES, DELTAS = (1 / 12, 1.0), (-0.1, 0.5, 0.1)
POINTS = 2**16  # of each scramble
MOST_PATHS = Limits().max_simulated_values
OTHERS = {
    "scott": {"alpha": 3, "k": 1.8, "y0": 0, "sigma": {"kind": "scott", "scale": 0.15}},
    "stein_stein": {"alpha": 2, "k": 0.4, "y0": 0.1, "mean": 0.1, "sigma": {"kind": "stein_stein"}},
}


class Puts(NamedTuple):
    """On a forward of 1, and the stock itself as a control variate."""

    strikes: list[float]

    def cost(self, steps, branches):
        return sampling.PAYOFF_COST * len(self.strikes)

    def of(self, sample, scrambles, job):
        seen = observe(sample.increments, sample.draw.stock_noise, 1, smooth=True)
        rows = [put_on_m(seen, 0, strike) for strike in self.strikes]
        return [sampling.by_scramble(np.array([*rows, np.exp(seen.log_mean[0])]), scrambles)]


def estimates(dynamics, steps, strikes):
    """[strike, scramble], of the puts."""
    model = Simulated.of(dynamics, steps.dates)
    run = GridSampler(model, steps, sampling.stream_keys(1, sampling.FOR_PRICES))
    blocks = run.blocks(Puts(strikes), 0, POINTS)
    sums = np.zeros((len(strikes) + 1, SCRAMBLES))
    for block, [found] in sampling.results(blocks, Job(Threads(1))):
        sums[:, block.scrambles] += found
    puts, stock = sums[:-1] / POINTS, sums[-1] / POINTS
    return puts - np.outer(np.polyfit(stock, puts.T, 1)[0], stock - 1)


def report(name, market, model, life):
    asked = {"market": market, "model": model}
    times = [market.get("valuation_time", 0) + life]
    [expiry] = ouvol.surface(asked | {"maturities": times, "deltas": DELTAS}).expiries
    strikes = [point.moneyness for point in expiry.points]
    exact = np.array([point.put for point in expiry.points]) / (expiry.forward * expiry.discount)
    request = ouvol.SimulationRequest(**asked, times=times, paths=100_000, seed=1)
    stock = ouvol.simulate(request).stock / expiry.forward
    noise = np.maximum(np.sign(DELTAS) * (stock - strikes), 0).std(axis=0) / MOST_PATHS**0.5
    dynamics = Dynamics.of(request.model, request.market.years_to).until(life)
    steps = StepGrid.of(dynamics, np.array([life]), RESOLUTION)
    puts = estimates(dynamics, steps, strikes)
    biases, errors = (puts.mean(axis=1) - exact) / noise, sampling.std_error(puts) / noise
    cells = (f"{bias:+.2f} +- {error:.2f}" for bias, error in zip(biases, errors, strict=True))
    print(f"{name:30} {life:5.2f} {steps.total:6}", *cells, sep="   ", flush=True)


def main():
    cases = {
        case["name"]: case for case in json.loads((ROOT / "tests/data/paths.json").read_text())
    }
    for name, model in OTHERS.items():
        cases[name] = {"market": {"spot": 100}, "model": model | {"correlation": -0.8}}
    cases |= {Path(file).stem: json.loads(Path(file).read_text()) for file in sys.argv[1:]}
    print(f"Life, steps, and bias in standard errors of {MOST_PATHS:,} paths, at deltas {DELTAS}")
    for name, case in cases.items():
        for life in LIVES:
            report(name, case["market"], case["model"], life)


if __name__ == "__main__":
    main()
