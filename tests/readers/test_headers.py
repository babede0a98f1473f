import numpy as np
import pytest

from dnadmm.data.readers import inspect, load_inputs
from dnadmm.study import Reading, Study
from tests.readers.exports import SHEETS, parquet, text, workbook

HEADER = ["age", "sbp", "dbp", "y"]
ROWS = [[40 + 7 * at % 23, 120.5 + 5 * at % 17, 70 + 3 * at % 11, 1.5 + at] for at in range(12)]
COLUMNS = [list(column) for column in zip(*ROWS, strict=True)]
TABLE = dict(zip(HEADER, COLUMNS, strict=True))
UNITS = ["years", "mmHg", "mmHg", "%"]

each_form = pytest.mark.parametrize("export", SHEETS.values(), ids=SHEETS)


@each_form
@pytest.mark.parametrize(
    ("top", "names"),
    [
        ([["age", "Pressure", None, "Outcome"], [None, "sbp", "dbp", "y"]], HEADER),
        ([["age", "Pressure", None, "y"], [None, "sbp", "dbp", None]], HEADER),
        ([["age", "Pressure", "Pressure", "y"], [None, "sbp", "dbp", None]], HEADER),
        ([["Ward 7"], [], ["age", "Baseline", None, "y"], [None, "sbp", "dbp", None]], HEADER),
        (
            [["age", "Visit", None, "End"], [None, "Pressure", None, "Score"], [None, "sbp", "dbp", "y"]],
            HEADER,
        ),
        ([["age", "Before", "After", "End"], [None, "bp", "bp", "y"]], ["age", "Before bp", "After bp", "y"]),
        ([["age", "Week", None, "y"], [None, 1, 2, None]], ["age", "Week 1", "Week 2", "y"]),
        ([["age", "Pressure", None, "y"], ["years", "sbp", "dbp", "points"]], HEADER),
        ([["Age in years", "Systolic", "Diastolic", "Score"], HEADER], HEADER),
    ],
)
def test_a_header_of_several_rows_loses_no_column(read, notes, export, top, names):
    assert read(export([*top, *ROWS]), target="y") == dict(zip(names, COLUMNS, strict=True))
    assert notes


def test_a_header_with_merged_cells_is_read_as_it_looks(read):
    def merge(_, sheet):
        for cells, name in {"A1:A2": "age", "B1:C1": "Pressure", "D1:D2": "y"}.items():
            sheet.merge_range(cells, name)

    assert read(workbook(merge, data=[[], [None, "sbp", "dbp"], *ROWS]), target="y") == TABLE


def test_a_title_does_not_name_an_index(read):
    rows = [["Exported by", "Ann"], [None, *HEADER], *([at, *row] for at, row in enumerate(ROWS))]
    assert read(text(rows), target="y") == TABLE


@each_form
@pytest.mark.parametrize(
    "under", [[UNITS], [["-"] * 4], [[None, "mmHg", None, None]], [["Your age?", "Top", "Low", "Sum"], UNITS]]
)
def test_labels_and_units_are_refused_until_they_are_skipped(read, refusal, export, under):
    content = export([HEADER, *under, *ROWS])
    message = refusal(content, target="y", features="age", categorical="age")
    assert " 2: " in message
    assert f"--skip-rows {len(under)}" in message
    assert read(content, target="y", skip_rows=len(under)) == TABLE


@pytest.mark.parametrize("count", [1, 2])
def test_an_empty_row_above_the_units_may_be_counted_or_not(read, count):
    assert read(text([HEADER, [], UNITS, *ROWS]), target="y", skip_rows=count) == TABLE


def test_units_may_follow_a_header_of_two_rows(read):
    top = [["age", "Pressure", None, "y"], [None, "sbp", "dbp", None], UNITS]
    assert read(text([*top, *ROWS]), target="y", skip_rows=1) == TABLE


def test_skipping_rows_of_data_is_noted(read, notes):
    assert read(text([HEADER, *ROWS]), target="y", skip_rows=2)["y"] == TABLE["y"][2:]
    assert notes == ["--skip-rows left out rows that look like data"]


def test_a_first_row_of_words_can_be_declared_data(read):
    content = "dose,y\nnone,no\n" + "1,a\n2,b\n" * 5
    options = {"target": "y", "categorical": "dose", "loss": "logistic", "positive": "a"}
    assert read(content, skip_rows=0, **options)["dose"][0] == "none"


