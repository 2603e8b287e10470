"""Reading chains: a large one, and how time and memory grow up to each limit."""

import tracemalloc
from datetime import date, timedelta

import ouvol
from benchmarks.timing import interleaved_medians, report, run_parts
from ouvol.wire.limits import Limits

LIMITS = Limits()
TODAY = date(2025, 3, 4)
HEADER = "date,spot,expiry,strike,type,bid,ask"


def read(body):
    return ouvol.read_chain(body, valuation_date=TODAY)


def as_file(header, rows):
    return "\n".join([header, *rows]).encode()


def option(i, day=TODAY):
    expiry = TODAY + timedelta(days=7 * (1 + i // 400))
    return f"{day},300,{expiry},{100 + i % 400},c,{i / 100:.2f},{i / 100 + 1:.2f}"


def side_by_side(count):
    """In Cboe's layout."""
    side = "Last Sale,Net,Bid,Ask,Volume,IV,Delta,Gamma,Open Interest"
    titles = "Index,Last: 4300.01,Change: 1\nDate: 4 March 2025, 1:40 PM EST,Bid: 4299,Ask: 4301"
    rows = []
    for i in range(count // 2):
        expiry, strike = TODAY + timedelta(days=7 * (1 + i // 180)), 3000 + 10 * (i % 180)
        figures = f"{i / 20:.2f},0,{i / 10:.1f},{i / 10 + 1:.1f},6,{i / 1e4:.4f},0.5,0.001,31"
        call, put = (f"SPXW{expiry:%y%m%d}{kind}{strike * 1000:08},{figures}" for kind in "CP")
        rows.append(f"{expiry:%a %b %d %Y},{call},{strike}.00,{put}")
    return as_file(f"{titles}\nExpiration Date,Calls,{side},Strike,Puts,{side}", rows)


def rows(count):
    """Twenty days, of which one is chosen."""
    days = (option(i // 20, TODAY - timedelta(days=i % 20)) for i in range(count))
    return as_file(HEADER, days)


def columns(count):
    extra = count - len(HEADER.split(","))
    return as_file(HEADER + ",note" * extra, (option(i) + ",1.5" * extra for i in range(5000)))


def cells(length):
    return as_file(f"{HEADER},id", (f"{option(i)},{i:x<{length}}" for i in range(1500)))


def peak_megabytes(body):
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
    [seconds] = interleaved_medians(lambda: read(body), repeats=5)
    report(
        f"18,000 options in Cboe's layout, {len(body) / 1e6:.1f} MB", seconds, at_most=1, unit=" s"
    )


def many_rows():
    growth(rows, LIMITS.max_chain_rows)


def many_columns():
    growth(columns, LIMITS.max_chain_columns)


def long_cells():
    growth(cells, LIMITS.max_cell_length)


if __name__ == "__main__":
    run_parts(large_chain, many_rows, many_columns, long_cells)
