"""Random chains are read rightly, and damaged ones get an answer or a refusal."""

import json
import os
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ouvol
from ouvol.chains.cells.dates import read_date
from tests.chains.containers import WORKBOOKS, as_json
from tests.chains.layouts import LAYOUTS, Layout
from tests.chains.saving import WAYS, save
from tests.chains.vendors import DOCUMENTS, TABLES

# Set FUZZ_EXAMPLES for a long run.
EXAMPLES = int(os.environ.get("FUZZ_EXAMPLES", "40"))
DAYS = st.dates().map(lambda day: day.replace(year=2000 + day.year % 16 * 4))
PRICES = st.integers(1, 10**8).map(lambda ticks: ticks / 1000)
CELLS = [
    *("", "-", "0", "-1", "1e30", "1e-300", "1,234", "1.234", "0,5", "5%", "nan", '"', "\n", "\0"),
    *("call", "Puts", "american", "bid", "ask", "strike", "expiry", "date", "time", "dte", "T"),
    *(
        "forward",
        "weight",
        "rate",
        "spot",
        "iv",
        "last",
        "price",
        "symbol",
        "root",
        "Calls",
        "q",
        "months",
    ),
    *("1/2/25", "13/13/2025", "0001-01-01", "2199-12-31T23:59-23:59", "45000.5", "3M", "10:00"),
    *("2025-03-04T10:00+05:30", "2025-03-04 10:00", "1700000000", "99:99", "GMT+99", "٣", "²"),
    *("SPX250620C00000000", "BTC-1JAN25-0-P", "ETH-31FEB25-10-C", "X" * 300, "\x1b[31m", "^SPX"),
    *(
        "17-Apr-25 (45d); R 3; IFwd 0",
        "Expires",
        "70C",
        "23-4s",
        "as of 1/2/25",
        "Call Bid",
        "ESZ25",
    ),
    *("ABC 2/30/25 C0", "ABC_010125P.5", "1950-01-01", "2025-06-08", "Premium", "Puts 2025-06-20"),
]
PARAMETERS = {
    "sheet": ["Chain", "x", " "],
    "columns": [
        "strike=2",
        "call_price=1,put_price=3",
        "type=4,bid=bid",
        "ignore=1",
        "=",
        "put_strike=1",
    ],
    "valuation_date": ["2025-03-04", "2025-03-04T10:00", "1950-01-01T00:00+23:59", "x", " "],
    "expiry": ["2025-04-11", "2025-04-11T10:00Z", "2199-01-01T01:00"],
    "spot": [100, 5000, 1e30, 1e-300],
    "rate": [0.05, -1000],
    "underlying": ["SPX", "abc", "^", " "],
    "date_order": ["dmy", "mdy"],
    "decimal_mark": ["point", "comma"],
    "filename": [
        "2025-99-99",
        "option-chain-ED-X-99-May-2025",
        "20250301",
        "a-options-exp-x",
        "es-options-exp-1_2_25",
    ],
}


@settings(max_examples=2 * EXAMPLES)
@given(
    st.lists(st.tuples(DAYS, PRICES, PRICES, PRICES), min_size=1, max_size=6),
    st.sampled_from(list(WAYS.values())),
    st.permutations(range(5)),
)
def test_any_table_is_read_rightly_or_asked_about(options, way, order):
    rows = [["expiry", "strike", "bid", "ask", "type"], *([*option, "call"] for option in options)]
    body = save(Layout([[row[i] for i in order] for row in rows], {}, []), way)
    known = {"valuation_date": "1999-01-04", "spot": options[0][1]}
    try:
        chain = ouvol.read_chain(body, **known)
    except ouvol.OuvolError as error:
        answers = {
            "date_order": "mdy" if (way.dates or "").startswith("%m") else "dmy",
            "decimal_mark": "comma" if way.marks[0] == "," else "point",
        }
        asked = {field for field, _ in error.errors} & answers.keys()
        chain = ouvol.read_chain(body, **known, **{field: answers[field] for field in asked})
    found = [(q.maturity, q.strike, q.bid, q.ask) for q in chain.request.quotes]
    assert found == [(str(day), *numbers) for day, *numbers in options]


