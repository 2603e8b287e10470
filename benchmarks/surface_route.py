"""/v1/surface under saved fits: its time, and how well its density and deltas hold together.

python -m benchmarks.surface_route FIT.json ...
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
from scipy.integrate import simpson

import ouvol
from ouvol.surface.request import DEFAULT_DELTAS

LOG_MONEYNESS = np.sinh(np.linspace(-7, 5, 2001)) / 64


def column(expiry, name):
    return np.array([getattr(point, name) for point in expiry.points], dtype=float)


def timed(function, request):
    started = time.process_time()
    return function(request), time.process_time() - started


def measure(path):
    fit = json.loads(path.read_text())
    request = {name: fit[name] for name in ("market", "model")}
    ouvol.surface(request | {"maturities": [0.01]})  # loads the kernels
    answer, seconds = timed(ouvol.surface, request)
    options = [
        {"strike": point.strike, "maturity": expiry.maturity}
        for expiry in answer.expiries
        for point in expiry.points
    ]
    _, pricing = timed(ouvol.price, request | {"options": options})
    delta = max(np.abs(column(each, "delta") - DEFAULT_DELTAS).max() for each in answer.expiries)
    mass = mean = 0.0
    for expiry in ouvol.surface(request | {"moneyness": np.exp(LOG_MONEYNESS).tolist()}).expiries:
        weights = np.nan_to_num(column(expiry, "density")) * column(expiry, "strike")
        mass = max(mass, abs(simpson(weights, x=LOG_MONEYNESS) - 1))
        mean = max(mean, abs(simpson(weights * np.exp(LOG_MONEYNESS), x=LOG_MONEYNESS) - 1))
    print(
        f"{path.stem}: {seconds:.2g} s of CPU, {seconds / pricing:.2g}x its options' prices; worst "
        f"errors: delta {delta:.0e}, total probability {mass:.0e}, mean over forward {mean:.0e}"
    )


if __name__ == "__main__":
    for name in sys.argv[1:]:
        measure(Path(name))
