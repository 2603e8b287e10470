"""From bytes to JSON data."""

import json
import re
from typing import Any

from ouvol.wire.errors import OuvolError, over_limit

_STRINGS = re.compile(r'"(?:[^"\\]++|\\.?)*+"?', re.DOTALL)
_MOST_KEYS = 100


class Fault:
    """Stands in for a value that decoding found wrong, so that validation says where it is."""

    def __init__(self, message: str) -> None:
        self.message = message

    def __repr__(self) -> str:
        return self.message


_GIVEN_TWICE = Fault("is given twice; keep one")
_TOO_MANY_KEYS = Fault(f"has more than {_MOST_KEYS} fields; no object here takes so many")


def _to_object(pairs: list[tuple[str, Any]]) -> Any:
    if len(pairs) > _MOST_KEYS:
        return _TOO_MANY_KEYS
    fields = dict(pairs)
    if len(fields) < len(pairs):
        keys = [key for key, _ in pairs]
        fields.update({key: _GIVEN_TWICE for key in fields if keys.count(key) > 1})
    return fields


def _to_integer(digits: str) -> float:
    # Python refuses very long integers, and as floats they are refused by name.
    return int(digits) if len(digits) < 100 else float(digits)


_DECODER = json.JSONDecoder(object_pairs_hook=_to_object, parse_int=_to_integer)


def require_sparse(text: str) -> None:
    """A body of little but brackets would swell thirtyfold in memory. No request is like that."""
    most = 1000 + len(text) // 20
    if len(text) > 2**18 and text.count("[") + text.count("{") > most:
        structure = _STRINGS.sub("", text)
        if (count := structure.count("[") + structure.count("{")) > most:
            raise over_limit("body", f"has {count:,} lists and objects; its size allows {most:,}")


def decode(body: bytes) -> Any:
    """JSON in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    try:
        text = body.decode(json.detect_encoding(body))
        require_sparse(text)
        return _DECODER.decode(text)
    except UnicodeDecodeError as error:
        fault = f"byte {error.start + 1} is not valid {error.encoding}; save it as UTF-8"
    except json.JSONDecodeError as error:
        fault = f"{error.msg.removesuffix(' at')} at line {error.lineno}, column {error.colno}"
        found = error.doc[error.pos : error.pos + 12].partition("\n")[0]
        fault += f", where it has {found!a}" if found else ", where the line ends"
    except RecursionError:
        fault = "its brackets are nested too deep"
    raise OuvolError("invalid_json", f"The body is not JSON: {fault}.")
