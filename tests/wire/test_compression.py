"""Inflating gzip, against the standard library's writer."""

import gzip
import zlib

import pytest

from ouvol import OuvolError
from ouvol.wire.compression import inflate

TEXT = b"".join(b"%d," % number**3 for number in range(20_000))
PACKED = gzip.compress(TEXT)


@pytest.mark.parametrize("size", [50, 5000, len(TEXT)])
@pytest.mark.parametrize("padding", [0, 5000])
def test_members_are_joined_up_to_exactly_the_limit(size, padding):
    members = (gzip.compress(TEXT[start : start + size]) for start in range(0, len(TEXT), size))
    body = b"".join(members) + gzip.compress(b"") + bytes(padding)
    assert inflate(body, len(TEXT)) == TEXT
    with pytest.raises(OuvolError, match="once inflated"):
        inflate(body, len(TEXT) - 1)


@pytest.mark.parametrize(
    ("body", "fault"),
    [
        (PACKED[:2], "cut short"),
        (PACKED[:5000], "cut short"),
        (PACKED[:-1], "cut short"),
        (PACKED + PACKED[:20], "cut short"),
        (PACKED[:-8] + bytes(8), "damaged"),
        (PACKED + b"more", "other data follows"),
        (gzip.compress(PACKED), "twice"),
        (zlib.compress(TEXT), "not compressed that way"),
        (b"", "not compressed that way"),
    ],
    ids=range(9),
)
def test_bad_data_is_refused_with_its_fault(body, fault):
    with pytest.raises(OuvolError, match=fault) as raised:
        inflate(body, 10**15)
    assert raised.value.code == "invalid_gzip"
