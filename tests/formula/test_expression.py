import contextlib
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ouvol.formula.formula import Formula
from ouvol.formula.kinks import kinks
from ouvol.formula.smoothness import hoelder_exponent
from tests.support import ABS_AFFINE, EULER, expression, refusal, request, results

Y = np.linspace(-2.03, 2.11, 23)


def formula(text):
    return Formula.bind(text, {"a": 1.5, "lambda": 0.25}, gives_variance=True)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-y^2", -(Y**2)),
        ("2*y**2", 2 * Y**2),
        ("2^-y", 2**-Y),
        ("2^3^2 + y", 512 + Y),
        ("1 - y - 2", -1 - Y),
        ("8 / y / 2", 4 / Y),
        ("y^-3", Y**-3.0),
        ("max(y, 0)^1.5", np.maximum(Y, 0) ** 1.5),
        ("min(y, 1, -y)", -np.abs(Y)),
        ("lambda*abs(y)\n+ .5e1*a", 0.25 * np.abs(Y) + 7.5),
        ("+".join(["y"] * 500), 500 * Y),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_precedence_and_syntax(text, expected):
    np.testing.assert_allclose(formula(text).variance(Y), expected, rtol=1e-13)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("exp(2*y)^(y/3)", np.exp(2 * Y) ** (Y / 3)),
        ("y + 2*(y - 1)^(0*y) - 1", Y + 1),
        ("1/y - tanh(3*y)*exp(-y)", 1 / Y - np.tanh(3 * Y) * np.exp(-Y)),
        ("3*(2*exp(y) + 1) - 4", 6 * np.exp(Y) - 1),
        ("y*(2*(y*(1 + y))) + y*(1 - y*(2 - y))*y", 2 * Y**2 * (1 + Y) + (Y * (1 - Y)) ** 2),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_steps_that_share_an_instruction_or_take_several(text, expected):
    np.testing.assert_allclose(formula(text).variance(Y), expected, rtol=1e-13, atol=1e-14)


@pytest.mark.parametrize("count", [1, 8, 9, 17, 512, 521])
@pytest.mark.parametrize("degree", range(2, 8))
def test_a_polynomial_is_one_instruction_that_rounds_as_horners_rule(degree, count):
    y = np.random.default_rng(count).normal(size=count)
    # A product with 0.5 is exact, so it is the same whether or not the processor fuses it.
    text, expected = "0.5", 0.5
    for coefficient in np.random.default_rng(degree).normal(size=degree).tolist():
        text, expected = f"{coefficient} + y*({text})", coefficient + y * expected
    assert len(formula(text).program.code) == 1
    assert np.array_equal(formula(text).variance(y), expected)


def combine(parts):
    unary = {"abs": np.abs, "tanh": np.tanh, "-": np.negative}
    binary = {"+": np.add, "-": np.subtract, "*": np.multiply}
    picks = {"min": np.minimum, "max": np.maximum}
    return st.one_of(
        st.builds(lambda f, a: (f"{f}({a[0]})", unary[f](a[1])), st.sampled_from([*unary]), parts),
        st.builds(lambda a, b: (f"({a[0]})/(1+({b[0]})^2)", a[1] / (1 + b[1] ** 2)), parts, parts),
        st.builds(
            lambda f, a, b: (f"({a[0]}){f}({b[0]})", binary[f](a[1], b[1])),
            *(st.sampled_from([*binary]), parts, parts),
        ),
        st.builds(
            lambda f, a, b: (f"{f}({a[0]},{b[0]})", picks[f](a[1], b[1])),
            *(st.sampled_from([*picks]), parts, parts),
        ),
    )


LEAVES = st.sampled_from([("y", Y), ("a", 1.5), ("2", 2.0), ("0", 0.0), ("1", 1.0), ("0.3", 0.3)])


@given(st.recursive(LEAVES, combine, max_leaves=12))
def test_random_formulas_match_numpy(case):
    text, expected = case
    np.testing.assert_allclose(formula(text).variance(Y), expected + 0 * Y, rtol=1e-11, atol=1e-11)
    assert formula(text).at(float(Y[3])) == pytest.approx((expected + 0 * Y)[3], 1e-11, 1e-11)


TOKENS = "y a 1 0 9 1e308 . e + - * / ^ ** ( ) ( ) , abs exp log sqrt tanh min max _ ; \x00 é"


@given(st.lists(st.sampled_from(TOKENS.split(" ")), max_size=25).map("".join) | st.text())
def test_any_text_is_read_or_refused(text):
    with contextlib.suppress(ValueError, KeyError):
        assert formula(text).variance(Y).shape == Y.shape


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("", "ends where"),
        ("2y", "character 2"),
        ("0,2", "character 2"),
        ("abs(y", "')'"),
        ("min(y)", "','"),
        ("sin(y)", "abs, exp, log"),
        ("flor + y", "did you mean 'floor'"),
        ("Y", "did you mean 'y'"),
        ("__import__('os')", "functions are"),
        ("y.real", "character 2"),
        ("9^9^9^9", "not a finite number"),
        ("y + 1/0", "1 / 0"),
        ("9" * 400, "too large"),
        ("(" * 33 + "y" + ")" * 33, "33 deep; the limit is 32"),
        ("-" * 999 + "y", "deep"),
        ("y+" * 501, "1,002 characters; the limit is 1,000"),
    ],
    ids=lambda text: text[:16],
)
def test_bad_text_is_refused_with_its_place(client, text, says):
    response = client.post("/v1/price", json=request(sigma=expression(text, floor=0.1)))
    field, message = refusal(response)
    assert field == "model.sigma.variance"
    assert says in message


@pytest.mark.parametrize(
    ("text", "says", "low", "high"),
    [
        ("y", "negative", -0.01, 0),
        ("sqrt(y)", "undefined", -0.01, 0),
        ("max(log(y), 1)", "undefined", -0.01, 0),
        ("1/(y*y - 0.02)^2", "infinite|overflows", 0.14, 0.15),
        ("-1", "negative", 0.1, 0.1),
    ],
)
def test_a_bad_variance_where_y_goes_is_refused_with_that_y(client, text, says, low, high):
    field, message = refusal(client.post("/v1/price", json=request(sigma=expression(text))))
    assert field == "model.sigma"
    assert re.search(says, message)
    assert low <= abs(y := float(re.search(r"y = (\S+),", message)[1])) * np.sign(high or y) <= high


def test_a_bad_variance_where_y_never_goes_is_no_obstacle():
    [ours] = results(y0=1, mean=1, sigma=expression("y"), method=EULER)
    [same] = results(y0=1, mean=1, sigma={**ABS_AFFINE, "b": 0}, method=EULER)
    assert ours.price == same.price


def test_kinks_are_found_wherever_they_are():
    found = kinks(formula("abs(y - 0.3) + max(exp(y), 2) + sqrt(abs(y + 1))"), -2, 2)
    assert found == pytest.approx([-1, 0.3, np.log(2)], abs=1e-14)


@pytest.mark.parametrize(
    ("text", "gamma"),
    [
        ("a*abs(y) + 0.2", 1),
        ("sqrt(abs(y)) + 0.1", 0.5),
        ("2 + tanh(y)", 1),
        ("min(abs(y)^0.25, 3) + 1", 0.25),
        ("abs(y)", None),
        ("exp(y) + 0.2", None),
        ("y^2 + 1", None),
        ("abs(y) + sqrt(abs(y)) + 1", None),
    ],
)
def test_hoelder_exponent(text, gamma):
    assert hoelder_exponent(formula(text)) == gamma
