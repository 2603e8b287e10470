"""`alternatives`, and each result's `model_range`."""

import pytest

import ouvol
from ouvol.pricing.plan import PricePlan
from ouvol.wire.limits import Limits
from tests.support import black_scholes, constant, expression, refusal, request


def alternative(**changes):
    return {"model": request(**changes)["model"]}


def priced(alternatives, *arguments, **changes):
    return ouvol.price({**request(*arguments, **changes), "alternatives": alternatives})


@pytest.mark.parametrize("volatilities", [(0.2, 0.3, 0.1), (0.1, 0.3), (0.3, 0.1, 0.2)])
def test_the_range_spans_black_scholes_prices_with_the_model_s_own(volatilities):
    own, *others = map(constant, volatilities)
    options = [(1, 1), {"kind": "digital", "strike": 1, "maturity": 1}, (1.1, 2)]
    answer = priced([alternative(sigma=sigma) for sigma in others], options, sigma=own)
    for i in (0, 2):
        ends = answer.results[i].model_range
        expected = [black_scholes(1, *options[i], volatility, 0.02) for volatility in (0.1, 0.3)]
        assert [ends.low, ends.high] == pytest.approx(expected, abs=1e-7)
    assert ouvol.PriceResponse.model_validate_json(answer.model_dump_json()) == answer


@pytest.mark.parametrize("none", [None, []])
def test_there_is_no_range_without_alternatives(none):
    assert priced(none).results[0].model_range is None


@pytest.mark.parametrize(
    "changes", [{"method": {"kind": "euler"}}, {"convergence": {"dt": [0.01]}}]
)
def test_all_models_share_the_method_and_a_drawn_seed(changes):
    same = {**alternative(), "core_rmse": 0.002, "inside_spread": None}
    [result] = priced([same], **changes).results
    assert result.model_range.low == pytest.approx(result.model_range.high, rel=1e-12)
    first = priced([alternative(k=0.3)], **changes)
    again = priced([alternative(k=0.3)], **{**changes, "method": first.method.model_dump()})
    assert again == first


def test_each_alternative_counts_as_work_without_greeks():
    def cost(limit=10**12, **fields):
        asked = ouvol.PriceRequest.model_validate({**request(), **fields})
        return PricePlan(asked, Limits(max_path_steps=limit)).cost

    two = [alternative()] * 2
    assert cost(greeks=True, alternatives=two) == pytest.approx(cost(greeks=True) + 2 * cost())
    with pytest.raises(ouvol.OuvolError, match=r"^alternatives: this is .* path-steps"):
        cost(int(2.5 * cost()), alternatives=two)


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"k": -1}, ".k"),
        ({"sigma": expression("y")}, ".sigma"),
        ({"periods": [{"until": "2030-01-01"}]}, ".periods[0].until"),
        ({"periods": [{"until": i + 1} for i in range(1001)]}, ".periods"),
        ({"alpha": 5000}, ""),  # too fast for the time step
    ],
)
def test_a_refusal_names_the_alternative(client, changes, field):
    body = request(method={"kind": "euler"})
    body["alternatives"] = [alternative(), alternative(**changes)]
    assert refusal(client.post("/v1/price", json=body))[0] == f"alternatives[1].model{field}"


def test_a_batch_has_ranges_and_refuses_too_many_alternatives_by_item(client):
    requests = [{**request(), "alternatives": [alternative(k=0.2)] * count} for count in (8, 9)]
    good, bad = client.post("/v1/price/batch", json={"requests": requests}).json()["responses"]
    [result] = good["result"]["results"]
    assert result["price"] == result["model_range"]["low"] < result["model_range"]["high"]
    assert bad["error"]["errors"][0]["field"] == "alternatives"


def test_a_tolerance_that_one_alternative_misses_is_reported():
    method = {"kind": "fourier", "tolerance": 1e-14}
    [warning] = priced([alternative()], method=method, sigma=constant(0.2)).warnings
    assert warning.code == "tolerance_not_met"
    assert warning.message.startswith("alternatives[0].model: under it, options[0]")
