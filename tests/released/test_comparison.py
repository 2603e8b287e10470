"""The checks on a release can fail, and pass what a later release may change."""

import copy
import functools
import operator

import pytest

from tests.released.comparison import assert_keeps
from tests.released.interface import broken_promises
from tests.released.record import releases

RELEASE = releases()["17dc992"]
ANSWERS = [exchange["answer"] or {} for exchange in RELEASE["exchanges"]]
# An American put and a barrier with their Greeks, and the fit of a file.
PRICED = next(a for a in ANSWERS if a.get("method", {}).get("kind") == "pde" and a["results"][1:])
FIT = next(answer for answer in ANSWERS if "converged" in answer)
WARNED = next(answer for answer in ANSWERS if "results" in answer and answer["warnings"])
USED = next(index for index, quote in enumerate(FIT["quotes"]) if quote["used"])
TOLERANCE = PRICED["method"]["tolerance"]
WARNING = {"code": "new", "message": "model: is new"}
GONE = object()


def changed(saved, edits):
    """`edits` maps a dotted path to a new value, or to a function of the old one."""
    answer = copy.deepcopy(saved)
    for path, edit in edits.items():
        *parents, key = (int(step) if step.isdigit() else step for step in path.split("."))
        owner = functools.reduce(operator.getitem, parents, answer)
        if edit is GONE:
            del owner[key]
        else:
            owner[key] = edit(owner[key]) if callable(edit) else edit
    return answer


def plus(amount):
    return lambda value: value + amount


@pytest.mark.parametrize(
    ("saved", "edits", "named"),
    [
        (PRICED, {"results.0.price": plus(5), "results.0.error_estimate": 10.0}, "results"),
        (PRICED, {"results.0.price": plus(3 * TOLERANCE)}, "price"),
        (PRICED, {"results.0.error_estimate": 3 * TOLERANCE}, "error_estimate"),
        (PRICED, {"results.0.price": str}, "price"),
        (PRICED, {"results.0.strike": int}, "strike"),
        (PRICED, {"results.0.implied_volatility": None}, "implied_volatility"),
        (PRICED, {"results.0.implied_volatility": plus(0.002)}, "implied_volatility"),
        (PRICED, {"results.0.greeks.gamma": plus(0.002)}, "gamma"),
        (PRICED, {"results.1.kind": GONE}, "kind"),
        (PRICED, {"results": lambda rows: [*rows, rows[0]]}, "length"),
        (PRICED, {"method.tolerance": 10 * TOLERANCE}, "tolerance"),
        (WARNED, {"warnings": [WARNING]}, "warnings"),
        (FIT, {"core_rmse": plus(0.001)}, "core_rmse"),
        (FIT, {"converged": False}, "converged"),
        (FIT, {"market.curve.0.forward": plus(1)}, "forward"),
        (FIT, {"model.periods": []}, "periods"),
        (FIT, {"model.periods.0.until": 0.1}, "until"),
        (FIT, {"model.sigma.kind": "scott"}, "model"),
        (FIT, {f"quotes.{USED}.model_volatility": plus(0.02)}, "model_volatility"),
        (FIT, {f"quotes.{USED}.model_price": plus(3)}, "model_price"),
        (FIT, {f"quotes.{USED}.used": False}, "used"),
    ],
)
def test_a_broken_answer_fails_by_name(saved, edits, named):
    with pytest.raises(AssertionError, match=named):
        assert_keeps(saved, changed(saved, edits))


@pytest.mark.parametrize(
    ("saved", "edits"),
    [
        (PRICED, {"results.0.price": plus(TOLERANCE), "results.0.error_estimate": TOLERANCE}),
        (PRICED, {"results.0.added": 1, "warnings": [WARNING], "version": "9"}),
        (FIT, {"model.alpha": plus(2), "model.periods": lambda rows: [*rows, {"until": 9.0}]}),
        (FIT, {"rmse": 0.0, "core_rmse": 0.0, "inside_spread": 1.0}),
    ],
)
def test_what_may_change_passes(saved, edits):
    assert_keeps(saved, changed(saved, edits))


def replaced(old, new):
    return lambda facts: [new if fact == old else fact for fact in facts]


@pytest.mark.parametrize(
    "edits",
    [
        {"names.schema Market": replaced("rate = 0.0", "rate = 0.02")},
        {"names.schema Market": replaced("spot: number", "spot: string")},
        {"names.schema OptionResult": replaced("price is always number", "price is null|number")},
        {"names.python read_chain": replaced("file at position 0", "file at position 1")},
        {"names.flags serve": replaced("--port = 8000", "--port = 80")},
        {"names.flags chain": replaced("--spot", "--stock")},
        {"names.settings": replaced("max_queue = 16", "max_queue = 4")},
        {"demands.schema Market": lambda fields: [*fields, "rate"]},
        {"ranges.default max_options": [None, 9_999]},
        {"ranges.schema Model y0 value": [0, None]},
    ],
    ids=lambda edits: next(iter(edits)),
)
def test_a_changed_name_type_default_or_range_is_reported(edits):
    assert len(list(broken_promises(RELEASE, changed(RELEASE, edits)))) == 1
