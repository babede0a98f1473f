"""The printed table, `coefficients.csv` and the methods paragraph."""

import io
from contextlib import redirect_stdout

import pytest

import dnadmm
from dnadmm.analyses.model.file import read_model
from dnadmm.analyses.model.layout import coefficient_table, interval_texts
from dnadmm.analyses.reporting import result_of
from dnadmm_cli.printing import print_result
from tests.sites import clinic_rows


@pytest.fixture
def fitted(tmp_path):
    def fitted(formula="y ~ dose + factor(ward)", **options):
        frame = clinic_rows("poisson")
        estimator = dnadmm.ConsensusRegressor(formula=formula, loss="poisson", **options)
        return read_model(estimator.fit(frame, sites=frame.site).save(tmp_path))

    return fitted


def print_coefficients(model, is_terminal=False):
    """Print the result, and keep only its tables."""
    with redirect_stdout(io.StringIO()) as printed:
        printed.isatty = lambda: is_terminal
        print_result(model)
    print(printed.getvalue().rpartition("\n\n")[0])


def methods(model):
    return result_of(model).methods


def test_the_table_has_references_ratios_and_tests_in_the_users_order(fitted, capsys):
    print_coefficients(model := fitted(masked=True))
    header, intercept, dose, reference, *_, test = map(str.split, capsys.readouterr().out.splitlines())
    found = model.inference.coefficients["dose"]
    assert " ".join(header) == "name coefficient std. error z p rate ratio 95% interval"
    assert (len(intercept), reference) == (5, ["ward=a", "reference"])
    ratios = [f"{found.ratio:.3f}", f"{found.ratio_low:.3f}", "to", f"{found.ratio_high:.3f}"]
    assert dose[3:] == [f"{found.statistic:.2f}", "<0.001", *ratios]
    assert test == ["ward", f"{model.inference.terms[0].statistic:.2f}", "2", "<0.001"]


def test_levels_that_stand_in_for_the_intercept_are_shown_as_no_ratios(fitted, capsys):
    print_coefficients(fitted("y ~ 0 + factor(ward) + dose", masked=True))
    lines = capsys.readouterr().out.splitlines()[1:5]
    assert [" to " in line for line in lines] == [False, False, False, True]


def test_a_narrow_terminal_gets_the_table_in_parts(fitted, capsys, monkeypatch):
    model = fitted(masked=True)
    monkeypatch.setenv("COLUMNS", "50")
    print_coefficients(model, is_terminal=True)
    lines = capsys.readouterr().out.splitlines()
    assert max(map(len, lines)) <= 50
    assert sum(line.startswith("dose") for line in lines) == 2


def test_the_released_columns_come_first_and_every_row_is_a_coefficient(fitted):
    header, *rows = coefficient_table(result_of(fitted(masked=True)))
    assert header[:6] == ["name", "coefficient", "standard_error", "low", "high", "p_value"]
    assert header[6:] == ["statistic", "rate_ratio", "rate_ratio_low", "rate_ratio_high"]
    assert [row[0] for row in rows] == ["(intercept)", "dose", "ward=b", "ward=c"]


@pytest.mark.parametrize(
    ("figures", "texts"),
    [
        ((4.141, 2.571, 6.669, True), ("4.14", "2.57 to 6.67")),
        ((1.00031, 1.00012, 1.00049, True), ("1.00031", "1.00012 to 1.00049")),
        ((0.004, 0.00012, 0.13, True), ("0.0040", "0.0001 to 0.1300")),
        ((3.0, 2e-30, 4e30, True), ("3", "2e-30 to 4e+30")),
        ((-1234.5, -2000.1, -468.9), ("-1234", "-2000 to -469")),
        ((2.0, 2.0, 2.0), ("2.00", "2.00 to 2.00")),
    ],
)
def test_an_interval_has_the_digits_that_tell_its_ends_apart(figures, texts):
    assert interval_texts(*figures) == texts


def test_the_methods_say_what_was_fitted_on_which_rows_and_what_was_disclosed(fitted):
    text = methods(model := fitted(masked=True, cluster="id", where="dose > 40"))
    sites = ", ".join(f"{site.rows} at {site.name}" for site in model.sites)
    assert "Poisson regression was fitted with the formula y ~ dose + factor(ward)." in text
    assert f"{model.rows} complete rows that met the condition dose > 40, from 3 sites ({sites})" in text
    assert f"over {model.inference.clusters} clusters of id" in text
    assert "Sums were masked" in text
    text = methods(fitted(l1=0.01, unpenalised=["dose"]))
    assert "lasso (l1 = 0.01), on columns in their own units, except for dose" in text
    assert ("not masked" in text, "Standard errors" in text) == (True, False)
