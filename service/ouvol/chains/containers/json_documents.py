"""JSON and JSON Lines, and how a vendor's JSON is told from a calibration request."""

import json
import re
from collections.abc import Iterator
from typing import Any

from ouvol.chains.containers.encoding import is_json
from ouvol.chains.reading import unreadable
from ouvol.wire.errors import OuvolError, over_limit
from ouvol.wire.json_text import require_sparse
from ouvol.wire.limits import Limits

# Numbers stay text, as the cells of any other container do.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)
_GAP = re.compile(r"[\s,]*").match


def too_deep(limits: Limits) -> OuvolError:
    return over_limit("body", f"is nested more than {limits.max_chain_depth} levels deep")


def parse_documents(text: str, limits: Limits) -> Iterator[Any]:
    """One document, or one for each line of JSON Lines."""
    require_sparse(text)
    position = len(text) - len(text.lstrip())
    try:
        while position < len(text):
            document, position = _DECODER.raw_decode(text, position)
            yield document
            position = gap.end() if (gap := _GAP(text, position)) else position
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise unreadable(f"is not JSON: {error.msg.removesuffix(' at')} at {place}") from None
    except RecursionError:
        raise too_deep(limits) from None


def is_request(document: Any) -> bool:
    """Whether it is meant as a calibration request, even a faulty one."""
    if not isinstance(document, dict):
        return False
    parts = document.get("market"), document.get("request")
    return isinstance(document.get("quotes"), list) or any(isinstance(p, dict) for p in parts)


def _holds_objects(value: Any) -> bool:
    """Whether some list or object within it has several items, as any table must."""
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return any(isinstance(item, dict | list) and len(item) > 1 for item in items) or any(
        map(_holds_objects, items)
    )


def is_vendor_json(body: bytes, limits: Limits) -> bool:
    """Whether it is for the chain reader. Broken JSON is left to the reader of requests."""
    if not is_json(body):
        return False
    documents = parse_documents(body.decode(json.detect_encoding(body), "replace"), limits)
    try:
        first = next(documents)
        return not is_request(first) and (_holds_objects(first) or bool(next(documents, None)))
    except (OuvolError, RecursionError):
        return False
