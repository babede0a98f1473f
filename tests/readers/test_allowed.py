"""With a list of allowed columns, a study meets the file as if the others had been deleted."""

import random
from dataclasses import fields

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from agent_service.table import SiteTable
from dnadmm.base.columns import Categorical, dense
from dnadmm.base.errors import TOO_FEW_ROWS, InputError
from dnadmm.data import readers
from dnadmm.privacy.policy import Policy
from dnadmm.study import Reading, Study
from tests.readers import exports

ALLOWED = ("AGE", "dose", "ward", "w", "dead", "y", "absent")
HIDDEN = ("secret", "name", "income")
STUDIES = [
    {"target": "y", "categorical": "ward"},
    {"target": "y"},
    {"formula": "y ~ . - ward", "weights": "w"},
    {"formula": "y ~ . - secret - absent", "cluster": "ward"},
    {"formula": "Surv(w, dead) ~ . + strata(ward)", "loss": "cox"},
    {"describe": True, "categorical": "ward"},
    {"describe": True, "by": "ward", "where": "age > 30"},
    {"target": "y", "drop": "ward,secret"},
    {"target": "y", "drop": "ward", "missing": "7,Smith,secret"},
    {"target": "y", "categorical": "ward", "recode": "ward:a=b", "not_missing": "NA"},
    *({"target": "y", "drop": "ward", key: "secret"} for key in ("weights", "cluster", "categorical")),
    *({"target": "y", "drop": "ward", key: "secret=7"} for key in ("missing", "not_missing")),
    {"target": "y", "drop": "ward", "recode": "secret:7=8"},
    {"target": "y", "drop": "ward", "levels": "name=Smith,Jones"},
    {"target": "secret"},
    {"target": "incom"},
    {"formula": "y ~ age", "where": "name == 'Smith'"},
    {"formula": "y ~ age + offset(income)"},
    {"formula": "y ~ absent"},
    {"describe": True, "by": "secret"},
]


def told(path, only=None, **options):
    """All that a study gets of a file, or that others hear of its refusal."""
    study = Study.parse({"share_curvature": "cluster" in options, **options})
    try:
        dataset = readers.load(path, study, only)
    except InputError as error:
        return error.public
    seen = {field.name: getattr(dataset, field.name) for field in fields(dataset) if field.compare}
    for part in ("features", "targets", "extras"):
        seen[part] = [
            (
                name,
                (c.levels, c.codes.tolist(), c.in_file) if isinstance(c, Categorical) else dense(c).tobytes(),
            )
            for name, c in seen[part].items()
        ]
    return seen


def names(outcome):
    return [name for name, _ in outcome["features"]]


def columns(seed):
    rng = random.Random(seed)
    cells = {
        "age": lambda: rng.randrange(20, 80),
        "dose": lambda: rng.choice([None, 7, 1, 2, 3, 4]) and round(rng.uniform(1, 9), 2),
        "ward": lambda: rng.choice("abc"),
        "w": lambda: rng.randrange(1, 9),
        "dead": lambda: rng.randrange(2),
        "y": lambda: round(rng.gauss(0, 1), 4),
        "secret": lambda: rng.choice([7, 8, None]),
        "name": lambda: rng.choice(["Smith", "Jones", "Müller, Jo", None]),
        "income": lambda: round(rng.uniform(1e3, 1e4), 2),
    }
    table = {name: [cells[name]() for _ in range(30)] for name in rng.sample(list(cells), len(cells))}
    for name in table.keys() - HIDDEN:  # a row of which nothing may be seen
        table[name][11] = None
    return table


@pytest.fixture
def write(tmp_path):
    def write(form, table, name="export", **more):
        path = tmp_path / name
        if form in ("sav", "dta", "xport"):
            getattr(pyreadstat, f"write_{form}")(pd.DataFrame(table), path, **more)
            return path
        rows = [list(table), *zip(*table.values(), strict=True)]
        content = (
            exports.parquet(**table) if form == "parquet" else exports.SHEETS.get(form, exports.text)(rows)
        )
        encoding = "cp1252" if form == "cp1252" else "utf-8"
        path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
        return path

    return write


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("form", [*exports.SHEETS, "cp1252", "parquet", "sav", "dta", "xport"])
def test_a_study_meets_the_file_without_its_hidden_columns(write, form, seed):
    table = columns(seed)
    whole, cut = write(form, table), write(form, {n: c for n, c in table.items() if n not in HIDDEN}, "cut")
    outcomes = [told(whole, ALLOWED, **study) for study in STUDIES]
    expected = [told(cut, **study) for study in STUDIES]
    expected[1] += " (column 'ward')"  # which the study does not name, but the site offers
    assert outcomes == expected
    assert sorted(names(outcomes[0])) == ["age", "dead", "dose", "w", "ward"]
    assert sum(isinstance(outcome, dict) for outcome in outcomes) == 9


@pytest.mark.parametrize(
    "study",
    [
        {},
        {"describe": True},
        {"weights": "2"},
        {"formula": "label ~ ."},
        {"features": "1,2", "categorical": "2"},
        {"missing": "7"},
    ],
)
def test_libsvm_has_only_the_allowed_indices(save, study):
    rows = [f"{at % 3} 1:{at} 2:{at % 4 + 1}" for at in range(12)]
    cut = told(save("\n".join(rows)), **study)
    whole = save("\n".join(row.replace(" 1:", " 0:7 1:") + " 3:word 3:1e999 9:7" for row in rows))
    assert isinstance(cut, dict)
    assert told(whole, ["label", "1", "2", "5000"], **study) == cut


