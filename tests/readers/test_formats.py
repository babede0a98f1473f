import datetime
import gzip
import io
import random
import subprocess
import sys
import zipfile

import pytest

from dnadmm.base.columns import Sparse
from dnadmm.base.errors import InputError
from dnadmm.base.limits import MAX_COLUMNS, MAX_LINE_BYTES
from dnadmm.data.readers import load
from dnadmm.study import Study
from tests.readers.exports import parquet, workbook


def test_excel_keeps_every_digit_below_titles_and_beside_empty_columns(read):
    rows = [["Survey"], [], [None, "x", "y"], [None, 0.1234567890123456, 1e-12], [], [None, 1.234, 2]]
    assert read(workbook(data=rows), target="y") == {"x": [0.1234567890123456, 1.234], "y": [1e-12, 2]}


def test_excel_applies_the_decimal_mark_only_to_text(read, refusal):
    content = workbook(data=[["x", "y"], [1.234, 1.5], ["1.234", 2], ["NA", 3]])
    assert "row 3, column 'x'" in refusal(content, target="y")
    assert read(content, target="y", decimal=",") == {"x": [1.234, 1234], "y": [1.5, 2]}


def test_an_excel_date_is_not_taken_for_a_number(refusal):
    content = workbook(data=[["x", "y"], [1, 1], [datetime.date(2024, 5, 1), 2], [3, 3]])
    assert "row 3, column 'x': '2024-05-01" in refusal(content, target="y")


def test_excel_reads_the_first_sheet_unless_told_otherwise(read, refusal, caplog):
    content = workbook(Old=[["x", "y"], [1, 2]], New=[["x", "y"], [3, 4]])
    assert (
        read(content, target="y", sheet="new") == read(content, target="y", sheet="2") == {"x": [3], "y": [4]}
    )
    assert not caplog.text
    assert read(content, target="y") == {"x": [1], "y": [2]}
    assert "--sheet" in caplog.text
    assert "'Old', 'New'" in refusal(content, target="y", sheet="Other")


def test_a_stray_cell_in_the_far_corner_of_a_sheet_is_refused(refusal):
    rows = [["x", "y"], [1, 2], *[[]] * 5000, [None] * 16000 + [1]]
    assert "delete stray cells" in refusal(workbook(data=rows), target="y")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_parquet_is_read_by_its_types(read, pack):
    content = parquet(
        x=[1.234, None, float("nan"), 4],
        flag=[True, True, True, False],
        ward=[1, 2, 3, 10],
        nested=[[1], [2], [3], []],
        y=["1", "2", "3", "4.5"],
        __index_level_0__=[7, 8, 9, 10],
    )
    table = read(pack(content), target="y", categorical="ward", drop="nested")
    assert table == {"x": [1.234, 4], "flag": [1, 0], "ward": ["1", "10"], "y": [1, 4.5]}


def test_an_infinity_in_parquet_is_refused_by_its_row(refusal):
    assert "row 2, column 'x'" in refusal(parquet(x=[1.0, float("inf")], y=[1, 2]), target="y")


def test_libsvm_needs_no_target_and_takes_comments_and_query_ids(read):
    content = "# by a tool\n+1 qid:4 1:0.5 4:2 # first\n\n-1\n-1 qid:5 4:1e-3 2:7\r\n"
    features = {"1": [0.5, 0, 0], "2": [0, 0, 7], "3": [0, 0, 0], "4": [2, 0, 0.001]}
    assert read(content) == features | {"label": [1, -1, -1]}
    assert read(content, loss="logistic")["label"] == ["1", "-1", "-1"]


def test_libsvm_indices_from_zero_are_not_shifted(read, caplog):
    assert read("1 0:5 1:6\n2 1:7\n") == {"0": [5, 0], "1": [6, 7], "label": [1, 2]}
    assert "start at 0" in caplog.text


def test_libsvm_follows_the_study(read):
    table = read(
        "1 1:2 2:5\n2 1:-200\n3 1:nan\n4 2:6 3:1\n", features="1,2,9", categorical="2", missing="-200"
    )
    assert table == {"1": [2, 0], "2": ["5", "6"], "9": [0, 0], "label": [1, 4]}


def test_a_wide_libsvm_file_stays_sparse(save):
    dataset = load(save("".join(f"1 {row + 1}:1 50000:2\n" for row in range(2000))), Study())
    assert dataset.indexed
    assert len(dataset.features) == 50_000
    assert all(isinstance(column, Sparse) for column in dataset.features.values())
    assert sum(len(column.values) for column in dataset.features.values()) == 4000


@pytest.mark.parametrize(
    ("line", "problem"),
    [
        ("1 2000000000:1", "past the limit"),
        (f"1 {'9' * 30}:1", "past the limit"),
        ("1 2:1 2:3", "occurs twice"),
        ("1 2:abc", "finite number"),
        ("1 2:inf", "finite number"),
        ("yes 2:1", "finite number"),
        ("2:1 3:1", "finite number"),
        ("1 2:1 3", "not index:value"),
        ("1 -2:1", "not index:value"),
    ],
)
def test_a_bad_libsvm_line_is_refused_by_its_number(refusal, line, problem):
    message = refusal(f"1 1:1\n\n{line}\n")
    assert "line 3" in message
    assert problem in message


def archive():
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as packed:
        packed.writestr("table.csv", "x,y\n1,2\n")
    return content.getvalue()


UNREADABLE = {
    "empty": (lambda: b"", "empty"),
    "blank": (lambda: b"\n \n", "empty"),
    "delimiters only": (lambda: b",,\n,,\n", "no table"),
    "header only": (lambda: b"x,y\n", "no rows"),
    "empty sheet": (lambda: workbook(data=[]), "no table"),
    "empty parquet": (lambda: parquet(x=[], y=[]), "no rows"),
    "junk": (lambda: random.Random(0).randbytes(5000), "not text"),
    "json": (lambda: b'[\n {"x": 1, "y": 2}]', "JSON"),
    "zip": (archive, "archive"),
    "two encodings": (lambda: "x,y\nZürich,1\n".encode() + b"M\xe1laga,2\n", "mixes UTF-8"),
    "cut gzip": (lambda: gzip.compress(b"x,y\n1,2\n" * 100)[:-9], "cut short"),
    "cut workbook": (lambda: workbook(data=[["y"], [1]])[:-99], "damaged"),
    "cut parquet": (lambda: parquet(y=[1])[:-9], "damaged"),
    "gzip bomb": (lambda: gzip.compress(b"1,2\n" * 2**18) * 500, "unpacks to over"),
    "long line": (lambda: b"x,y\n" + b"1" * (MAX_LINE_BYTES + 1), "line 2: a line can be"),
    "too wide": (lambda: (b"1," * MAX_COLUMNS + b"1\n") * 2, "the limit is"),
}


@pytest.mark.parametrize("kind", UNREADABLE)
def test_an_unreadable_file_is_refused_with_its_cause(refusal, kind):
    make, cause = UNREADABLE[kind]
    assert cause in refusal(make(), target="y").partition("export")[2]


@pytest.mark.parametrize(("name", "cause"), [("absent.csv", "no such file"), ("", "is a directory")])
def test_a_path_that_is_no_file_is_refused(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path / name, Study(target=("y",)))


def test_importing_the_package_loads_no_reader():
    code = "import sys, dnadmm.data.readers; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"polars", "python_calamine", "pyreadstat", "charset_normalizer", "sklearn"} & set(
        loaded.split()
    )
