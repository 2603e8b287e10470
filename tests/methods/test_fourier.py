import csv
import math

import numpy as np
import pytest

import ouvol
from ouvol.methods.fourier import pade
from ouvol.methods.fourier.elements import ElementTransform
from ouvol.methods.fourier.schobel_zhu import SchobelZhuTransform
from ouvol.methods.fourier.spectrum import Accuracy
from ouvol.model.dynamics import Dynamics
from ouvol.model.process import Model
from ouvol.runtime.job import Job
from ouvol.runtime.threads import Threads
from tests.support import (
    EULER,
    FOURIER,
    QMC,
    REFERENCE,
    ROOT,
    expression,
    reference_request,
    request,
    results,
)

with (ROOT / "tests/data/published_schobel_zhu.csv").open() as file:
    PUBLISHED = list(csv.DictReader(file))
# The reference is printed to twelve digits.
PRINTED = 1e-12


def assert_matches(response, name, tolerance=1e-8):
    case = REFERENCE[name]
    spot = case["market"]["spot"]
    for result, call in zip(response.results, case["calls"], strict=True):
        uncertainty = (case["resolution_gap"] + PRINTED) * spot
        assert abs(result.price - call) <= result.error_estimate + uncertainty
        assert result.error_estimate <= tolerance * spot
        assert result.average_variance == pytest.approx(case["average_variance"], rel=2e-9)


@pytest.mark.parametrize("name", REFERENCE)
def test_collocation_reference(name):
    response = ouvol.price(reference_request(name))
    assert response.method.kind == "fourier"
    assert response.method.tolerance == 1e-8 * REFERENCE[name]["market"]["spot"]
    assert_matches(response, name)
    assert {(r.std_error, r.d1, r.d2) for r in response.results} == {(None, None, None)}


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-11])
@pytest.mark.parametrize("name", ["abs_no_floor", "abs_wild", "exp_wild"])
def test_other_tolerances(name, tolerance):
    assert_matches(ouvol.price(reference_request(name, {"tolerance": tolerance})), name, tolerance)


@pytest.mark.parametrize(
    ("name", "variance"),
    [
        ("abs_skew", "0.2*abs(y - c) + 0.02"),
        ("abs_wild", "max(y - c, c - y) + 0.2"),
        ("abs_no_floor", "sqrt((y - c)^2)"),
        ("absolute_crossing_zero", "(y - c)^2"),
        ("abs_fast", "0.2 - min(y - c, 0) + max(0, y - c)"),
    ],
)
def test_a_kink_moved_away_from_zero_with_y_leaves_the_reference_price(name, variance):
    asked = reference_request(name, FOURIER)
    model = asked["model"]
    model.update(
        y0=model["y0"] + 0.73, mean=model["mean"] + 0.73, sigma=expression(variance, c=0.73)
    )
    assert_matches(ouvol.price(asked), name)


def test_a_hidden_zero_of_the_variance_is_found_by_refinement():
    """sigma = |y - c| has a kink that nothing in this text marks."""
    asked = reference_request("absolute_crossing_zero", FOURIER)
    sigma = expression("y*y - 2*c*y + c*c", c=0.73)
    asked["model"].update(y0=0.88, mean=0.83, sigma=sigma)
    assert_matches(ouvol.price(asked), "absolute_crossing_zero")


@pytest.mark.parametrize("row", PUBLISHED, ids=range(len(PUBLISHED)))
def test_schobel_zhu_1999_and_li_wu_2019(row):
    model = {name: float(row[name]) for name in ("alpha", "k", "y0", "mean", "correlation")}
    option, market = (row["strike"], row["maturity"]), {"spot": 100, "rate": row["rate"]}
    [ours] = results([option], market, FOURIER, sigma={"kind": "schobel_zhu"}, **model)
    assert abs(ours.price - float(row["call"])) <= float(row["tolerance"])


@pytest.mark.parametrize("seed", range(40))
def test_the_general_solver_and_the_closed_form_agree(seed):
    """Long lives and a positive correlation are where a complex logarithm changes branch."""
    random = np.random.default_rng(seed)
    model = Model(
        alpha=random.choice([0, 0.05, 1, 20]),
        k=random.uniform(0.02, 1),
        y0=random.uniform(-0.3, 0.5),
        mean=random.uniform(0, 0.4),
        correlation=random.uniform(-0.95, 0.95),
        sigma={"kind": "schobel_zhu"},
    )
    life, u = float(random.choice([0.01, 1, 10, 30])), np.array([0, 0.3, 1, 2, 4, 7, 12, 20.0])
    terms = (
        Dynamics.of(model),
        np.array([life]),
        Accuracy(np.array([1e-10]), 1e-13),
        Job(Threads(1)),
    )
    closed, solved = SchobelZhuTransform(*terms)(u, 0, 1), ElementTransform(*terms)(u, 5, 1)
    np.testing.assert_allclose(solved, closed, rtol=0, atol=2e-8)


