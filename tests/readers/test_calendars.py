"""The display formats by which SAS and Stata mark dates."""

from datetime import date, datetime, timedelta

import pandas as pd
import pyreadstat
import pytest

from dnadmm.data import readers
from dnadmm.data.readers.columns.fingerprints import _word_fingerprint
from dnadmm.study import Reading, Study

DAY = (date(2021, 5, 17) - date(1960, 1, 1)).days
LAST_IN_SAS = 2_936_547  # '31DEC9999'd


def clock(*moment):
    return (datetime(*moment) - datetime(1960, 1, 1)) / timedelta(milliseconds=1)


@pytest.fixture
def export(tmp_path):
    def export(shown, *counts):
        write = pyreadstat.write_dta if shown.startswith("%") else pyreadstat.write_xport
        table = pd.DataFrame({"seen": [*counts, None], "y": range(len(counts) + 1)}, dtype=float)
        write(table, tmp_path / "written", variable_format={"seen": shown})
        return tmp_path / "written"

    return export


def levels(path):
    column = readers.load(path, Study.parse({"target": "y", "categorical": "seen"})).features["seen"]
    return [column.standard_levels[code] for code in column.codes]


@pytest.mark.parametrize(
    "shown",
    [
        *("DATE9.", "date9.", "DDMMYYP10.", "MONYY7.", "MMYY7.", "MMYYS7.", "YYMON7.", "YYQ6.", "YYQRD8."),
        *("YEAR4.", "QTR1.", "WEEKV9.", "NLDATEYQ.", "DEUDFDE9.", "EURDFMY7.", "E8601DA10.", "%td", "%dCY"),
    ],
)
def test_a_format_for_days(export, shown):
    assert levels(export(shown, DAY)) == ["2021-05-17"]


@pytest.mark.parametrize("shown", ["DATETIME22.3", "DTMONYY7.", "DTYYQC6.", "E8601DX.", "NLDATMYM."])
def test_a_format_for_seconds(export, shown):
    assert levels(export(shown, DAY * 86_400 + 60)) == ["2021-05-17 00:01:00"]


@pytest.mark.parametrize(
    "shown", ["DATEGRP.", "DATE2F.", "DATETIMEF.", "YYMMGRP.", "JULIANX.", "YEARS.", "TIMEPT.", "%ty", "%tg"]
)
def test_any_other_format_leaves_numbers(export, shown, notes, read):
    assert levels(export(shown, 2)) == ["2"]
    assert read(export(shown, 2).read_bytes(), target="y")["seen"] == [2]
    assert not notes


def test_the_last_day_is_the_same_in_sas_and_in_other_writers(export):
    usual = (date(9999, 12, 31) - date(1960, 1, 1)).days
    leap = (date(4000, 2, 28) - date(1960, 1, 1)).days
    found = levels(export("DATE9.", LAST_IN_SAS, usual, leap, leap + 1))
    assert found == ["9999-12-31", "9999-12-31", "4000-02-28", "4000-03-01"]
    assert levels(export("DATETIME20.", (LAST_IN_SAS + 1) * 86_400 - 1)) == ["9999-12-31 23:59:59"]
    assert levels(export("%td", usual)) == ["9999-12-31"]


@pytest.mark.parametrize("shown", ["%tw", "%tm", "%tq", "%th"])
def test_the_periods_of_stata_begin_as_pandas_says(export, shown):
    path = export(shown, -53, -1, 0, 1, 51, 52, 245)
    assert levels(path) == [str(day.date()) for day in pd.read_stata(path).seen.dropna()]


def test_leap_seconds_are_taken_out(export):
    counts = {
        clock(1972, 6, 30, 23, 59, 59): "1972-06-30 23:59:59",
        clock(1972, 7, 1) + 500: "1972-06-30 23:59:59.5",
        clock(1972, 7, 1) + 1000: "1972-07-01",
        clock(2021, 5, 17, 23, 59, 50) + 27_000: "2021-05-17 23:59:50",
    }
    assert levels(export("%tC", *counts)) == list(counts.values())
    assert levels(export("%tCHH:MM", 30_600_000)) == ["08:30:00"]


def test_months_are_compared_as_dates_and_can_still_be_a_number(export, read, notes):
    content = export("%tmCCYY-NN", 719, 720).read_bytes()
    assert read(content, formula="y ~ 1", where="seen >= '2020-01-01'")["y"] == [1]
    assert not notes
    assert read(content, formula="y ~ seen", where="seen > 0")["seen"] == [719, 720]
    assert "used as the number that is stored" in notes[0]


@pytest.mark.parametrize(
    ("shown", "count", "digested"),
    [
        ("MMYY7.", DAY, DAY),
        ("DATEGRP.", 2, _word_fingerprint("1960-01-03")),
        ("DATE9.", LAST_IN_SAS, _word_fingerprint("9999-12-29")),
        ("%tC", clock(2021, 5, 17), _word_fingerprint("2021-05-17")),
    ],
)
def test_stored_digests_still_recognise_a_cell(export, shown, count, digested):
    ((rows, _),) = readers.contents(export(shown, count), Reading(), frozenset({"seen"}))
    assert rows.columns[0][0] == digested
