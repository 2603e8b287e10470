"""The same rows in a workbook, or as JSON."""

import io
import json
from datetime import date

import odf.opendocument
import odf.table
import odf.text
import openpyxl
import xlwt


def xlsx(sheets):
    book, file = openpyxl.Workbook(write_only=True), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None if cell == "" else cell for cell in row])
    book.save(file)
    return file.getvalue()


def xls(sheets):
    book, file = xlwt.Workbook(), io.BytesIO()
    as_date = xlwt.easyxf(num_format_str="m/d/yy")
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for i, row in enumerate(rows):
            for j, cell in enumerate(row):
                sheet.write(i, j, cell, *([as_date] if isinstance(cell, date) else []))
    book.save(file)
    return file.getvalue()


def _ods_cell(value):
    if isinstance(value, date):
        return odf.table.TableCell(valuetype="date", datevalue=value.isoformat())
    if not isinstance(value, str):
        return odf.table.TableCell(valuetype="float", value=value)
    cell = odf.table.TableCell(**({"valuetype": "string"} if value else {}))
    cell.addElement(odf.text.P(text=value))
    return cell


def ods(sheets):
    book, file = odf.opendocument.OpenDocumentSpreadsheet(), io.BytesIO()
    for name, rows in sheets.items():
        book.spreadsheet.addElement(sheet := odf.table.Table(name=name))
        for cells in rows:
            sheet.addElement(row := odf.table.TableRow())
            for cell in cells or [""]:
                row.addElement(_ods_cell(cell))
    book.write(file)
    return file.getvalue()


WORKBOOKS = {"xlsx": xlsx, "xls": xls, "ods": ods}


def as_json(document, **style):
    return json.dumps(document, default=str, **style).encode()


def _records(header, rows):
    return [dict(zip(header, row, strict=True)) for row in rows]


def _columns(header, rows):
    return dict(zip(header, zip(*rows, strict=True), strict=True))


# As pandas and APIs write a table with one header and no repeated names.
JSON_TABLES = {
    "records": lambda *table: as_json(_records(*table)),
    "lines": lambda *table: b"\r\n".join(map(as_json, _records(*table))),
    "wrapped": lambda *table: as_json({"ok": True, "result": {"rows": _records(*table)}}, indent=1),
    "by index": lambda *table: as_json(dict(enumerate(_records(*table)))),
    "lists": lambda *table: as_json({"s": "ok", **_columns(*table)}),
    "by column": lambda *table: as_json(
        {name: dict(enumerate(cells)) for name, cells in _columns(*table).items()}
    ),
    "split": lambda header, rows: as_json({"columns": header, "data": rows}),
    "arrays": lambda header, rows: as_json([header, *rows]),
    "utf-16": lambda *table: as_json(_records(*table)).decode().encode("utf-16"),
}
