import numpy as np
import pytest

from dnadmm.base.errors import InputError
from dnadmm.base.limits import MAX_LEVELS
from dnadmm.data.readers import ColumnSummary, inspect, load, load_inputs
from dnadmm.study import Reading, Study

WARD = "Age,ward,y,z\n30,north,1,-5\n40,south,0,6\n50,north,2,7\n"


def test_names_match_whatever_their_case_and_spacing(read):
    assert read(" Body  Mass ,Y\n1,2\n", target="y", features="body mass") == {"Body Mass": [1], "Y": [2]}


def test_features_are_in_the_order_of_the_file_and_targets_in_that_of_the_study(read):
    assert list(read(WARD, target="z,y", features="ward,age", categorical="ward")) == [
        "Age",
        "ward",
        "z",
        "y",
    ]


def test_incomplete_rows_are_left_out_counted_and_blamed(save, caplog):
    gaps = "".join(f"{code},rare,1\n" for code in ("", "NA", "NaN", "N/A", "NULL", "?", "-200", "-200.0"))
    content = f"x,kind,y\n1,b,2\n{gaps}NA,NA,NA\n,,\n3,-200,4\n5,a,6\n"
    dataset = load(save(content), Study.parse({"target": "y", "categorical": "kind", "missing": "-200"}))
    assert (dataset.rows, dataset.left_out) == (2, 10)
    assert dataset.features["kind"].levels == ("a", "b")
    assert "missing from 'x' (9), 'kind' (2), 'y' (1)" in caplog.text


def test_a_level_that_is_a_number_is_named_by_its_value(read):
    assert read("k,y\n1.0,1\n1.0,2\n2,3\n", target="y", categorical="k")["k"] == ["1", "1", "2"]


def test_positive_labels_count_as_one(read):
    assert read(WARD, target="y", features="age", loss="logistic", positive="1,2.0")["y"] == [1, 0, 1]


def test_two_words_are_two_classes(read):
    assert read(WARD, target="ward", loss="logistic")["ward"] == ["north", "south", "north"]


def test_a_site_without_a_positive_label_is_warned(read, caplog):
    assert read(WARD, target="ward", loss="logistic", positive="east")["ward"] == [0, 0, 0]
    assert "no row has a --positive label" in caplog.text


def test_dropping_an_absent_column_is_a_warning(read, caplog):
    assert list(read(WARD, target="y", drop="ward,agee")) == ["Age", "z", "y"]
    assert "no column 'agee': did you mean 'Age'?" in caplog.text


def test_a_repeated_name_is_an_error_only_if_used(read, refusal):
    assert "columns 1 and 2 are both named" in refusal("a,A,b,y\n1,2,3,4\n", target="y")
    assert read("a,A,b,y\n1,2,3,4\n", target="y", drop="a") == {"b": [3], "y": [4]}


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({}, "--target"),
        ({"target": "y"}, "column 'ward': 'north' is text: add the column to --categorical"),
        ({"target": "ward"}, "--loss logistic"),
        ({"target": "aeg"}, "did you mean 'Age'"),
        ({"target": "y", "features": "height"}, "its columns are 'Age', 'ward'"),
        ({"target": "y", "categorical": "wards"}, "did you mean 'ward'"),
        ({"target": "y", "features": "age,y"}, "both --target and --features"),
        ({"target": "y", "drop": "ward", "loss": "logistic"}, "--positive"),
        ({"target": "ward", "loss": "logistic", "positive": "North"}, "letter case"),
        ({"target": "z", "drop": "ward", "loss": "poisson"}, "line 2, column 'z': -5 is negative"),
        ({"target": "y", "drop": "ward", "missing": "30,40,50"}, "none of its 3 rows is complete"),
        ({"target": "y", "encoding": "base64"}, "is unknown"),
        ({"target": "y", "delimiter": "::"}, "--delimiter"),
    ],
)
def test_a_misfit_is_explained_at_the_site_and_discloses_nothing(save, options, advice):
    with pytest.raises(InputError) as caught:
        load(save(WARD), Study.parse(options))
    assert advice in str(caught.value)
    assert not [
        secret for secret in ("export", "Age", "north", "-5", "'ward'") if secret in caught.value.public
    ]


def test_too_many_levels_are_refused(refusal):
    content = "id,y\n" + "".join(f"p{at},1\n" for at in range(MAX_LEVELS + 1))
    assert "1,001 levels" in refusal(content, target="y", categorical="id")


def test_inspection_needs_no_target(save):
    found = inspect(save("Survey\nx;kind;y\n1,5;a;1\nNA;b;oops\n2;;3\n".encode("utf-16")), Study())
    assert found.facts == (
        ("format", "delimited text"),
        ("encoding", "utf-16"),
        ("delimiter", "semicolon"),
        ("decimal mark", "comma"),
        ("header", "line 2"),
        ("skipped lines", "1 above the table"),
    )
    assert found.rows == 3
    assert found.columns[:2] == (ColumnSummary("x", "number", 1), ColumnSummary("kind", "text", 1))
    assert ["line 4, column 'y'" in warning for warning in found.warnings] == [True]


def test_inputs_keep_every_row_under_the_names_asked_for(save):
    rows, columns = load_inputs(save("X,Kind,note\n1,b,a\n?,a,b\n3,,c\n"), Reading(), ["x"], ["kind"])
    assert rows == 3
    np.testing.assert_array_equal(columns["x"], [1, np.nan, 3])
    assert (columns["kind"].levels, columns["kind"].codes.tolist()) == (("a", "b"), [1, 0, -1])


def test_an_absent_input_is_an_error_except_in_libsvm(save):
    with pytest.raises(InputError, match="no column 'w'"):
        load_inputs(save(WARD), Reading(), ["w"], [])
    rows, columns = load_inputs(save("0 1:2\n0 2:3\n"), Reading(), ["7"], [])
    assert (rows, len(columns["7"]), columns["7"].values.tolist()) == (2, 2, [])


def test_a_categorical_that_is_no_feature_is_a_warning(read, caplog):
    assert list(read(WARD, target="y", features="z", categorical="ward")) == ["z", "y"]
    assert "not in --features" in caplog.text


@pytest.mark.parametrize(
    ("labels", "warned"), [("0,1,9", True), ("0,1,Unknown", True), ("0,1,2", False), ("-1,1", False)]
)
def test_a_label_that_counts_as_zero_but_looks_like_a_missing_code_is_noted(save, labels, warned):
    rows = "".join(f"{at * at % 17},{label}\n" for at, label in enumerate(labels.split(",") * 4))
    dataset = load(save("x,y\n" + rows), Study.parse({"target": "y", "loss": "logistic", "positive": "1"}))
    assert any("code for no value" in note for note in dataset.notes) == warned
