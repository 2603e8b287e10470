"""Named requests for each route. Swagger UI offers them, and the tests run them all."""

from typing import Any, NamedTuple


class Example(NamedTuple):
    summary: str
    request: dict[str, Any]


_PAPER_MARKET = {"spot": 1, "rate": 0.02}
_PAPER_MODEL = {"alpha": 1, "k": 0.1, "y0": 0.1, "sigma": {"kind": "abs_affine", "a": 1, "b": 0.2}}
_PAPER_CALL = {"type": "call", "strike": 1, "maturity": 1}
_PAPER = {"market": _PAPER_MARKET, "model": _PAPER_MODEL, "options": [_PAPER_CALL]}
_EQUITY: dict[str, Any] = {
    "market": {"spot": 100, "rate": 0.03, "dividend_yield": 0.01},
    "model": {
        "alpha": 3,
        "k": 0.9,
        "y0": 0.1,
        "mean": 0,
        "correlation": -0.7,
        "sigma": {"kind": "scott", "scale": 0.2},
    },
    "options": [
        {"id": "low", "type": "put", "strike": 85, "maturity": 0.5},
        {"id": "middle", "type": "call", "strike": 100, "maturity": 0.5},
        {"id": "high", "type": "call", "strike": 115, "maturity": 0.5},
    ],
}
_LOGISTIC = {
    "market": {"spot": 100, "rate": 0.02},
    "model": {
        "alpha": 1.5,
        "k": 1.2,
        "y0": -0.5,
        "mean": -0.3,
        "correlation": -0.4,
        "sigma": {
            "kind": "expression",
            "variance": "floor + span / (1 + exp(-2*y))",
            "parameters": {"floor": 0.01, "span": 0.2},
        },
    },
    "options": [{"strike": 100, "maturity": 2}],
}
_SCHOBEL_ZHU: dict[str, Any] = {
    "market": {"spot": 100, "rate": 0.09531},
    "model": {
        "alpha": 4,
        "k": 0.1,
        "y0": 0.2,
        "mean": 0.2,
        "correlation": -0.7,
        "sigma": {"kind": "schobel_zhu"},
    },
    "options": [{"strike": 100, "maturity": 1}],
    "method": {"kind": "fourier", "tolerance": 1e-9},
}
_DATED = {
    "market": {
        "spot": 100,
        "valuation_date": "2025-01-02",
        "curve": [
            {"maturity": "2025-07-02", "discount": 0.979},
            {"maturity": "2026-01-02", "discount": 0.96},
        ],
        "dividends": [{"time": "2025-05-12", "amount": 1.5}],
    },
    "model": _EQUITY["model"],
    "options": [
        {"type": "put", "strike": 95, "maturity": "2025-06-20"},
        {"type": "call", "strike": 105, "maturity": "2025-12-19", "forward": 101.2},
    ],
}
_TERM_STRUCTURE = {
    "market": {"spot": 100, "rate": 0.03},
    "model": {
        "alpha": 3,
        "k": 2.4,
        "y0": 0,
        "correlation": -0.7,
        "sigma": {"kind": "polynomial", "coefficients": [0.15, 0.08, 0.02, 0.004]},
        "periods": [
            {"until": 0.05, "level": 1.4, "correlation": -0.5},
            {"until": 1, "level": 1, "k": 2},
        ],
    },
    # So many that fourier interpolates between them.
    "options": [{"strike": 100, "maturity": day / 250} for day in range(30, 50)],
}
_JUMPS = {
    "alpha": 3,
    "k": 0.9,
    "y0": 0,
    "correlation": -0.7,
    "sigma": {"kind": "scott", "scale": 0.16},
    "jumps": [
        {"intensity": 0.1, "mean": -0.3, "deviation": 0.2},
        {"intensity": 0, "mean": 0, "deviation": 0.05},
    ],
    "periods": [{"until": 0.06}, {"until": 0.08, "intensities": [0.1, 50]}, {"until": 1}],
}
_AMERICAN = {
    "market": {"spot": 100, "rate": 0.05, "dividends": [{"time": 0.3, "amount": 1.5}]},
    "model": _EQUITY["model"],
    "options": [{"kind": "american", "type": "put", "strike": 100, "maturity": 0.5}],
}
_STUDY = {"market": _PAPER_MARKET, "model": _PAPER_MODEL, "option": _PAPER_CALL}


