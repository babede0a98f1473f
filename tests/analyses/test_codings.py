"""Sites that code a column differently, declared levels, and the notes that reach the model."""

from dataclasses import replace
from itertools import permutations
from types import SimpleNamespace

import numpy as np
import pytest

from dnadmm.analyses.columns.agreement import agree_encoding
from dnadmm.analyses.columns.notes import data_notes
from dnadmm.analyses.columns.site_census import census_of
from dnadmm.analyses.older_agents import as_all_agents_see
from dnadmm.analyses.runner import SiteTask
from dnadmm.analyses.simulator import Simulator
from dnadmm.base.ending import Halt
from dnadmm.base.limits import MAX_NOTE_LENGTH, MAX_NOTES
from dnadmm.data import readers
from dnadmm.data.dataset import Dataset
from dnadmm.protocol.census import Census
from dnadmm.protocol.revisions import ABILITIES
from dnadmm.study import Study
from harness.sites import simulator
from tests.readers.test_codes import csv, parquet

LOGISTIC = {"target": "y", "loss": "logistic", "l2": 0.1}
LEVELS = {"target": "y", "categorical": "g", "l2": 0.1}


def groups(*sites, write=csv):
    return [
        write(g=site.split(), y=[3 * at + n for n in range(len(site.split()))])
        for at, site in enumerate(sites)
    ]


def outcomes(*sites):
    return [
        csv(x=[at + 2.5 * n for n in range(len(site.split()))], y=site.split())
        for at, site in enumerate(sites)
    ]


def census(dataset, number=0):
    return census_of(dataset, SimpleNamespace(number=number, name=f"s{number}"))


@pytest.mark.parametrize(
    ("write", "own", "other"), [(csv, "0389", "389"), (csv, "2E1", "20"), (parquet, "250.10", "250.1")]
)
def test_a_code_at_one_site_is_not_merged_with_its_twin_at_another(fit_files, write, own, other):
    files = groups(f"{other} 7", f"{own} 7", write=write)
    with pytest.raises(Halt, match="s1 and another site") as halt:
        fit_files(*files, **LEVELS)
    assert f"{own!r} here and {other!r}" in str(halt.value.error)
    assert other not in halt.value.ending.reason
    apart = fit_files(*files, **LEVELS, levels=f"g=7,{own},{other}")
    assert list(apart.coefficients) == [f"g={own}", f"g={other}"]
    assert list(fit_files(*files, **LEVELS, recode=f"s1:g:{own}={other}").coefficients) == [f"g={other}"]


def test_a_code_that_all_sites_write_alike_keeps_its_zeros(fit_files):
    model = fit_files(*groups("7 0389", "0389 7"), target="y", categorical="g")
    assert model.coefficients == pytest.approx({"g=0389": 0}, abs=1e-8)
    assert fit_files(*groups("7 0389 0389"), target="y", categorical="g").coefficients[
        "g=0389"
    ] == pytest.approx(1.5)


@pytest.mark.parametrize("write", [csv, parquet])
def test_one_and_one_point_zero_are_one_level_with_no_remark(fit_files, write):
    model = fit_files(*groups("1 2", "1.0 2.0", write=write), **LEVELS)
    assert list(model.coefficients) == ["g=2"]
    assert "'g'" not in " ".join(model.notes)


@pytest.mark.parametrize(
    ("sites", "note"),
    [
        (("F M", "1 2"), "more than 2 of the 4 levels of 'g', which are '1', '2', 'F', 'M'"),
        (("0 1", "0 1", "1 2"), "more than 2 of the 3 levels"),
        (("0 1 2 3 4", "1 2 3 4 5"), "more than 5 of the 6 levels"),
        (("250.1 7", "250.10 7"), "'250.1' and '250.10', which count as one"),
        (("Dr Dr. x", "x"), "both 'Dr' and 'Dr.'"),
        (("AB ＡＢ x", "x"), "both 'AB' and 'ＡＢ'"),
        (("no No. x", "x"), "both 'No.' and 'no'"),
    ],
)
def test_levels_that_may_be_one_are_noted(fit_files, sites, note):
    assert note in " ".join(fit_files(*groups(*sites), **LEVELS).notes)


@pytest.mark.parametrize("sites", [("a b c", "a b"), ("north north", "south south")])
def test_a_site_may_lack_levels_with_no_remark(fit_files, sites):
    assert "'g'" not in " ".join(fit_files(*groups(*sites), **LEVELS).notes)


def test_two_codings_of_a_column_of_numbers_are_noted_until_one_is_recoded(fit_files):
    files = groups("0 1 1", "1 2 1")
    assert "only 0/1 at some sites and only 1/2 at others" in " ".join(fit_files(*files, target="y").notes)
    recoded = fit_files(*files, target="y", sites={"s1": {"recode": "g:1=0,2=1"}})
    assert recoded.coefficients == fit_files(*groups("0 1 1", "0 1 0"), target="y").coefficients
    assert [note for note in recoded.notes if "recode" in note] == ["At s1, --recode changed some values."]


@pytest.mark.parametrize(
    ("sites", "positive", "note"),
    [
        (("0 1", "1 2"), "1", "counts as 0 at some sites and as 1 at others"),
        (("0 1 9", "1 2 9"), "1", "counts as 0 at some sites and as 1 at others"),
        (("0 1", "1 2"), "2", "At s0, 'y' has several labels and none is in --positive"),
        (("0 1", "1 2"), "1,2", "At s1, 'y' has several labels and all are in --positive"),
        (("no yes", "0 1"), "yes", "At s1, 'y' has several labels and none"),
    ],
)
def test_positive_does_not_invert_or_flatten_a_site_in_silence(fit_files, sites, positive, note):
    assert note in " ".join(fit_files(*outcomes(*sites), **LOGISTIC, positive=positive).notes)


