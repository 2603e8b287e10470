"""Whether the options are American."""

from typing import Any

from ouvol.chains.listings import Listing
from ouvol.chains.reading import Reading
from ouvol.chains.venues import Venue, is_american
from ouvol.wire.explanations import shown

_STYLES = {"a": "american", "e": "european"}


def mark_exercise(
    quotes: list[dict[str, Any]],
    listings: list[Listing],
    underlying: str,
    venue: Venue | None,
    reading: Reading,
) -> None:
    """The caller's word counts first, then the file's, then what is usual for the underlying."""
    usual = "american" if is_american(underlying, venue) else "european"
    stated = [reading.given.exercise or _STYLES.get(x.exercise) for x in listings]
    if not all(stated) and (usual == "american" or not (venue or underlying)):
        which = f"options on {shown(underlying)}" if underlying else "the options"
        message = f"{which} were taken to be {usual.title()}; if wrong, give `exercise`"
        reading.warn("exercise_assumed", message)
    for quote, style in zip(quotes, stated, strict=True):
        if (style or usual) == "american":
            quote["kind"] = "american"
