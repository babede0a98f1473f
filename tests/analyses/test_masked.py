"""A masked run gives the model of an open one, and stops at counts that would give rows away."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm

from dnadmm.analyses.runner import SiteTask
from dnadmm.analyses.simulator import Simulator
from dnadmm.base.columns import Categorical, Sparse
from dnadmm.base.ending import Halt
from dnadmm.base.errors import InputError
from dnadmm.data import readers
from dnadmm.data.dataset import Dataset
from dnadmm.study import Study
from harness.sites import cut, dataset, fit, lasso, simulator, slopes
from tests.sites import assert_same_model, draw


def limited(datasets, limits=(5, 5, 5), **options):
    tasks = {f"s{at}": SiteTask(*pair) for at, pair in enumerate(zip(datasets, limits, strict=True))}
    return Simulator(Study.parse({"target": "y", "masked": True, **options}), tasks)


@pytest.mark.parametrize("family", ["Gaussian", "Binomial", "Poisson"])
def test_standard_errors_come_by_default_and_counts_are_the_one_sum_more(family):
    loss = {"Gaussian": "squared", "Binomial": "logistic", "Poisson": "poisson"}[family]
    x, y = draw(7, loss=loss)
    pooled = sm.GLM(y, sm.add_constant(x), getattr(sm.families, family)()).fit(tol=1e-13)
    model = limited(cut(x, y, 3), loss=loss).run()
    assert_same_model(model, x, pooled.params[1:], pooled.params[0])
    errors = [row.standard_error for row in model.inference.coefficients.values()]
    np.testing.assert_allclose(errors, pooled.bse[1:], rtol=1e-6)
    assert model.iterations == 0
    assert model.rounds <= fit(x, y, loss=loss, share_curvature=True).rounds + 2


def test_a_path_chooses_the_same_penalty():
    x, y = draw(8, loss="logistic")
    masked, plain = (fit(x, y, loss="logistic", l1="auto", path_points=6, masked=m) for m in (True, False))
    assert masked.path.chosen == pytest.approx(plain.path.chosen, rel=1e-7)
    assert_same_model(masked, x, slopes(plain), plain.intercept)


@pytest.mark.parametrize("size", [1e-90, 1e-12, 1e20, 1e90])
def test_there_is_no_range(size):
    x, y = draw(9)
    coefficients, intercept = lasso(x, y, 0.05)
    model = fit(x / size, y * size, l1=0.05, masked=True)
    assert model.status == "converged"
    np.testing.assert_allclose([*slopes(model) / size**2, model.intercept / size], [*coefficients, intercept])


def test_past_the_limit_on_shared_columns_secants_serve(monkeypatch):
    monkeypatch.setattr("dnadmm.study.definition.MAX_SHARED_COLUMNS", 3)
    x, y = draw(10)
    assert_same_model(fit(x, y, l1=0.01, masked=True), x, *lasso(x, y, 0.01))
    assert "Standard errors are offered for at most" in fit(x, y, masked=True).notes[-1]


def test_many_sites_on_a_deep_tree():
    x, y = draw(11, rows=400)
    assert_same_model(fit(x, y, 40, l1=0.01, masked=True), x, *lasso(x, y, 0.01))


@pytest.mark.parametrize(
    ("sites", "options", "message"),
    [
        (2, {}, "three sites"),
        (3, {"on_loss": "continue", "min_agents": 3}, "cannot go on without a site"),
        (3, {"method": "paper"}, "sends iterates"),
    ],
)
def test_what_would_undo_the_masks_is_refused(sites, options, message):
    with pytest.raises(InputError, match=message):
        simulator(cut(*draw(12), sites), masked=True, **options)


def with_column(column, rows=90, loss="squared"):
    x, y = draw(13, rows, 2, loss)
    return Dataset({"a": x[:, 0], "b": x[:, 1], "odd": column}, {"y": y}).split(3)


def spread(count, rows=90):
    """True in that many rows, dealt over all sites."""
    return np.isin(np.arange(rows), np.linspace(0, rows - 1, count).astype(int))


RARE = {
    "a level": lambda odd: Categorical(("a", "b"), odd.astype(np.intp)),
    "the reference level": lambda odd: Categorical(("a", "b"), (~odd).astype(np.intp)),
    "ones": lambda odd: 1.0 * odd,
    "zeros": lambda odd: 1.0 * ~odd,
    "fevers": lambda odd: 37.0 + odd * np.arange(1.0, 91),
    "sparse ones": lambda odd: Sparse(90, np.flatnonzero(odd), np.ones(odd.sum())),
    "sparse zeros": lambda odd: Sparse(90, np.flatnonzero(~odd), np.ones((~odd).sum())),
}


@pytest.mark.parametrize("kind", RARE)
def test_a_pooled_count_under_the_limit_stops_the_run_before_any_other_sum(kind):
    assert limited(with_column(RARE[kind](spread(5)))).run().status == "converged"  # though rare at each site
    network, sent = limited(with_column(RARE[kind](spread(4)))), []
    network.runs["s1"].on_sum = sent.append
    with pytest.raises(Halt, match="column 'odd' has fewer than 5 rows") as stop:
        network.run()
    assert stop.value.ending.exit() == 2
    assert [each.what for each in sent] == ["counts"]


def test_the_strictest_site_decides_and_a_limit_of_one_asks_for_nothing():
    sites = with_column(1.0 * (np.arange(90) < 7))
    with pytest.raises(Halt, match=r"fewer than 8 rows.*s2 has 8"):
        limited(sites, (1, 5, 8)).run()
    assert limited(with_column(1.0 * spread(1)), (1, 1, 1)).run().status == "converged"


def test_a_rare_class_stops_the_run():
    sites = [replace(site, targets={"y": 1.0 * (np.arange(30) < 1)}) for site in with_column(np.arange(90.0))]
    with pytest.raises(Halt, match="column 'y' has fewer than 5 rows with one of the classes"):
        limited(sites, loss="logistic", l2=0.1).run()


def test_only_unpenalised_coefficients_need_three_rows_each():
    sites = cut(*draw(14, rows=18, columns=6), 3)
    with pytest.raises(Halt, match="7 unpenalised coefficients have only 18 rows"):
        limited(sites).run()
    assert limited(sites, l2=0.1).run().status == "converged"


def test_a_label_that_no_site_has_is_still_noted():
    lacks = [("yes", "typo"), ("typo",), ("typo",)]
    sites = [
        replace(site, unseen_labels=lacks[at]) for at, site in enumerate(cut(*draw(15, loss="logistic"), 3))
    ]
    network = limited(sites, loss="logistic", positive="yes,typo")
    assert not any(SiteTask(site).census(network.runs["s0"]).unseen_labels for site in sites)
    assert "the label 'typo':" in network.run().notes[0]


@pytest.mark.parametrize("labels", [("0", "1"), ("-1", "1"), ("false", "true"), ("no", "yes")])
def test_the_roll_call_does_not_show_that_a_site_has_no_events(labels):
    x, y = draw(16, loss="logistic")
    y[:67] = 0
    sites = Dataset(dataset(x, y).features, {"y": Categorical(labels, y.astype(np.intp))}).split(3)
    network = limited(sites, loss="logistic")
    assert len({replace(SiteTask(site).census(network.runs["s0"]), headings=()) for site in sites}) == 1
    plain = fit(x, y, loss="logistic")
    assert_same_model(network.run(), x, slopes(plain), plain.intercept)


def test_a_site_with_only_the_first_of_two_codes_gets_advice_that_gives_the_open_model(tmp_path):
    x, y = draw(13, loss="logistic")
    y[: len(y) // 3 + 1] = 0
    for site, rows in enumerate(np.array_split(np.column_stack([x[:, 0], y + 1]), 3)):
        np.savetxt(tmp_path / str(site), rows, fmt=["%.17g", "%d"], delimiter=",", header="x,y", comments="")

    def run(**options):
        study = Study.parse({"target": "y", "loss": "logistic", **options})
        tasks = {f"s{site}": SiteTask(readers.load(tmp_path / str(site), study)) for site in range(3)}
        return Simulator(study, tasks).run()

    with pytest.raises((Halt, InputError), match="If all code it 1/2, give --levels y=1,2"):
        run(masked=True)
    assert run(masked=True, levels="y=1,2").coefficients == pytest.approx(run().coefficients, rel=1e-6)
