"""Missing values, spellings of levels, and a site's own names and codes."""

import io
import re
import shlex

import numpy as np
import polars as pl
import pytest
import xlsxwriter

from dnadmm.base.errors import InputError
from dnadmm.data.readers import inspect, load
from dnadmm.data.readers.datasets import selection
from dnadmm.study import Reading, Study

ERRORS = "#DIV/0! #N/A #NAME? #NULL! #NUM! #REF! #VALUE! #SPILL! #BLOCKED! #WERT! #¡VALOR! #ЗНАЧ! #NV Err:502"


def csv(delimiter=",", **columns):
    rows = [columns, *zip(*columns.values(), strict=True)]
    return "".join(
        delimiter.join(f'"{c}"' if delimiter in c else c for c in map(str, row)) + "\n" for row in rows
    )


def semicolons(**columns):
    return csv(";", **columns)


def parquet(**columns):
    pl.DataFrame(columns, strict=False).write_parquet(content := io.BytesIO())
    return content.getvalue()


def workbook(**columns):
    with xlsxwriter.Workbook(content := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        for at, (name, cells) in enumerate(columns.items()):
            sheet.write_column(0, at, [name, *cells])
    return content.getvalue()


every_format = pytest.mark.parametrize("write", [csv, semicolons, parquet, workbook])


@every_format
@pytest.mark.parametrize("marks", [". .a .z .A ._", ERRORS], ids=["dots", "errors"])
def test_what_programs_write_for_no_value_is_missing_in_any_column(read, write, marks):
    marks = marks.split()
    gaps, ones = marks, ["1"] * len(marks)
    table = read(
        write(
            x=["5", "6", "7", *gaps, *ones, *ones],
            kind=["a", "#1", ".ab", *ones, *gaps, *ones],
            y=["0", "1", "0", *ones, *ones, *gaps],
        ),
        target="y",
        categorical="kind",
        loss="logistic",
        positive="1",
    )
    assert table == {"x": [5, 6, 7], "kind": ["a", "#1", ".ab"], "y": [0, 1, 0]}


@every_format
@pytest.mark.parametrize("missing", ["smoker=8,9,Y=-1", ["smoker=8,9", "y=-1"], {"smoker": [8, 9], "y": -1}])
def test_a_code_for_one_column_leaves_the_others_alone(read, write, missing):
    content = write(smoker=[0, 9, 8, 1, 1], visits=[9, 1, 1, -1, 8], y=[8, 1, 1, 9, -1])
    assert read(content, target="y", missing=missing) == {"smoker": [0, 1], "visits": [9, -1], "y": [8, 9]}
    assert read(content, target="y", missing=missing, categorical="smoker")["smoker"] == ["0", "1"]


def test_a_word_for_one_column_is_an_error_in_another(read, refusal):
    content = "a,b,y\n1,2,3\nnone,2,3\n4,5,6\n"
    assert read(content, target="y", missing="a=none")["a"] == [1, 4]
    assert "'none' is not a number" in refusal(content, target="y", missing="b=none")


@pytest.mark.parametrize(
    "option", ["missing=smokr=9", "not_missing=smokr=NA", "recode=smokr:1=2", "rename=smokr=s"]
)
def test_an_option_for_an_unknown_column_is_refused(refusal, option):
    key, value = option.split("=", 1)
    assert "did you mean 'smoker'" in refusal("smoker,y\n1,2\n", target="y", **{key: value})


@every_format
@pytest.mark.parametrize(
    "option", [{"not_missing": "NA"}, {"not_missing": "land=NA"}, {"levels": "land=ZA,NA"}]
)
def test_namibia_is_a_level_while_na_among_numbers_is_missing(read, write, option):
    content = write(land=["NA", "ZA", "ZA", "N/A", "NA"], y=[1, 2, "NA", 4, 5])
    assert read(content, target="y", categorical="land", **option) == {
        "land": ["NA", "ZA", "NA"],
        "y": [1, 2, 5],
    }


def test_a_site_can_keep_a_code_of_the_study(save):
    study = Study.parse({"target": "y", "missing": "9,none"}).overridden_by(
        Reading.parse({"not_missing": "a=9"})
    )
    dataset = load(save("a,y\n9,1\n1,9\n2,none\n3,4\n"), study)
    assert dataset.features["a"].tolist() == [9, 3]


@pytest.mark.parametrize("code", [-99.9, 99999999, 1e30])
@pytest.mark.parametrize("categorical", ["", "x"])
def test_a_code_matches_in_single_precision(read, code, categorical):
    content = parquet(x=np.array([code, 1.5, -99], dtype=np.float32), y=[1, 2, 3])
    assert read(content, target="y", missing=[code], categorical=categorical)["y"] == [2, 3]


@pytest.mark.parametrize("write", [csv, parquet])
@pytest.mark.parametrize("categorical", ["", "x"])
def test_a_code_matches_once_widened_but_no_neighbour_of_it(read, write, categorical):
    content = write(x=[float(np.float32(-99.9)), 1e8, -99.90001], y=[1, 2, 3])
    assert read(content, target="y", missing="-99.9,99999999", categorical=categorical)["y"] == [2, 3]


def test_libsvm_has_the_same_codes(read, refusal):
    content = "1 1:9 2:1\n2 1:1 2:9\n. 1:1\n4 1:.a\n5 2:#DIV/0!\n6 1:none\n7 1:2\n"
    assert read(content, missing="2=9,1=none") == {"1": [9, 2], "2": [1, 0], "label": [1, 7]}
    assert read(content, missing="2=9,1=none", categorical="2", recode="1:9=3,2=0,0=1")["1"] == [3, 0]
    assert "'1:none' does not hold" in refusal(content, missing="2=none")


TWINS = ["0389 389", "250.1 250.10", "2E1 20", "250 250.0"]


@every_format
@pytest.mark.parametrize("twins", TWINS)
def test_two_spellings_in_a_file_are_refused_until_an_option_settles_them(read, refusal, write, twins):
    one, other = twins.split()
    content, options = write(dx=[one, other, "7"], y=[1, 2, 3]), {"target": "y", "categorical": "dx"}
    message = refusal(content, **options)
    assert repr(one) in message
    assert repr(other) in message
    assert read(content, **options, levels={"dx": ["7", one, other]})["dx"] == [one, other, "7"]
    merged = read(content, **options, recode=shlex.split(message.partition("--recode")[2]))["dx"]
    assert merged[0] == merged[1] != merged[2]
    assert "two ways" in refusal(content, **options, levels={"dx": ["7", one]})


def test_two_spellings_with_a_decimal_comma_are_refused(read, refusal):
    content = "dx;y\n1,2;1\n1,20;2,5\n"
    assert "'1,2' and '1,20'" in refusal(content, target="y", categorical="dx")
    assert read(content, target="y", levels='dx="1,2","1,20"')["dx"] == ["1,2", "1,20"]


def test_a_stored_number_has_no_spelling(read, refusal):
    assert read(workbook(k=[1, "1", 2.5], y=[1, 2, 3]), target="y", categorical="k")["k"] == ["1", "1", "2.5"]
    assert "'0389' and '389'" in refusal(workbook(k=[389, "0389"], y=[1, 2]), target="y", categorical="k")


def test_a_missing_code_does_not_take_its_twin_along(read):
    content = csv(dx=["099", "99", "99.0", "5"], y=[1, 2, 3, 4])
    assert read(content, target="y", categorical="dx", missing="dx=99")["y"] == [1, 4]


def test_labels_are_codes_unless_they_are_the_usual_ones(read, refusal):
    options = {"target": "y", "loss": "logistic"}
    assert read(csv(x=[1, 2, 3], y=["1", "1.0", "00"]), **options, positive="1")["y"] == [1, 1, 0]
    assert "two ways" in refusal(csv(x=[1, 2], y=["389", "420"]), **options, positive="0389")
    twins = csv(x=[1, 2, 3], y=["0389", "389", "420"])
    assert read(twins, **options, positive="0389", levels="y=0389,389,420")["y"] == [1, 0, 0]


@every_format
def test_a_site_maps_its_names_and_codes_all_at_once(read, write):
    content = write(Alter=[30, 40, 50, 60], sex=[1, 2, 9, 2], y=[1, 2, 1, 1], Ziel=[5, 6, 7, 8])
    mapping = {"rename": "alter=age,y=ill,Ziel=y", "recode": ["sex:1=M,2=F,9=", "ill:1=0,2=1"]}
    table = read(content, target="y", categorical="sex", **mapping)
    assert table == {"age": [30, 40, 60], "sex": ["M", "F", "F"], "ill": [0, 1, 0], "y": [5, 6, 8]}


@every_format
def test_words_can_be_recoded_to_numbers_and_before_they_count_as_missing(read, refusal, write):
    content = write(crp=["<=5", "7", "NA", "9", "?", "no"], y=[1, 2, 3, 4, 5, 6])
    table = read(content, target="y", recode="crp:<=5=2.5,NA=0,9=1,no=9", missing="9")
    assert table == {"crp": [2.5, 7, 0, 1], "y": [1, 2, 3, 4]}
    assert "column of numbers" in refusal(content, target="y", recode="crp:7=high")


def test_an_undeclared_level_is_shown_only_at_the_site(save):
    study = Study.parse({"target": "y", "levels": "ward=west,north,east"})
    ward = load(save("ward,y\nnorth,1\nsecret,\n"), study).features["ward"]
    assert (ward.levels, ward.codes.tolist()) == (("west", "north", "east"), [1])
    with pytest.raises(InputError, match="line 3, column 'ward': 'secret' is not one of") as caught:
        load(save("ward,y\nnorth,1\nsecret,2\n"), study)
    assert "secret" not in caught.value.public


def test_check_counts_a_kept_code_as_a_value(save):
    study = Study.parse({"categorical": "land", "not_missing": "NA"})
    assert [c.missing for c in inspect(save("land,y\nNA,1\nZA,NA\nZA,2\n"), study).columns] == [0, 1]


DRESSED = "{}%|{} %|$1,4{}|{},50 €|EUR {}|R$ {}|-${}|{} kg|{}kg|{} mg/dL|{}°C|{} C|({})|{}*|~{}|{}-|{}±2"
DRESSED += "|1{}/80|{} years|pH {}|19{}-05-01|5:{}|５{}％|'{}"


@pytest.mark.slow
@pytest.mark.parametrize("form", DRESSED.split("|"))
@pytest.mark.parametrize("stray", ["7", "unknown"])
@pytest.mark.parametrize("target", ["x", "y"])
def test_dressed_numbers_are_sent_neither_to_categorical_nor_to_missing(refusal, form, stray, target):
    message = refusal(csv(x=[stray, *map(form.format, range(40, 60))], y=range(21)), target=target)
    assert not re.search("--categorical|--missing|--loss", message)


@pytest.mark.slow
@pytest.mark.parametrize("cell", ["<5", ">90", "≤0.1", ">= 90", "<LOD", "90+", "BDL", "less than 5", "5-10"])
@pytest.mark.parametrize("share", [1, 30])
def test_a_limit_is_sent_to_recode_which_then_works(read, refusal, cell, share):
    content = csv(x=[7, 8, *[cell] * share], y=range(share + 2))
    message = refusal(content, target="y")
    assert not re.search("--categorical|--missing", message)
    (recode,) = shlex.split(message.partition("--recode")[2].replace("NUMBER", "3"))
    assert read(content, target="y", recode=recode)["x"] == [7, 8, *[3] * share]


def test_a_column_that_is_mostly_a_code_is_sent_to_missing(refusal):
    message = refusal(csv(x=[*["-"] * 1500, 1.5, 2.5], y=range(1502)), target="y")
    assert "--missing x=-" in message
    assert "--categorical" not in message


@pytest.mark.parametrize("cells", ["a b", "T1 T2 T3", "1a 1b 2a", "<40 40-60 >60", "E11.9 I10 J45"])
def test_named_groups_are_sent_to_categorical(refusal, cells):
    assert "--categorical" in refusal(csv(x=cells.split(), y=range(len(cells.split()))), target="y")


@pytest.mark.parametrize("key", ["features", "categorical"])
def test_a_name_with_a_comma_is_told_to_take_quotes(read, refusal, key):
    content = '"weight, kg",y\n1,2\n'
    message = refusal(content, target="y", **{key: "weight, kg"})
    assert "did you mean" not in message
    assert "weight, kg" in read(content, target="y", **{key: shlex.split(message.rpartition(" as ")[2])[0]})


def test_close_names_are_sought_for_only_a_few_unknown_ones(read, monkeypatch, caplog):
    sought = []
    monkeypatch.setattr(selection.difflib, "get_close_matches", lambda name, *_, **__: sought.append(name))
    read("x,y\n1,2\n", target="y", drop=[f"name{at}" for at in range(2000)])
    assert len(sought) == 5
    assert "1,995 more names" in caplog.text


@pytest.mark.parametrize("cells", [("98.6F", "99.1F", "97F"), ("5d", "6d", "12d")])
def test_numbers_with_a_unit_of_one_letter_are_not_sent_to_categorical(refusal, cells):
    message = refusal("x,y\n" + "".join(f"{cell},{at}\n" for at, cell in enumerate(cells)), target="y")
    assert "is not a number alone" in message


def test_a_word_that_a_recoding_to_numbers_missed_is_not_sent_to_categorical(refusal):
    assert "--recode x:m=NUMBER" in refusal("x,y\nM,1\nF,4\nm,2\n", target="y", recode="x:M=1,F=0")


def test_a_code_matches_with_the_spacing_that_advice_quotes(read):
    content = "x,y\n1,1\nnot  done,4\n<\u00a05,2\n7,3\n"
    assert read(content, target="y", missing="x=not  done", recode="x:<\u00a05=2.5")["x"] == [1, 2.5, 7]
