"""From bytes to text."""

import codecs
import json
import re

from ouvol.chains.reading import ChainReading, unreadable

_OTHER_FORMATS = {b"%PDF": "a PDF document", b"PAR1": "a Parquet file"}
_WESTERN = "cp1252"
_CODE_PAGES = [_WESTERN, "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "mac_roman"]
_FOREIGN_WORDS = re.compile(rb"[\x80-\xff][\x40-\xff]*")
# Latin scripts have a letter beyond ASCII here and there, and others little else.
_OTHER_SCRIPT = re.compile(rb"(?:[\x80-\xff][\x40-\x7f]?){4}").search
_SAMPLE_BYTES = 2**16


def _guess(sample: bytes) -> str:
    """A chain has too few words to tell one Latin code page from another, so the commonest wins
    unless the text is in another script."""
    as_utf8 = sample.decode(errors="replace")
    damaged = as_utf8.count("\ufffd")
    if sum(not letter.isascii() for letter in as_utf8) > 3 * damaged:
        return "utf-8"
    if not _OTHER_SCRIPT(sample):
        return _WESTERN
    from charset_normalizer import from_bytes  # slow to import, and seldom needed

    words = dict.fromkeys(_FOREIGN_WORDS.findall(sample))
    best = from_bytes(b" ".join(words), cp_isolation=_CODE_PAGES).best()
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
    return re.match(r"\{|\[\s*([][{]|$)", start) is not None


def decode(body: bytes, reading: ChainReading) -> str:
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
        start = max(error.start - _SAMPLE_BYTES // 2, 0)
        encoding = _guess(body[start : start + _SAMPLE_BYTES])
        reading.warn("encoding_assumed", f"the file is not valid UTF-8, and was read as {encoding}")
        text = body.decode(encoding, "replace")
    # Old programs end a file with Ctrl-Z or zeros, and joined files have marks inside.
    text = text.rstrip("\0\x1a").replace("\ufeff", "").replace("\u200b", "")
    if text.count("\0") > 1 + len(text) // 1000:
        raise unreadable("is not text; save the chain as CSV")
    if not text or text.isspace():
        raise unreadable("is empty")
    return text.replace("\0", "\ufffd")
