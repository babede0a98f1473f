"""A study that has a term for the site, as R's model of the pooled rows would."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

import dnadmm
from dnadmm.base.errors import InputError
from tests.formula.tables import cohort, fit, write

TABLE = cohort(rows=90)
SITES = np.arange(90) // 30
COX, STRATA, EFFECTS = {"loss": "cox"}, "sites are strata already", "add --site-effects fixed"


@pytest.fixture
def files(tmp_path):
    return write(tmp_path, TABLE, SITES)


@pytest.mark.parametrize(
    ("options", "hint"),
    [
        (COX | {"formula": "Surv(years, ill) ~ age + strata(site)"}, STRATA),
        (COX | {"formula": "Surv(years, ill) ~ age + strata(sex, Centre)"}, STRATA),
        (COX | {"formula": "Surv(years, ill) ~ age + factor(site)"}, STRATA),
        ({"formula": "y ~ age + factor(site)"}, EFFECTS),
        ({"formula": "y ~ age + hospital_id"}, EFFECTS),
        ({"formula": "y ~ 0 + age + factor(site)"}, f"keep the intercept and {EFFECTS}"),
        ({"target": "y", "features": "age", "categorical": "site"}, EFFECTS),
        ({"formula": "y ~ age + factor(site)", "site_effects": "random"}, "its own intercept already"),
        ({"formula": "arm ~ age + factor(site)", "loss": "multinomial"}, "takes no --site-effects"),
    ],
)
def test_the_site_and_the_others_are_told_what_takes_its_place(files, options, hint):
    with pytest.raises(InputError, match=f"no column .*{hint}") as caught:
        fit(files, **options)
    assert hint in caught.value.public


def test_strata_without_survival_times_get_the_hint_too(files):
    with pytest.raises(InputError, match=f"belong to the Cox loss.*{EFFECTS}"):
        fit(files, formula="ill ~ age + strata(site)", loss="logistic")


@pytest.mark.parametrize(
    "options",
    [
        {"formula": "y ~ age + factor(parasite)"},
        {"formula": "y ~ age + factor(tumour_site)"},
        {"formula": "site ~ age"},
        {"formula": "y ~ age", "where": "site == 1"},
    ],
)
def test_another_absent_column_gets_no_hint(files, options):
    with pytest.raises(InputError, match="no column") as caught:
        fit(files, **options)
    assert "study's sites" not in str(caught.value)


def test_in_python_the_hint_leads_to_the_model_that_was_meant():
    with pytest.raises(ValueError, match="add site_effects='fixed'"):
        dnadmm.ConsensusRegressor(formula="y ~ age + factor(site)").fit(TABLE, sites=SITES)
    fitted = dnadmm.ConsensusRegressor(formula="y ~ age", site_effects="fixed").fit(TABLE, sites=SITES)
    pooled = smf.ols("y ~ age + C(site)", TABLE.assign(site=SITES)).fit()
    assert fitted.coef_[0] == pytest.approx(pooled.params["age"])
