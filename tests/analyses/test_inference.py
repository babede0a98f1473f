"""Robust errors, tests of terms and likelihoods, against statsmodels and SciPy on the pooled rows."""

import json

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import sparse, stats

import dnadmm
from dnadmm.analyses.runner import check_limits
from dnadmm.base.errors import InputError
from dnadmm.base.limits import MAX_COVARIANCE
from dnadmm.data import readers
from dnadmm.privacy.policy import Policy
from dnadmm.study import Study
from harness.sites import fit, simulator
from tests.sites import clinic_rows, draw

FAMILIES = {"squared": sm.families.Gaussian, "logistic": sm.families.Binomial, "poisson": sm.families.Poisson}
FORMULA, NAMES = "y ~ factor(ward) + dose", ["(intercept)", "ward=b", "ward=c", "dose"]
ERRORS = {"classical": {}, "robust": {"errors": "robust"}, "clustered": {"cluster": "id"}}


def files(frame):
    return [rows.to_csv(index=False) for _, rows in frame.groupby("site")]


def design(frame):
    return np.column_stack([np.ones(len(frame)), frame.ward == "b", frame.ward == "c", frame.dose])


def pooled(frame, loss, errors="classical", y=None, **given):
    groups = {"groups": frame.patient.to_numpy(), "use_correction": False, "df_correction": False}
    kinds = {"robust": {"cov_type": "HC0"}, "clustered": {"cov_type": "cluster", "cov_kwds": groups}}
    options = kinds.get(errors, {}) | {"use_t": loss == "squared"}
    y = frame.y.to_numpy() if y is None else y
    if loss == "squared":
        return sm.WLS(y - given.get("offset", 0), design(frame), given.get("var_weights", 1.0)).fit(**options)
    return sm.GLM(y, design(frame), FAMILIES[loss](), **given).fit(method="newton", tol=1e-13, **options)


def assert_same_inference(inference, reference):
    rows = [inference.intercept, *inference.coefficients.values()]
    found = [[row.standard_error, row.low, row.high, row.statistic, row.p_value] for row in rows]
    expected = [reference.bse, reference.conf_int(), reference.tvalues, reference.pvalues]
    np.testing.assert_allclose(found, np.column_stack(expected), rtol=1e-6)
    assert inference.covariance.names == NAMES
    np.testing.assert_allclose(inference.covariance.matrix, reference.cov_params(), rtol=1e-6)
    (test,), wald = inference.terms, reference.wald_test(np.eye(4)[1:3], scalar=True)
    assert (test.term, test.df) == ("ward", 2)
    assert (test.statistic, test.p_value) == pytest.approx((wald.statistic, wald.pvalue), rel=1e-6, abs=0)


@pytest.mark.parametrize("loss", FAMILIES)
@pytest.mark.parametrize("errors", ERRORS)
@pytest.mark.parametrize("mode", ["share_curvature", "masked"])
def test_errors_tests_and_ratios_with_weights_and_an_offset(fit_files, loss, errors, mode):
    frame, formula = clinic_rows(loss), f"{FORMULA} + offset(log(t))"
    model = fit_files(
        *files(frame), formula=formula, weights="w", loss=loss, **ERRORS[errors], **{mode: True}
    )
    given = {"var_weights": frame.w.to_numpy(), "offset": np.log(frame.t.to_numpy())}
    if errors == "clustered" and loss != "squared":  # statsmodels takes no weights there, so repeat the rows
        repeated = frame.loc[frame.index.repeat(frame.w)]
        reference = pooled(repeated, loss, errors, offset=np.log(repeated.t.to_numpy()))
    else:
        reference = pooled(frame, loss, errors, **given)
    assert_same_inference(inference := model.inference, reference)
    assert (inference.errors, inference.clusters) == (
        errors,
        frame.patient.nunique() if errors == "clustered" else None,
    )
    dose = inference.coefficients["dose"]
    ratios = [None] * 3 if loss == "squared" else np.exp([reference.params[3], *reference.conf_int()[3]])
    assert [dose.ratio, dose.ratio_low, dose.ratio_high] == pytest.approx(list(ratios))

    reference = pooled(frame, loss, **given)
    mean, w = reference.fittedvalues, frame.w
    if loss == "squared":
        residuals = reference.resid
        likelihood = stats.norm.logpdf(residuals, scale=np.sqrt(np.mean(w * residuals**2) / w)).sum()
        expected = {"dispersion": reference.scale, "aic": 10 - 2 * likelihood}
    else:
        likelihood = w @ (stats.poisson if loss == "poisson" else stats.bernoulli).logpmf(frame.y, mean)
        expected = {"events": w @ frame.y, "aic": 8 - 2 * likelihood}
        expected |= {"dispersion": reference.pearson_chi2 / 236} if loss == "poisson" else {}
    expected |= {"log_likelihood": likelihood, "df_residual": 236, "df_null": 239}
    assert {key: model.statistics[key] for key in expected} == pytest.approx(expected, rel=1e-8)


