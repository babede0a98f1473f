"""Whatever the graph and the sites, the answer is scikit-learn's on the pooled rows."""

import networkx as nx
import numpy as np
import pytest

from dnadmm.base.columns import Sparse
from dnadmm.data.dataset import Dataset
from dnadmm.data.design.matrix import DesignMatrix
from harness.sites import cut, fit, lasso, simulator, slopes
from tests.sites import assert_same_model, draw


@pytest.mark.parametrize("seed", range(40))
def test_random_graphs_sites_and_scales(seed):
    rng = np.random.default_rng(seed)
    agents, columns = int(rng.choice([1, 2, 3, 6, 11])), int(rng.integers(1, 13))
    sizes = rng.choice([2, 7, 40, 300], agents)
    sizes[rng.integers(agents)] += 60
    x, y = draw(seed, sizes.sum(), columns)
    by_first_column = np.argsort(x[:, 0])
    x, y = (
        x[by_first_column] * 10.0 ** rng.integers(-4, 5, columns),
        y[by_first_column] * 10.0 ** rng.integers(-3, 4),
    )
    graph = nx.compose(nx.random_labeled_tree(agents, seed=seed), nx.gnp_random_graph(agents, 0.2, seed))
    options = {"standardize": bool(seed % 2), "intercept": bool(seed % 5)}
    l1 = float(y.std() * rng.choice([0.003, 0.05, 0.3]))
    method = {"k": int(rng.choice([0, 0, 1, 3])), "share_curvature": seed % 3 == 0}
    model = fit(x, y, np.cumsum(sizes)[:-1], list(graph.edges) or None, l1=l1, **options, **method)
    assert_same_model(model, x, *lasso(x, y, l1, **options))


@pytest.mark.parametrize("sites", [1, 2, [3], [1, 2, 4]], ids=["one", "two", "few rows", "single rows"])
@pytest.mark.parametrize("standardize", [False, True])
def test_few_sites_and_few_rows(sites, standardize):
    x, y = draw(7, columns=9)
    assert_same_model(fit(x, y, sites, l1=0.05, standardize=standardize), x, *lasso(x, y, 0.05, standardize))


@pytest.mark.parametrize("share_curvature", [False, True])
def test_more_columns_than_pooled_rows(share_curvature):
    x, y = draw(8, rows=30, columns=70)
    assert_same_model(fit(x, y, l1=0.1, share_curvature=share_curvature), x, *lasso(x, y, 0.1))


@pytest.mark.parametrize("options", [{}, {"standardize": True}, {"intercept": False}])
def test_a_constant_column(options):
    x, y = draw(9)
    x[:, 1] = 1234.567
    assert_same_model(fit(x, y, l1=0.02, **options), x, *lasso(x, y, 0.02, **options))


@pytest.mark.parametrize("share_curvature", [False, True])
@pytest.mark.parametrize("l1", [0.0, 0.02])
def test_a_copied_column_is_left_out_or_shares_a_penalised_coefficient(l1, share_curvature):
    x, y = draw(10)
    model = fit(np.column_stack([x, x[:, 0]]), y, l1=l1, share_curvature=share_curvature)
    *merged, copy = slopes(model)
    assert copy == (pytest.approx(merged[0], rel=1e-6) if l1 else 0)
    merged[0] += copy
    expected, intercept = lasso(x, y, l1 or 1e-12)
    np.testing.assert_allclose([*merged, model.intercept], [*expected, intercept], atol=1e-7)
    assert model.status == "converged"


def test_an_l1_that_zeroes_everything():
    x, y = draw(11)
    model = fit(x, y, l1=100.0)
    assert (model.status, slopes(model).tolist()) == ("converged", [0.0] * 5)
    assert model.intercept == pytest.approx(y.mean(), rel=1e-12)


def test_a_constant_target():
    model = fit(draw(12)[0], np.full(200, 7.25))
    assert (model.status, model.intercept, slopes(model).any()) == ("converged", 7.25, False)


def test_huge_offsets_cost_no_precision():
    x, y = draw(13)
    x, y = np.round(x * 64) / 64, np.round(y * 64) / 64
    np.testing.assert_allclose(slopes(fit(x + 2**33, y + 2**33, l1=0.02)), lasso(x, y, 0.02)[0], atol=1e-6)


def test_every_agent_ends_with_the_same_model():
    run = simulator(cut(*draw(14), 7), topology="path", l1=0.05)
    run.run()
    assert len({agent.answer.model_dump_json() for agent in run.agents.values()}) == 1


def test_sparse_columns_stay_sparse_and_give_the_same_optimum(monkeypatch):
    rng = np.random.default_rng(15)
    x = rng.normal(size=(1000, 2200)) * (rng.random((1000, 2200)) < 0.01)
    x[:, 0] = 2000 + rng.normal(size=1000)
    y = x[:, :30] @ rng.normal(size=30) + 0.1 * rng.normal(size=1000)
    columns = {str(at): Sparse(1000, np.flatnonzero(c), c[c != 0]) for at, c in enumerate(x.T, start=1)}
    made, matrix = [], DesignMatrix.of
    monkeypatch.setattr(DesignMatrix, "of", lambda *given: made.append(matrix(*given)) or made[-1])
    model = simulator(Dataset(columns, {"label": y}, indexed=True).split(2), l1=0.002).run()
    assert_same_model(model, x, *lasso(x, y, 0.002))
    assert {type(each.columns).__name__ for each in made} == {"csr_array"}