@pytest.mark.parametrize("seed", range(12))
def test_the_closed_form_agrees_with_the_elements_across_periods(seed):
    random = np.random.default_rng(seed)
    scale = random.choice([0.05, 1, 5])
    periods = [
        {
            "until": scale * until,
            "level": random.uniform(0.3, 2),
            "k": random.uniform(0, 0.8),
            "correlation": random.uniform(-0.95, 0.95),
        }
        for until in (0.1, 0.5, 0.6, 2)
    ]
    model = Model(
        alpha=random.choice([0, 1, 20]),
        k=0.3,
        y0=random.uniform(-0.3, 0.5),
        mean=random.uniform(0, 0.4),
        sigma={"kind": "schobel_zhu"},
        periods=periods,
    )
    dynamics = Dynamics.of(model, lambda until, _: until).bumped("shift", 0.03).bumped("pace", 0.1)
    lives, u = scale * np.array([0.05, 0.5, 0.55, 3]), np.array([0, 0.3, 1, 2, 4, 7, 12, 20.0])
    terms = dynamics, lives, Accuracy(np.full(4, 1e-10), 1e-13), Job(Threads(1))
    closed, solved = SchobelZhuTransform(*terms)(u, 0, 4), ElementTransform(*terms)(u, 5, 4)
    np.testing.assert_allclose(solved, closed, rtol=0, atol=2e-8)
    plain = Dynamics.of(model, lambda until, _: until)
    means = (kind.mean_variances(plain, lives) for kind in (SchobelZhuTransform, ElementTransform))
    np.testing.assert_allclose(*means, rtol=1e-9)


@pytest.mark.parametrize("k", [1e-7, 1e-12, 1e-200])
@pytest.mark.parametrize("alpha", [0, 2, 400])
def test_a_vanishing_k_tends_to_the_one_dimensional_form(k, alpha):
    model = {"alpha": alpha, "y0": 0.3, "mean": -0.1, "correlation": -0.5}
    [ours], [limit] = (results(method=FOURIER, k=value, **model) for value in (k, 0))
    assert abs(ours.price - limit.price) <= ours.error_estimate + k
    assert ours.error_estimate <= 1e-8


@pytest.mark.parametrize("poles", range(pade.FEWEST_POLES, pade.MOST_POLES + 1))
def test_the_pade_factors_have_their_order_and_damp_the_left_half_plane(poles):
    def approximant(z):
        factors = pade.FACTORS[0, poles, :poles]
        return math.prod(kept + solved / (pole - z) for pole, kept, solved in factors)

    z = 0.03 * 2**poles * np.array([1j, 0.5j])
    coarse, fine = np.abs(approximant(z) - np.exp(z))
    assert math.log2(coarse / fine) == pytest.approx(2 * poles - 1, abs=0.1)
    assert np.abs(approximant(1j * np.geomspace(1e-3, 1e6, 2000))).max() <= 1 + 1e-12
    assert abs(approximant(-1e6)) < 1e-8
    paired = pade.FACTORS[1, poles, : (poles + 1) // 2]
    real = math.prod((kept + solved / (pole + 3)).real for pole, kept, solved in paired)
    assert real == pytest.approx(approximant(-3), abs=1e-14)


def test_a_tolerance_beyond_rounding_is_not_passed_off_as_met():
    response = ouvol.price(request(method={"tolerance": 1e-18}))
    assert response.method.kind == "fourier"
    assert [warning.code for warning in response.warnings] == ["tolerance_not_met"]
    assert 1e-18 < response.results[0].error_estimate < 1e-11


def test_auto_falls_back_to_qmc_where_fourier_cannot_converge():
    """Y all but runs along a line, through a narrow spike of sigma."""
    sigma = expression("0.1 + 5*exp(-((y - 0.5)/0.003)^2)")
    asked = request([(1, 1)], sigma=sigma, alpha=0.8, k=1e-4, y0=1, method={"seed": 3})
    response = ouvol.price(asked)
    assert (response.method.kind, response.method.seed) == ("qmc", 3)
    assert response.warnings[0].code == "fell_back_to_qmc"
    assert ouvol.price({**asked, "method": response.method}).results == response.results


@pytest.mark.parametrize("shape", ["exp(-((y - 0.5)/0.003)^2)", "tanh(1e9*(y - 0.5))^3"])
def test_a_spike_or_a_step_between_the_nodes_is_not_missed(shape):
    model = {"sigma": expression(f"0.6 + 0.5*{shape}"), "k": 0.5, "y0": 1}
    [solved], [simulated] = (
        results(method=m, **model) for m in (FOURIER, {**QMC, "tolerance": 1e-4})
    )
    assert abs(solved.price - simulated.price) <= simulated.error_estimate <= 1e-4
    [plain] = results(method={**EULER, "paths": 20_000}, **model)
    assert abs(solved.price - plain.price) <= 4 * plain.std_error + 1e-4


def test_a_series_needs_euler():
    assert ouvol.price(request(convergence={"paths": [10]})).method.kind == "euler"
    with pytest.raises(ouvol.OuvolError, match="convergence: is for the euler method"):
        ouvol.price(request(method=FOURIER, convergence={"paths": [10]}))
