"""An analysis that is written in one module works everywhere, with no other edit."""

import pickle
from dataclasses import replace

import pytest

import dnadmm
from agent_service.table import SiteTable
from coordinator.dashboard.result_view import result_views
from dnadmm.analyses.registry import ANALYSES
from dnadmm.analyses.simulator import Simulator
from dnadmm.base.ending import Halt
from dnadmm.base.errors import InputError
from dnadmm.privacy.pinning import differences
from dnadmm.privacy.policy import Policy
from dnadmm.study import Study
from harness import cluster
from harness.standing import TABLE, Standing
from tests.toy.study import (
    BOTH_MODES,
    CONSENT,
    FLAGS,
    ROWS,
    SITES,
    STUDY,
    assert_audited,
    assert_pooled,
    assert_written,
)


def simulate(files, policy=None, **options):
    study = Study.parse(STUDY | {"agents": SITES} | options)
    tasks = {file.stem: SiteTable(file, policy or Policy()).prepare(study)[0] for file in files}
    return Simulator(study, tasks).run()


@pytest.mark.parametrize("masked", [pytest.param(False, marks=pytest.mark.slow), True])
def test_run(files, tmp_path, masked):
    done = cluster.dnadmm("run", *files, *FLAGS, "--masked" if masked else "--no-masked", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    assert ["age", f"{ROWS.age.mean():.7g}", "90"] in map(str.split, done.stdout.splitlines())
    assert_written(tmp_path)


@pytest.mark.slow
@BOTH_MODES
def test_check(files, masked):
    done = cluster.dnadmm("check", files[0], *FLAGS, "--masked" if masked else "--no-masked")
    assert done.returncode == 0, done.stderr
    assert CONSENT in done.stdout
    assert "the names of its columns: age, dose\n" in done.stdout
    assert not [word for word in ("Hessian", "its iterates", "the model") if word in done.stdout]


@pytest.mark.slow
@BOTH_MODES
def test_site_pending_submit_and_connect(files, tmp_path, masked):
    with Standing(tmp_path, SITES, ROWS.columns) as standing:
        for name in SITES:
            asks = {"approve": "ask" if name == "north" else "auto", "require_masked": False}
            standing.terms(name, table={"require_masked": False}, tables={"guarded": asks})
        standing.up()

        study_id = standing.submit(table="guarded", masked=masked, **STUDY)
        standing.at_stage(study_id, "approval")
        shown = standing.site("pending", "north").stdout
        assert "asks for an analysis (Pooled mean)" in shown
        assert CONSENT in shown
        assert standing.site("approve", "north", study_id).returncode == 0
        assert_pooled(standing.result(study_id)[1].tables)
        assert_audited(standing.audit("north", study_id), masked)

        study = cluster.write_study(tmp_path / "mean.toml", table=TABLE, masked=masked, **STUDY)
        done = cluster.dnadmm("submit", study, *standing.options(), "--out", tmp_path / "out")
        assert done.returncode == 0, done.stderr
        assert_written(tmp_path / "out")

        found = dnadmm.connect(standing.address, name="ana").run(TABLE, masked=masked, **STUDY)
        assert_pooled(found.tables())
        assert f"{ROWS.age.mean():.7g}</td>" in found._repr_html_()
        assert repr(pickle.loads(pickle.dumps(found))) == repr(found)


def test_the_pooled_counts_stop_it_under_masks_and_a_sites_own_without(files):
    with pytest.raises(Halt, match="over all sites, column 'rare' has fewer than 5 rows with a value"):
        simulate(files, mean_of=["age", "rare"], masked=True)
    with pytest.raises(InputError, match="column 'rare' has fewer than 5 rows with a value"):
        simulate(files, Policy(min_count=5), mean_of=["age", "rare"])
    with pytest.raises(InputError, match="--min-rows asks for 31"):
        simulate(files, Policy(min_rows=31))


@BOTH_MODES
def test_a_sum_that_is_not_declared_is_not_sent(files, monkeypatch, masked):
    monkeypatch.setattr(ANALYSES["mean"], "disclosures", lambda study: [])
    with pytest.raises(Halt, match="refused to send the sum 'totals of columns', which its analysis did not"):
        simulate(files, masked=masked)


def test_a_total_that_is_declared_for_the_root_is_not_shared(files, monkeypatch):
    script = ANALYSES["mean"].run.__globals__
    monkeypatch.setitem(script, "TOTALS", replace(script["TOTALS"], stays_at_root=True))
    with pytest.raises(Halt, match="refused to share the total of 'totals of columns'"):
        simulate(files)


def test_the_page_shows_a_table_of_coefficients_that_is_not_a_models_as_it_is(files):
    tables = {"coefficients": [{"term": "age", "estimate": 1.5, "standard_error": 0.5}]}
    views = result_views(simulate(files).model_copy(update={"tables": tables}))
    assert views["model"] is None
    assert views["tables"]["grids"][0].rows == [["age", "1.5", "0.5"]]


def test_its_own_options_are_checked_stored_and_pinned(files):
    rounded = simulate(files, digits=1)
    assert rounded.tables["means"][0]["mean"] == round(ROWS.age.mean(), 1)
    assert Study.model_validate_json(rounded.study.model_dump_json()) == rounded.study
    assert differences(rounded.study, simulate(files).study) == ["analysis_options"]
    assert Study.parse(STUDY | {"digits": 12}).fingerprint == Study.parse(STUDY).fingerprint
    assert differences(Study(), Study.parse({"analysis": "mean"})) == ["analysis"]


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        (STUDY | {"digits": -1}, "digits should be greater than or equal to 0"),
        (STUDY | {"l1": 0.1}, "the analysis 'mean' does not take l1"),
        (STUDY | {"describe": True}, "the analysis 'mean' does not take describe"),
        ({"target": "y", "digits": 2}, "digits belongs to another analysis: add --analysis mean"),
        (
            {"analysis": "median"},
            "analysis should be one of regression, describe, custom, mean, not 'median'",
        ),
    ],
)
def test_a_bad_study_gets_advice(options, advice):
    with pytest.raises(InputError, match=advice):
        Study.parse(options)
