"""Rows as the bytes of each format."""

import csv
import datetime
import io
import zipfile
from xml.sax.saxutils import escape, quoteattr

import polars as pl
import xlsxwriter

_SHOWN = {datetime.date: "yyyy-mm-dd", datetime.datetime: "yyyy-mm-dd hh:mm", datetime.time: "hh:mm"}
_ODS = "application/vnd.oasis.opendocument.spreadsheet"
_SPACES = " ".join(
    f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
    for name in ("office", "table", "text", "manifest")
)


def text(rows, delimiter=","):
    content = io.StringIO()
    csv.writer(content, delimiter=delimiter, lineterminator="\n").writerows(rows)
    return content.getvalue()


def workbook(finish=None, **sheets):
    """`finish(book, sheet)` may add to the last sheet."""
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        formats = {kind: book.add_format({"num_format": shown}) for kind, shown in _SHOWN.items()}
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for row, cells in enumerate(rows):
                for column, cell in enumerate(cells):
                    sheet.write(row, column, cell, formats.get(type(cell)))
        if finish:
            finish(book, sheet)
    return content.getvalue()


def open_document(rows, attributes=None):
    """`attributes` are those of single cells, by row and column."""

    def cell(value, extra):
        kind, stored = {
            bool: ("boolean", f'boolean-value="{str(value).lower()}"'),
            datetime.date: ("date", f'date-value="{value}"'),
            datetime.datetime: ("date", f'date-value="{str(value).replace(" ", "T")}"'),
            str: ("string", f"string-value={quoteattr(str(value))}"),
        }.get(type(value), ("float", f'value="{value}"'))
        if isinstance(value, datetime.time):
            kind, stored = "time", f'time-value="{value:PT%HH%MM%SS}"'
        if value is None:
            return "<table:covered-table-cell/>"
        shown = f"<text:p>{escape(str(value))}</text:p>"
        return (
            f'<table:table-cell office:value-type="{kind}" office:{stored} {extra}>{shown}</table:table-cell>'
        )

    body = "".join(
        "<table:table-row>"
        + "".join(
            cell(value, (attributes or {}).get((row, at), "")) for at, value in enumerate(cells or [None])
        )
        + "</table:table-row>"
        for row, cells in enumerate(rows)
    )
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("mimetype", _ODS)
        archive.writestr("META-INF/manifest.xml", f"<manifest:manifest {_SPACES}></manifest:manifest>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {_SPACES}><office:body><office:spreadsheet>"
            f'<table:table table:name="data">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return content.getvalue()


def parquet(**columns):
    content = io.BytesIO()
    pl.DataFrame(columns).write_parquet(content)
    return content.getvalue()


def _european(rows):
    return text(
        [[str(cell).replace(".", ",") if type(cell) is float else cell for cell in row] for row in rows], ";"
    )


SHEETS = {"csv": text, "european": _european, "xlsx": lambda rows: workbook(data=rows), "ods": open_document}