def test_trials_count_in_the_likelihood_and_each_row_is_one_score(fit_files):
    frame, options = clinic_rows("logistic"), {"loss": "logistic", "errors": "robust", "masked": True}
    model = fit_files(*files(frame), formula="cbind(cases, others) ~ factor(ward) + dose", **options)
    trials = (frame.cases + frame.others).to_numpy()
    reference = pooled(frame, "logistic", "robust", frame.cases.to_numpy() / trials, var_weights=trials)
    assert_same_inference(model.inference, reference)
    likelihood = stats.binom.logpmf(frame.cases, trials, reference.fittedvalues).sum()
    found = [model.statistics[key] for key in ("log_likelihood", "dispersion", "events")]
    assert found == pytest.approx([likelihood, reference.pearson_chi2 / 236, frame.cases.sum()], rel=1e-8)


def test_a_column_that_follows_from_others_changes_no_clustered_error_or_degree_of_freedom(fit_files):
    frame, options = clinic_rows("poisson"), {"loss": "poisson", "cluster": "id", "share_curvature": True}
    model = fit_files(*files(frame), formula=f"{FORMULA} + I(2 * dose + 1)", **options)
    assert_same_inference(model.inference, reference := pooled(frame, "poisson", "clustered"))
    assert (model.statistics["df_residual"], model.statistics["aic"]) == pytest.approx((236, reference.aic))


@pytest.mark.parametrize(
    "choice", [{"target": "y", "categorical": "ward"}, {"formula": "y ~ .", "categorical": "ward"}]
)
def test_cluster_ids_are_no_feature_and_never_leave(fit_files, choice):
    frame = clinic_rows("squared")
    texts = [rows[["ward", "id", "dose", "y"]].to_csv(index=False) for _, rows in frame.groupby("site")]
    model = fit_files(*texts, cluster="id", share_curvature=True, **choice)
    assert_same_inference(model.inference, pooled(frame, "squared", "clustered"))
    assert "P1" not in model.model_dump_json()


def test_a_row_with_no_cluster_is_left_out(fit_files):
    frame = clinic_rows("squared")
    gappy = frame.assign(id=frame.id.where(frame.index >= 7))
    model = fit_files(*files(gappy), formula=FORMULA, cluster="id", share_curvature=True)
    assert_same_inference(model.inference, pooled(frame[7:], "squared", "clustered"))


def test_a_file_is_cut_up_between_clusters(tmp_path):
    frame = clinic_rows("squared").sample(frac=1, random_state=0)
    frame.to_csv(tmp_path / "all.csv", index=False)
    options = {"formula": FORMULA, "cluster": "patient", "share_curvature": True}
    parts = readers.load(tmp_path / "all.csv", Study.parse(options)).split(4)
    model = simulator(parts, **options).run()
    assert_same_inference(model.inference, pooled(frame, "squared", "clustered"))


