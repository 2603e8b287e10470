"""From a vendor's JSON to a table: the records that are options, and what each inherits.

A record is an option if it has a quote, and a strike or a symbol that spells one out. It inherits
from the objects that enclose it, from their other parts (Yahoo's `quote`, Schwab's `underlying`),
and from the keys on the way to it, which may be a type, an expiry, a strike or a symbol.
"""

import functools
import re
from collections import defaultdict
from collections.abc import Iterable
from itertools import islice
from typing import Any, NamedTuple

from ouvol.chains.cells.dates import dates_in, is_unix_time
from ouvol.chains.cells.numbers import is_number
from ouvol.chains.cells.symbols import read_symbol
from ouvol.chains.containers.json_documents import too_deep
from ouvol.chains.containers.raw_table import RawTable, require_few_gaps
from ouvol.chains.layouts import yahoo
from ouvol.chains.reading import ChainReading, too_many_rows, unreadable
from ouvol.chains.tables.headers import QUOTED, meaning_of, type_of
from ouvol.wire.errors import over_limit

Fields = dict[str, str]  # by field, or by key

_NUMERIC = ("spot", "strike", "forward", "rate", "dividend_yield", "years", "days")
# What a field of an enclosing object says of the options. Its prices are the underlying's.
_INHERITED = {
    field: field
    for field in (*_NUMERIC, "underlying", "date", "expiry", "type", "root", "exercise")
} | {"price": "spot", "last": "spot", "name": "underlying"}
_PRECEDENCE = {field: place for place, field in enumerate(_INHERITED)}
# An object beside the options counts only under such a key, and only for these fields.
_DESCRIBES_UNDERLYING = re.compile("quote|underl|stock|meta", re.I).search
_OF_UNDERLYING = ("spot", "underlying", "date")
_TERMS = ("symbol", "type", "strike", "expiry")
_SAYS_TYPE = re.compile("(call|put)s?(?![a-z])").match
_NESTED = (dict, list)
# An object with more keys is a collection, whose keys are not worth looking up as headers.
_MOST_KEYS = 1000
_LONGEST_KEY = 80  # that could be a symbol or a date


class _JsonRecord(NamedTuple):
    own: dict[str, Any]
    inherited: Fields


class _KeyRoles(NamedTuple):
    """What the keys of an object mean. A chain has many records, but few shapes."""

    quotes: list[str]
    strikes: list[str]
    names: list[str]


def _roles(scope: dict[str, Any]) -> _KeyRoles:
    return _roles_of_keys(tuple(scope) if len(scope) <= _MOST_KEYS else ())


@functools.lru_cache(maxsize=16)  # few, since it outlives the request
def _roles_of_keys(keys: tuple[str, ...]) -> _KeyRoles:
    fields = {key: meaning.field for key in keys if (meaning := meaning_of(key))}
    return _KeyRoles(
        [key for key, field in fields.items() if field in QUOTED],
        [key for key, field in fields.items() if field == "strike"],
        [key for key, field in fields.items() if field in ("symbol", "name", "id")],
    )


def _text(value: Any) -> str:
    if isinstance(value, str):  # an escape may stand for half a character
        return value if value.isascii() else value.encode(errors="replace").decode()
    if isinstance(value, dict) and isinstance(value.get("raw"), str):  # {"raw": 1.5, "fmt": "1.50"}
        return _text(value["raw"])
    return str(value).lower() if isinstance(value, bool) else ""


def _flattened(record: dict[str, Any]) -> dict[str, Any]:
    """With the fields of its parts, such as `last_quote` or `greeks`, as its own."""
    if dict not in map(type, record.values()) or len(record) > _MOST_KEYS:
        return record
    flat = {key: value for key, value in record.items() if not isinstance(value, dict)}
    for name, part in record.items():
        is_object = isinstance(part, dict) and len(part) <= _MOST_KEYS
        if not is_object or _said_by_key(name) or _is_option(part, {}):
            continue
        if text := _text(part):
            flat[name] = text
            continue
        for key, value in part.items():
            is_qualified = "underl" in name.lower() or meaning_of(f"{name} {key}")
            flat.setdefault(f"{name} {key}" if is_qualified else key, value)
    return flat


