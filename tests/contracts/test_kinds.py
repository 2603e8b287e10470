"""Reading the kinds, mixing them, and choosing their methods."""

import pickle

import pytest

import ouvol
from ouvol.pricing.plan import PricePlan
from ouvol.runtime.job import Job
from ouvol.runtime.threads import Threads
from ouvol.wire.limits import Limits
from tests.contracts.books import (
    BY_FOURIER,
    CURVED,
    DIGITAL,
    EUROPEAN,
    FORWARD_START,
    VARIANCE_SWAP,
    VOLATILITY_SWAP,
    answer,
    body,
    codes,
    priced,
)
from tests.support import refusal

AMERICAN = {**EUROPEAN, "kind": "american", "type": "put"}
BARRIER = {**EUROPEAN, "kind": "barrier", "barrier": {"lower": 90}}
MIXED = [DIGITAL, EUROPEAN, FORWARD_START, VOLATILITY_SWAP, {**DIGITAL, "type": "p"}, VARIANCE_SWAP]


@pytest.mark.parametrize(
    ("option", "field", "says"),
    [
        ({**EUROPEAN, "kind": "amercan"}, "kind", "did you mean 'american'"),
        ({**EUROPEAN, "kind": ["digital"]}, "kind", "must be one of european"),
        ({**EUROPEAN, "start": 0.2}, "start", "not a known field"),
        ({**EUROPEAN, "kind": "barrier"}, "barrier", "required"),
        ({**BARRIER, "barrier": {}}, "barrier", "a lower level, an upper or both"),
        ({**BARRIER, "barrier": {"lower": 90, "upper": 90}}, "barrier", "must be below"),
        ({**BARRIER, "barrier": {"lowr": 90}}, "barrier.lowr", "did you mean 'lower'"),
        ({**BARRIER, "knock": "on"}, "knock", "'out' or 'in'"),
        ({**DIGITAL, "strike": 0}, "strike", "greater than 0"),
        ({**DIGITAL, "maturity": -1}, "maturity", "before the valuation time"),
        ({**FORWARD_START, "start": 0.9}, "start", "before the maturity"),
        ({**FORWARD_START, "start": 2}, "start", "before the maturity"),
        ({**FORWARD_START, "start": -0.1}, "start", "price it as european"),
        ({**FORWARD_START, "start": "2030-01-01"}, "start", "valuation_date"),
        ({**FORWARD_START, "forward": 101}, "forward", "market.curve"),
        ({**VARIANCE_SWAP, "type": "put"}, "type", "a swap has none"),
        ({**VOLATILITY_SWAP, "strike": -0.2}, "strike", "at least 0"),
    ],
)
def test_a_bad_contract_is_named_by_its_place_in_the_request(client, option, field, says):
    for others in (2, 150):
        asked = body([EUROPEAN] * others + [option])
        named, message = refusal(client.post("/v1/price", json=asked))
        assert named == f"options[{others}].{field}"
        assert says in message


@pytest.mark.parametrize(
    ("method", "option", "able"),
    [
        ("fourier", AMERICAN, "pde"),
        ("qmc", BARRIER, "pde"),
        ("euler", DIGITAL, "fourier"),
        ("pde", VARIANCE_SWAP, "fourier"),
    ],
)
def test_a_method_refuses_what_it_cannot_price_and_names_one_that_can(client, method, option, able):
    response = client.post("/v1/price", json=body([option, EUROPEAN], method={"kind": method}))
    field, message = refusal(response)
    assert field == "options[0].kind"
    assert f"to {able} or auto" in message


def test_series_and_studies_are_for_europeans(client):
    asked = body([EUROPEAN, DIGITAL], convergence={"dt": [0.1]})
    assert refusal(client.post("/v1/price", json=asked))[0] == "convergence"
    response = client.post("/v1/studies/deterministic", json=body([DIGITAL]))
    assert refusal(response)[0] == "options[0].kind"