def _contracts(summary: str, *options: dict[str, Any]) -> Example:
    return Example(summary, {**_EQUITY, "options": list(options)})


def _simulated(summary: str, option: dict[str, Any]) -> Example:
    return Example(
        summary, {**_EQUITY, "options": [option], "method": {"kind": "paths", "seed": 1}}
    )


PRICE = {
    "paper": Example(
        "The paper's Table 3, with its convergence series",
        {
            **_PAPER,
            "method": {"kind": "euler", "paths": 1000, "dt": 0.001, "seed": 7},
            "convergence": {"dt": [0.01, 0.001, 0.0001]},
        },
    ),
    "skew": Example("An equity skew: Scott's model, with Greeks", {**_EQUITY, "greeks": True}),
    "closed_form": Example("Schobel-Zhu to a stated tolerance", _SCHOBEL_ZHU),
    "qmc": Example(
        "The same skew by simulation",
        {**_EQUITY, "method": {"kind": "qmc", "tolerance": 0.002, "seed": 7}},
    ),
    "qmc_fast_reversion": Example(
        "Fast mean reversion by simulation, which then hedges its paths",
        {
            **_SCHOBEL_ZHU,
            "model": {**_SCHOBEL_ZHU["model"], "alpha": 60, "k": 0.8},
            "method": {"kind": "qmc", "seed": 7},
        },
    ),
    "qmc_jumps": Example(
        "The skew with rare crashes, by simulation",
        {
            **_EQUITY,
            "model": {
                **_EQUITY["model"],
                "jumps": [{"intensity": 0.2, "mean": -0.2, "deviation": 0.1}],
            },
            "method": {"kind": "qmc", "tolerance": 0.002, "seed": 7},
        },
    ),
    "term_structure": Example("A signed polynomial, and a stormy first period", _TERM_STRUCTURE),
    "jumps": Example(
        "Jumps: a rare crash, and an announcement that is expected in the fourth week",
        {**_EQUITY, "model": _JUMPS},
    ),
    "alternatives": Example(
        "A forward start's range, over models with slower and faster mean reversion",
        {
            **_EQUITY,
            "options": [{"kind": "forward_start", "strike": 1, "start": 0.5, "maturity": 1}],
            "alternatives": [
                {"model": {**_EQUITY["model"], "alpha": 1.5, "k": 0.7}},
                {"model": {**_EQUITY["model"], "alpha": 6, "k": 1.3}},
            ],
        },
    ),
    "expression": Example("A sigma of your own", _LOGISTIC),
    "dates": Example("Dates, a discount curve, a cash dividend and a forward", _DATED),
    "digital": _contracts(
        "A digital: 1 in cash if the stock ends above 105",
        {"kind": "digital", "type": "call", "strike": 105, "maturity": 0.5},
    ),
    "forward_start": _contracts(
        "A forward start: a put struck in three months at 90% of the stock",
        {"kind": "forward_start", "type": "put", "strike": 0.9, "start": 0.25, "maturity": 1},
    ),
    "variance_swap": _contracts(
        "A variance swap struck at a volatility of 20%",
        {"kind": "variance_swap", "strike": 0.2, "maturity": 0.5},
    ),
    "volatility_swap": _contracts(
        "A volatility swap struck at 20%",
        {"kind": "volatility_swap", "strike": 0.2, "maturity": 0.5},
    ),
    "american": Example("An American put on a stock that pays a dividend", _AMERICAN),
    "american_jumps": Example("That put, with jumps", {**_AMERICAN, "model": _JUMPS}),
    "barrier": _contracts(
        "A call that is lost if the stock falls to 90",
        {"kind": "barrier", "strike": 100, "maturity": 0.5, "barrier": {"lower": 90}},
    ),
    "touch": _contracts(
        "1 in cash, paid when the stock first rises to 115",
        {"kind": "touch", "maturity": 0.5, "barrier": {"upper": 115}, "pays": "at_touch"},
    ),
    "paths": Example(
        "A check by simulation of the stock, with jumps",
        {
            "market": _EQUITY["market"],
            "model": _JUMPS,
            "options": [
                {"type": "put", "strike": 95, "maturity": 0.25},
                {"strike": 100, "maturity": 0.5},
                {"kind": "digital", "strike": 110, "maturity": 0.5},
            ],
            "method": {"kind": "paths", "tolerance": 0.01, "seed": 1},
        },
    ),
    "asian": _simulated(
        "An Asian call, three months into its monthly fixings",
        {
            "kind": "asian",
            "strike": 100,
            "past_fixings": [97.2, 101.5, 99.1],
            "fixings": {"count": 9},
            "maturity": 0.75,
        },
    ),
    "discrete_barrier": _simulated(
        "An up-and-out call that is monitored once a month",
        {
            "kind": "barrier",
            "strike": 100,
            "barrier": {"upper": 120},
            "monitoring": {"count": 12},
            "maturity": 1,
        },
    ),
    "cliquet": _simulated(
        "Four quarterly returns, each capped at 4%, and no loss overall",
        {
            "kind": "cliquet",
            "resets": [0, 0.25, 0.5, 0.75, 1],
            "local_cap": 0.04,
            "global_floor": 0,
            "maturity": 1,
        },
    ),
    "autocallable": _simulated(
        "An autocallable note whose coupons have memory",
        {
            "kind": "autocallable",
            "initial": 100,
            "observations": [
                {"time": time, "autocall": 1, "coupon": 0.02, "coupon_barrier": 0.8}
                for time in (0.25, 0.5, 0.75, 1)
            ],
            "memory": True,
            "knock_in": 0.7,
            "maturity": 1,
        },
    ),
}
BATCH = {"two_models": Example("Two models at once", {"requests": [_PAPER, _EQUITY]})}
RISK = {
    "book": Example(
        "A collar on 1,000 shares, under moves of the spot and the volatility",
        {
            "market": _EQUITY["market"],
            "model": _EQUITY["model"],
            "positions": [
                {"id": "shares", "kind": "stock", "quantity": 1000},
                {
                    "id": "floor",
                    "type": "put",
                    "strike": 90,
                    "maturity": 0.5,
                    "quantity": 10,
                    "multiplier": 100,
                },
                {
                    "id": "cap",
                    "type": "call",
                    "strike": 110,
                    "maturity": 0.25,
                    "quantity": -10,
                    "multiplier": 100,
                },
            ],
            "scenarios": {"spot": [-0.1, 0, 0.1], "volatility": [0, 0.05], "days": [0, 7]},
        },
    ),
}
_STRIKES = (80, 90, 100, 110, 120)
# Made up, in the shape of an equity index's.
_SMILES = {
    0.25: (0.296, 0.252, 0.213, 0.184, 0.172),
    1: (0.257, 0.235, 0.216, 0.200, 0.187),
    2: (0.243, 0.229, 0.217, 0.207, 0.198),
}
_SURFACE = {
    "market": {"spot": 100, "rate": 0.02},
    "quotes": [
        {"strike": strike, "maturity": maturity, "implied_volatility": volatility}
        for maturity, smile in _SMILES.items()
        for strike, volatility in zip(_STRIKES, smile, strict=True)
    ],
}
CALIBRATE = {
    "scott": Example(
        "Scott's model, with the mean held so that the scale is the long-run volatility",
        {"sigma": {"kind": "scott"}, "fixed": {"mean": 0}, **_SURFACE},
    ),
    "schobel_zhu": Example(
        "Schobel-Zhu, from no guess", {"sigma": {"kind": "schobel_zhu"}, **_SURFACE}
    ),
}
SURFACE = {
    "by_delta": Example(
        "The default expiries and deltas", {"market": _EQUITY["market"], "model": _EQUITY["model"]}
    ),
    "by_strike": Example(
        "Strikes and dates, with a curve and a dividend",
        {
            "market": _DATED["market"],
            "model": _DATED["model"],
            "maturities": ["2025-03-21", "2025-12-19"],
            "strikes": [80, 90, 100, 110, 120],
        },
    ),
}
SIMULATE = {
    "monthly": Example(
        "Five paths, monthly for a year",
        {
            "market": _EQUITY["market"],
            "model": _EQUITY["model"],
            "maturity": 1,
            "count": 12,
            "paths": 5,
            "seed": 7,
        },
    ),
    "dates": Example(
        "Dates from now, with a curve and a dividend",
        {
            "market": _DATED["market"],
            "model": _DATED["model"],
            "times": ["2025-01-02", "2025-05-09", "2025-05-12", "2025-12-19"],
            "paths": 3,
            "seed": 7,
        },
    ),
}
DISCRETIZATION = {
    "table_5": Example(
        "The paper's Table 5, with a coarser reference",
        {**_STUDY, "dt": [0.01, 0.001], "reference_dt": 0.00001, "paths": 1000, "seed": 7},
    ),
    "strong_order": Example(
        "The order of convergence in the paper's theorem",
        {
            **_STUDY,
            "dt": [0.1, 0.01, 0.001],
            "reference_dt": 0.0001,
            "seed": 7,
            "coupling": "euler",
        },
    ),
}
DETERMINISTIC = {
    "table_7": Example(
        "Two rows of the paper's Table 7",
        {
            "market": {"spot": 1, "rate": 0.01},
            "model": {**_PAPER_MODEL, "k": 0},
            "options": [{"strike": 1, "maturity": 0.5}, {"strike": 1, "maturity": 1}],
            "dt": 0.001,
        },
    )
}