@pytest.mark.parametrize("form", ["frame", "sparse"])
def test_an_estimator_takes_its_clusters_from_a_column(form):
    frame = clinic_rows("squared")
    x, cluster = frame[["ward", "dose", "id"]].astype({"ward": "category", "id": "category"}), "id"
    if form == "sparse":
        x, cluster = sparse.csr_array(np.column_stack([design(frame)[:, 1:], frame.patient])), 3
    fitted = dnadmm.ConsensusRegressor(cluster=cluster, masked=True).fit(x, frame.y, frame.site)
    reference = pooled(frame, "squared", "clustered")
    np.testing.assert_allclose(
        fitted.model_["inference"]["covariance"]["matrix"], reference.cov_params(), 1e-6
    )
    np.testing.assert_allclose(fitted.predict(x), reference.fittedvalues, rtol=1e-6)


def test_few_clusters_get_a_note_and_no_test_that_they_cannot_carry(fit_files):
    frame, options = clinic_rows("squared"), {"formula": FORMULA, "cluster": "site", "share_curvature": True}
    two, one = fit_files(*files(frame)[:2], **options), fit_files(files(frame)[0], **options)
    assert (two.inference.terms, "only 2 clusters" in two.notes[-1]) == ((), True)
    assert (one.inference, one.notes[-1]) == (None, "No standard errors: all rows are in one cluster.")


@pytest.mark.parametrize(
    ("ids", "refusal"),
    [
        (np.arange(240) % 2, "a different cluster each"),
        (np.minimum(np.arange(240), 4), "a cluster other than its largest"),
    ],
)
def test_a_site_refuses_clusters_that_would_show_a_few_rows(tmp_path, ids, refusal):
    clinic_rows("squared").assign(id=ids).to_csv(tmp_path / "site.csv", index=False)
    study = Study.parse({"formula": FORMULA, "cluster": "id", "share_curvature": True})
    with pytest.raises(InputError, match=refusal):
        check_limits(Policy(min_count=5), study, readers.load(tmp_path / "site.csv", study))


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"errors": "robust"}, "add --masked"),
        ({"cluster": "id", "masked": True, "l2": 0.1}, "no penalty or bound"),
        ({"errors": "robust", "masked": True, "loss": "huber"}, "squared, logistic, Poisson, gamma"),
    ],
)
def test_robust_errors_that_could_not_be_given_are_refused_before_the_run(options, why):
    with pytest.raises(InputError, match=why):
        Study.parse(options)


def test_only_overdispersed_counts_with_classical_errors_get_the_warning():
    x, y = draw(3, loss="poisson")
    wide = y * np.random.default_rng(0).integers(0, 5, len(y))

    def warned(y, **options):
        return [note for note in fit(x, y, loss="poisson", **options).notes if "overdispersed" in note]

    assert "--errors robust with --share-curvature" in warned(wide)[0]
    assert not warned(y)
    assert not warned(wide, errors="robust", share_curvature=True)


@pytest.mark.parametrize("loss", FAMILIES)
def test_the_statistics_cost_no_round_and_the_first_release_gets_only_its_own(monkeypatch, loss):
    x, y = draw(5, loss=loss)
    new = fit(x, y, loss=loss, share_curvature=True)
    monkeypatch.setattr("dnadmm.protocol.revisions.REVISION", 0)
    old = fit(x, y, loss=loss, share_curvature=True)
    assert (new.rounds, "aic" in new.statistics, "aic" in old.statistics) == (old.rounds, True, False)
    assert list(old.inference.model_dump()) == ["intercept", "coefficients"]
    assert list(old.inference.intercept.model_dump()) == ["standard_error", "low", "high", "p_value"]


@pytest.mark.parametrize("errors", ["classical", "robust"])
def test_an_exact_fit_has_finite_figures_and_no_p_value_of_zero(errors):
    x, _ = draw(6)
    model = fit(x, x @ np.arange(1.0, 6), share_curvature=True, errors=errors)
    assert "aic" not in model.statistics
    assert all(0 < row.p_value < 1e-300 for row in model.inference.coefficients.values())
    json.dumps(model.model_dump(), allow_nan=False)


def test_a_wide_model_keeps_its_errors_but_no_covariance():
    model = fit(*draw(7, rows=300, columns=MAX_COVARIANCE), sites=1, share_curvature=True)
    assert (len(model.inference.coefficients), model.inference.covariance) == (MAX_COVARIANCE, None)
    assert "covariance" in model.notes[-1]
