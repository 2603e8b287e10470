"""Whether an answer keeps a saved one's promise.

Every saved field must still be there, with its type; fields and warnings may be added. How far a
number may move is worked out from the saved answer, so no answer can excuse itself.
"""

import math

# Their wording may improve.
_PROSE = {"version", "detail", "message", "reason"}
# A number that states no error of its own may move this much, with libraries and processors.
_RELATIVE_DRIFT, _ABSOLUTE_DRIFT = 1e-4, 1e-9
# Two fits are equally good if their errors differ by a tenth, or by 0.05 volatility point.
_RMSE_GROWTH, _RMSE_DRIFT = 0.1, 5e-4
_INSIDE_SPREAD_DRIFT = 0.15


def _require(condition, path, old, new):
    assert condition, f"{path} was {old!r}, and is {new!r}"


def _assert_within(old, new, key, allowance, path):
    if old[key] is not None:
        is_near = abs(new[key] - old[key]) <= allowance + _ABSOLUTE_DRIFT
        _require(is_near, f"{path}.{key}", old[key], new[key])


def _assert_same_types(old, new, path):
    _require(type(new) is type(old), path, old, new)
    if isinstance(old, dict):
        for key, value in old.items():
            assert key in new, f"{path}.{key} has gone"
            if key != "warnings":  # matched by code, not by position
                _assert_same_types(value, new[key], f"{path}.{key}")
    elif isinstance(old, list):
        _require(len(new) >= len(old), f"the length of {path}", len(old), len(new))
        for index, pair in enumerate(zip(old, new, strict=False)):
            _assert_same_types(*pair, f"{path}[{index}]")


def _assert_warnings_stay(old, new, path):
    old_codes, new_codes = ({warning["code"] for warning in each} for each in (old, new))
    _require(old_codes <= new_codes, path, old_codes, new_codes)


def _pairs(old, new, path):
    _require(len(new) == len(old), f"the length of {path}", len(old), len(new))
    return ((a, b, f"{path}[{index}]") for index, (a, b) in enumerate(zip(old, new, strict=True)))


def _assert_same_fields(old, new, path, but=()):
    for key in old.keys() - _PROSE - set(but):
        compare = _assert_warnings_stay if key == "warnings" else _assert_same
        compare(old[key], new[key], f"{path}.{key}")


def _assert_same(old, new, path):
    if isinstance(old, list):
        for pair in _pairs(old, new, path):
            _assert_same(*pair)
    elif isinstance(old, dict) and "converged" in old:
        _assert_fits_as_well(old, new, path)
    elif isinstance(old, dict) and {"results", "method"} <= old.keys():
        _assert_same_fields(old, new, path, but=["results"])
        for pair in _pairs(old["results"], new["results"], f"{path}.results"):
            _assert_prices_alike(*pair, tolerance=old["method"].get("tolerance"))
    elif isinstance(old, dict):
        _assert_same_fields(old, new, path)
    elif isinstance(old, float):
        _require(abs(new - old) <= _ABSOLUTE_DRIFT + _RELATIVE_DRIFT * abs(old), path, old, new)
    else:
        _require(new == old, path, old, new)


