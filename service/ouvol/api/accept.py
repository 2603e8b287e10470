"""Which form of an answer a request's Accept header asks for."""

import re
from collections.abc import Sequence

from ouvol.api.body import JSON_TYPE

_WEIGHT = re.compile(r"0(\.[0-9]*)?|\.[0-9]+|1(\.0*)?")
_JSON_RANGES = (JSON_TYPE, "application/*", "*/*")  # the most specific counts


def preferred_type(accept: str, others: Sequence[str]) -> str:
    """JSON, unless one of `others` is named and preferred to it: by weight, and then by order."""
    accept = accept.lower()
    if not any(other in accept for other in others):
        return JSON_TYPE
    weights: dict[str, float] = {}
    for entry in accept.split(","):
        media_range, *parameters = "".join(entry.split()).split(";")
        weight = next((each[2:] for each in parameters if each.startswith("q=")), "1")
        if _WEIGHT.fullmatch(weight):
            weights.setdefault(media_range, float(weight))
    offered = {each: weights[each] for each in weights if each == JSON_TYPE or each in others}
    # JSON that only a wildcard allows comes last, and so loses a tie.
    offered.setdefault(JSON_TYPE, next((weights[r] for r in _JSON_RANGES if r in weights), 0))
    best = max(offered, key=offered.__getitem__)
    return best if offered[best] > 0 else JSON_TYPE
