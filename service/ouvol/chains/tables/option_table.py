"""The standard form of every layout: one option to a row, its cells still text."""

from dataclasses import dataclass, field, replace
from datetime import time, tzinfo
from typing import NamedTuple, Self

from ouvol.chains.venues import Venue


class Metadatum(NamedTuple):
    """Something that is said once for all the rows, such as the spot in a title."""

    text: str
    source: str | None = None  # where it was found, if that is worth a warning


@dataclass(frozen=True)
class OptionTable:
    lines: list[int]
    blocks: list[int]  # of the blocks side by side, the one that each row comes from
    columns: dict[str, list[str]]  # by field
    headers: dict[str, str]  # by field, as the file has them

    # The rest of the file, from which a layout knows its vendor.
    header_row: list[str]
    titles: list[list[str]]  # the rows above the header
    footers: list[list[str]]  # the last few rows below it that are no options
    filename: str
    sheet: str
    separator: str
    is_json: bool

    # What layouts add.
    metadata: dict[str, Metadatum] = field(default_factory=dict)  # by field
    zones: dict[str, tzinfo] = field(default_factory=dict)  # of times that state none, by field
    venue: Venue | None = None
    quoted_at: time | None = None
    has_weekdays_only: bool = False
    is_on_futures: bool = False

    def column(self, name: str) -> list[str]:
        return self.columns.get(name) or [""] * len(self.lines)

    def said(self, name: str) -> str:
        return self.metadata[name].text if name in self.metadata else ""

    def with_column(self, name: str, cells: list[str], header: str | None = None) -> Self:
        headers = self.headers | {name: header or self.headers.get(name, name)}
        return replace(self, columns=self.columns | {name: cells}, headers=headers)

    def without_column(self, name: str) -> Self:
        return replace(self, columns={f: cells for f, cells in self.columns.items() if f != name})

    def with_metadata(self, source: str | None = None, **texts: str | None) -> Self:
        """What was found earlier stands."""
        found = {name: Metadatum(text, source) for name, text in texts.items() if text}
        return replace(self, metadata=found | self.metadata)
