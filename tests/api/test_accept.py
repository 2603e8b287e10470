"""The choice among JSON, the stream and CSV."""

import pytest

from ouvol.api.accept import preferred_type

JSON, STREAM, CSV = "application/json", "application/x-ndjson", "text/csv"


@pytest.mark.parametrize(
    ("accept", "expected"),
    [
        ("Text/CSV; charset=utf-8", CSV),
        (f"*/*, {CSV}", CSV),
        (f"{JSON}, {CSV}", JSON),
        (f"{CSV}, {STREAM}", CSV),
        (f"{CSV};q=0.5, {STREAM}", STREAM),
        (f"{CSV};q=0.5, */*", JSON),
        (f"{CSV};q=0", JSON),
        ("text/*", JSON),
    ],
)
def test_weight_decides_and_then_order(accept, expected):
    assert preferred_type(accept, [STREAM, CSV]) == expected


def test_a_route_without_a_table_ignores_csv():
    assert preferred_type(CSV, [STREAM]) == JSON
    assert preferred_type(f"{CSV}, {STREAM}", [STREAM]) == STREAM
