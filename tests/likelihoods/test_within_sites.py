"""Models that compare rows only within their site, and the intercepts that sites keep."""

import csv
import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import dnadmm
from dnadmm.data.design import groups, matrix
from dnadmm.protocol.run import Run
from harness.cluster import dnadmm as command
from tests.likelihoods.rows import MODES, fit, rows

FRAME = rows()
WITHIN = {
    "cox": ("Surv(days, died)", {"loss": "cox"}),
    "logistic": ("ill", {"site_effects": "fixed"}),
    "squared": ("level", {"loss": "squared", "site_effects": "fixed"}),
    "negbin": ("visits", {"loss": "negbin", "site_effects": "fixed"}),
}


def fit_within(name, terms, frame=FRAME, **more):
    response, options = WITHIN[name]
    return fit(frame, f"{response} ~ {terms}", **options, **more)


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("name", WITHIN)
def test_what_varies_only_between_sites_is_left_out(name, mode):
    frame = FRAME.assign(shifted=FRAME.b + 1e3 * FRAME["size"])
    ours = fit_within(name, "a + size + b + shifted", frame, **MODES[mode])
    assert ours.model_["status"] == "converged"
    assert_allclose(ours.coef_.ravel(), np.insert(fit_within(name, "a + b").coef_, [1, 2], 0), atol=1e-7)
    notes = " ".join(ours.model_["notes"])
    assert "say nothing of its effect: size." in notes
    assert "shifted follows from b" in notes


@pytest.mark.slow
@pytest.mark.parametrize("name", WITHIN)
def test_sparse_columns_and_the_papers_method_give_the_same(name, monkeypatch):
    dense = fit_within(name, "a + b + factor(ward)")
    assert_allclose(fit_within(name, "a + b + factor(ward)", method="paper").coef_, dense.coef_, atol=1e-6)
    monkeypatch.setattr(matrix, "_ALWAYS_DENSE_CELLS", 0)
    monkeypatch.setattr(matrix, "_SPARSE_BELOW", 2)
    assert_allclose(fit_within(name, "a + b + factor(ward)", masked=True).coef_, dense.coef_, atol=1e-7)


@pytest.mark.parametrize("name", WITHIN)
def test_there_may_be_no_term(name):
    model = fit_within(name, "1", share_curvature=True).model_
    assert model["status"] == "converged"
    assert "log_likelihood" in model["statistics"]
    assert not any("standard errors" in note for note in model["notes"])


def test_a_function_of_time_alone_is_left_out_of_a_cox_model():
    early = FRAME.assign(
        start=0, stop=FRAME.days.clip(upper=10), died=FRAME.died * (FRAME.days <= 10), late=0
    )
    split = pd.concat([early, FRAME[FRAME.days > 10].assign(start=10, stop=FRAME.days, late=1)])
    ours = fit(split, "Surv(start, stop, died) ~ a + late + b", "cox")
    assert_allclose(ours.coef_, np.insert(fit_within("cox", "a + b").coef_, 1, 0), atol=1e-7)


@pytest.mark.parametrize("mode", MODES)
def test_a_site_with_one_outcome_adds_nothing_and_is_named_only_in_an_open_run(mode):
    frame = pd.concat([FRAME, FRAME[:20].assign(site="west", ill=1)])
    ours = fit_within("logistic", "a + b", frame, **MODES[mode])
    assert_allclose(ours.coef_, fit_within("logistic", "a + b").coef_, atol=1e-7)
    (note,) = (note for note in ours.model_["notes"] if "same outcome" in note)
    assert ("west" in note) == (mode != "masked")
    assert ours.site_intercepts_["west"] is None
    assert ours.predict_proba(frame)[:, 1].mean() == pytest.approx(frame.ill.mean())  # as for a new site


def test_an_estimator_predicts_for_each_rows_site_and_so_does_its_file(tmp_path):
    ours = fit_within("logistic", "a + b")
    pooled = smf.logit("ill ~ site + a + b", FRAME).fit(tol=1e-13, disp=False)
    for estimator in (ours, dnadmm.load(ours.save(tmp_path / "fit.json"))):
        assert_allclose(estimator.predict_proba(FRAME, FRAME.site)[:, 1], pooled.predict(FRAME), atol=1e-8)
    assert (ours.predict_proba(FRAME, [None] * len(FRAME)) == ours.predict_proba(FRAME)).all()
    with pytest.raises(ValueError, match="not 'nort'"):
        ours.predict(FRAME, "nort")
    assert not any(repr(own) in json.dumps(ours.model_) for own in ours.site_intercepts_.values())


@pytest.mark.slow
def test_the_command_predicts_with_a_sites_own_intercept_only_where_that_is(tmp_path):
    for site, own in FRAME.groupby("site"):
        own.to_csv(tmp_path / f"{site}.csv", index=False)
    study = ["--formula", "level ~ a + factor(ward)", "--site-effects", "fixed"]
    assert not command("run", "north.csv", "south.csv", "east.csv", *study, cwd=tmp_path).returncode
    pooled, east = smf.ols("level ~ site + a + ward", FRAME).fit(), FRAME[FRAME.site == "east"]

    def predict(*more):
        done = command("predict", "out", "east.csv", *more, cwd=tmp_path)
        return np.array([float(row["prediction"]) for row in csv.DictReader(done.stdout.splitlines())]), done

    assert_allclose(own := predict("--site", "east")[0], pooled.predict(east), atol=1e-8)
    new, done = predict()
    assert "for a new site" in done.stderr
    assert np.ptp(new - own) < 1e-12 < abs(new - own).min()

    stored = json.loads((path := tmp_path / "out/model.sites.json").read_text())
    path.write_text(json.dumps(stored | {"intercepts": {"east": stored["intercepts"]["east"]}}))  # an agent's
    assert (predict()[0] == own).all()
    assert (predict("--new-site")[0] == new).all()
    assert "the intercept of 'north' is not here" in predict("--site", "north")[1].stderr
    path.write_text(json.dumps(stored | {"model": "0"}))
    assert "belongs to another model" in predict()[1].stderr


@pytest.mark.parametrize("name", WITHIN)
def test_no_pooled_sum_depends_on_which_row_is_typical(name, monkeypatch):
    frame, pooled, totals = FRAME.assign(near=FRAME.a + 1e-3 * FRAME.b), Run.pooled, []

    def recorded(run, what, own):
        if "means and spreads" in what.name:
            totals[-1] += [*own.mean, *own.squares]
        return pooled(run, what, own)

    monkeypatch.setattr(Run, "pooled", recorded)
    for sign in (1, -1):
        totals.append([])
        monkeypatch.setattr(groups, "_distances_from_mean", lambda columns, sign=sign: sign * columns[:, 0])
        model = fit_within(name, "a + near", frame, masked=True).model_
        totals[-1] += model["coefficients"].values()
    assert_allclose(*totals, rtol=1e-6, atol=1e-9)


def test_a_reference_that_only_an_idle_site_has_is_noted():
    east = FRAME.site == "east"
    frame = FRAME.assign(died=FRAME.died * ~east, ward=FRAME.ward.where(~east, "a0"))
    notes = " ".join(fit_within("cox", "a + factor(ward)", frame, masked=True).model_["notes"])
    assert "ward=y is left out. Where no row that adds to the fit has ward=a0" in notes
