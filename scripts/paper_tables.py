"""Recomputes the paper's seven tables through the API, and prints its figures beside ours."""

import argparse
import csv
import functools
import math
import statistics
import sys
from pathlib import Path
from typing import NamedTuple

from fastapi.testclient import TestClient
from tqdm import tqdm

from ouvol.api.app import create_app

DATA = Path(__file__).parents[1] / "tests" / "data"
PAPER_PATHS = 1000
STANDARD_ERRORS = 4
# The alpha 100 halves of Tables 5 and 6 look like alpha 1 runs; these means at dt 0.01 are right.
CORRECTED_MEANS = {5: (0.0026, 5e-5), 6: (0.00051, 5e-6)}


class Figure(NamedTuple):
    case: str
    name: str
    paper: float
    ours: float
    allowed: float | None  # None for a misprint

    @property
    def agrees(self):
        return self.allowed is None or abs(self.paper - self.ours) <= self.allowed


def _rows(name):
    def cell(key, text):
        return text if key == "sigma" else float(text)

    with (DATA / name).open() as file:
        return [{k: cell(k, v) for k, v in row.items() if v} for row in csv.DictReader(file)]


def _request(row):
    sigma = {"kind": row["sigma"], **{name: row[name] for name in "abc" if name in row}}
    return {
        "market": {"spot": 1, "rate": row["rate"]},
        "model": {"alpha": row["alpha"], "k": row.get("k", 0), "y0": 0.1, "sigma": sigma},
        "options": [{"strike": row["strike"], "maturity": row["maturity"]}],
    }


def _case(row):
    names = ("b", "c", "alpha", "k", "maturity", "rate", "strike", "dt")
    return " ".join(f"{name}={row[name]:g}" for name in names if name in row)


def _post(client, path, request):
    return client.post(path, json=request).raise_for_status().json()


def _euler(row, paths, dt, seed):
    return {**_request(row), "method": {"kind": "euler", "paths": paths, "dt": dt, "seed": seed}}


def _simulated_row(row, client):
    """Tables 1 to 4: rounding, plus four standard errors of the paper's sample and ours."""
    dt = row.get("dt", 0.001)
    paths = 4000 if dt >= 1e-4 else PAPER_PATHS
    [ours] = _post(client, "/v1/price", _euler(row, paths, dt, seed=2015))["results"]
    # Only the price comes with a standard error, so take each figure's from its spread over seeds.
    batch = {"requests": [_euler(row, 32, max(dt, 0.001), seed) for seed in range(64)]}
    small = [
        r["result"]["results"][0] for r in _post(client, "/v1/price/batch", batch)["responses"]
    ]
    rounding = 5e-4 if row["table"] <= 2 else 5e-7
    for name in ("average_variance", "d1", "d2", "price"):
        if name in row:
            deviation = statistics.stdev(result[name] for result in small) * math.sqrt(32)
            noise = deviation * math.sqrt(1 / PAPER_PATHS + 1 / paths)
            misprinted = row["table"] == 4 and name in ("d1", "d2")
            allowed = None if misprinted else rounding + STANDARD_ERRORS * noise
            yield Figure(_case(row), name, row[name], ours[name], allowed)


def _error_rows(rows, paths, client):
    """One half of Table 5 or 6, against a reference step of 1e-6 as in the paper."""
    table, alpha = rows[0]["table"], rows[0]["alpha"]
    numbers = {"a": 1, "b": 0.2} if table == 5 else {"c": 0.2}
    request = _request({**rows[0], **numbers, "k": 0.1, "rate": 0.02, "strike": 1, "maturity": 1})
    request["option"] = request.pop("options")[0]
    request.update(dt=[row["dt"] for row in rows], reference_dt=1e-6, paths=paths, seed=2015)
    levels = _post(client, "/v1/studies/discretization-error", request)["levels"]
    both = STANDARD_ERRORS * math.sqrt(1 / PAPER_PATHS + 1 / paths)
    for row, level in zip(rows, levels, strict=True):
        ours = level["variance_error"]
        deviation = ours["std_deviation"]
        # Standard errors of a normal sample's statistics, times sqrt(n).
        spreads = {"mean": deviation, "median": 1.2533 * deviation}
        spreads.update(std_deviation=deviation / 2**0.5, skewness=6**0.5, excess_kurtosis=24**0.5)
        spreads.update(dict.fromkeys(("min", "max"), 0.35 * math.sqrt(paths) * deviation))
        for name, spread in spreads.items():
            allowed = 5e-8 + both * spread if alpha == 1 else None
            yield Figure(_case(row), name, row[name], ours[name], allowed)
        if alpha == 100 and row["dt"] == 0.01:
            mean, rounding = CORRECTED_MEANS[table]
            allowed = rounding + both * deviation
            yield Figure(_case(row), "mean (corrected)", mean, ours["mean"], allowed)


def _deterministic_row(row, client):
    """Table 7, which says dt 0.01 and was made with 0.001."""
    [ours] = _post(client, "/v1/studies/deterministic", {**_request(row), "dt": 0.001})["results"]
    for name in ("euler_price", "exact_price"):
        yield Figure(_case(row), name, row[name], ours[name], 5e-7)


def parts(table, quick=False):
    """Functions of a client, each of which yields some of the table's figures."""
    if table <= 4:
        rows = _rows("paper_tables_1_2.csv" if table <= 2 else "paper_tables_3_4.csv")
        rows = [r for r in rows if r["table"] == table and not (quick and r.get("dt", 1) < 1e-4)]
        return [functools.partial(_simulated_row, row) for row in rows]
    if table <= 6:
        rows = [row for row in _rows("paper_tables_5_6.csv") if row["table"] == table]
        halves = [[row for row in rows if row["alpha"] == alpha] for alpha in (1, 100)]
        paths = 256 if quick else PAPER_PATHS
        return [functools.partial(_error_rows, half, paths) for half in halves]
    return [functools.partial(_deterministic_row, row) for row in _rows("paper_table_7.csv")]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", type=int, help="which of 1 to 7 (all)")
    checked = []
    with TestClient(create_app()) as client:
        for table in parser.parse_args().tables or range(1, 8):
            bar = tqdm(parts(table), desc=f"Table {table}", leave=False, disable=None)
            figures = [figure for part in bar for figure in part(client)]
            print(f"\n{f'Table {table}':<82}{'paper':>12}{'ours':>14}{'allowed':>10}")
            for f in figures:
                allowed = "misprint" if f.allowed is None else f"{f.allowed:.2g}"
                line = f"{f.case:<65}{f.name:<17}{f.paper:>12.6g}{f.ours:>14.6g}{allowed:>10}"
                print(line if f.agrees else f"{line}  DIFFERS")
            checked += [figure.agrees for figure in figures if figure.allowed is not None]
    print(f"\n{sum(checked)} of {len(checked)} figures agree.")
    return 0 if all(checked) else 1


if __name__ == "__main__":
    sys.exit(main())