def _is_option(record: dict[str, Any], inherited: Fields) -> bool:
    roles = _roles(record)
    if all(isinstance(record[key], _NESTED) for key in roles.quotes):
        return False
    if "strike" in inherited or "symbol" in inherited:
        return True
    if any(isinstance(record[key], str) for key in roles.strikes):
        return True
    return any(read_symbol(_text(record[key])) for key in roles.names)


def _said_by_key(key: str) -> Fields:
    """Of a key such as `CE`, `callExpDateMap`, `2021-05-21:3` or `215.0`."""
    return _said_by_short_key(key) if len(key) <= _LONGEST_KEY else {}


@functools.lru_cache(maxsize=256)
def _said_by_short_key(key: str) -> Fields:
    if side := key if type_of(key) else (found := _SAYS_TYPE(key)) and found[1]:
        return {"type": side}
    if read_symbol(key):
        return {"symbol": key}
    if dates := [key] if is_unix_time(key) else dates_in(key):
        return {"expiry": dates[0]}
    return {"strike": key} if is_number(key) else {}


def _is_value_for(field: str, text: str) -> bool:
    """Short keys such as `s` and `type` often mean something else."""
    if field == "type":
        return bool(type_of(text))
    return field not in _NUMERIC or is_number(text)


def _said_by(scope: dict[str, Any]) -> Fields:
    """What an object's plain values say of the options within or beside it."""
    ranked = sorted(
        (_PRECEDENCE[meaning.field], meaning.rank, _INHERITED[meaning.field], text)
        for key, value in islice(scope.items(), _MOST_KEYS)
        if (text := _text(value))
        and (meaning := meaning_of(yahoo.QUOTE_KEYS.get(key, key)))
        and meaning.field in _INHERITED
        and not meaning.side
        and _is_value_for(_INHERITED[meaning.field], text)
    )
    return {field: text for _, _, field, text in reversed(ranked)}


def _from_rows(names: list[Any], rows: list[Any]) -> list[dict[str, Any]]:
    keys = [_text(name) for name in names]
    return [dict(zip(keys, row, strict=False)) for row in rows if isinstance(row, list)]


def _starts_with_header(rows: list[Any]) -> bool:
    first = rows[0] if len(rows) > 1 else None
    return isinstance(first, list) and all(isinstance(c, str) and not is_number(c) for c in first)


