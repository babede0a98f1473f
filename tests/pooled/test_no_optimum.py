"""A fit with no finite optimum is named as such, and one that merely looks like it is not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.pooled.studies import CASES, MODES, RANDOM, coefficients, cohort

T = cohort(seed=3).assign(weight=1.0, offset=0.0)
FEW = np.arange(len(T)) % 7 == 0
RUNAWAYS = {  # the model, and a column that runs off
    "it orders the events": ("cox", -T.time + 0.5 * T.died),
    "one group fails before the other": ("cox", 1 * (T.time <= 2)),
    "a group has no event": ("cox", 1 * (FEW & (T.died == 0))),
    "a late group has no event": ("cox, late entry", 1 * (FEW & (T.died == 0))),
    "a group has no counts": ("negbin", 1 * (FEW & (T.visits == 0))),
    "a group lacks a class": ("multinomial", 1 * (FEW & (T.grade != 2))),
    "a group lacks the first class": ("multinomial", 1 * (FEW & (T.grade != 0))),
    "it separates only within sites": ("fixed, logistic", T.ill + 3 * T.site),
    "a group has no falls": ("fixed, poisson", 1 * (FEW & (T.falls == 0))),
    "a group is all ill": ("random, logistic", 1 * (FEW & (T.ill == 1))),
}


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["open", "masked"])
@pytest.mark.parametrize("why", RUNAWAYS)
def test_a_coefficient_that_runs_off_is_named(fit, why, mode):
    name, column = RUNAWAYS[why]
    model = fit(T.assign(marker=column), **(CASES | RANDOM)[name].study(" + marker", **MODES[mode]))
    assert (model.status, model.inference) == ("diverged", None)
    assert "marker" in model.reason


@pytest.mark.slow
@pytest.mark.parametrize("why", ["a group has no event", "a group lacks a class", "a group has no falls"])
def test_the_ridge_that_is_advised_gives_the_pooled_optimum(fit, why):
    name, column = RUNAWAYS[why]
    t = T.assign(noise=column)
    model = fit(t, **CASES[name].study(l2=0.01, masked=True))
    assert model.status == "converged"
    assert_allclose(coefficients(model), CASES[name].solve(t, l2=0.01)[0], atol=1e-6)


@pytest.mark.parametrize("mode", ["open", "masked"])
@pytest.mark.parametrize(("swapped", "status"), [(False, "diverged"), (True, "converged")])
def test_one_pair_out_of_order_is_enough_for_a_finite_optimum(fit, swapped, status, mode):
    t = cohort(sizes=(150, 20, 20)).assign(time=np.random.default_rng(0).exponential(size=190), died=1)
    t["marker"], pair = -t.time, t[:150].sort_values("time").index[[70, 75]]
    t.loc[pair, "marker"] = t.marker[pair[::-1] if swapped else pair].to_numpy()
    model = fit(t, formula="Surv(time, died) ~ marker + sex", loss="cox", **MODES[mode])
    assert model.status == status


@pytest.mark.parametrize("mode", ["open", "masked"])
def test_one_wild_cell_that_agrees_with_the_rest_is_no_runaway(fit, mode):
    t = T.copy()
    t.loc[0, ["time", "died", "age"]] = 0.5, 1, 1e6  # the first to die, so that row then adds nothing
    model = fit(t, **CASES["cox"].study(**MODES[mode]))
    assert model.status == "converged"
    assert_allclose(coefficients(model), CASES["cox"].solve(T[1:])[0], atol=1e-6)


@pytest.mark.parametrize("mode", ["open", "masked"])
def test_counts_that_vary_less_than_poissons_have_no_finite_theta(fit, mode):
    model = fit(T.assign(visits=2 + T.sex + T.ill), **CASES["negbin"].study(**MODES[mode]))
    assert model.status == "diverged"
    assert "poisson" in model.reason.lower()


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["open", "masked"])
def test_sites_that_each_have_one_outcome_have_no_finite_variance(fit, mode):
    model = fit(T.assign(ill=T.site % 2), **RANDOM["random, logistic"].study(**MODES[mode]))
    assert model.status == "diverged"
