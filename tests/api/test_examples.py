import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from statsmodels.api import PHReg

from examples import clinics, sensors, survival


def test_the_clinics_find_a_sparse_and_accurate_model():
    model, accuracy = clinics.main()
    assert len(model.model_["sites"]) == 5
    assert 3 <= np.count_nonzero(model.coef_) <= 10
    assert accuracy > 0.94


def test_the_sensors_find_the_field_within_its_bounds():
    result, truth = sensors.main()
    assert result.status == "converged"
    assert (result.x.min(), result.x.max()) == (0, 1)
    assert np.abs(result.x - truth).max() < 0.1


@pytest.mark.slow
def test_the_hospitals_find_the_hazard_ratios_and_plot_them(tmp_path):
    table = survival.main(tmp_path)
    assert table["name"].to_list() == list(survival.TRUTH)
    t = pd.concat(pd.read_csv(tmp_path / f"{name}.csv").assign(site=name) for name in survival.HOSPITALS)
    pooled = PHReg.from_formula(
        "months ~ arm + stage + I(age / 10) + smoker",
        t,
        status=t.died.values,
        strata=t.site.values,
        ties="efron",
    )
    np.testing.assert_allclose(table["hazard_ratio"], np.exp(pooled.fit().params[[0, 3, 1, 2, 4]]), rtol=1e-6)
    assert imread(tmp_path / "forest.png").std() > 0