@each_form
@pytest.mark.parametrize("top", [[HEADER], [["Ward export"], HEADER, UNITS]])
def test_the_headings_of_joined_files_are_skipped(read, notes, small_blocks, export, top):
    again = [[cell.upper() for cell in row] for row in top]
    content = export([*top, *ROWS[:5], *top, *ROWS[5:9], *again, *ROWS[9:]])
    assert read(content, target="y", skip_rows=len(top) // 3) == TABLE
    assert any("repeated" in note for note in notes)


def test_joined_files_may_each_have_a_title(read):
    assert read(text([["Ward A"], HEADER, *ROWS[:6], ["Ward B"], HEADER, *ROWS[6:]]), target="y") == TABLE


def test_questions_under_the_header_of_a_table_of_words_are_refused(refusal):
    content = "sex,y\nYour sex?,Are you ill?\n" + "f,yes\nm,no\n" * 6
    assert "--skip-rows 1" in refusal(content, target="y", categorical="sex", loss="logistic", positive="yes")


def test_a_repeated_header_is_no_level(read):
    content = "sex,y\n" + "f,yes\nm,no\n" * 3 + "sex,y\nf,no\n"
    assert len(read(content, target="y", categorical="sex", loss="logistic", positive="yes")["y"]) == 7


@each_form
def test_joined_files_whose_columns_differ_are_refused(refusal, export):
    content = export([HEADER, *ROWS, ["sbp", "age", "dbp", "y"], *ROWS])
    assert " 14: this is a second header" in refusal(content, target="y")


@pytest.mark.slow
@each_form
def test_inputs_keep_the_place_of_every_row(save, small_blocks, export):
    empty = [None] * 4
    total = ["Total", *(sum(row[at] for row in ROWS) for at in (1, 2, 3))]
    rows = [HEADER, empty, *ROWS[:6], [], HEADER, empty, *ROWS[6:], empty, total]
    count, columns = load_inputs(save(export(rows)), Reading(), ["y"], ["age"])
    expected = [np.nan, *TABLE["y"][:6], *[np.nan] * 3, *TABLE["y"][6:]]
    np.testing.assert_array_equal(columns["y"], expected)
    assert count == len(expected)
    np.testing.assert_array_equal(columns["age"].codes < 0, np.isnan(expected))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("x\n1\n\n3\n\n\n", [1, np.nan, 3]),
        ('x\n1\n3\n""\n', [1, 3, np.nan]),
        ("x,z\n1,2\n3,4\n,\n\n", [1, 3, np.nan]),
        ('x,z\n1,"a\n\nb"\n,\n3,c\n', [1, np.nan, 3]),
        (parquet(x=[None, 2.0, None]), [np.nan, 2, np.nan]),
    ],
)
def test_blank_lines_are_rows_only_among_rows(save, content, expected):
    np.testing.assert_array_equal(load_inputs(save(content), Reading(), ["x"], [])[1]["x"], expected)


def test_levels_that_are_spelled_like_their_columns_are_no_second_header(read):
    rows = [f"{a},{b},{c}\n" for a in ("smoker", "no") for b in ("male", "female") for c in ("dead", "alive")]
    content = "smoker,male,dead\n" + "".join(rows * 3)
    table = read(content, target="dead", categorical="smoker,male", loss="logistic", positive="dead")
    assert table["dead"] == [1, 0] * 12


def test_the_numbers_of_the_columns_under_the_header_are_refused(read, refusal):
    content = "id,age,y\n1,2,3\n" + "".join(f"P{at},{40 + at},{at % 7}.5\n" for at in range(12))
    assert "--skip-rows 1" in refusal(content, target="y", drop="id")
    assert read(content, target="y", drop="id", skip_rows=1)["age"] == list(range(40, 52))


def test_error_values_in_the_first_row_are_no_labels(read):
    content = "id,age,y\nP0,#WERT!,#BEZUG!\nP1,41,2\nP2,52,3\nP3,47,9\n"
    assert read(content, target="y", drop="id")["age"] == [41, 52, 47]


@each_form
@pytest.mark.parametrize("corner", [None, "ward"])
@pytest.mark.parametrize("years", [[2019, 2020, 2021], [2020, 2010, 1995]])
def test_a_header_of_years_is_a_header(read, refusal, export, corner, years):
    content = export([[corner, *years], *([f"ward {at}", *row[1:]] for at, row in enumerate(ROWS))])
    assert read(content, target=str(years[-1]), features=str(years[0]))[str(years[-1])] == TABLE["y"]
    assert "no column '4': the header in" in refusal(content, target="4", features="2")


def test_columns_of_years_are_data_from_the_first_row(read):
    rows = [[1950 + at, 2000 + at % 7] for at in range(12)]
    assert read(text(rows), target="2")["1"] == [row[0] for row in rows]


def test_a_header_of_doses_is_asked_about(read, refusal):
    content = text([[0, 10, 20, 30], *ROWS])
    assert "--header" in refusal(content, target="4")
    assert read(content, target="30", header=True)["30"] == TABLE["y"]


@pytest.mark.parametrize("first", [1, 86])
def test_names_beside_an_index_are_a_header_in_a_table_of_words(save, first):
    rows = [["", "month", "use"], *([at + first, "ab"[at % 2], "cde"[at % 3]] for at in range(12))]
    found = inspect(save(text(rows)), Study())
    assert (found.rows, [column.name for column in found.columns]) == (12, ["month", "use"])


