"""Sites that write the same dates, or the same numbers, in different ways."""

import numpy as np
import pandas as pd
import pytest

import dnadmm
from dnadmm.base.ending import Halt
from tests.readers.test_codes import csv

WAVES = {"target": "y", "categorical": "wave"}
ISO = "2021-05-17 2021-06-01 2022-01-02"
DOTTED = "17.05.2021 01.06.2021 02.01.2022"
AMERICAN = "5/17/2021 6/1/2021 1/2/2022"


def sites(*waves):
    """At every site the waves have the means 1, 3 and 7."""
    return [
        csv(wave=wave.split() * 2, y=[mean + sign * (at + 1) for sign in (-1, 1) for mean in (1, 3, 7)])
        for at, wave in enumerate(waves)
    ]


@pytest.mark.parametrize("masked", [False, True])
def test_a_date_is_one_level_however_sites_write_it(fit_files, masked):
    model = fit_files(*sites(ISO, DOTTED, AMERICAN, "17/5/2021 1/6/2021 2/1/2022"), masked=masked, **WAVES)
    assert model.coefficients == pytest.approx({"wave=2021-06-01": 2, "wave=2022-01-02": 6}, rel=1e-5)


def test_a_number_is_one_level_in_any_precision(fit_files):
    widened = " ".join(map(str, np.array([0.1, 1.2, 5.7], dtype=np.float32).tolist()))
    model = fit_files(*sites("0.1 1.2 5.7", widened, "0.1 1.2 5.6999998"), **WAVES)
    assert model.coefficients == pytest.approx({"wave=1.2": 2, "wave=5.7": 6}, rel=1e-5)


def test_beside_an_earlier_agent_levels_stay_as_they_are_written(fit_files, monkeypatch):
    monkeypatch.setattr("dnadmm.protocol.revisions.REVISION", 1)
    model = fit_files(*sites(DOTTED, DOTTED), **WAVES)
    assert model.coefficients == pytest.approx({"wave=02.01.2022": 4, "wave=17.05.2021": -2}, rel=1e-5)


def test_a_site_whose_dates_are_in_doubt_is_asked_for_their_format(fit_files):
    files = [*sites(AMERICAN), csv(wave=["6/1/2021", "1/2/2022"], y=[3, 7])]
    with pytest.raises(Halt, match="in doubt at s1") as halt:
        fit_files(*files, **WAVES)
    assert "--date-format '%m/%d/%Y'" in str(halt.value.error)
    assert "2021" not in halt.value.ending.reason
    model = fit_files(*files, sites={"s1": {"date_format": "%m/%d/%Y"}}, **WAVES)
    assert model.coefficients == pytest.approx({"wave=2021-06-01": 2, "wave=2022-01-02": 6}, rel=1e-5)


def test_levels_that_no_site_can_tell_for_dates_stay_text(fit_files):
    model = fit_files(*sites(*["01.02.03 01.02.04 01.03.01"] * 2), **WAVES)
    assert list(model.coefficients) == ["wave=01.02.04", "wave=01.03.01"]


def test_a_data_frame_gives_what_a_file_does():
    times = pd.to_datetime(["2021-05-16 23:30", "2021-05-17 00:30", "2021-05-17 23:30"] * 2)
    table = pd.DataFrame(
        {
            "seen": times.tz_localize("Asia/Tokyo"),
            "wave": DOTTED.split() * 2,
            "x": np.array([5.7, 5.7, 5.7, 5.7, 5.7, 5.6], dtype=np.float32),
            "y": [9.0, 1, 4, 9, 3, 9],
        }
    )
    fit = dnadmm.ConsensusRegressor(formula="y ~ factor(wave)", where="seen == '2021-05-17' & x >= 5.7")
    fit.fit(table, sites=[0, 0, 0, 1, 1, 1])
    assert list(fit.coef_names_) == ["wave=2022-01-02"]
    new = table.iloc[1:3].assign(wave=pd.to_datetime(["2021-06-01", "2022-01-02"]))
    np.testing.assert_allclose(fit.predict(new), [2, 4], rtol=1e-5)
    with pytest.raises(ValueError, match=r"pandas.to_datetime\(column, format='%d.%m.%Y'\)"):
        fit.predict(table.iloc[1:3])


def test_a_level_takes_the_name_that_another_site_gives_it(fit_files):
    model = fit_files(*sites("1.5 2.5 5.6999998", "1.5 .33333334 5.6999998"), **WAVES)
    assert "wave=5.7" in model.coefficients
    assert "wave=5.6999998" not in model.coefficients


@pytest.mark.parametrize(
    ("revision", "where", "is_noted"),
    [(1, "y >= 0.1", True), (1, "wave > '2021-01-01'", True), (1, "y >= 0.5", False), (2, "y >= 0.1", False)],
)
def test_a_comparison_that_an_earlier_agent_makes_otherwise_is_noted(
    fit_files, monkeypatch, revision, where, is_noted
):
    monkeypatch.setattr("dnadmm.protocol.revisions.REVISION", revision)
    model = fit_files(*sites(ISO, ISO), formula="y ~ 1", where=where)
    assert any("earlier release" in note for note in model.notes) == is_noted
