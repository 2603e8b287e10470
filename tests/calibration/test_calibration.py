import json
import math

import numpy as np
import pytest

import ouvol
from ouvol.__main__ import main
from scripts.recovery import MARKET, STARTS, fit, quotes_of, random_model, worst_miss
from tests.support import REFERENCE, ROOT, black_scholes, expression, refusal

TRUTH = random_model("schobel_zhu", 1)
QUOTES = quotes_of(TRUTH)
PROCESS = ("alpha", "k", "y0", "mean", "correlation")


def warnings(fitted, code):
    """The names that the warnings of this code start with."""
    return [w.message.partition(":")[0] for w in fitted.warnings if w.code == code]


def price_of(quote, sign=1):
    terms = quote["strike"], quote["maturity"], quote["implied_volatility"]
    return black_scholes(100, *terms, MARKET["rate"], MARKET["dividend_yield"], sign)


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("kind", STARTS)
def test_a_known_surface_is_recovered(kind, seed):
    truth = random_model(kind, seed)
    fitted = fit(kind, quotes_of(truth))
    assert fitted.converged
    assert worst_miss(fitted) < 1e-5
    if kind != "constant":
        assert fitted.model.alpha == pytest.approx(truth["alpha"], rel=0.01)


@pytest.mark.parametrize("kind", STARTS)
def test_with_noise_the_error_is_at_the_noise_level(kind):
    truth = random_model(kind, 3)
    clean, noisy = quotes_of(truth), quotes_of(truth, noise=0.002)
    fitted = fit(kind, noisy)
    exact = np.array([quote["implied_volatility"] for quote in clean])
    noise = math.sqrt(np.mean((exact - [quote["implied_volatility"] for quote in noisy]) ** 2))
    assert 0.7 * noise < fitted.rmse <= noise
    assert (
        math.sqrt(np.mean((exact - [q.model_volatility for q in fitted.quotes]) ** 2)) < 0.7 * noise
    )


def test_the_collocation_references_prices_give_back_its_model():
    cases = [REFERENCE[name] for name in ("li_wu_1y", "li_wu_10y")]
    quotes = [
        {"strike": strike, "maturity": case["maturity"], "price": call}
        for case in cases
        for strike, call in zip(case["strikes"], case["calls"], strict=True)
    ]
    model = fit("schobel_zhu", quotes, market=cases[0]["market"]).model
    assert [getattr(model, n) for n in PROCESS] == pytest.approx(
        [cases[0]["model"][n] for n in PROCESS], 1e-3
    )


def test_the_model_is_ready_to_price_and_the_figures_are_its_prices():
    noisy = quotes_of(TRUTH, noise=0.01)
    fitted = fit("scott", noisy)
    options = [{"strike": q["strike"], "maturity": q["maturity"]} for q in noisy]
    model = json.loads(fitted.model_dump_json())["model"]
    priced = ouvol.price({"market": MARKET, "model": model, "options": options}).results
    volatilities = np.array([result.implied_volatility for result in priced])
    assert [q.model_volatility for q in fitted.quotes] == pytest.approx(volatilities, abs=1e-7)
    misses = volatilities - [quote["implied_volatility"] for quote in noisy]
    assert fitted.rmse == pytest.approx(math.sqrt(np.mean(misses**2)), rel=1e-5)


def test_prices_and_spreads_are_read_as_their_volatilities():
    def other_form(index, quote):
        option = {"strike": quote["strike"], "maturity": quote["maturity"], "id": index}
        if index % 2:
            return {**option, "type": "put", "price": price_of(quote, -1)}
        return {**option, "bid": price_of(quote) - 1e-3, "ask": price_of(quote) + 1e-3}

    fitted = fit("schobel_zhu", [other_form(*pair) for pair in enumerate(QUOTES)][::-1])
    assert [quote.id for quote in fitted.quotes] == list(range(35))[::-1]
    expected = [quote["implied_volatility"] for quote in QUOTES[::-1]]
    assert [quote.market_volatility for quote in fitted.quotes] == pytest.approx(
        expected, abs=1e-10
    )


def test_bad_quotes_are_left_out_with_their_reasons_and_the_rest_are_fitted():
    bad = {
        "below the intrinsic": {"strike": 50, "price": 40},
        "price is zero": {"strike": 150, "price": 0},
        "implied_volatility is negative": {"implied_volatility": -0.2},
        "crossed": {"bid": 9, "ask": 8},
        "bid is zero": {"bid": 0, "ask": 8},
        "no-arbitrage bound 99": {"price": 101},
        "too close": {"strike": 1e4, "implied_volatility": 0.1},
        "expires": {"maturity": 0, "price": 1},
        "has expired": {"maturity": -0.003, "price": 1},
        "no bid": {"ask": 0.05},
        "no ask_volatility": {"bid_volatility": 0.2},
        "empty": {"bid": 0, "ask": 0},
        "weight is zero": {"implied_volatility": 0.9, "weight": 0},
    }
    fitted = fit(
        "schobel_zhu", [{"strike": 100, "maturity": 1, **q} for q in bad.values()] + QUOTES
    )
    for quote, reason in zip(fitted.quotes, bad, strict=False):
        assert not quote.used
        assert reason in quote.reason
    assert all(quote.used and quote.reason is None for quote in fitted.quotes[len(bad) :])
    assert fitted.rmse < 1e-6
    assert warnings(fitted, "quotes_left_out")


