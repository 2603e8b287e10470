import numpy as np
import pytest
from scipy import stats

from ouvol.studies.discretization import _statistics
from tests.support import ABS_AFFINE, black_scholes, constant, expression, refusal, request

ERRORS = "/v1/studies/discretization-error"


def study(model=(), **changes):
    base = request(**dict(model))
    return {
        "market": base["market"],
        "model": base["model"],
        "option": base["options"][0],
        "dt": [1 / 16, 1 / 64, 1 / 256],
        "reference_dt": 1 / 8192,
        "paths": 2000,
        "seed": 1,
        **changes,
    }


@pytest.mark.parametrize("coupling", ["euler", "subsample"])
@pytest.mark.parametrize("rule", ["left", "right"])
@pytest.mark.parametrize(
    ("sigma", "guaranteed"), [(ABS_AFFINE, 0.5), (expression("sqrt(abs(y)) + 0.1"), 0.25)]
)
def test_the_strong_order_is_at_least_the_theorems(client, sigma, guaranteed, rule, coupling):
    asked = study({"sigma": sigma, "k": 0.5}, rule=rule, coupling=coupling)
    answer = client.post(ERRORS, json=asked).json()
    assert answer["guaranteed_order"] == guaranteed
    assert guaranteed + 0.3 < answer["fitted_order"] < 1.1


def test_correlation_voids_the_theorem_and_halves_the_order(client):
    answer = client.post(ERRORS, json=study({"correlation": -0.7, "k": 0.5})).json()
    assert answer["guaranteed_order"] is None
    assert 0.4 < answer["fitted_order"] < 0.65


@pytest.mark.parametrize("coupling", ["euler", "subsample"])
def test_without_noise_the_errors_are_geometric_sums(client, coupling):
    def average(decay, steps):
        return 0.2 + 0.1 * np.mean(decay ** np.arange(steps))

    asked = study({"k": 0}, dt=[0.1], reference_dt=0.001, paths=10, coupling=coupling)
    [level] = client.post(ERRORS, json=asked).json()["levels"]
    fine, coarse = average(0.999, 1000), average(0.9 if coupling == "euler" else 0.999**100, 10)
    assert level["variance_error"]["mean"] == pytest.approx(coarse / fine - 1)
    assert level["variance_error"]["skewness"] is None
    assert level["mean_abs_volatility_error"] == pytest.approx(abs(coarse**0.5 - fine**0.5))
    prices = [black_scholes(1, 1, 1, variance**0.5, 0.02) for variance in (coarse, fine)]
    assert level["mean_abs_price_error"] == pytest.approx(abs(prices[0] - prices[1]))


@pytest.mark.parametrize("volatility", [0, 0.3])
def test_a_constant_sigma_has_no_error_and_no_order(client, volatility):
    answer = client.post(ERRORS, json=study({"sigma": constant(volatility)}, paths=10)).json()
    assert answer["fitted_order"] is None
    assert all(abs(level["variance_error"]["max"]) < 1e-13 for level in answer["levels"])


def test_shape_statistics_match_scipy():
    sample = np.random.default_rng(0).gamma(2, size=50)
    ours = _statistics(sample)
    assert ours.skewness == pytest.approx(stats.skew(sample, bias=False))
    assert ours.excess_kurtosis == pytest.approx(stats.kurtosis(sample, bias=False))
    assert ours.std_error == pytest.approx(stats.sem(sample))


@pytest.mark.parametrize(
    ("asked", "field"),
    [
        (study(reference_dt=0.1), "reference_dt"),
        (study(reference_dt=1e-12), "reference_dt"),
        (study({"alpha": 100}, coupling="euler"), "dt[0]"),
        (study(option={"strike": 1, "maturity": 0}), "option.maturity"),
        (study(option={"strike": 1, "maturity": -1}), "option.maturity"),
        (study(dt=[0.5], reference_dt=0.5, paths=10**7), "paths"),
    ],
)
def test_a_study_that_cannot_be_made_is_refused(client, asked, field):
    assert refusal(client.post(ERRORS, json=asked))[0] == field


def test_the_deterministic_study_needs_k_zero(client):
    asked = {key: request()[key] for key in ("market", "model", "options")}
    assert refusal(client.post("/v1/studies/deterministic", json=asked))[0] == "model.k"


def test_the_exact_price_handles_a_path_that_crosses_a_kink(client):
    asked = request(k=0, y0=1, mean=-1, alpha=2)
    asked = {key: asked[key] for key in ("market", "model", "options")}
    [ours] = client.post("/v1/studies/deterministic", json=asked).json()["results"]
    crossing = np.log(2) / 2
    variance = 0.2 + (0.5 - crossing) + (1 - crossing) - (0.5 - np.exp(-2))
    assert ours["exact_price"] == pytest.approx(black_scholes(1, 1, 1, variance**0.5, 0.02), 1e-13)
    assert ours["difference"] == ours["euler_price"] - ours["exact_price"]


@pytest.mark.parametrize("route", [ERRORS, "/v1/studies/deterministic"])
def test_a_study_refuses_jumps_by_name(client, route):
    option, jumps = {"strike": 1, "maturity": 1}, [{"intensity": 1, "mean": -0.1, "deviation": 0}]
    model = {"alpha": 1, "k": 0, "y0": 0.2, "sigma": {"kind": "stein_stein"}, "jumps": jumps}
    asked = study() if route == ERRORS else {"options": [option]}
    asked |= {"market": {"spot": 1, "rate": 0}, "model": model}
    assert refusal(client.post(route, json=asked))[0] == "model.jumps"
