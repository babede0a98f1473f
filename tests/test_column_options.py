"""The syntax of missing, levels, rename and recode."""

import json
import random

import pytest

from dnadmm.base.errors import InputError
from dnadmm.base.limits import MAX_ENTRIES
from dnadmm.study import Reading, Study
from dnadmm.study.column_options import RepeatedFlag, escaped


def test_a_column_holds_to_the_end_of_its_argument():
    study = Study.parse({"missing": RepeatedFlag(["-1,smoker=8,9,visits=99", "-200,<=5"])})
    assert (study.missing, study.missing_in) == (
        ("-1", "-200", "<=5"),
        {"smoker": ("8", "9"), "visits": ("99",)},
    )


def test_an_item_of_an_array_is_one_code_unless_it_names_a_column():
    study = Study.parse({"missing": ["-9,9", -1, "a=1,2"]})
    assert (study.missing, study.missing_in) == (("-9,9", "-1"), {"a": ("1", "2")})


def test_codes_for_a_column_travel_under_a_key_that_an_earlier_release_refuses():
    assert json.loads(Study.parse({"missing": "a=9"}).model_dump_json(exclude_defaults=True)) == {
        "missing_in": {"a": ["9"]}
    }


def test_a_stored_study_keeps_its_meaning():
    assert Study.model_validate_json('{"missing": ["a=9", "="]}').missing == ("a=9", "=")


def test_flags_and_tables_say_the_same():
    flags = {
        "rename": RepeatedFlag(["a=b", "south:c=d,e=f"]),
        "recode": RepeatedFlag(["south:sex:1=M,2=F", "x:<=5=2"]),
    }
    south = {"rename": {"c": "d", "e": "f"}, "recode": {"sex": {"1": "M", "2": "F"}}}
    tables = {"rename": {"a": "b"}, "recode": {"x": {"<=5": 2}}, "sites": {"south": south}}
    assert Study.parse(flags) == Study.parse(tables)
    assert Study.parse(flags).at("south").rename == {"a": "b", "c": "d", "e": "f"}


def test_any_text_survives_escaping_and_storage():
    rng = random.Random(0)
    for _ in range(300):
        column, old, new = ("x" * rng.randrange(2) + "".join(rng.choices('ab,:="<>', k=3)) for _ in range(3))
        c, o, n = map(escaped, (column, old, new))
        study = Study.parse({"recode": f"s:{c}:{o}={n}", "missing": f"{n},{c}={o}", "levels": f"{c}={o}"})
        assert study.sites["s"].recode == {column: {old: new}}
        assert (study.codes, study.levels) == ({old, new}, {column: (old,)})
        assert Study.parse(study.model_dump()) == Study.model_validate_json(study.model_dump_json()) == study


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"missing": "a="}, "a code after"),
        ({"levels": "a,b"}, "a column and its levels"),
        ({"levels": "g=a,a"}, "each level once"),
        ({"levels": {"g": ["a"], "G": ["b"]}}, "each column once"),
        ({"levels": "y=a,b,c", "target": "y", "loss": "logistic"}, "needs two"),
        ({"levels": "y=a,b", "target": "y", "loss": "logistic", "positive": "c"}, "not among"),
        ({"rename": "a"}, "like Alter=age"),
        ({"rename": "a="}, "each side"),
        ({"recode": "1=M"}, "like sex:1=M"),
        ({"recode": "g:1=M,1=F"}, "map '1' once"),
        ({"recode": {"g": "M"}}, "recode"),
        ({"rename": "west:a=b", "agents": "north,south"}, "site 'west', but the sites are north, south"),
        ({"sites": {"north": {"l1": 1}}}, "for site 'north', unknown study key 'l1'"),
        ({"sites": {f"s{at}": {} for at in range(MAX_ENTRIES + 1)}}, "sites should have .* at most"),
        ({"missing": [[[1]], {"a": 1}]}, "missing"),
        ({"sites": ["north"]}, "a table of options"),
    ],
)
def test_a_malformed_option_is_explained(options, message):
    with pytest.raises(InputError, match=message):
        Study.parse(options)


def test_an_agent_names_no_site():
    with pytest.raises(InputError, match="no site here"):
        Reading.parse({"recode": "south:sex:1=M"})