def test_weights_multiply_squared_errors():
    quotes = [
        {"strike": 100, "maturity": 1, "implied_volatility": volatility, "weight": weight}
        for volatility, weight in ((0.2, 3), (0.4, 1))
    ]
    assert fit("constant", quotes).model.sigma.volatility == pytest.approx(0.25, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "bounds", "end"), [("alpha", [12, None], 12), ("k", [0, 0.1], 0.1)]
)
def test_a_fit_that_ends_on_a_bound_names_the_parameter(name, bounds, end):
    fitted = fit("schobel_zhu", QUOTES, bounds={name: bounds})
    assert getattr(fitted.model, name) == pytest.approx(end, rel=1e-3)
    assert name in warnings(fitted, "parameter_on_bound")


def test_one_expiry_names_the_parameter_that_it_cannot_tell():
    fitted = fit("schobel_zhu", quotes_of(TRUTH, maturities=[0.5]))
    assert warnings(fitted, "parameter_held") == ["alpha"]
    assert fitted.rmse < 1e-4


def test_one_quote_is_matched_by_one_parameter():
    fitted = fit("schobel_zhu", QUOTES[3:4])
    assert warnings(fitted, "parameter_held") == ["alpha", "k", "mean", "correlation"]
    assert fitted.rmse < 1e-6


@pytest.mark.parametrize(
    ("sigma", "fixed", "held"),
    [
        ({"kind": "scott", "scale": 0.3}, {}, ["scale"]),
        ({"kind": "scott"}, {"mean": 0}, []),
        (STARTS["abs_affine"], {}, ["a"]),
        (STARTS["abs_affine"], {"k": 0.1}, []),
        (
            expression("a*exp(b*y) + c*k", a=1, b=1, c=0.1, k=0.1, d=1),
            {},
            ["a", "b", "sigma.k", "d"],
        ),
        (STARTS["constant"], {}, list(PROCESS)),
        ({"kind": "schobel_zhu"}, {"alpha": 900, "correlation": -0.995}, []),
        ({"kind": "schobel_zhu"}, {"alpha": 0, "k": 0}, ["mean", "correlation"]),
    ],
)
def test_what_quotes_cannot_tell_apart_is_held(sigma, fixed, held):
    fitted = fit("scott", QUOTES[14:28], sigma=sigma, fixed=fixed)
    assert warnings(fitted, "parameter_held") == held
    assert all(getattr(fitted.model, name) == value for name, value in fixed.items())
    if held == ["scale"]:
        assert fitted.model.sigma.scale == 0.3


def test_with_everything_fixed_it_only_compares():
    fitted = fit("schobel_zhu", QUOTES, fixed={name: TRUTH[name] for name in PROCESS})
    assert fitted.converged
    assert fitted.rmse < 1e-8


def test_trial_points_that_cannot_be_priced_are_survived():
    """With sigma^2 = y, the k that these quotes ask for takes the variance below zero."""
    fitted = fit("scott", QUOTES, sigma=expression("y"))
    assert fitted.rmse < fit("constant", QUOTES).rmse
    assert not fitted.converged
    assert warnings(fitted, "not_converged")


def test_percentages_for_volatilities_get_a_warning():
    quotes = [{"strike": 100, "maturity": 0.01, "implied_volatility": 20}]
    assert (
        warnings(fit("constant", quotes), "looks_like_percentage")[0]
        == "quotes[0].implied_volatility"
    )


@pytest.mark.parametrize(
    ("changes", "field", "says"),
    [
        ({"fixed": {"alpa": 1}}, "fixed.alpa", "did you mean 'alpha'"),
        ({"initial": {"correlation": 1}}, "initial.correlation", "below 1"),
        ({"fixed": {"scale": 0}}, "fixed.scale", "above 0"),
        ({"bounds": {"k": [2, 1]}}, "bounds.k", "holds no value"),
        ({"bounds": {"k": [1]}}, "bounds.k", "at least 2"),
        ({"bounds": {"k": [1, 2]}, "initial": {"k": 3}}, "initial.k", "within its bounds"),
        ({"quotes": [{"strike": 1, "maturity": 1}]}, "quotes", "empty"),
        (
            {"quotes": [{**QUOTES[3], "maturity": "2030-01-01"}]},
            "quotes[0].maturity",
            "valuation_date",
        ),
        ({"market": {}}, "market.spot", "is required"),
        ({"filter": {"min_maturity": 9}}, "quotes", "filter.min_maturity"),
        (
            {"start_from": {**TRUTH, "periods": [{"until": 1}] * 2}},
            "start_from.periods[1].until",
            "order",
        ),
        ({"quotes": [{"strike": 1, "maturity": 1, "price": 0}]}, "quotes", "none can be used"),
        ({"quotes": QUOTES[:1] * 50_001}, "quotes", "limit is 50,000"),
        (
            {
                "quotes": [{**QUOTES[3], "maturity": 1 + i} for i in range(999)],
                "term_structure": "level",
            },
            "quotes",
            "path-steps",
        ),
        ({"sigma": expression("-1 - y^2")}, "sigma", "no start can be priced"),
    ],
)
def test_a_bad_request_is_refused_by_name(client, changes, field, says):
    asked = {"market": MARKET, "sigma": STARTS["scott"], "quotes": QUOTES, **changes}
    named, message = refusal(client.post("/v1/calibrate", json=asked))
    assert named == field
    assert says in message


def test_the_command_agrees_with_http(client, capsys):
    path = ROOT / "openapi/examples/calibrate/scott.json"
    assert main(["calibrate", str(path)]) == 0
    expected = client.post("/v1/calibrate", json=json.loads(path.read_text())).json()
    assert json.loads(capsys.readouterr().out) == expected