def test_libsvm_hides_an_index_among_others_and_its_label(save):
    path = save("".join(f"{at}e999 1:{at} 2:1 3:{at % 4}\n" for at in range(12)))
    assert names(told(path, ["1", "3"], describe=True)) == ["1", "3"]
    assert told(path, ["1", "3"]) == "its file has no column 'label'"
    for index in "24":
        assert told(path, ["1", "3"], target="1", features=index) == f"its file has no column '{index}'"


def test_columns_are_allowed_by_their_new_names(save):
    path = save("Alter,age,y,twin,twin\n50,1,2,0,0\n60,2,3,0,0\n")
    rename = {"alter": "age", "age": "band", "twin": "other", "gone": "hidden", "lost": "absent"}
    assert told(path, ["age", "y", "absent"], target="y", rename=rename) == told(
        save("age,y\n50,2\n60,3\n"), target="y"
    )


def test_a_sites_codes_for_hidden_or_absent_columns_are_not_in_the_way(write):
    own = Reading.parse({"missing": ["secret=7", "gone=1", "absent=1", "w=1"], "recode": "name:Smith=x"})
    table = columns(0)
    served = SiteTable(write("csv", table), Policy(min_count=1), own, columns=ALLOWED)
    dataset = served.prepare(Study.parse({"formula": "y ~ w"}))[0].dataset
    assert dataset.features["w"].tolist() == [w for w in table["w"] if w not in (None, 1)]
    for column in ("name", "gone"):
        with pytest.raises(InputError) as caught:
            served.prepare(Study.parse({"formula": "y ~ w", "recode": f"{column}:Smith=x"}))
        assert caught.value.public == "its file lacks a column that --recode names"


@pytest.mark.parametrize(
    ("content", "only", "codes"),
    [
        ("1,2,secret\n5,6,7\n8,9,1\n3,4,5\n", ["1", "2"], "secret"),
        ("x,y,pay\n,,withheld\n5,6,7\n8,9,1\n3,4,5\n", ["x", "y"], "withheld"),
    ],
)
def test_a_code_for_no_value_cannot_test_for_a_hidden_word(save, content, only, codes):
    path = save(content)
    assert told(path, describe=True, missing=codes) != told(path, describe=True, missing="other")
    assert told(path, only, describe=True, missing=codes) == told(path, only, describe=True, missing="other")


@pytest.mark.parametrize(("top", "only"), [("x,y,id\n", "xy"), ("", "12")])
def test_codes_in_the_first_row_are_no_heading(save, top, only):
    outcome = told(save(top + "unk,unk,a\n5,6,b\n8,9,c\n3,4,d\n"), only, target=only[1], missing="unk")
    assert (outcome["left_out"], outcome["features"]) == (1, [(only[0], np.array([5.0, 8, 3]).tobytes())])


def test_no_note_tells_of_a_hidden_column(write, save):
    rng = random.Random(0)
    rows = [(rng.randrange(99), round(rng.random(), 3)) for _ in range(20)]
    table = {"x": [x for x, _ in rows], "y": [y for _, y in rows], "secret": [1.0, 2.0] * 10}
    merged = [["x", "y", "secret"], *([*row, "a"] for row in rows)]
    odd = {
        "labels": lambda: write("sav", table, variable_value_labels={"secret": {1: "yes"}}),
        "declared": lambda: write("sav", table, missing_ranges={"secret": [2]}),
        "unnamed": lambda: write("csv", {"": [y + 0.5 for y in table["y"]], **table}),
        "row names": lambda: save("x;y\n" + "".join(f"{at};{x};{y}\n" for at, (x, y) in enumerate(rows, 1))),
        "summary": lambda: write("csv", {**table, "secret": ["ab", "cd"] * 5 + ["Mean"] + ["ab"] * 9}),
        "remark": lambda: save(exports.text([*merged, ["", "", "seen by Jo"]])),
        "merged": lambda: save(
            exports.open_document(
                merged, {(1, 2): 'table:number-rows-spanned="2" table:number-columns-spanned="1"'}
            )
        ),
    }
    plain = told(write("csv", table), target="y", features="x")
    for kind, make in odd.items():
        assert told(make(), target="y", features="x")["notes"], kind
        assert told(make(), "xy", target="y") == plain, kind


def test_a_guessed_encoding_is_noted_if_a_level_rests_on_it(write):
    outcome = told(write("cp1252", columns(0)), ["y", "name"], target="y", categorical="name")
    assert outcome["notes"] == ("the file's encoding was guessed to be cp1252",)


def test_a_hidden_column_still_tells_a_total_from_a_row(save):
    rows = [[f"p{at}", at % 2, at % 3] for at in range(12)]
    outcome = told(save(exports.text([["id", "x", "y"], *rows, ["Total", 6, 12]])), "xy", target="y")
    assert outcome["targets"] == [("y", (np.arange(12.0) % 3).tobytes())]


@pytest.mark.parametrize("form", ["csv", "xlsx", "parquet", "dta"])
@pytest.mark.parametrize("only", [(), ("absent",)])
def test_a_file_without_any_allowed_column_is_refused(write, form, only):
    path = write(form, columns(0))
    assert told(path, only, target="y") == "its file has no column 'y'"
    assert told(path, only, describe=True) == TOO_FEW_ROWS