def _assert_prices_alike(old, new, path, tolerance):
    """The true price is within the saved error of the saved price. A method may be redesigned, but
    it must still meet the saved tolerance, or come as near to it as before."""
    if old["error_estimate"] is None:  # a seeded Euler price is simply repeated
        _assert_same_fields(old, new, path)
        return
    largest_error = max(tolerance or 0, 2 * old["error_estimate"]) + _ABSOLUTE_DRIFT
    errors = old["error_estimate"], new["error_estimate"]
    _require(new["error_estimate"] <= largest_error, f"{path}.error_estimate", *errors)
    allowance = old["error_estimate"] + min(new["error_estimate"], tolerance or errors[0])
    _assert_within(old, new, "price", allowance, path)

    share = allowance / max(abs(old["price"]), allowance, _ABSOLUTE_DRIFT)
    if volatility := old["implied_volatility"]:
        # Deep in the money, only a tenth of the price may be time value.
        drift = (_RELATIVE_DRIFT + 10 * share) * volatility
        _assert_within(old, new, "implied_volatility", drift, path)
    for name, greek in (old["greeks"] or {}).items():
        # A difference of prices keeps about half their digits.
        drift = (_RELATIVE_DRIFT + math.sqrt(share)) * abs(greek or 0)
        if name not in ("delta", "gamma"):  # may be near zero; as from a bump of 0.1
            drift += allowance / 0.1
        if old["greeks_std_error"]:
            drift += 4 * math.sqrt(2) * (old["greeks_std_error"][name] or 0)
        _assert_within(old["greeks"], new["greeks"], name, drift, f"{path}.greeks")
    checked = ["price", "error_estimate", "std_error", "implied_volatility", "greeks"]
    _assert_same_fields(old, new, path, but=[*checked, "greeks_std_error"])


def _assert_fits_as_well(old, new, path):
    """A fit is a local minimum of a regularised objective. Its parameters may move where the quotes
    do not determine them, so it is judged by its market and by how well it fits."""
    _require(new["converged"] >= old["converged"], f"{path}.converged", True, False)
    _assert_same(old["model"]["sigma"]["kind"], new["model"]["sigma"]["kind"], f"{path}.model")
    about_market = [each for each in old["warnings"] if each["message"].startswith("market")]
    _assert_warnings_stay(about_market, new["warnings"], f"{path}.warnings")
    errors = [key for key in ("rmse", "core_rmse") if old.get(key) is not None]
    for key in errors:
        is_as_good = new[key] <= (1 + _RMSE_GROWTH) * old[key] + _RMSE_DRIFT
        _require(is_as_good, f"{path}.{key}", old[key], new[key])
    if (inside := old.get("inside_spread")) is not None:
        is_as_good = new["inside_spread"] >= inside - _INSIDE_SPREAD_DRIFT
        _require(is_as_good, f"{path}.inside_spread", inside, new["inside_spread"])

    # Two fits may miss one quote on opposite sides.
    drift = 2 * (old["rmse"] + _RMSE_DRIFT)
    figures = ["rmse", "core_rmse", "inside_spread"]
    if "expiries" in old:
        for before, after, place in _pairs(old["expiries"], new["expiries"], f"{path}.expiries"):
            _assert_same_fields(before, after, place, but=figures)
            for key in errors:
                is_as_good = before[key] is None or after[key] <= before[key] + drift
                _require(is_as_good, f"{place}.{key}", before[key], after[key])
    for pair in _pairs(old["quotes"], new["quotes"], f"{path}.quotes"):
        _assert_quote_fits_as_well(*pair, drift)
    checked = ["converged", "model", "warnings", "expiries", "quotes", *figures]
    _assert_same_fields(old, new, path, but=checked)


def _assert_quote_fits_as_well(old, new, path, drift):
    # An American quote's own volatilities depend on the model too, through its exercise premium.
    quoted = [key for key in old if key.endswith("_volatility") and key != "model_volatility"]
    for key in quoted:
        _assert_within(old, new, key, _RMSE_DRIFT, path)
    _assert_same_fields(old, new, path, but=[*quoted, "model_volatility", "model_price"])
    if not old["used"]:
        return
    # A quote does not determine the model within its own spread, nor within the saved fit's miss.
    spread = (old.get("ask_volatility") or 0) - (old.get("bid_volatility") or 0)
    drift += spread / 2 + abs(old["model_volatility"] - old["market_volatility"])
    _assert_within(old, new, "model_volatility", drift, path)
    if "model_price" in old:
        largest_vega = old["strike"] * math.sqrt(old["maturity"] / (2 * math.pi))
        _assert_within(old, new, "model_price", largest_vega * drift, path)


def assert_keeps(old, new):
    _assert_same_types(old, new, "answer")
    _assert_same(old, new, "answer")
