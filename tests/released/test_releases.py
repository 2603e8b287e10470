"""What each release answered and offered, this one still does."""

import json
import math

import pytest

import ouvol
from tests.released.record import FOLDER, names

RELEASES = {path.stem: json.loads(path.read_text()) for path in FOLDER.glob("*.json")}
EXCHANGES = {
    f"{release}-{number}{exchange['call']['url']}": exchange
    for release, saved in RELEASES.items()
    for number, exchange in enumerate(saved["exchanges"])
}
# Words may improve, and an error bound may be any that the tolerance allows.
FREE = {"version", "detail", "message", "error_estimate", "std_error", "greeks_std_error"}


def allowance(old, new, key, path):
    """How far a figure may have moved: a price within its stated errors, the rest a little."""
    if key == "price" and old.get("error_estimate") is not None:
        return old["error_estimate"] + new["error_estimate"]
    # A fit settles on its error, and its numbers only to the square root of that precision.
    return 1e-9 + (3e-3 if path.startswith("answer.model") else 1e-4) * abs(old[key])


def assert_keeps(old, new, path="answer"):
    if isinstance(old, list):
        assert len(new) == len(old), path
        for place, pair in enumerate(zip(old, new, strict=True)):
            assert_keeps(*pair, f"{path}[{place}]")
    elif isinstance(old, dict):
        for key, value in old.items():
            if key in FREE:
                assert type(new[key]) is type(value), f"{path}.{key}"
            elif isinstance(value, float):
                assert abs(new[key] - value) <= allowance(old, new, key, path), f"{path}.{key}"
            elif key == "greeks" and old["std_error"] and value:
                for name, greek in value.items():
                    noise = math.hypot(*(row["greeks_std_error"][name] for row in (old, new)))
                    assert abs(new[key][name] - greek) <= 4 * noise + 1e-3 * abs(greek), name
            else:
                assert_keeps(value, new[key], f"{path}.{key}")
    else:
        assert new == old, path


@pytest.mark.parametrize("exchange", EXCHANGES.values(), ids=EXCHANGES)
def test_a_saved_request_gets_its_saved_answer(client, exchange):
    response = client.request(**exchange["call"])
    assert response.status_code == exchange["status"]
    assert_keeps(exchange["answer"], response.json())


@pytest.mark.parametrize(
    ("url", "kind"),
    [("/v1/price", ouvol.PriceResponse), ("/v1/calibrate", ouvol.CalibrationResponse)],
)
def test_saved_answers_still_open_in_python(url, kind):
    saved = [e for e in EXCHANGES.values() if (e["call"]["url"], e["status"]) == (url, 200)]
    assert saved
    for exchange in saved:
        assert_keeps(exchange["answer"], kind.model_validate(exchange["answer"]).model_dump())


@pytest.mark.parametrize("release", RELEASES)
def test_no_released_name_has_gone(client, release):
    current = names(client)
    for place, released in RELEASES[release]["names"].items():
        assert set(released) <= set(current[place]), place
