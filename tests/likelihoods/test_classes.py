"""More than two classes, against scikit-learn and statsmodels on the pooled rows."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.sparse import csr_array
from sklearn.linear_model import LogisticRegression

import dnadmm
from dnadmm.solver.losses import softmax
from dnadmm.solver.losses.design import Design
from dnadmm.solver.losses.families import FAMILIES
from tests.likelihoods.rows import MODES, fit, rows

FRAME = rows()
X, Y = FRAME[["a", "b"]], FRAME["kind"]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("l1", "l2"), [(0, 0.05), (0.02, 0.03), (0.02, 0)])
def test_a_penalty_treats_all_classes_alike_as_in_scikit_learn(l1, l2, mode):
    ours = dnadmm.ConsensusClassifier(l1=l1, l2=l2, **MODES[mode]).fit(X, Y, sites=FRAME["site"])
    strength = {"C": 1 / ((l1 + l2) * len(Y)), "l1_ratio": l1 / (l1 + l2)}
    theirs = LogisticRegression(solver="saga", tol=1e-13, max_iter=10**5, random_state=0, **strength).fit(
        X, Y
    )
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-7)
    assert (ours.predict(X) == theirs.predict(X)).all()
    if l2:  # a lasso alone leaves a shift between an even number of classes open
        assert_allclose(ours.coef_, theirs.coef_, atol=1e-7)
        assert_allclose(ours.intercept_, theirs.intercept_, atol=1e-7)


@pytest.mark.parametrize("errors", [{"errors": "robust"}, {"cluster": "id"}])
def test_sandwich_errors_and_tests_cover_every_class(errors):
    frame = FRAME.assign(id=np.arange(len(FRAME)) % 45)
    model = fit(frame, "kind ~ a + b", masked=True, **errors).model_
    pooled = sm.MNLogit(Y, sm.add_constant(X, prepend=False)).fit(method="newton", tol=1e-13, disp=False)
    scores = pooled.model.score_obs(pooled.params.to_numpy().ravel("F"))
    scores = scores.reshape(4, 45, -1).sum(axis=0) if "cluster" in errors else scores
    bread = pooled.cov_params().to_numpy()
    covariance, inference = bread @ scores.T @ scores @ bread, model["inference"]
    assert inference["covariance"]["names"][:4] == ["kind=q:a", "kind=q:b", "kind=q:(intercept)", "kind=r:a"]
    assert_allclose(inference["covariance"]["matrix"], covariance, rtol=1e-6)
    slopes, test = pooled.params.loc["b"].to_numpy(), inference["terms"][1]
    wald = slopes @ np.linalg.solve(covariance[1::3, 1::3], slopes)
    assert (test["term"], test["df"], test["statistic"]) == ("b", 3, pytest.approx(wald))


@pytest.mark.parametrize("mode", MODES)
def test_a_column_that_follows_from_others_is_left_out_of_every_class(mode):
    plain = fit(FRAME, "kind ~ a + b")
    ours = fit(FRAME.assign(both=FRAME.a - 2 * FRAME.b), "kind ~ a + b + both", **MODES[mode])
    assert_allclose(ours.coef_, np.pad(plain.coef_, [(0, 0), (0, 1)]), atol=1e-7)
    assert ours.model_["statistics"]["aic"] == pytest.approx(plain.model_["statistics"]["aic"])


def test_a_path_ends_in_the_fit_at_its_penalty():
    chosen = fit(FRAME, "kind ~ a + b", l1="auto", path_points=6, folds=3, masked=True)
    assert_allclose(
        chosen.predict_proba(X), fit(FRAME, "kind ~ a + b", l1=chosen.l1_).predict_proba(X), atol=1e-7
    )
    path = chosen.model_["path"]
    assert chosen.l1_ < path["l1"][0]
    assert not any(curve[0] for name, curve in path["coefficients"].items() if "intercept" not in name)


def test_labels_keep_their_type_and_order_through_a_file(tmp_path):
    labels = Y.map({"p": 10, "q": 9, "r": -1, "s": 200})
    ours = dnadmm.ConsensusClassifier().fit(X, labels)
    loaded = dnadmm.load(ours.save(tmp_path))
    assert loaded.classes_.tolist() == ours.classes_.tolist() == [-1, 9, 10, 200]
    assert (loaded.predict_proba(X) == ours.predict_proba(X)).all()
    assert not loaded.coef_[0].any()


def test_a_filter_that_leaves_two_classes_leaves_a_logistic_model():
    assert fit(FRAME, "kind ~ a", where="kind %in% c('p', 'q')").coef_.shape == (1, 1)


@pytest.mark.parametrize("blocks", [3, 4])
@pytest.mark.parametrize("form", [np.asarray, csr_array])
def test_the_curvature_is_the_derivative_of_the_gradient(blocks, form, monkeypatch):
    rng = np.random.default_rng(blocks)
    design, y = Design(form(rng.normal(size=(30, 2))), rng.normal(size=2)), np.eye(4)[:, np.arange(30) % 4]
    given = design, y, rng.normal(size=blocks), rng.random(30), np.array([False, True])
    loss, x = softmax.SoftmaxLoss(FAMILIES["multinomial"](), *given), rng.normal(size=2 * blocks)
    steps, curvature = 1e-5 * np.eye(len(x)), loss.curvature(x)
    (above, up), (below, down) = loss.evaluate(x + steps), loss.evaluate(x - steps)
    assert_allclose(loss.evaluate(x[None])[1][0], (above - below) / 2e-5, atol=1e-7)
    assert_allclose(curvature.dense(), hessian := (up - down) / 2e-5, atol=1e-7)
    assert_allclose(curvature.diagonal(), hessian.diagonal(), atol=1e-7)
    assert_allclose(
        curvature.block(some := np.array([5, 0, 3, 2]), 1), hessian[np.ix_(some[1:], some)], atol=1e-7
    )
    monkeypatch.setattr(softmax, "_MAX_COUPLED", 0)
    bound = np.linalg.inv(list(map(curvature.factorise(np.ones(len(x))), np.eye(len(x)))))
    assert np.linalg.eigvalsh(bound - hessian - np.eye(len(x)))[0] > -1e-7


def test_sites_that_code_the_classes_differently_get_a_note():
    frame = FRAME.assign(kind=Y.where(FRAME.site != "east", Y.str.upper()))
    notes = " ".join(fit(frame, "kind ~ a", l2=0.1).model_["notes"])
    assert "No site has more than 4 of the 8 levels of 'kind'" in notes
    assert "has both 'P' and 'p'" in notes


def test_a_lasso_alone_gives_the_same_coefficients_however_it_is_run():
    one, other = (fit(FRAME, "kind ~ a + b", l1=1e-4, masked=masked) for masked in (False, True))
    assert_allclose(one.coef_, other.coef_, atol=1e-7)
    assert (one.coef_ == 0).any(axis=0).all()


@pytest.mark.parametrize("mode", MODES)
def test_a_class_that_a_column_sets_apart_has_no_optimum(mode):
    frame = rows(1, 240)
    model = fit(frame.assign(kind=frame.kind.where(frame.a < 2.5, "z")), "kind ~ a + b", **MODES[mode]).model_
    assert model["status"] == "diverged"
    assert "above all for a" in model["reason"]
