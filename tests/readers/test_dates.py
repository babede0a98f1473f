"""Dates that are written as text."""

import random
from datetime import datetime, timedelta

import pytest

from dnadmm.base.errors import InputError
from dnadmm.data import readers
from dnadmm.data.readers.columns.codes import ExpectedLevels
from dnadmm.data.readers.columns.dates import Dates, read_dates
from dnadmm.study import Reading, Study


def table(*cells):
    return "seen,y\n" + "".join(f'"{cell}",{row}\n' for row, cell in enumerate(cells, 1))


@pytest.mark.parametrize(
    ("cell", "iso"),
    [
        *(
            (cell, "2021-05-17")
            for cell in (
                *("17.05.2021", "17.5.2021", "17. 5. 2021", "17/05/2021", "17-05-2021", "5/17/2021"),
                *("2021/5/17", "2021.05.17", "2021. 5. 17.", "2021年5月17日", "17MAY2021", "17may2021"),
                *(
                    "17-May-2021",
                    "17 May 2021",
                    "May 17, 2021",
                    "5/17/2021 12:00:00 AM",
                    "17MAY2021:00:00:00",
                ),
            )
        ),
        ("17.05.2021 8:30", "2021-05-17 08:30:00"),
        ("17.05.2021, 08:30:05,250", "2021-05-17 08:30:05.25"),
        ("5/17/2021 12:30 PM", "2021-05-17 12:30:00"),
        ("5/17/2021 8:30:05 p.m.", "2021-05-17 20:30:05"),
        ("17MAY2021:08:30:05.000", "2021-05-17 08:30:05"),
        ("2021-05-17 08:30:00 UTC", "2021-05-17 08:30:00+00:00"),
        ("2021-05-17 08:30:00+02", "2021-05-17 08:30:00+02:00"),
        ("2021-05-17T08:30:00-0330", "2021-05-17 08:30:00-03:30"),
        ("01/01/2021", "2021-01-01"),
        ("31DEC9999", "9999-12-31"),
    ],
)
def test_a_date_that_has_one_meaning(cell, iso):
    assert read_dates("seen", [cell, "ongoing"]) == Dates({cell: iso})


@pytest.mark.parametrize("layout", ["%d.%m.%Y", "%m/%d/%Y", "%d/%m/%Y", "%m-%d-%Y", "%d%b%Y", "%B %d, %Y"])
@pytest.mark.parametrize("clock", ["", " %H:%M", " %I:%M:%S %p"])
def test_a_drawn_column_is_read_rightly_or_not_at_all(layout, clock):
    draw, settled = random.Random(layout + clock), 0
    for _ in range(100):
        minutes = [draw.randrange(60_000_000) for _ in range(draw.randint(1, 4))]
        moments = [datetime(1920, 1, 1) + timedelta(minutes=minute) for minute in minutes]
        right = {
            moment.strftime(layout + clock): str(moment if clock else moment.date()).removesuffix(" 00:00:00")
            for moment in moments
        }
        dates = read_dates("seen", right)
        if any(moment.day > 12 for moment in moments):
            assert dates.iso == right
            settled += 1
        else:
            assert dates.iso == right or (not dates.iso and f"--date-format '{layout}'" in dates.doubt)
        assert read_dates("seen", right, layout).iso == read_dates("seen", right, layout + clock).iso == right
    assert settled > 50


@pytest.mark.parametrize(
    "cells",
    [
        ["1.2.3", "1.2.10", "2.10.11"],
        ["2021.1.3", "2021.2.1"],
        ["10.0.1904", "10.0.2262", "6.1.7601"],
        ["13.1.4001", "14.2.5026"],
        ["20210517", "20210601"],
        ["1/2", "3/4", "120/80"],
        ["17-ABC-2021", "18-ABD-2021"],
        ["01-002-2021", "17-05-2021", "45-17-2021"],
        ["192.168.1.1", "10.1.1.1"],
    ],
)
def test_versions_and_codes_are_no_dates(cells):
    assert read_dates("code", cells) == Dates()