COMMENTS = {
    "a row for each column's label, type and rank": [
        ["#Age", "Systolic", "Diastolic", "Score"],
        ["#NUMBER", "NUMBER", "NUMBER", "NUMBER"],
        ["#1", 1, 1, 1],
    ],
    "sentences": [["# Exported on Monday; by Ann"], ["#"], [], ["# 12 rows", " 4 columns"]],
    "more comments than rows": [[f"# step {at} | done | {at}"] for at in range(150)],
}


@each_form
@pytest.mark.parametrize("comments", COMMENTS)
@pytest.mark.parametrize("options", [{"target": "y"}, {"formula": "y ~ age + sbp + dbp"}])
def test_comments_above_the_header_are_skipped(read, notes, export, comments, options):
    assert read(export([*COMMENTS[comments], HEADER, *ROWS]), **options) == TABLE
    assert notes == ["comment lines were skipped"]


@pytest.mark.parametrize("top", [[HEADER], []])
def test_comments_may_be_many_and_hold_a_quote(read, top):
    content = '# a ruler,"5 inches\n' + "# more\n" * 300 + text([*top, *ROWS])
    assert list(read(content, target="y" if top else "4").values()) == COLUMNS


@each_form
@pytest.mark.parametrize("top", [[["#", *HEADER]], [["# from the registry"], ["#", *HEADER]], []])
@pytest.mark.parametrize("marked", [0, 5, 12])
def test_a_header_and_identifiers_may_start_with_the_sign_of_a_comment(read, export, top, marked):
    rows = [[f"{'#' if at < marked else 'P'}{at}", *row] for at, row in enumerate(ROWS)]
    target, first = ("y", "age") if top else ("5", "2")
    assert read(export([*top, *rows]), target=target, features=first)[target] == TABLE["y"]


@pytest.mark.parametrize(
    ("last", "is_data"),
    [
        ([["Total hip", None]], True),
        ([["Left total knee", None]], True),
        ([["Source: the national registry", None]], False),
        ([["Counted by the nurses on Monday", None], ["Page 1", None]], False),
        ([[None, "not checked"]], False),
    ],
)
def test_a_last_row_with_only_a_level_is_no_remark(save, last, is_data):
    rows = [["Knee" if at < 8 else "Partial hip", at] for at in range(12)]
    assert inspect(save(text([["kind", "y"], *rows, *last])), Study()).rows == 12 + is_data


@pytest.mark.parametrize("first", [[None, "f", None, None, None], ["P0", None, 41, None, None]])
@pytest.mark.parametrize("title", [[], [["Export of ward 7"]]])
def test_a_first_row_with_many_gaps_is_no_title(save, title, first):
    rows = [[f"P{at + 1}", "fm"[at % 2], *row[:3]] for at, row in enumerate(ROWS)]
    assert inspect(save(text([*title, first, *rows])), Study()).rows == 13


def test_a_sparse_column_of_letters_is_no_margin(save):
    rows = [[*row, "N" if at == 3 else None] for at, row in enumerate(ROWS)]
    assert len(inspect(save(text(rows)), Study()).columns) == 5


@each_form
@pytest.mark.parametrize("length", [1, 25])
@pytest.mark.parametrize("options", [{"target": "2021", "features": "2019"}, {"formula": "`2021` ~ `2019`"}])
def test_a_header_of_years_that_is_repeated_is_skipped(read, export, length, options):
    part = [["ward", 2019, 2020, 2021], *([f"ward {at}", *row[1:]] for at, row in enumerate(ROWS * length))]
    assert read(export(part * 2), **options)["2021"] == TABLE["y"] * length * 2


@each_form
def test_a_row_with_the_numbers_of_the_header_is_data(read, export):
    rows = [[0, 1, 2], [3, 1, 4], [0, 1, 2], [2, 2, 5]]
    assert read(export(rows), target="2", categorical="0,1", header=True)["2"] == [4, 2, 5]


def test_identifiers_like_comments_may_have_gaps_and_a_footer(save):
    rows = [[f"#{at}", *row] for at, row in enumerate(ROWS)]
    assert inspect(save(text([["#", *HEADER], *rows, ["Source: the registry"]])), Study()).rows == 12
    sparse = [["#1", None, 22, 140, 3], ["#2", None, 23, 141, 4]]
    assert inspect(save(text([*sparse, *(["P", *row] for row in ROWS)])), Study()).rows == 14


@pytest.mark.parametrize(("numeric", "categorical"), [(["age"], []), ([], ["age"])])
def test_a_last_patient_with_no_values_keeps_their_place(save, numeric, categorical):
    rows = [["name", "age"], *([f"P{at}", row[0]] for at, row in enumerate(ROWS)), ["van der Berg", "NA"]]
    assert load_inputs(save(text(rows)), Reading(), numeric, categorical)[0] == 13