def _as_records(scope: dict[str, Any]) -> list[dict[str, Any]] | None:
    """A table stored by column, or as names and rows, as pandas and some APIs write it."""
    names, rows = scope.get("columns"), scope.get("data")
    if isinstance(names, list) and isinstance(rows, list):
        return _from_rows(names, rows)
    roles = _roles(scope)
    keys = roles.quotes[:1] + (roles.strikes or roles.names)[:1]
    if len(keys) < 2 or not all(isinstance(scope[key], _NESTED) for key in keys):
        return None
    columns = {
        key: [*value.values()] if isinstance(value, dict) else value
        for key, value in scope.items()
        if isinstance(value, _NESTED) and len(value) == len(scope[keys[0]])
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


class _RecordFinder:
    """Walks through documents, and gathers their options, and their other objects by roles."""

    def __init__(self, reading: ChainReading) -> None:
        self._reading = reading
        self.options: list[_JsonRecord] = []
        self.others: dict[tuple[str, ...], list[_JsonRecord]] = defaultdict(list)

    def visit(self, items: Iterable[Any], inherited: Fields, depth: int) -> None:
        limits = self._reading.limits
        for item in items:
            if not isinstance(item, _NESTED):
                continue
            self._reading.check()
            if depth > limits.max_chain_depth:
                raise too_deep(limits)
            if isinstance(item, list):
                if len(item) > limits.max_chain_rows and isinstance(item[0], dict):
                    raise too_many_rows(limits)
                rows = _from_rows(item[0], item[1:]) if _starts_with_header(item) else item
                self.visit(rows, inherited, depth + 1)
            elif _is_option(flat := _flattened(item), inherited):
                self.options.append(_JsonRecord(flat, inherited))
                if len(self.options) > limits.max_chain_rows:
                    raise too_many_rows(limits)
            else:
                self._enter(item, inherited, depth)

    def _enter(self, scope: dict[str, Any], inherited: Fields, depth: int) -> None:
        self.others[tuple(scope)].append(_JsonRecord(scope, inherited))
        parts = {key: value for key, value in scope.items() if isinstance(value, _NESTED)}
        if not parts:
            return
        for key, part in parts.items():
            if isinstance(part, dict) and _DESCRIBES_UNDERLYING(key):
                said = _said_by(part)
                inherited = inherited | {f: said[f] for f in _OF_UNDERLYING if f in said}
        inherited = inherited | _said_by(scope)
        if (records := _as_records(scope)) is not None:
            self.visit(records, inherited, depth + 1)
            return
        for key, part in self._reading.each(parts.items()):
            self.visit([part], inherited | _said_by_key(key), depth + 1)


def _without_copies(records: list[_JsonRecord], rows: list[list[str]]) -> list[int]:
    """The positions of the records to keep. NSE repeats some under `filtered`, where they inherit
    less."""
    kept: dict[tuple[str, ...], list[int]] = {}
    for i, (record, row) in enumerate(zip(records, rows, strict=True)):
        terms = (record.inherited.get(field, "") for field in _TERMS)
        alike = kept.setdefault((*row, *terms), [])
        earlier = records[alike[-1]].inherited.items() if alike else None
        if earlier is not None and earlier <= record.inherited.items():
            alike[-1] = i
        elif earlier is None or not record.inherited.items() <= earlier:
            alike.append(i)
    return sorted(i for alike in kept.values() for i in alike)


def _to_table(records: list[_JsonRecord], reading: ChainReading) -> RawTable:
    shapes = dict.fromkeys(tuple(record.own) for record in records)
    keys = list(dict.fromkeys(key for shape in shapes for key in shape))
    if len(keys) > (most := reading.limits.max_chain_columns):
        raise over_limit("body", f"has {len(keys):,} fields in its records; the limit is {most:,}")
    require_few_gaps(sum(len(keys) - len(record.own) for record in records), reading)
    rows = [[_text(own.get(key)) for key in keys] for own, _ in reading.each(records)]
    # What the records say themselves counts before what they inherit.
    own_fields = {
        meaning.field
        for i, key in enumerate(keys)
        if (meaning := meaning_of(key))
        and any(type_of(row[i]) if meaning.field == "type" else row[i] for row in rows)
    }
    if _is_option(records[0].own, {}):  # then a number as its key is only an index
        own_fields.add("strike")
    offered = dict.fromkeys(field for record in records for field in record.inherited)
    added = [field for field in offered if field not in own_fields]
    kept = _without_copies(records, rows)
    body = [rows[i] + [records[i].inherited.get(field, "") for field in added] for i in kept]
    header = [*map(_text, keys), *added]
    return RawTable([0, *(i + 1 for i in kept)], [header, *body], is_json=True)


def read_records(documents: Iterable[Any], reading: ChainReading) -> RawTable:
    """With no key that is known, the commonest kind of object is taken, for `columns` to name."""
    finder, most = _RecordFinder(reading), reading.limits.max_chain_rows
    finder.visit(documents, {}, 1)
    tables = (records for keys, records in finder.others.items() if len(keys) > 1)
    records = finder.options or max(tables, key=len, default=[])
    if not records:
        raise unreadable("is JSON, but has no records that could be options")
    if len(records) > most:
        raise too_many_rows(reading.limits)
    return _to_table(records, reading)