@pytest.mark.parametrize(
    ("cells", "advice"),
    [
        (["01/02/2021", "03/04/2021"], "--date-format '%d/%m/%Y' or --date-format '%m/%d/%Y'"),
        (["01.02.2021"], "--date-format '%d.%m.%Y' or"),
        (["1.13.2021"], "--date-format '%m.%d.%Y'"),
        (["17/05/2021", "05/17/2021"], "has the day first"),
        (["17/05/2021", "2021-06-05"], "swapped their day and month"),
        (["17.05.21"], "does not say its century"),
        (["21/05/17"], "--date-format '%y/%m/%d'"),
        (["17MAY21"], "--date-format '%d%b%y'"),
        (["17.05.2021", "18.05.2021", "31.02.2021"], "'31.02.2021' is no date"),
    ],
)
@pytest.mark.parametrize("sign", [">=", "=="])
def test_dates_in_doubt_are_not_compared(read, cells, advice, sign):
    with pytest.raises(InputError, match="line 2") as caught:
        read(table(*cells), formula="y ~ 1", where=f"seen {sign} '2021-01-01'")
    assert advice in str(caught.value)
    assert not any(cell in caught.value.public for cell in cells)


def test_dates_in_doubt_are_levels_as_they_stand(read, caplog):
    assert read(table("01/02/2021"), target="y", categorical="seen")["seen"] == ["01/02/2021"]
    assert "--date-format '%d/%m/%Y'" in caplog.text


@pytest.mark.parametrize(
    ("cell", "date_format", "iso"),
    [
        ("01/02/2021", "%d/%m/%Y", "2021-02-01"),
        ("1/2/2021 8:30", "%m/%d/%Y", "2021-01-02 08:30:00"),
        ("01.02.99", "%d.%m.%y", "1999-02-01"),
        ("20210517", "%Y%m%d", "2021-05-17"),
        ("202105170830", "%Y%m%d%H%M", "2021-05-17 08:30:00"),
        ("2021m5", "%Ym%m", "2021-05-01"),
        ("2021-05-17", "%d/%m/%Y", "2021-05-17"),
        ("2021-06-05", "%Y-%d-%m", "2021-05-06"),
        ("2021111", "%Y%m%d", "2021111"),
        ("B12", "%d/%m/%Y", "B12"),
    ],
)
def test_the_option_says_how_dates_are_written(read, cell, date_format, iso):
    assert read(table(cell), target="y", categorical="seen", date_format=date_format)["seen"] == [iso]


def test_a_cell_that_contradicts_the_option_is_refused(refusal):
    content = table("01/02/2021", "17/05/2021", "18/05/2021")
    message = refusal(content, formula="y ~ 1", where="seen > '2021-01-01'", date_format="%m/%d/%Y")
    assert "'17/05/2021' does not fit --date-format" in message


def test_a_year_that_may_be_a_century_late_is_noted(read, notes):
    read(table("17.05.67"), target="y", categorical="seen", date_format="%d.%m.%y")
    assert notes == ["years of two digits were read as years that are still to come"]


@pytest.mark.parametrize(
    ("date_format", "problem"),
    [
        ("DD/MM/YYYY", "has no year"),
        ("%d/%M/%Y", "has no month"),
        ("%d/%m/%Y %H:%m", "has the month twice"),
        ("%d/%m/%Y%", "is not offered"),
        ("%d/%m/%Y %I:%M", "%p"),
    ],
)
def test_a_format_that_gives_no_date_is_refused(date_format, problem):
    with pytest.raises(InputError, match=problem):
        Reading.parse({"date_format": date_format})


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ("seen < '2021-05-17'", [1]),
        ("seen <= '2021-05-17'", [1, 2, 3]),
        ("seen == '2021-05-17'", [2, 3]),
        ("seen != '2021-05-17'", [1, 4]),
        ("seen >= '2021-05-17'", [2, 3, 4]),
        ("seen > '2021-05-17'", [4]),
        ("'2021-05-17' < seen", [4]),
        ("seen in ('2021-05-16', '2021-05-18')", [1, 4]),
        ("seen > '2021-05-17 00:00'", [3, 4]),
        ("seen <= '2021-05-17T23:30'", [1, 2, 3]),
    ],
)
@pytest.mark.parametrize("layout", ["%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M+02:00", "%m/%d/%Y %I:%M %p"])
def test_a_date_means_its_whole_day(read, layout, where, rows):
    times = [(16, 23, 59), (17, 0, 0), (17, 23, 30), (18, 0, 1)]
    cells = [datetime(2021, 5, *time).strftime(layout) for time in times]
    assert read(table(*cells), formula="y ~ 1", where=where)["y"] == rows


