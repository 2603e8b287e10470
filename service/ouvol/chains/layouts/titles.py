"""Labelled values above the header, such as `Spot: 101.5`, or `Date` with the day beside it."""

from itertools import pairwise

from ouvol.chains.headers import meaning_of
from ouvol.chains.sheet import Sheet
from ouvol.chains.table import Table

_FIELDS = {"name": "underlying"} | {
    field: field for field in ("underlying", "spot", "rate", "dividend_yield", "date", "expiry")
}


def annotate(sheet: Sheet, table: Table) -> None:
    for row in table.titles:
        for cell, beside in pairwise([*row, ""]):
            label, _, value = cell.lstrip("# ").replace("=", ":", 1).partition(":")
            meaning, value = meaning_of(label), value.strip() or beside
            field = _FIELDS.get(meaning.field) if meaning else None
            if field and value and not meaning_of(value) and field not in sheet.facts:
                sheet.facts[field], sheet.sources[field] = value, "a title row"
