"""The ways in which spreadsheets and people save a table."""

import csv
import io
from datetime import date
from typing import NamedTuple


class Way(NamedTuple):
    encoding: str = "utf-8"
    separator: str = ","
    marks: str = "."  # the decimal mark, then any that groups digits
    dates: str | None = None
    case: str | None = None
    newline: str = "\n"
    quoting: int = csv.QUOTE_MINIMAL
    padding: str = ""
    above: tuple = ()
    below: tuple = ()
    has_gaps: bool = False
    is_square: bool = False


WAYS = {
    "plain": Way(),
    **{name: Way(encoding=name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "windows": Way("cp1252", newline="\r\n", above=(["Kurse für März"],)),
    "cyrillic": Way("cp1251", above=(["Котировки опционов на индекс"],)),
    "japanese": Way("cp932", above=(["オプション価格情報"],)),
    "old_mac": Way("mac_roman", newline="\r"),
    "tabs": Way("utf-16", "\t", newline="\r\n"),
    "bars": Way(separator="|"),
    "hinted": Way(separator=";", above=(["sep=", ""],)),
    "german": Way("cp1252", ";", ",.", "%d.%m.%Y", is_square=True),
    "french": Way("cp1252", ";", ",\xa0", "%d/%m/%Y"),
    "swiss": Way(separator=";", marks=".\u2019"),
    "quoted_commas": Way(marks=","),
    "grouped": Way(marks=".,"),
    "all_quoted": Way(quoting=csv.QUOTE_ALL),
    "padded": Way(padding=" "),
    **{
        f"dates {spelling}": Way(dates=spelling)
        for spelling in (
            *("%m/%d/%y", "%d/%m/%Y", "%d-%b-%y", "%B %d, %Y", "%d%b%Y", "%Y%m%d", "%Y/%m/%d"),
            *("%A, %d %B %Y", "%Y-%m-%d 00:00:00", "%Y-%m-%dT00:00:00.000Z", "%Y年%m月%d日"),
            "serial",
        )
    },
    "upper": Way(case="upper"),
    "lower": Way(case="lower"),
    "titled": Way(above=(["Option prices, bid and ask"], [], ['Exported by "me', "page 1"])),
    "footed": Way(below=([], ["Source: an exchange"], ["Total", "", 12])),
    "gaps": Way(has_gaps=True),
    "square_gaps": Way(has_gaps=True, is_square=True),
}


def _text(cell, way, dates):
    if isinstance(cell, date):
        cell = (cell - date(1899, 12, 30)).days if dates == "serial" else cell.strftime(dates)
    elif isinstance(cell, float):
        digits = f"{cell:,}" if len(way.marks) > 1 else str(cell)
        cell = digits.translate(dict(zip(b".,", way.marks, strict=False)))
    text = getattr(str(cell), way.case)() if way.case else str(cell)
    return f"{way.padding}{text}{way.padding}"


def save(layout, way=WAYS["plain"]):
    rows = [*way.above, *layout.rows, *way.below]
    if way.has_gaps:
        rows = [spaced for row in rows for spaced in ([], row)]
    width = max(map(len, rows)) if way.is_square else 0
    file = io.StringIO()
    writer = csv.writer(
        file, delimiter=way.separator, lineterminator=way.newline, quoting=way.quoting
    )
    for row in rows:
        cells = [_text(cell, way, way.dates or layout.dates) for cell in row]
        writer.writerow(cells + [""] * (width - len(cells)))
    return file.getvalue().encode(way.encoding, "replace")
