"""Reading chains: a large one against Python's csv module, how time and memory grow up to each
limit, and how soon a file beyond one is refused."""

import csv
import io
import json
import time
import tracemalloc
import zipfile
from datetime import date, timedelta

import ouvol
from benchmarks.timing import interleaved_medians, report, run_parts
from ouvol.wire.limits import Limits
from tests.chains.containers import xlsx
from tests.support import black_scholes

LIMITS = Limits()
TODAY = date(2025, 3, 4)
HEADER = "date,spot,expiry,strike,type,bid,ask"


def read(body):
    return ouvol.read_chain(body, valuation_date=TODAY)


def as_file(header, rows):
    return "\n".join([header, *rows]).encode()


def option(i, day=TODAY):
    expiry = TODAY + timedelta(days=7 * (1 + i // 400))
    return f"{day},300,{expiry},{100 + i % 400},p,{i / 100:.2f},{i / 100 + 1:.2f}"


def side_by_side(count):
    """In Cboe's layout, with prices that differ from row to row as real ones do."""
    side = "Last Sale,Net,Bid,Ask,Volume,IV,Delta,Gamma,Open Interest"
    titles = "Index,Last: 4300.01,Change: 1\nDate: 4 March 2025, 1:40 PM EST,Bid: 4299,Ask: 4301"
    rows = []
    for i in range(count // 2):
        days, strike = 7 * (1 + i // 180), 3000 + 10 * (i % 180)
        expiry, volatility = TODAY + timedelta(days=days), 0.2 + i / 1e5
        halves = []
        for kind, sign in (("C", 1), ("P", -1)):
            price = black_scholes(4300, strike, days / 365, volatility, sign=sign)
            figures = (
                f"{price:.2f},0,{0.99 * price:.1f},{1.01 * price + 0.1:.1f},6,{volatility:.4f}"
            )
            halves.append(f"SPXW{expiry:%y%m%d}{kind}{strike * 1000:08},{figures},0.5,0.001,31")
        rows.append(f"{expiry:%a %b %d %Y},{halves[0]},{strike}.00,{halves[1]}")
    return as_file(f"{titles}\nExpiration Date,Calls,{side},Strike,Puts,{side}", rows)


def split_and_convert(body):
    """Python's csv module, and `float` on every number. It is told which columns have them."""
    table = list(csv.reader(io.StringIO(body.decode())))
    return [[*map(float, row[2:12]), *map(float, row[13:])] for row in table[3:]]


def typed_rows(count):
    header, *table = csv.reader(io.StringIO(rows(count).decode()))
    return [header, *([c if "-" in c or c.isalpha() else float(c) for c in row] for row in table)]


def rows(count):
    """Twenty days, of which one is chosen."""
    days = (option(i // 20, TODAY - timedelta(days=i % 20)) for i in range(count))
    return as_file(HEADER, days)


def records(count):
    return json.dumps(list(csv.DictReader(io.StringIO(rows(count).decode())))).encode()


def workbook_rows(count):
    return xlsx({"Chain": typed_rows(count)})


def sheets(count):
    notes = {f"Notes {i}": [["Figure", j] for j in range(1000)] for i in range(count - 1)}
    return xlsx({"Chain": typed_rows(1000), **notes})


def columns(count):
    extra = count - len(HEADER.split(","))
    return as_file(HEADER + ",note" * extra, (option(i) + ",1.5" * extra for i in range(5000)))


def cells(length):
    return as_file(f"{HEADER},id", (f"{option(i)},{i:x<{length}}" for i in range(1500)))


def peak_megabytes(body):
    """In this process. The one that opens a workbook has a cap of its own."""
    tracemalloc.start()
    read(body)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def growth(make, limit):
    """Four times the size should cost about four times as much, and not sixteen."""
    small, large = make(limit // 4), make(limit)
    times = interleaved_medians(lambda: read(small), lambda: read(large), repeats=1)
    memory = peak_megabytes(small), peak_megabytes(large)
    size = f"{make.__name__} {limit:,}, {len(large) / 1e6:.1f} MB"
    report(f"{size}: {times[1]:.2f} s, over a quarter's", times[1] / times[0], at_most=6)
    report(f"{size}: {memory[1]:.0f} MB, over a quarter's", memory[1] / memory[0], at_most=6)


def large_chain():
    body = side_by_side(18_000)
    ours, least = interleaved_medians(
        lambda: read(body), lambda: split_and_convert(body), repeats=9
    )
    name = f"18,000 options in Cboe's layout: {ours:.2f} s, over csv and float's {least:.3f} s"
    report(name, ours / least, at_most=15)


def many_rows():
    growth(rows, LIMITS.max_chain_rows)


def many_records():
    growth(records, LIMITS.max_chain_rows)


def long_workbook():
    growth(workbook_rows, LIMITS.max_chain_rows // 2)


def many_sheets():
    growth(sheets, LIMITS.max_chain_sheets)


def many_columns():
    growth(columns, LIMITS.max_chain_columns)


def long_cells():
    growth(cells, LIMITS.max_cell_length)


def inflating_workbook():
    file = io.BytesIO(xlsx({"Chain": [HEADER.split(",")]}))
    with zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", bytes(LIMITS.max_workbook_bytes))
    return file.getvalue()


def refusals():
    over = LIMITS.max_chain_rows + 1
    pairs = (f"{100 + i},1,2,1,2" for i in range(over // 2 + 1))
    record = b'{"strike":1,"bid":1,"ask":2}'
    files = {
        "one row too many": rows(over),
        "one option too many, side by side": as_file("strike,bid,ask,bid,ask", pairs),
        "one record too many": b"[%b]" % b",".join([record] * over),
        "one line of JSON too many": b"\n".join([record] * over),
        "100 rows too many in a workbook": xlsx(
            {"Chain": [["strike", "bid", "ask"], *[[1, 2, 3]] * (over + 99)]}
        ),
        "JSON nested 20,000 deep": b'{"a":' * 20_000,
        "too many sheets": xlsx({f"S{i}": [[i]] for i in range(LIMITS.max_chain_sheets + 1)}),
        "a workbook that inflates too far": inflating_workbook(),
    }
    for name, body in files.items():
        start = time.perf_counter()
        try:
            read(body)
        except ouvol.OuvolError as error:
            report(f"{name}: {error.code}", time.perf_counter() - start, at_most=1, unit=" s")
        else:
            raise AssertionError(f"{name} was not refused")


if __name__ == "__main__":
    run_parts(
        *(large_chain, refusals, many_rows, many_records, long_workbook, many_sheets),
        *(many_columns, long_cells),
    )
