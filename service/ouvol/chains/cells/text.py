"""Text from a file: tidied for reading, and quoted for messages."""

import json
import re
import unicodedata
from collections.abc import Sequence

# So much of a cell, and so many choices, make a message that can still be read at a glance.
_LONGEST_QUOTED = 50
_MOST_LISTED = 30
_UNTIDY = re.compile(r"""[\s"']""").search


def tidy(cell: str) -> str:
    """Without spaces, or what keeps a spreadsheet from converting the cell."""
    cell = cell.strip().replace("\N{NO-BREAK SPACE}", " ")
    return cell.lstrip("=").strip("\"' ") if cell.startswith(('="', "'", '"')) else cell


def tidy_column(cells: list[str]) -> list[str]:
    """Most columns need nothing, which one look at all their cells shows."""
    if not _UNTIDY("".join(cells)):
        return cells
    tidied = {cell: tidy(cell) for cell in set(cells)}
    return [tidied[cell] for cell in cells]


def unaccented(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


def quoted(text: str) -> str:
    """In quotation marks. Letters of any script stay; control characters are escaped."""
    escaped = "".join(
        c if c.isprintable() and c not in '"\\' else json.dumps(c)[1:-1]
        for c in text[: _LONGEST_QUOTED + 1]
    )
    return (
        f'"{escaped}"' if len(escaped) <= _LONGEST_QUOTED else f'"{escaped[:_LONGEST_QUOTED]}..."'
    )


def joined(items: Sequence[str]) -> str:
    """With commas, and a count in place of the end of a long list."""
    more = f" and {len(items) - _MOST_LISTED:,} more" if len(items) > _MOST_LISTED else ""
    return ", ".join(items[:_MOST_LISTED]) + more


def listed(choices: Sequence[str]) -> str:
    return joined([quoted(choice) for choice in choices])