# Printed by `python -m scripts.sample_chain small`.
CHAIN = """\
underlying,date,spot,expiry,strike,type,bid,ask
^DEMO,2025-06-02,1000,2025-07-18,940,call,66.30,66.75
^DEMO,2025-06-02,1000,2025-07-18,940,put,3.60,3.80
^DEMO,2025-06-02,1000,2025-07-18,970,call,41.25,41.60
^DEMO,2025-06-02,1000,2025-07-18,970,put,8.30,8.55
^DEMO,2025-06-02,1000,2025-07-18,1000,call,20.90,21.25
^DEMO,2025-06-02,1000,2025-07-18,1000,put,17.80,18.10
^DEMO,2025-06-02,1000,2025-07-18,1030,call,7.60,7.85
^DEMO,2025-06-02,1000,2025-07-18,1030,put,34.25,34.65
^DEMO,2025-06-02,1000,2025-07-18,1060,call,1.70,1.90
^DEMO,2025-06-02,1000,2025-07-18,1060,put,58.15,58.60
^DEMO,2025-06-02,1000,2025-12-19,850,call,167.75,168.40
^DEMO,2025-06-02,1000,2025-12-19,850,put,7.75,7.95
^DEMO,2025-06-02,1000,2025-12-19,925,call,104.90,105.45
^DEMO,2025-06-02,1000,2025-12-19,925,put,18.15,18.45
^DEMO,2025-06-02,1000,2025-12-19,1000,call,52.95,53.35
^DEMO,2025-06-02,1000,2025-12-19,1000,put,39.45,39.85
^DEMO,2025-06-02,1000,2025-12-19,1075,call,18.45,18.75
^DEMO,2025-06-02,1000,2025-12-19,1075,put,78.25,78.75
^DEMO,2025-06-02,1000,2025-12-19,1150,call,3.95,4.15
^DEMO,2025-06-02,1000,2025-12-19,1150,put,137.00,137.60
"""
