"""`model.quoted_until`, and the warning for a contract that ends later."""

from typing import get_args

import pytest

import ouvol
from ouvol.contracts.catalogue import BOOKS
from tests.support import constant, refusal, request

DATED = {"spot": 1, "valuation_date": "2025-06-02T10:00-04:00"}
BARRIER = {"barrier": {"lower": 0.8}}
TERMS = {
    "barrier": {"strike": 1, **BARRIER},
    "touch": BARRIER,
    "forward_start": {"strike": 1, "start": 0.1},
    "asian": {"strike": 1, "fixings": [0.2]},
    "cliquet": {"resets": [0.1, 0.2]},
    "autocallable": {"initial": 1, "observations": [{"time": 0.2}]},
}


def warnings_of(answer):
    return [each["message"] for each in answer["warnings"] if each["code"] == "beyond_quotes"]


def priced(options, market=None, **model):
    return ouvol.price(
        request(options, market, {"seed": 1}, sigma=constant(0.2), **model)
    ).model_dump()


@pytest.mark.parametrize("kind", [get_args(c.model_fields["kind"].annotation)[0] for c in BOOKS])
def test_each_kind_is_warned_of_by_name_and_keeps_its_price(kind):
    terms = {"kind": kind, **TERMS.get(kind, {"strike": 1})}
    options = [(1, 0.25), {**terms, "maturity": 0.5}, {**terms, "maturity": 0.51}]
    plain, noted = priced(options), priced(options, quoted_until=0.5)
    assert noted["results"] == plain["results"]
    assert warnings_of(plain) == []
    [message] = warnings_of(noted)
    assert message.startswith("options[2].maturity: is after model.quoted_until (0.5)")


@pytest.mark.parametrize(
    ("market", "quoted_until", "last_quoted", "first_beyond"),
    [
        (DATED, "2025-12-19T16:00-05:00", "2025-12-19T21:00Z", "2025-12-20"),
        (DATED, "2025-12-19", 200 / 365, 201 / 365),
        ({**DATED, "valuation_time": 3}, 3 + 200 / 365, "2025-12-19", "2025-12-20"),
        ({"spot": 1, "valuation_date": "2025-06-02"}, "2025-12-19T16:00Z", "2025-12-19", 0.55),
    ],
)
def test_dates_and_years_may_be_mixed(market, quoted_until, last_quoted, first_beyond):
    answer = priced([(1, first_beyond), (1, last_quoted)], market, quoted_until=quoted_until)
    assert [message.partition(":")[0] for message in warnings_of(answer)] == ["options[0].maturity"]


def test_a_model_fitted_to_dates_still_prices_in_a_market_without_them():
    assert priced([(1, 1)], quoted_until="2025-12-19") == priced([(1, 1)])


def test_each_item_of_a_batch_has_its_own_warning(client):
    items = [request(quoted_until=until) for until in (0.5, 2)]
    responses = client.post("/v1/price/batch", json={"requests": items}).json()["responses"]
    assert [len(warnings_of(each["result"])) for each in responses] == [1, 0]


def test_a_bad_time_is_refused_and_an_absent_one_is_not_echoed(client):
    response = client.post("/v1/price", json=request(quoted_until="19/12/2025"))
    assert refusal(response)[0] == "model.quoted_until"
    assert "quoted_until" not in ouvol.PriceRequest(**request()).model.model_dump()
