import numpy as np
import pytest
import statsmodels.api as sm

from harness.sites import fit
from tests.sites import draw

REFERENCES = {
    "squared": lambda y, x: sm.OLS(y, x).fit(),
    "logistic": lambda y, x: sm.GLM(y, x, sm.families.Binomial()).fit(method="newton", tol=1e-13),
    "poisson": lambda y, x: sm.GLM(y, x, sm.families.Poisson()).fit(method="newton", tol=1e-13),
}


@pytest.mark.parametrize("loss", REFERENCES)
@pytest.mark.parametrize("intercept", [True, False])
def test_standard_errors_intervals_and_p_values_are_statsmodels(loss, intercept):
    x, y = draw(40, loss=loss)
    x *= [1, 1e3, 1e-2, 1, 1]
    pooled = REFERENCES[loss](y, sm.add_constant(x, prepend=False) if intercept else x)
    inference = fit(x, y, [20, 150], loss=loss, intercept=intercept, share_curvature=True).inference
    rows = [*inference.coefficients.values(), *filter(None, [inference.intercept])]
    found = [[row.standard_error, row.low, row.high, row.p_value] for row in rows]
    np.testing.assert_allclose(
        found, np.column_stack([pooled.bse, pooled.conf_int(), pooled.pvalues]), rtol=1e-6
    )


@pytest.mark.parametrize("loss", REFERENCES)
def test_the_statistics_of_a_fit_are_the_pooled_ones(loss):
    x, y = draw(41, loss=loss)
    pooled = REFERENCES[loss](y, sm.add_constant(x))
    keys = {"r_squared": "rsquared"} if loss == "squared" else {k: k for k in ("deviance", "null_deviance")}
    expected = {ours: getattr(pooled, theirs) for ours, theirs in keys.items()}
    scales = loss == "squared"  # R counts the variance as a parameter, and statsmodels does not
    expected |= {"log_likelihood": pooled.llf, "aic": pooled.aic + 2 * scales}
    expected |= {"df_residual": pooled.df_resid, "df_null": len(y) - 1}
    expected |= {"dispersion": pooled.scale} if scales else {"events": y.sum()}
    expected |= {"dispersion": pooled.pearson_chi2 / pooled.df_resid} if loss == "poisson" else {}
    assert fit(x, y, loss=loss).statistics == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"l1": 0.1, "share_curvature": True}, "not offered for a penalised"),
        ({"nonnegative": True, "share_curvature": True}, "not offered for a penalised or bounded"),
        ({}, "add --share-curvature"),
    ],
)
def test_a_fit_without_standard_errors_says_why(options, why):
    model = fit(*draw(42), **options)
    assert model.inference is None
    assert why in " ".join(model.notes)