def test_the_kind_is_european_by_default_and_in_any_case():
    results = priced([EUROPEAN, {**EUROPEAN, "kind": None}, {**EUROPEAN, "kind": " European"}])
    assert results == priced([EUROPEAN] * 3)
    assert (results[0].kind, results[0].method, results[0].fair_strike) == (
        "european",
        "fourier",
        None,
    )


def test_a_mixed_book_keeps_its_order_and_each_kind_its_own_tolerance():
    mixed = answer(MIXED)
    assert codes(mixed) == []
    for option, result in zip(MIXED, mixed.results, strict=True):
        alone = answer([option])
        [expected] = alone.results
        is_on_spot = result.kind in ("european", "forward_start")
        assert alone.method.tolerance == (1e-6 if is_on_spot else 1e-8) >= result.error_estimate
        assert (result.kind, result.price) == (expected.kind, expected.price)
        assert (result.implied_volatility is not None) == is_on_spot
        assert (result.fair_strike is not None) == result.kind.endswith("swap")


@pytest.mark.parametrize("method", [{}, {"tolerance": 1e-4}, {"kind": "fourier"}])
@pytest.mark.parametrize("options", [MIXED, [DIGITAL, VARIANCE_SWAP]])
def test_the_method_sent_back_gives_the_same_bytes(client, options, method):
    first = client.post("/v1/price", json=body(options, method=method, greeks=True))
    used = first.json()["method"]
    assert used["kind"] == "fourier"
    again = client.post("/v1/price", json=body(options, method=used, greeks=True))
    assert again.content == first.content


@pytest.mark.parametrize("method", [{}, {"tolerance": 0.01}])
def test_auto_answers_for_two_methods(client, method):
    options = [AMERICAN, DIGITAL, BARRIER, EUROPEAN]
    first = client.post("/v1/price", json=body(options, method=method))
    answered = first.json()
    assert [result["method"] for result in answered["results"]] == ["pde", "fourier"] * 2
    assert (answered["method"]["kind"], answered["warnings"]) == ("auto", [])
    again = client.post("/v1/price", json=body(options, method=answered["method"]))
    assert again.content == first.content


def test_a_missed_tolerance_names_the_contract():
    response = answer([EUROPEAN, VARIANCE_SWAP], method={"tolerance": 1e-20})
    assert [warning.message[:11] for warning in response.warnings] == ["options[0]:", "options[1]:"]
    assert set(codes(response)) == {"tolerance_not_met"}


def test_strikes_in_the_wrong_unit_get_a_warning():
    response = answer([{**VARIANCE_SWAP, "strike": 20}, {**FORWARD_START, "strike": 100}])
    assert codes(response)[:2] == ["looks_like_percentage", "looks_like_price"]
    assert response.warnings[1].message.startswith("options[1].strike")


def test_the_kinds_share_the_limit_on_work():
    def cost(options, limit=10**10):
        return PricePlan(ouvol.PriceRequest(**body(options)), Limits(max_path_steps=limit)).cost

    costs = [cost([option]) for option in BY_FOURIER]
    assert cost(BY_FOURIER) == pytest.approx(sum(costs))
    with pytest.raises(ouvol.OuvolError, match=r"options: .* the limit"):
        cost(BY_FOURIER, int(1.1 * max(costs)))


class Pickling(Threads):
    """Sends tasks and results as a cluster does."""

    def map(self, tasks, job):
        for task in tasks:
            yield pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(task)).run(job)))


def test_threads_and_pickling_change_nothing():
    options = [{**option, "maturity": life} for option in MIXED for life in (0.41, 0.9, 8)]
    plan = PricePlan(ouvol.PriceRequest(**body(options, market=CURVED)), Limits())
    assert plan.run(Job(Pickling(1))) == plan.run(Job(Threads(2)))


@pytest.mark.parametrize("option", BY_FOURIER, ids=lambda option: option["kind"])
def test_a_cancelled_job_stops(option):
    job = Job(Threads(1))
    job.cancel()
    with pytest.raises(ouvol.OuvolError, match="stopped"):
        PricePlan(ouvol.PriceRequest(**body([option])), Limits()).run(job)
