import random
import re
import statistics
from functools import partial

import numpy as np
import pytest

from dnadmm.data import readers
from dnadmm.study import Study
from tests.readers.exports import SHEETS, open_document, text, workbook

HEADER = ["id", "ward", "age", "bmi", "y"]
STATISTICS = {
    "Mean": statistics.mean,
    "SD": statistics.stdev,
    "Median": statistics.median,
    "N": len,
    "Min": min,
    "Max": max,
    "Total": sum,
}


def patients(count=36, seed=0):
    rng = random.Random(seed)
    return [
        [
            f"P{at:03}",
            "ABC"[3 * at // count],
            rng.randint(20, 90),
            *(round(rng.gauss(m, 4), 1) for m in (27, 150)),
        ]
        for at in range(count)
    ]


def summary(rows, statistic, *labels):
    return [*labels, *(round(float(statistic(column)), 2) for column in list(zip(*rows, strict=True))[-3:])]


def by_ward(rows, make):
    groups = {ward: [row for row in rows if row[1] == ward] for ward in "ABC"}
    return [row for ward, group in groups.items() for row in make(ward, group)]


ROWS = patients()
Y = [row[-1] for row in ROWS]
TABLES = {
    "a block below": [*ROWS, [], *(summary(ROWS, of, label, None) for label, of in STATISTICS.items())],
    "labels among levels": [*ROWS, *(summary(ROWS, of, None, label) for label, of in STATISTICS.items())],
    "mean and spread as text": [
        *ROWS,
        ["Mean (SD)", None, *(f"{mean:.0f} (4)" for mean in summary(ROWS, statistics.mean))],
    ],
    "M and SD": [
        *ROWS,
        summary(ROWS, statistics.mean, "M", None),
        summary(ROWS, statistics.stdev, "SD", None),
    ],
    "quartiles": [
        *ROWS,
        summary(ROWS, statistics.mean, "mean", None),
        *(summary(ROWS, partial(np.percentile, q=q), f"{q}%", None) for q in (25, 50, 75)),
    ],
    "a remark below": [*ROWS, summary(ROWS, sum, "TOTAL", None), [], ["Source: the registry"]],
    "a total that averages age": [
        *ROWS,
        ["Total", None, summary(ROWS, statistics.mean)[0], *summary(ROWS, sum)[1:]],
    ],
    "a total on top": [summary(ROWS, sum, "Total", "All"), *ROWS],
    "rows added below a total": [*ROWS[:30], summary(ROWS[:30], sum, "Total", None), *ROWS[30:]],
    "an unlabelled total": [*ROWS, summary(ROWS, sum, None, None)],
    "subtotals as Excel makes them": [
        *by_ward(ROWS, lambda ward, rows: [*rows, summary(rows, sum, None, f"{ward} Total")]),
        summary(ROWS, sum, None, "Grand Total"),
    ],
    "subtotals within subtotals": by_ward(
        ROWS,
        lambda ward, rows: [
            *(*rows[:1], summary(rows[:1], sum, "Subtotal", None)),
            *(*rows[1:], summary(rows[1:], sum, "Subtotal", None)),
            summary(rows, sum, None, f"{ward} Total"),
        ],
    ),
    "means of groups": by_ward(
        ROWS, lambda ward, rows: [*rows, summary(rows, statistics.mean, "mean", ward), []]
    ),
    "subtotals above their groups": by_ward(
        ROWS, lambda ward, rows: [summary(rows, sum, "Subtotal", ward), *rows]
    ),
}
# Each has one sign of a summary, and the flag says whether that is worth a note.
ONE_SIGN = {
    "a mean that is out of date": ([*ROWS, summary(ROWS[:9], statistics.mean, "Average:", None)], True),
    "subtotals that are out of date": (
        by_ward(ROWS, lambda _, rows: [*rows, summary(rows[2:], sum, None, "Subtotal")]),
        True,
    ),
    "a total for each ward, at the foot": (
        [*ROWS, *(summary(ROWS[at::4], sum, "Total", "ABCD"[at]) for at in range(4))],
        True,
    ),
    "a mean for each ward, at the foot": (
        [*ROWS, *(summary(ROWS[at::2], statistics.mean, f"Mean {at}", "A") for at in range(2))],
        True,
    ),
    "overall means": ([*ROWS, summary(ROWS, statistics.mean, "Overall", "A")], True),
    "means with no label": ([*ROWS, summary(ROWS, statistics.mean, "P036", "C")], False),
    "the only man, imputed but for one value": (
        [*ROWS, [*summary(ROWS, statistics.mean, "P036", "M")[:-1], 143.2]],
        False,
    ),
    "the only total hip, imputed": ([*ROWS, summary(ROWS, statistics.mean, "P036", "Total hip")], False),
    "subtotals with no label": (
        by_ward(ROWS, lambda ward, rows: [*rows, summary(rows, sum, None, ward)]),
        False,
    ),
}


@pytest.mark.parametrize("form", SHEETS)
@pytest.mark.parametrize("table", TABLES)
def test_summary_rows_are_skipped_and_counted(read, notes, table, form):
    assert read(SHEETS[form]([HEADER, *TABLES[table]]), target="y", drop="id,ward")["y"] == Y
    count = sum(len(row) > 1 for row in TABLES[table]) - len(ROWS)
    assert any(re.match(f"{count} rows? that summarised others", note) for note in notes)


@pytest.mark.parametrize("table", [name for name in TABLES if "as text" not in name])
def test_every_row_is_data_on_request(read, notes, table):
    content = text([HEADER, *TABLES[table]])
    every = [row[-1] for row in TABLES[table] if len(row) > 1]
    assert read(content, target="y", drop="id,ward", summary_rows="keep")["y"] == every
    assert not notes


@pytest.mark.parametrize("table", ONE_SIGN)
def test_one_sign_alone_leaves_a_row_data(read, notes, table):
    rows, noted = ONE_SIGN[table]
    assert read(text([HEADER, *rows]), target="y", drop="id,ward")["y"] == [row[-1] for row in rows]
    assert any("read as data" in note for note in notes) == noted


def test_a_row_under_the_summaries_is_data_with_a_note(read, notes):
    rows = [*ROWS, summary(ROWS, statistics.mean, "Mean", None), ["Upper limit", None, 85, 33, 157]]
    assert read(text([HEADER, *rows]), target="y", drop="id,ward")["y"] == [*Y, 157]
    assert any(note.startswith("1 row that may be a total") for note in notes)


@pytest.mark.parametrize(("count", "rows", "were"), [(1, "1 row", "was"), (2, "2 rows", "were")])
def test_the_note_on_doubtful_rows_agrees_with_their_number(read, notes, count, rows, were):
    limits = [["Upper limit", None, 85, 33, 157], ["Lower limit", None, 18, 17, 93]][:count]
    mean = summary(ROWS, statistics.mean, "Mean", None)
    read(text([HEADER, *ROWS, mean, *limits]), target="y", drop="id,ward")
    doubt = f"may be a total or a mean of others, but {were} not proved to be"
    assert f"{rows} that {doubt}, {were} read as data" in notes


@pytest.mark.parametrize("table", [*TABLES, *ONE_SIGN])
def test_the_same_rows_are_read_however_the_study_is_spelt(save, table):
    rows = TABLES[table] if table in TABLES else ONE_SIGN[table][0]
    path = save(text([HEADER, *([row[0], row[1] or "A", *row[2:]] for row in rows if len(row) > 1)]))
    spellings = [
        {"target": "y", "features": "age,ward", "categorical": "ward"},
        {"target": "y", "drop": "id,bmi", "categorical": "ward"},
        {"formula": "y ~ age + factor(ward)"},
        {"formula": "y ~ age + ward", "categorical": "ward"},
        {"formula": "age ~ bmi"},
    ]
    lines = [readers.load(path, Study.parse(options)).origin.lines.tolist() for options in spellings]
    assert all(others == lines[0] for others in lines[1:])


@pytest.mark.parametrize("delimiter", ["csv", "european"])
@pytest.mark.parametrize("layout", ["block", "unlabelled total", "total on top", "subtotals"])
def test_summary_rows_are_found_across_blocks(read, monkeypatch, delimiter, layout):
    monkeypatch.setattr("dnadmm.data.readers.file.BLOCK_BYTES", 2000)
    rows = patients(600)
    table = {
        "block": [*rows, *(summary(rows, of, label, None) for label, of in STATISTICS.items())],
        "unlabelled total": [*rows, summary(rows, sum, None, None)],
        "total on top": [summary(rows, sum, "Total", None), *rows],
        "subtotals": by_ward(rows, lambda ward, group: [*group, summary(group, sum, None, f"{ward} Total")]),
    }[layout]
    content = SHEETS[delimiter]([HEADER, *table]).rstrip()
    assert read(content, target="y", drop="id,ward")["y"] == [row[-1] for row in rows]


def with_label_in(place, numbers):
    table = [HEADER[2:], *(row[2:] for row in ROWS)]
    if place == "the left margin":
        return [*([None, *row] for row in table), ["Mean", *numbers]]
    if place == "the right margin":
        return [*([*row, None] for row in table), [*numbers, "Mean"]]
    return [*table, ["Mean", *numbers[1:]]]


@pytest.mark.parametrize("form", SHEETS)
@pytest.mark.parametrize("place", ["the left margin", "the right margin", "a column of numbers"])
def test_a_label_may_stand_anywhere(read, refusal, form, place):
    assert read(SHEETS[form](with_label_in(place, summary(ROWS, statistics.mean))), target="y")["y"] == Y
    out_of_date = with_label_in(place, summary(ROWS[:20], statistics.mean))
    assert "'Mean'" in refusal(SHEETS[form](out_of_date), target="y")


def test_formulas_show_a_total_whose_saved_values_do_not(read):
    table = [HEADER[2:], *(row[2:] for row in ROWS)]
    assert read(workbook(data=[*table, [f"=SUM({at}2:{at}37)" for at in "ABC"]]), target="y")["y"] == Y
    formulas = {(37, at): f'table:formula="of:=SUM([.{c}2:.{c}37])"' for at, c in enumerate("ABC")}
    assert read(open_document([*table, [0, 0, 0]], formulas), target="y")["y"] == Y


def test_formulas_within_a_row_of_data_leave_it_data(read):
    rows = [[age, f"=SUM(A$2:A{at})", f"=SUM(A{at}:B{at})"] for at, age in enumerate(range(30, 50), 2)]
    rows.append(["=AVERAGE(A2:A21)", 3, 4])
    assert len(read(workbook(data=[HEADER[2:], *rows]), target="y")["y"]) == 21


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("identified", [0, 1])
@pytest.mark.parametrize(
    "levels",
    [
        ["Partial", "Subtotal", "Total"],
        ["CR", "PR", "PD", "SD"],
        ["Y", "N"],
        ["Poor", "Below average", "Average"],
        ["Hip", "Knee", "Total knee", "Total hip"],
        ["1", "2", "3", "max"],
    ],
)
def test_a_level_that_reads_like_a_label_is_data(read, notes, levels, identified, seed):
    rng, rows = random.Random(seed), patients(seed=seed)
    for row in rows:
        row[1] = rng.choice(levels)
    rows[-1][1] = levels[-1]
    content = text([row[1 - identified :] for row in [HEADER, *rows]])
    table = read(content, target="y", features="ward,age", categorical="ward")
    assert table["ward"] == [row[1] for row in rows]
    assert not [note for note in notes if "skipped" in note]


@pytest.mark.parametrize("level", ["M", "N", "Total"])
def test_a_level_is_data_though_its_rows_come_last_are_large_and_share_a_gap(read, level):
    rows = [["F", "yes", *row[2:]] for row in ROWS[:26]]
    rows += [[level, None, *(9 * value for value in row[2:])] for row in ROWS[26:]]
    assert len(read(text([["kind", "pregnant", *HEADER[2:]], *rows]), target="y", features="age")["y"]) == 36


def test_a_true_total_is_told_from_a_level_of_that_name(read):
    rows = [[["Partial", "Total"][at % 3 == 0], *row[2:]] for at, row in enumerate(ROWS)]
    table = read(text([HEADER[1:], *rows, summary(rows, sum, "Total")]), target="y", categorical="ward")
    assert table["y"] == Y


@pytest.mark.parametrize(("name", "noted"), [("Max", False), ("Total", True)])
def test_a_lone_last_row_that_summarises_nothing_is_data(read, notes, name, noted):
    rows = [row[1:] for row in [HEADER, *ROWS]] + [[name, 50, 25.0, 151.0]]
    assert read(text(rows), target="y", drop="ward")["y"] == [*Y, 151]
    assert any("read as data" in note for note in notes) == noted


def test_a_row_number_that_counts_the_rows_above_is_no_summary(read):
    rows = [[at, "Y", "ab"[at % 2]] for at in range(2000)]
    rows[-1][1] = "N"
    assert len(read(text([["y", "alive", "arm"], *rows]), target="y", categorical="alive,arm")["y"]) == 2000


DRAWS = {
    "flags": lambda rng, shape: (rng.random(shape) < 0.15).astype(int),
    "counts": lambda rng, shape: rng.poisson(1.5, shape),
    "ratings that agree": lambda rng, shape: np.clip(
        rng.integers(1, 6, (shape[0], 1)) + (rng.random(shape) < 0.1), 1, 5
    ),
    "costs": lambda rng, shape: np.exp(rng.normal(3, 2, shape)).round(),
    "centred": lambda rng, shape: rng.normal(size=shape).round(1),
    "a series": lambda _, shape: np.outer(np.arange(1, shape[0] + 1), np.arange(1, shape[1] + 1)),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", DRAWS)
def test_no_row_of_random_data_is_taken_for_a_summary(read, kind):
    rng = np.random.default_rng(0)
    for _ in range(25):
        values = DRAWS[kind](rng, (rng.integers(3, 80), rng.integers(1, 10)))
        names = ["y", *(f"x{at}" for at in range(1, values.shape[1]))]
        assert read(text([names, *values.tolist()]), target="y")["y"] == values[:, 0].tolist()


@pytest.mark.parametrize("odd", ["STD-{}", "AVG_{}", "SUM-{}", "M/{}"])
def test_an_identifier_that_opens_like_a_label_is_data(read, odd):
    rows = [[odd.format(at) if at % 5 == 0 else row[0], *row[1:]] for at, row in enumerate(ROWS)]
    assert read(text([HEADER, *rows]), target="y", drop="id,ward")["y"] == Y


@pytest.mark.parametrize("level", ["ALL", "Total", "Total hip", "Missing", "N", "max"])
def test_a_rare_word_among_the_codes_of_a_categorical_column_is_a_level(read, level):
    rows = [[f"C{at % 12}", *row[2:]] for at, row in enumerate(ROWS)]
    rows[-1][0] = level
    assert read(text([HEADER[1:], *rows]), target="y", categorical="ward")["ward"][-1] == level


@pytest.mark.parametrize(
    ("word", "at", "first"), [("missing", -1, 2), ("max", -1, 2), ("no count", 9, 0), ("Total", -1, 0)]
)
def test_a_word_in_an_unused_column_of_numbers_leaves_its_row_data(read, word, at, first):
    rows = [[*row, row[3] + 1] for row in ROWS]
    rows[at][-1] = word
    content = text([row[first:] for row in [[*HEADER, "lab"], *rows]])
    assert read(content, target="y", features="age")["y"] == Y


@pytest.mark.parametrize(
    "doses", [(10, 20, 50, 80, 100, 150, 200), (0, 25, 25, 50, 100, 200, 400, 800), range(0, 400, 10)]
)
def test_a_series_that_doubles_is_data(read, doses):
    rows = [[dose, round(2.0137 * dose, 3), 7 * dose] for dose in doses]
    assert read(text([["y", "signal", "area"], *rows]), target="y")["y"] == list(doses)


def test_a_last_row_whose_features_were_imputed_is_data(read):
    rows = [row[2:] for row in ROWS]
    content = text([HEADER[2:], *rows, [*summary(rows, statistics.mean)[:2], 143.2]])
    assert read(content, target="y")["y"] == [*Y, 143.2]


def test_a_true_summary_does_not_make_one_of_each_second_row(read):
    rows = [
        [kind, at, row[2], row[3], round(row[4] + shift, 1)]
        for at, row in enumerate(ROWS)
        for kind, shift in (("Free", 0), ("Total", 7.3))
    ]
    mean = ["Mean", None, *summary(rows, statistics.mean)]
    content = text([["kind", "id", *HEADER[2:]], *rows, mean])
    assert read(content, target="y", features="age")["y"] == [row[-1] for row in rows]


def test_a_match_that_is_too_weak_is_noted(read, notes):
    rows = by_ward(
        ROWS, lambda _, group: [*group, [None, "Mean", round(np.mean([row[-1] for row in group]))]]
    )
    assert (
        len(read(text([["kind", "y"], *([row[1], row[-1]] for row in rows)]), target="y", drop="kind")["y"])
        == 39
    )
    assert any(note.startswith("3 rows that may be") for note in notes)


def test_infinite_numbers_are_no_total(read):
    rows = [*(row[2:] for row in ROWS), ["Inf", "Inf", 50]]
    assert read(text([["a", "b", "y"], *rows]), formula="y ~ 1")["y"] == [*Y, 50]


def test_a_total_is_the_last_row_though_a_short_footer_follows(read):
    content = text([HEADER, *ROWS, summary(ROWS, sum, None, None), ["Page 1"]])
    assert read(content, target="y", drop="id,ward")["y"] == Y