@pytest.mark.parametrize(("sites", "positive"), [(("1 2", "2 1"), "1"), (("0 1 2 3", "0 1", "0 0"), "1,2,3")])
def test_one_coding_of_the_outcome_gets_no_remark(fit_files, sites, positive):
    assert "recode" not in " ".join(fit_files(*outcomes(*sites), **LOGISTIC, positive=positive).notes)


def test_a_masked_run_finds_two_codings_with_no_word_of_them_in_the_roll_call(tmp_path):
    options, datasets = LOGISTIC | {"positive": "1"}, []
    for low in (0, 0, 1):
        (tmp_path / "site").write_text(csv(g=[low, low + 1] * 6, y=[low, low, low + 1] * 4))
        datasets.append(readers.load(tmp_path / "site", Study.parse(options)))
    masked = simulator(datasets, masked=True, **options)
    notes = " ".join(masked.run().notes)
    assert "only 0/1 at some sites and only 1/2" in notes
    assert "counts as 0 at some sites and as 1" in notes
    assert not any(run.memory.census.codings for run in masked.runs.values())


def test_a_rare_code_with_leading_zeros_stops_a_masked_run(tmp_path):
    tasks = {}
    for name, rare in zip("abc", ("0389", "7", "7"), strict=True):
        (tmp_path / name).write_text(csv(g=[rare, *[7, 8] * 5], y=range(11)))
        tasks[name] = SiteTask(readers.load(tmp_path / name, Study.parse(LEVELS)), min_count=5)
    with pytest.raises(Halt, match="fewer than 5 rows with one of its levels"):
        Simulator(Study.parse(LEVELS | {"masked": True, "agents": "a,b,c"}), tasks).run()


def test_declared_levels_give_the_order_and_may_be_absent(fit_files):
    model = fit_files("g,y\nb,1\nc,4\n", "g,y\nb,3\nc,8\n", target="y", levels="g=c,unused,b")
    assert list(model.coefficients) == ["g=unused", "g=b"]
    assert [model.intercept, *model.coefficients.values()] == pytest.approx([6, 0, -4])


@pytest.mark.parametrize(("levels", "noted"), [("g=unused,a,b", True), ("g=a,unused,b", False)])
def test_a_reference_that_no_row_has_is_noted(fit_files, levels, noted):
    notes = fit_files(*groups("a b b", "b b"), **LEVELS, levels=levels).notes
    assert any("No row has the reference level g=unused" in note for note in notes) == noted


def test_the_second_declared_label_counts_as_one(fit_files):
    model = fit_files(*outcomes("well ill", "well ill"), **LOGISTIC, levels="y=well,ill")
    assert model.coefficients == fit_files(*outcomes("0 1", "0 1"), **LOGISTIC).coefficients
    assert (model.encoding.negative, model.encoding.positive) == (("well",), ("ill",))


@pytest.mark.parametrize("positive", ["", "1"])
def test_the_census_is_blind_to_declared_columns(tmp_path, positive):
    study, seen = Study.parse(LOGISTIC | {"levels": "g=a,b,0389,y=0,1", "positive": positive}), set()
    for text in ("g,y\na,0\na,0\n", "g,y\nb,0\n0389,1\n"):
        (tmp_path / "site").write_text(text)
        seen.add(repr(replace(census(readers.load(tmp_path / "site", study)), headings=())))
    assert seen == {repr(Census())}


def test_a_level_forced_to_zero_is_noted(fit_files):
    assert "g=a is forced to zero" in " ".join(
        fit_files(*groups("a b", "b a"), **LEVELS, intercept=False).notes
    )


def noted(number, *notes):
    return Dataset({"x": np.array([0.5, 3.0])}, {"y": np.array([number, 7.0])}, notes=notes)


def test_sites_notes_are_grouped_and_bounded():
    sites = [noted(at, "a footer was skipped") for at in range(10)]
    sites += [noted(10, *(f"remark {at:03} " + "x" * 1000 for at in range(100)))]
    notes = [note for note in simulator(sites, target="y").run().notes if note.startswith(("At", "There"))]
    assert notes[0] == "At s0, s1, s2, s3, s4, s5, s6, s7 and 2 more, a footer was skipped."
    assert len(notes) == MAX_NOTES + 1
    assert max(map(len, notes)) < MAX_NOTE_LENGTH + 20


def beside_the_first_release(pooled):
    return as_all_agents_see(SimpleNamespace(can=ABILITIES[0]), None, pooled)[1]


def test_notes_do_not_depend_on_the_tree_and_leave_a_checkpoint_valid():
    parts = [census(noted(at, *(f"note {n}" for n in range(at, 30, 2))), at) for at in range(3)]
    totals = [a + (b + c) for a, b, c in permutations(parts)]
    assert len({total.notes for total in totals}) == 1
    assert totals[0] == beside_the_first_release(totals[0])


def test_beside_an_earlier_release_the_model_is_as_that_makes_it(tmp_path):
    (tmp_path / "site").write_text("g,y\n0389,1\nDr,2\nDr.,3\n")
    study = Study.parse(LEVELS | {"intercept": False})
    pooled = beside_the_first_release(
        census(replace(readers.load(tmp_path / "site", study), notes=("a guess",)))
    )
    encoding = agree_encoding(pooled, study)
    assert encoding.features[0].levels == ("389", "Dr", "Dr.")
    assert data_notes(pooled, encoding) == ["Column 'g' has both 'Dr' and 'Dr.', as separate levels."]
