"""`auto` and the refusals follow from what the methods declare."""

import pytest

import ouvol
from ouvol.contracts.catalogue import BOOKS
from ouvol.contracts.digital import Digitals
from ouvol.contracts.european import Europeans
from ouvol.methods import support
from ouvol.methods.euler.method import Euler
from ouvol.methods.fourier.method import Fourier
from ouvol.methods.paths.method import MonteCarlo
from ouvol.methods.pde.method import Pde
from ouvol.methods.qmc.method import Qmc
from tests.support import constant, request

EUROPEAN = {"strike": 1, "maturity": 1}
DIGITAL = {"kind": "digital", **EUROPEAN}
PERIODS = [{"until": 0.5, "level": 2}, {"until": 1}]
SERIES = {"paths": [10]}


@pytest.fixture
def declare(monkeypatch):
    """Replaces a declaration for one test."""

    def replace(owner, name, value):
        monkeypatch.setattr(owner, name, value)
        support.supporting.cache_clear()

    yield replace
    support.supporting.cache_clear()


def priced(option=EUROPEAN, **fields):
    return ouvol.price(request([option], sigma=constant(0.2), **fields))


def refusal(option=EUROPEAN, **fields):
    with pytest.raises(ouvol.OuvolError) as raised:
        priced(option, **fields)
    assert raised.value.code == "invalid_request"
    [fault] = raised.value.errors
    return f"{fault.field} {fault.message}"


@pytest.mark.parametrize("book", BOOKS.values())
def test_every_contract_has_a_method_with_or_without_periods(book):
    assert support.supporting(book) == support.supporting(book, ("model.periods",)) != ()


def test_auto_takes_the_first_method_in_order_of_preference(declare):
    assert priced().method.kind == "fourier"
    declare(support, "METHODS", (Euler, Fourier))
    assert priced(method={"seed": 5, "tolerance": 1e-3}).method.seed == 5
    assert priced(DIGITAL).method.kind == "fourier"


def test_auto_passes_over_a_method_that_lacks_a_feature(declare):
    expected = priced(periods=PERIODS).results[0].price
    declare(Fourier, "features", ())
    response = priced(periods=PERIODS)
    assert response.method.kind == "qmc"
    assert response.results[0].price == pytest.approx(expected, abs=1e-12)
    assert priced().method.kind == "fourier"


def test_a_contract_with_no_method_is_refused_by_name(declare):
    assert refusal(DIGITAL, method={"kind": "qmc"}) == (
        "options[0].kind is digital, which qmc cannot price; set method.kind to fourier or auto"
    )
    declare(Fourier, "contracts", (Europeans,))
    declare(MonteCarlo, "contracts", ())
    for method in (None, {"kind": "fourier"}):
        assert refusal(DIGITAL, method=method) == (
            "options[0].kind is digital, which no method can price"
        )


def test_the_method_that_a_refusal_suggests_supports_the_features_too(declare):
    declare(Fourier, "features", ())
    declare(Pde, "contracts", (Digitals,))
    assert "to pde or auto" in refusal(DIGITAL, method={"kind": "qmc"}, periods=PERIODS)


def test_a_feature_is_refused_by_name_and_never_ignored(declare):
    declare(MonteCarlo, "features", ())
    declare(Fourier, "features", ())
    assert refusal(method={"kind": "fourier"}, periods=PERIODS) == (
        "model.periods is for the qmc or euler or pde method, not fourier; remove one of them"
    )
    assert refusal(DIGITAL, periods=PERIODS).startswith(
        "model.periods is for european or american or barrier or touch options only, "
        "and one here is digital"
    )
    declare(Euler, "features", ("convergence",))
    assert refusal(periods=PERIODS, convergence=SERIES) == (
        "convergence cannot be used with model.periods; remove one of them"
    )
    for method in (Qmc, Pde):
        declare(method, "features", ())
    assert refusal(periods=PERIODS) == "model.periods is supported by no method; remove it"


def test_a_convergence_series_is_for_europeans_by_euler():
    assert priced(convergence=SERIES).method.kind == "euler"
    assert refusal(method={"kind": "pde"}, convergence=SERIES) == (
        "convergence is for the euler method, not pde; remove one of them"
    )
    assert refusal(DIGITAL, convergence=SERIES) == (
        "convergence is for european options only, and one here is digital; remove one of them"
    )