@settings(max_examples=5 * EXAMPLES)
@given(st.lists(st.sampled_from([*CELLS, *"0123456789/-.: ,T+", "may", "pm", "ET"]), max_size=12))
def test_any_text_is_a_date_or_none(parts):
    when = read_date("".join(parts), "dmy")
    assert when is None or read_date(str(when), "mdy").day == when.day


def damaged_rows(chance):
    layout = chance.choice([*LAYOUTS.values(), *TABLES.values()])
    rows = [list(row) for row in layout.rows[: chance.choice([3, 6, 99, 99])]]
    for _ in range(chance.randrange(6)):
        row, cell, column = chance.choice(rows), chance.choice(CELLS), chance.randrange(22)
        match chance.randrange(4):
            case 0:
                targets = [row]
            case 1:
                targets = rows[:1]
            case 2:
                targets = rows[1:]
            case _:
                targets = []
                rows.insert(chance.randrange(len(rows)), list(row))
        for target in filter(None, targets):
            target[column % len(target)] = cell
    return layout._replace(rows=rows)


def damaged_text(chance):
    layout = damaged_rows(chance)
    return save(layout, chance.choice(list(WAYS.values()))), layout.given


def damaged_workbook(chance):
    layout = damaged_rows(chance)
    rows = [[c if str(c).isprintable() else "?" for c in row] for row in layout.rows]
    return chance.choice(list(WORKBOOKS.values()))({"Chain": rows}), layout.given


def damaged_json(chance):
    layout, rate = chance.choice(list(DOCUMENTS.values())), chance.choice([0.001, 0.01, 0.1])
    keys = {
        key: chance.choice(CELLS)
        for key in ("bid", "strike", "symbol", "data")
        if chance.random() < 0.1
    }

    def damage(value):
        if chance.random() < rate:
            return chance.choice(
                [*CELLS, None, True, [], {}, [value], {"raw": value}, [[1], ["a"]]]
            )
        if isinstance(value, dict):
            return {keys.get(key, key): damage(part) for key, part in value.items()}
        return [*map(damage, value)] if isinstance(value, list) else value

    return as_json(damage(json.loads(as_json(layout.rows)))), layout.given


def damaged(make, seed):
    chance = random.Random(seed)
    body, given = make(chance)
    body = bytearray(body)
    for _ in range(chance.choice([0, 0, 0, 1, 5])):
        start = chance.randrange(len(body) + 1)
        size = chance.randrange(3)
        body[start : start + chance.choice([0, size, size, 30])] = chance.randbytes(size)
    extra = {
        name: chance.choice(some) for name, some in PARAMETERS.items() if chance.random() < 0.07
    }
    return bytes(body), given | extra


@pytest.mark.parametrize(
    ("make", "share"),
    [
        (damaged_text, 15),
        (damaged_json, 8),
        pytest.param(damaged_workbook, 1, marks=pytest.mark.slow),
    ],
)
def test_a_damaged_file_gets_a_valid_request_or_a_named_refusal(make, share):
    outcomes = set()
    for seed in range(share * EXAMPLES):
        body, parameters = damaged(make, seed)
        try:
            if seed % 4 == 0:
                ouvol.preview(body).model_dump_json()
            chain = ouvol.read_chain(body, **parameters)
        except ouvol.OuvolError as error:
            fields, messages = zip(*error.errors, strict=True)
            outcomes.update(fields)
        else:
            assert ouvol.ChainResponse.model_validate_json(chain.model_dump_json()) == chain, seed
            market = chain.request.market
            assert all(abs(market.years_to(q.maturity, "")) <= 1e4 for q in chain.request.quotes)
            messages = [warning.message for warning in chain.warnings]
            outcomes.add("read")
        assert all(text.isprintable() and len(text) < 2500 for text in messages), seed
    assert {"read", "body"} <= outcomes <= {"read", "body", *PARAMETERS}
