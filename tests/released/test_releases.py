"""What each release answered and offered, this one still does."""

import pytest

import ouvol
from tests.released.comparison import assert_keeps
from tests.released.interface import broken_promises, describe
from tests.released.record import releases
from tests.released.replay import replay

RELEASES = releases()
EXCHANGES = {
    f"{release}-{number}{exchange['call'].get('url', '-command')}": exchange
    for release, saved in RELEASES.items()
    for number, exchange in enumerate(saved["exchanges"])
}


@pytest.mark.parametrize("exchange", EXCHANGES.values(), ids=EXCHANGES)
def test_a_saved_call_gets_its_saved_answer(client, exchange):
    status, answer = replay(client, exchange["call"])
    assert status == exchange["status"], answer
    assert_keeps(exchange["answer"], answer)


@pytest.mark.parametrize(
    ("url", "kind"),
    [
        ("/v1/price", ouvol.PriceResponse),
        ("/v1/calibrate", ouvol.CalibrationResponse),
        ("/v1/chain", ouvol.ChainResponse),
    ],
)
def test_saved_answers_still_open_in_python(url, kind):
    saved = [e for e in EXCHANGES.values() if (e["call"].get("url"), e["status"]) == (url, 200)]
    assert saved
    for exchange in saved:
        assert_keeps(exchange["answer"], kind.model_validate(exchange["answer"]).model_dump())


@pytest.mark.parametrize("release", RELEASES)
def test_no_released_name_type_or_default_has_changed(client, release):
    assert list(broken_promises(RELEASES[release], describe(client))) == []
