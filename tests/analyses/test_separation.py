import numpy as np
import pytest
import statsmodels.api as sm

from dnadmm.base.columns import Categorical
from dnadmm.base.ending import Halt
from dnadmm.data.dataset import Dataset
from harness.sites import fit, simulator
from tests.sites import assert_same_model, draw

METHODS = [{}, {"share_curvature": True}, {"tol": 1e-3}]


def assert_no_optimum(model):
    assert (model.status, model.ending.exit()) == ("diverged", 3)
    assert "no finite optimum" in model.reason
    assert "--l2" in model.reason


@pytest.mark.parametrize("method", METHODS)
def test_separable_classes(method):
    x, _ = draw(30)
    y = (x[:, 0] - x[:, 1] > np.median(x[:, 0] - x[:, 1])).astype(float)
    assert_no_optimum(fit(x, y, loss="logistic", **method))
    assert fit(x, y, loss="logistic", l2=0.001, **method).status == "converged"


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("loss", ["logistic", "poisson"])
@pytest.mark.parametrize("seed", range(4))
def test_a_rare_level_whose_rows_all_have_one_outcome(seed, loss, method):
    x, y = draw(seed, rows=300, loss=loss)
    rare = np.zeros(300)
    rare[np.flatnonzero(y == 0)[: 1 + seed]] = 1
    assert_no_optimum(fit(np.column_stack([x, 1 - rare if seed % 2 else rare]), y, loss=loss, **method))


@pytest.mark.parametrize("method", METHODS[:2])
def test_rows_that_are_merely_easy_are_no_separation(method):
    x, y = draw(31, loss="logistic")
    easy = np.argmax(sm.Logit(y, sm.add_constant(x)).fit(disp=0).fittedvalues * y)
    x[easy] = x.mean(axis=0) + 30 * (x[easy] - x.mean(axis=0))
    intercept, *pooled = sm.Logit(y, sm.add_constant(x)).fit(disp=0, tol=1e-13).params
    assert x[easy] @ pooled + intercept > 40
    assert_same_model(fit(x, y, loss="logistic", **method), x, np.array(pooled), intercept)


@pytest.mark.parametrize(("loss", "value"), [("logistic", 0.0), ("logistic", 1.0), ("poisson", 0.0)])
def test_one_outcome_at_every_site(loss, value):
    with pytest.raises(Halt, match="in every row of every site"):
        fit(draw(32)[0], np.full(200, value), loss=loss, l1=0.1)


@pytest.mark.parametrize("method", METHODS[:2])
@pytest.mark.parametrize("seed", range(3))
def test_the_column_that_separates_is_named(seed, method):
    x, y = draw(seed, loss="logistic")
    whole = fit(x, (x[:, 2] > np.median(x[:, 2])).astype(float), loss="logistic", **method)
    assert "above all for x2." in whole.reason
    rare = np.isin(np.arange(200), np.flatnonzero(y)[: 1 + 4 * seed])
    assert "above all for x5." in fit(np.column_stack([x, rare]), y, loss="logistic", **method).reason


def separated_ward():
    x, y = draw(43, rows=150, columns=2, loss="logistic")
    rare = np.arange(150) % 15 == 0
    return x, rare, np.where(rare, 1.0, y)


def test_the_reason_reaches_the_coordinator_so_only_the_notes_name_the_level():
    x, rare, y = separated_ward()
    table = Dataset({"x": x[:, 0], "dx": Categorical(("flu", "hiv"), 1 * rare)}, {"y": y})
    model = simulator(table.split(3), loss="logistic", masked=True).run()
    assert (model.status, "dx" in model.reason, "hiv" in model.reason) == ("diverged", True, False)
    assert any("dx=hiv" in note for note in model.notes)


def test_a_separating_column_that_ends_on_its_bound_has_an_optimum():
    x, rare, y = separated_ward()
    model = fit(np.column_stack([x, rare]), y, loss="logistic", upper={"x2": 22.0}, max_rounds=1500)
    assert (model.status, model.coefficients["x2"]) == ("converged", 22.0)


def test_the_papers_method_takes_unpenalised_terms():
    x, y = draw(44, columns=3, loss="logistic")
    options = {"loss": "logistic", "l2": 0.01, "unpenalised": "x0", "max_rounds": 5000}
    paper, default = fit(x, y, method="paper", **options), fit(x, y, **options)
    assert (paper.status, paper.coefficients) == ("converged", pytest.approx(default.coefficients, rel=1e-6))
