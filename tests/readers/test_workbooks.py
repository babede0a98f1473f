import datetime
import io
import zipfile

import pytest
import xlwt

from tests.readers.exports import open_document, workbook

ROWS = [["ward", "age", "y"], ["A", 50, 1], [None, None, 2], [None, 61, 3], ["B", 47, 4], [None, 38, 5]]
MERGES = [(1, 3, 0), (1, 2, 1), (4, 5, 0)]  # first row, last row and column
PLAIN = [["x", "y"], [1, 2], [3, 5], [4, 4]]


def rewritten(content, old, new):
    changed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(changed, "w") as target:
        assert old in source.read("xl/worksheets/sheet1.xml")
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    return changed.getvalue()


def shifted(rows):
    return [[], [], *([None, *row] for row in rows)]


def merged_xlsx():
    def merge(_, sheet):
        for first, last, column in MERGES:
            sheet.merge_range(first + 2, column + 1, last + 2, column + 1, ROWS[first][column])

    return workbook(merge, data=shifted(ROWS))


def merged_ods():
    spans = {
        (first + 2, at + 1): f'table:number-rows-spanned="{last - first + 1}"' for first, last, at in MERGES
    }
    return open_document(shifted(ROWS), spans)


def merged_xls():
    book, content = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("data", cell_overwrite_ok=True)
    for row, cells in enumerate(shifted(ROWS)):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    for first, last, column in MERGES:
        sheet.merge(first + 2, last + 2, column + 1, column + 1)
    book.save(content)
    return content.getvalue()


@pytest.mark.parametrize("make", [merged_xlsx, merged_ods, merged_xls])
def test_a_cell_merged_down_a_column_is_the_value_of_its_rows(read, notes, make):
    table = read(make(), target="y", categorical="ward")
    assert table == {"ward": list("AAABB"), "age": [50, 50, 61, 47, 38], "y": [1, 2, 3, 4, 5]}
    assert any("merged" in note for note in notes)


def test_a_blank_cell_that_is_not_merged_stays_missing(read):
    assert read(workbook(data=ROWS), target="y", categorical="ward")["y"] == [1, 4]


def test_a_row_that_is_merged_whole_counts_once(read):
    def merge(_, sheet):
        sheet.merge_range("A2:A3", 1)
        sheet.merge_range("B2:B3", 2)

    assert read(workbook(merge, data=[PLAIN[0], [], [], *PLAIN[2:]]), target="y")["y"] == [2, 5, 4]


@pytest.mark.parametrize("error", ["#DIV/0!", "#SPILL!", "#CALC!", "#FIELD!", "#BLOCKED!", "#PYTHON!"])
def test_any_error_value_is_missing(read, error):
    content = workbook(lambda _, sheet: sheet.write_formula("A3", "=A2>1", value="#NUM!"), data=PLAIN)
    assert read(rewritten(content, b"#NUM!", error.encode()), target="y") == {"x": [1, 4], "y": [2, 4]}


def test_a_far_cell_that_is_only_coloured_is_nothing(read):
    def colour(book, sheet):
        sheet.write_blank("XFD1048576", None, book.add_format({"bg_color": "yellow"}))

    assert read(workbook(colour, data=PLAIN), target="y")["y"] == [2, 5, 4]


def test_a_far_value_is_refused_though_the_sheet_does_not_state_its_size(refusal):
    content = workbook(lambda _, sheet: sheet.write("XFD1048576", 1), data=PLAIN)
    assert "stray cells" in refusal(rewritten(content, b'<dimension ref="A1:XFD1048576"/>', b""), target="y")


def test_a_chart_is_not_a_sheet_to_read(read, refusal, notes):
    def chart_first(book, _):
        chart = book.add_chart({"type": "line"})
        chart.add_series({"values": "=data!$B$2:$B$4"})
        book.add_chartsheet("Figure").set_chart(chart)
        book.worksheets_objs.reverse()

    content = workbook(chart_first, data=PLAIN)
    assert read(content, target="y")["y"] == read(content, target="y", sheet="2")["y"] == [2, 5, 4]
    assert not notes
    assert "one of 'data'" in refusal(content, target="y", sheet="Figure")


def test_dates_count_from_1904_where_the_workbook_says_so(read):
    book, content = xlwt.Workbook(), io.BytesIO()
    book.dates_1904 = True
    sheet = book.add_sheet("data")
    for row, cells in enumerate([("day", "y"), (datetime.date(2021, 3, 4), 1)]):
        sheet.write(row, 0, cells[0], xlwt.easyxf(num_format_str="yyyy-mm-dd"))
        sheet.write(row, 1, cells[1])
    book.save(content)
    assert read(content.getvalue(), target="y", categorical="day")["day"] == ["2021-03-04"]