def test_a_column_of_dates_means_whole_days_too(read):
    content = "day,seen,y\n17.05.2021,2021-05-17 08:30,1\n16.05.2021,2021-05-17 08:30,2\n"
    assert read(content, formula="y ~ 1", where="day >= '2021-05-17 08:00'")["y"] == [1]
    for where, rows in {"day == seen": [1], "day < seen": [2]}.items():
        assert read(content, formula="y ~ 1", categorical="day,seen", where=where)["y"] == rows


@pytest.mark.parametrize(("first", "last"), [("17.05.2021", "31.12.9999"), ("2021-05-17", "9999-12-31")])
def test_an_option_may_name_a_date_in_either_way(read, first, last):
    content, options = table("17.05.2021", "31.12.9999"), {"target": "y", "categorical": "seen"}
    assert read(content, missing=last, **options)["y"] == [1]
    assert read(content, recode={"seen": {first: "spring"}}, **options)["seen"][0] == "spring"
    assert read(content, target="y", levels={"seen": [last, first]})["seen"] == [first, last]
    assert read(content, formula="y ~ 1", where=f"seen == '{first}'")["y"] == [1]


def test_a_code_for_no_value_casts_no_doubt(read):
    content = table("17.05.2021", "99.99.9999", "01.02.2020")
    assert read(content, formula="y ~ 1", where="seen > '2021-01-01'", missing="99.99.9999")["y"] == [1]


def test_a_date_that_no_cell_can_equal_gets_a_warning(read, caplog):
    read(table("20210517"), formula="y ~ I(seen == '2021-05-17')")
    assert "which no row here has" in caplog.text


def predicted(path, levels, **options):
    expected = {"seen": ExpectedLevels("input", levels)}
    return readers.load_inputs(path, Reading.parse(options), [], ["seen"], expected)[1]["seen"].codes.tolist()


@pytest.mark.parametrize("options", [{}, {"date_format": "%d.%m.%Y"}])
@pytest.mark.parametrize("cells", [["01.06.2021"], ["01.06.2021", "17.05.2021"]])
def test_a_model_whose_levels_are_as_written_predicts_the_same(save, cells, options):
    assert predicted(save(table(*cells)), ("01.06.2021", "17.05.2021"), **options) == [0, 1][: len(cells)]


def test_new_rows_meet_the_dates_of_a_model_or_ask_for_the_option(save):
    levels = ("2021-01-06", "2021-05-17", "2021-06-01")
    assert predicted(save(table("01.06.2021", "17.05.2021")), levels) == [2, 1]
    assert predicted(save(table("01.06.2021")), levels, date_format="%d.%m.%Y") == [2]
    with pytest.raises(InputError, match="--date-format"):
        predicted(save(table("01.06.2021")), levels)


def test_a_data_set_keeps_dates_as_written_so_that_a_checkpoint_holds(save):
    dataset = readers.load(save(table("17.05.2021")), Study.parse({"target": "y", "categorical": "seen"}))
    assert dataset.features["seen"].levels == ("17.05.2021",)
    assert dataset.features["seen"].standard_levels == ("2021-05-17",)


def test_a_date_in_the_style_of_another_file_is_refused(read, refusal):
    options = {"formula": "y ~ 1", "where": "seen != '17.05.2021'"}
    assert read(table("17.05.2021", "18.05.2021"), **options)["y"] == [2]
    assert "like '2020-12-31'" in refusal(table("2021-05-17", "2021-05-18"), **options)


@pytest.mark.parametrize("where", ["a != b", "b < a"])
def test_dates_in_doubt_are_not_compared_with_another_columns(refusal, where):
    content = "a,b,y\n2021-02-01,01.02.2021,1\n2021-02-03,02.02.2021,2\n"
    assert "--date-format" in refusal(content, formula="y ~ 1", categorical="a,b", where=where)


def test_dates_that_a_spreadsheet_converted_in_part_are_noted_beside_a_format(read, notes):
    read(table("2021-01-06", "17/05/2021"), target="y", categorical="seen", date_format="%d/%m/%Y")
    assert any("two forms" in note for note in notes)
