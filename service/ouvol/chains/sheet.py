"""The standard form of every layout: one option to a row, its cells still text."""

from dataclasses import dataclass, field
from datetime import time

from ouvol.chains.venues import Venue


@dataclass
class Sheet:
    lines: list[int]
    columns: dict[str, list[str]]  # by field
    headers: dict[str, str]  # as the file has them
    # What titles or the file's name say of all the rows, by field.
    facts: dict[str, str] = field(default_factory=dict)
    # Where a fact was found, if that is worth a warning.
    sources: dict[str, str] = field(default_factory=dict)
    venue: Venue | None = None
    quoted_at: time | None = None
    has_weekdays_only: bool = False
    # The first and the second of two sides, if nothing says which has the calls.
    unnamed_sides: list[int] | None = None

    def column(self, name: str) -> list[str]:
        return self.columns.get(name) or [""] * len(self.lines)
