import datetime
import gzip

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from dnadmm.data.readers import inspect, load_inputs
from dnadmm.study import Reading, Study

FRAME = {
    "age": [50.5, 61, np.nan, 47],
    "ward": ["a", "b", "a", "b"],
    "sex": [1, 2, 2, 1],
    "y": [1.5, 2, 3, 4],
}
WRITERS = {
    "sav": (pyreadstat.write_sav, {}),
    "compressed sav": (pyreadstat.write_sav, {"row_compress": True}),
    "zsav": (pyreadstat.write_sav, {"compress": True}),
    "por": (pyreadstat.write_por, {}),
    "xpt 5": (pyreadstat.write_xport, {"file_format_version": 5}),
    "xpt 8": (pyreadstat.write_xport, {}),
    "dta": (pyreadstat.write_dta, {}),
    "dta of pandas": (lambda frame, path, **more: frame.to_stata(path, write_index=False, **more), {}),
}
LABELS = {"variable_value_labels": {"sex": {1: "male", 2: "female"}}}


@pytest.fixture
def export(tmp_path):
    def export(form, columns=FRAME, **more):
        write, options = WRITERS[form]
        write(pd.DataFrame(columns), tmp_path / "written", **options, **more)
        return (tmp_path / "written").read_bytes()

    return export


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("form", WRITERS)
def test_a_file_reads_as_its_csv(read, export, monkeypatch, form, pack):
    monkeypatch.setattr("dnadmm.data.readers.file_formats.typed_columns._BATCH_CELLS", 8)
    table = read(pack(export(form)), target="y", categorical="ward,sex")
    csv = read(pd.DataFrame(FRAME).to_csv(index=False), target="y", categorical="ward,sex")
    assert {name.lower(): cells for name, cells in table.items()} == csv


def test_the_codes_that_spss_declares_missing_are_missing(read, export, notes):
    columns = {"age": [50, 999, 61, -3, 47], "ward": list("abxba"), "y": [1, 2, 3, 4, 5]}
    declared = {"age": [999, {"lo": -9, "hi": -1}], "ward": ["x"]}
    assert read(export("sav", columns, missing_ranges=declared), target="y", categorical="ward")["y"] == [
        1,
        5,
    ]
    assert any("--missing" in note for note in notes)


def test_the_lettered_missing_values_of_stata_are_missing(read, export):
    columns = {"age": [50.0, "a", 61.0, "z"], "y": [1, 2, 3, 4]}
    content = export("dta", columns, missing_user_values={"age": ["a", "z"]})
    assert read(content, target="y") == {"age": [50, 61], "y": [1, 3]}


def test_the_lettered_missing_values_of_sas_are_missing(read, export):
    content = export("xpt 5", {"age": [50.0, np.nan, np.nan, 61.0], "y": [1, 2, 3, 4]})
    lettered = content.replace(b"." + bytes(7), b"A" + bytes(7), 1).replace(b"." + bytes(7), b"_" + bytes(7))
    assert lettered != content
    assert read(lettered, target="y") == {"age": [50, 61], "y": [1, 4]}


@pytest.mark.parametrize("form", ["sav", "dta"])
def test_labelled_values_are_their_codes_unless_the_study_names_the_labels(read, export, notes, form):
    content = export(form, **LABELS)
    assert read(content, target="y", features="sex", categorical="sex")["sex"] == ["1", "2", "2", "1"]
    assert notes == ["columns with value labels were read as their codes"]
    declared = read(content, target="y", features="sex", levels="sex=male,female")
    assert declared["sex"] == ["male", "female", "female", "male"]
    for label in ("female", "2"):
        assert read(content, target="sex", features="y", loss="logistic", positive=label)["sex"] == [
            0,
            1,
            1,
            0,
        ]


@pytest.mark.parametrize("form", ["sav", "por", "xpt 8", "dta"])
def test_dates_and_times_are_iso_text(read, export, form):
    columns = {
        "day": [datetime.date(1955, 3, 4)],
        "seen": [datetime.datetime(2021, 3, 4, 8, 30)],
        "at": [datetime.time(8, 30)],
        "y": [1],
    }
    table = read(export(form, columns), target="y", categorical="day,seen,at")
    assert list(table.values()) == [["1955-03-04"], ["2021-03-04 08:30:00"], ["08:30:00"], [1]]


def test_a_date_is_known_in_any_display_format(read, export):
    content = export("dta", {"day": [366], "y": [1]}, variable_format={"day": "%tdnn/dd/CCYY"})
    assert read(content, target="y", categorical="day")["day"] == ["1961-01-01"]


@pytest.mark.parametrize("form", ["sav", "dta", "xpt 8"])
def test_a_row_without_values_keeps_its_place(save, export, form):
    content = export(form, {"x": [1, np.nan, 3, np.nan]})
    np.testing.assert_array_equal(
        load_inputs(save(content), Reading(), ["x"], [])[1]["x"], [1, np.nan, 3, np.nan]
    )


def test_text_in_an_undeclared_encoding_is_guessed_unless_the_option_says(read, export, notes):
    content = export("xpt 8", {"city": ["Z#rich"], "y": [1]}).replace(b"Z#rich", "Zürich".encode("latin-1"))
    assert read(content, target="y", categorical="city", encoding="latin_1")["city"] == ["Zürich"]
    assert not notes
    assert read(content, target="y", categorical="city")["city"] == ["Zürich"]
    assert "guessed to be cp1252" in notes[0]


@pytest.mark.parametrize("kept", [0.1, 0.5, 0.9])
@pytest.mark.parametrize("form", WRITERS)
def test_a_file_that_is_cut_short_is_refused(refusal, export, form, kept):
    content = export(form, {"x": np.arange(600) / 7, "z": np.arange(600.0), "y": np.sqrt(np.arange(600))})
    assert "cut short or damaged" in refusal(content[: int(kept * len(content)) | 1], target="y")


def test_a_sas_data_set_is_known_by_its_first_bytes(refusal):
    assert "the SAS data is cut short" in refusal(bytes(12) + b"\xc2\xea\x81\x60" + bytes(500), target="y")


def test_inspection_names_the_package(save, export):
    assert inspect(save(export("zsav")), Study()).facts == (("format", "SPSS"),)
