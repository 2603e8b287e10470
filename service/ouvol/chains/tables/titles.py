"""What titles, footers and the file's name say of all the options, whoever wrote them."""

import re
from collections.abc import Iterator
from itertools import pairwise

from ouvol.chains.cells.dates import dates_in
from ouvol.chains.cells.numbers import is_number
from ouvol.chains.tables.headers import meaning_of, type_of
from ouvol.chains.tables.option_table import Metadatum, OptionTable

# By the label's field. A price in a title is the underlying's.
_FIELDS = {
    f: f for f in ("underlying", "spot", "rate", "dividend_yield", "date", "expiry", "forward")
}
_GUESSES = {"name": "underlying", "last": "spot", "price": "spot"}
_AS_OF = re.compile(r"\bas (?:of|on|at)\b", re.I).search
_TICKER_TITLE = re.compile(r"([$^]?[A-Z]{1,6})(?<!CALL)(?<!PUT) (?i:options) (\d.*)").fullmatch
_EXPIRY_IN_NAME = re.compile(r"(?<![a-z])exp[a-z]*[-_ .=]*", re.I).search


def _labelled(titles: list[list[str]]) -> Iterator[tuple[str, str]]:
    """Labels and their values: `Spot: 101.5`, `Spot` with 101.5 beside it, or with 101.5 below."""
    for row, below in pairwise([*titles, []]):
        is_header = len(row) > 1 and not any(re.search(r"[\d:=]", cell) for cell in row)
        if is_header and sum(map(bool, map(meaning_of, row))) > 1:
            yield from zip(row, below, strict=False)
            continue
        for cell, beside in pairwise([*row, ""]):
            label, _, value = cell.lstrip("# ").replace("=", ":", 1).partition(":")
            yield label, value.strip() or beside


def annotate(table: OptionTable) -> OptionTable:
    values = [
        (meaning.field, value)
        for label, value in _labelled(table.titles)
        if value and (meaning := meaning_of(label)) and not meaning_of(value)
    ]
    times = zip(*map(table.column, ("expiry", "years", "days", "symbol")), strict=True)
    if any(field == "forward" for field, _ in values) and len(set(times)) > 1:
        values = [pair for pair in values if pair[0] != "forward"]  # it can be only one expiry's
    for fields in (_FIELDS, _GUESSES):
        for field, value in values:
            if field in fields and (fields is _FIELDS or field == "name" or is_number(value)):
                table = table.with_metadata("a title row", **{fields[field]: value})
    for row in table.titles + table.footers:
        text = " ".join(row)
        if (words := _AS_OF(text)) and (dates := dates_in(text[words.end() :])):
            table = table.with_metadata("a title or a footer", date=dates[0])
        if (title := _TICKER_TITLE(text.strip())) and dates_in(title[2]):
            table = table.with_metadata(underlying=title[1])
    if words := _EXPIRY_IN_NAME(table.filename):
        rest = table.filename[words.end() :].replace("_", "-")
        expiry = next(filter(rest.startswith, dates_in(rest)), None)
        table = table.with_metadata("the file's name", expiry=expiry)
    if "type" not in table.columns and (side := type_of(table.sheet)):
        table = table.with_column("type", [side] * len(table.lines))
    return table


def unlabelled_dates(table: OptionTable) -> list[list[Metadatum]]:
    """The dates in the titles, in the sheet's name and in the file's name. Each could be the day of
    the quotes, or their expiry."""
    places = {
        "a title row": [" ".join(row) for row in table.titles],
        "the sheet's name": [table.sheet.replace("_", "-")],
        "the file's name": [table.filename.replace("_", "-")],
    }
    return [
        [Metadatum(date, source) for text in texts for date in dates_in(text)]
        for source, texts in places.items()
    ]
