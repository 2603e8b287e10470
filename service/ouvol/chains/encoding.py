"""From bytes to text."""

import codecs
import json
import re

from ouvol.chains.reading import Reading, unreadable

_OTHER_FORMATS = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"%PDF": "a PDF document",
    b"PAR1": "a Parquet file",
}
_WESTERN = "cp1252"
_CODE_PAGES = [_WESTERN, "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "mac_roman"]
_BEYOND_ASCII = re.compile(rb"[\x80-\xff]+")
_SAMPLE_BYTES = 8192


def _code_page(body: bytes, first: int) -> str:
    """A chain has too few words to tell one Latin code page from another, so the commonest wins
    unless the text is in another script."""
    start = max(body.rfind(b"\n", 0, first) + 1, first - _SAMPLE_BYTES // 2)
    sample = body[start : start + _SAMPLE_BYTES]
    sample = sample[: sample.rfind(b"\n") + 1] or sample
    if max(map(len, _BEYOND_ASCII.findall(sample)), default=0) < 4:
        return _WESTERN
    from charset_normalizer import from_bytes  # slow to import, and seldom needed

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else _WESTERN


def _encoding(body: bytes) -> str:
    """By the byte-order mark, or by where the zero bytes are."""
    encoding = json.detect_encoding(body)
    if encoding == "utf-8" and (head := body[:400]).count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return encoding


def is_json(body: bytes) -> bool:
    """Whether it starts as JSON would. Some headers are in square brackets too."""
    start = body[:4096].decode(_encoding(body), "replace").lstrip()
    return not start or re.match(r"\{|\[\s*([]{]|$)", start) is not None


def decode(body: bytes, reading: Reading) -> str:
    for signature, kind in _OTHER_FORMATS.items():
        if body.startswith(signature):
            raise unreadable(f"is {kind}; save the chain as CSV")
    encoding = _encoding(body)
    try:
        text = body.decode(encoding)
    except UnicodeDecodeError as error:
        if not encoding.startswith("utf-8"):
            raise unreadable(f"is damaged: byte {error.start + 1:,} is not {encoding}") from None
        body = body.removeprefix(codecs.BOM_UTF8)
        encoding = _code_page(body, error.start)
        reading.warn("encoding_assumed", f"the file is not UTF-8, and was read as {encoding}")
        text = body.decode(encoding, "replace")
    # Old programs end a file with Ctrl-Z or zeros, and joined files have marks inside.
    text = text.rstrip("\0\x1a").replace("\ufeff", "").replace("\u200b", "")
    if "\0" in text:
        raise unreadable("is not text; save the chain as CSV")
    if not text or text.isspace():
        raise unreadable("is empty")
    if is_json(body):
        raise unreadable("is JSON, but a chain must be CSV")
    return text
