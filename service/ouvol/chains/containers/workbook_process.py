"""The program that opens a workbook. It runs in a process of its own, with its memory capped.

calamine allocates the whole rectangle between a sheet's corners, and ends the process if it cannot.
A file of 5 kB can ask for gigabytes that way, so it is never opened in the service's own process.
calamine reads the values that were saved with a workbook, and runs no formula or macro.

The workbook comes on standard input, and the one argument is JSON with the limits and the name of
any sheet that was chosen. The answer is JSON on standard output. Nothing of ouvol is imported,
which would take a second.
"""

import io
import json
import sys
from typing import Any

from python_calamine import CalamineWorkbook, SheetTypeEnum

# What an empty cell counts for against the limit on a workbook's size, in bytes.
_CELL_BYTES = 8


def _cap_resources(memory: int, seconds: int) -> None:
    if sys.platform == "win32":
        return
    import resource

    caps = {resource.RLIMIT_AS: memory, resource.RLIMIT_CPU: seconds, resource.RLIMIT_CORE: 0}
    for kind, cap in caps.items():
        soft, hard = resource.getrlimit(kind)
        if soft == resource.RLIM_INFINITY or soft > cap:
            try:
                resource.setrlimit(kind, (cap, hard))
            except ValueError:  # macOS takes no cap on memory
                continue


def _text(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    text = f"{value:.15g}"
    # 1.125 could be taken for a thousand with grouped digits, but 1.1250 cannot.
    return f"{text}0" if text[-4:-3] == "." else text


def _read(body: bytes, asked: dict[str, Any]) -> dict[str, Any]:
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(body))
    names = [s.name for s in workbook.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
    if len(names) > asked["sheets"]:
        return {"exceeded": "sheets"}
    wanted = [n for n in names if asked["sheet"] in (None, n.strip().casefold())]
    sheets, height, size = {}, 0, 0
    for name in wanted:
        sheet = workbook.get_sheet_by_name(name)
        last_row, last_column = sheet.end or (0, 0)
        if (height := height + last_row + 1) > asked["rows"]:
            return {"exceeded": "rows", "sheet": name}
        if last_column >= asked["columns"]:
            return {"exceeded": "columns", "sheet": name}
        if (size := size + _CELL_BYTES * (last_row + 1) * (last_column + 1)) > asked["bytes"]:
            return {"exceeded": "bytes", "sheet": name}
        rows = [[*map(_text, row)] for row in sheet.to_python(skip_empty_area=False)]
        if (size := size + sum(len(cell) for row in rows for cell in row)) > asked["bytes"]:
            return {"exceeded": "bytes", "sheet": name}
        sheets[name] = rows
    return {"names": names, "sheets": sheets}


def _main() -> None:
    asked = json.loads(sys.argv[1])
    _cap_resources(asked["memory"], asked["seconds"])
    try:
        answer = _read(sys.stdin.buffer.read(), asked)
    except MemoryError:
        raise
    except Exception as error:  # noqa: BLE001 - calamine has many kinds, and all mean the same here
        answer = {"fault": str(error)}
    sys.stdout.write(json.dumps(answer))


if __name__ == "__main__":
    _main()
