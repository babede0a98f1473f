"""All that an organiser writes can single rows out, so limits judge the rows and columns that result."""

import numpy as np
import pytest

from agent_service.table import SiteTable
from dnadmm.base.ending import Halt
from dnadmm.base.errors import InputError
from dnadmm.privacy.policy import Policy
from dnadmm.study import Study
from tests.formula.tables import cohort, fit, write


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    table = cohort()
    seventeen = table.id == 17
    table["mrn"] = [f"P{number}" for number in table.id]
    table["only"], table["tiny"] = 1.0 * (table.id % 100 == 17), np.where(table.id % 100 == 17, 1, 1e-9)
    table["ward"] = np.where(seventeen | (table.arm == "low") & (table.id % 2 == 0), "icu", "general")
    table["icu"], table["high"] = 1 * (table.ward == "icu"), 1 * (seventeen | (table.arm == "high"))
    table["not_icu"] = 1 - table.icu
    table["light"] = np.where(
        (table.arm == "none") & (table.id != table.id[table.arm == "none"].min()), 1e-9, 1
    )
    return write(tmp_path_factory.mktemp("sites"), table)


RARE = {
    "y ~ age + I(id == 17)": "'I(id == 17)' has fewer than 5 rows with one of its levels",
    "y ~ I(age * (id == 17))": "other than its usual one",
    "I(y * (id == 17)) ~ age": "other than its usual one",
    "y ~ age + offset(age * (id == 17))": "'offset' has fewer",
    "y ~ factor(ward) * factor(high)": "'ward:high' has fewer than 5 rows with one of its combinations",
    "y ~ factor(high) / icu": "one of its combinations",
    "y ~ icu * high": "'icu:high' has fewer",
    "y ~ not_icu * high": "one of its combinations",
    "y ~ ns(id, knots = 298.2, Boundary.knots = c(0, 299))": "one stretch of its knots",
}
DWARFING = [
    {"formula": "y ~ I(age + 1e6 * age * (id == 17))"},
    {"formula": "y ~ exp(2 * id)"},
    {"formula": "I(y + 1e6 * (id == 17)) ~ age"},
    {"formula": "y ~ age + offset(score + 1e6 * (id == 17))"},
    {"formula": "events ~ age + offset(score + 30 * (id == 17))", "loss": "poisson"},
    {
        "formula": "ill ~ age + offset(40 * (id - 17))",
        "loss": "logistic",
        "where": "id > 12 & id < 23 | id > 99",
    },
]


def refusal(file, policy, **options):
    with pytest.raises(InputError) as caught:
        SiteTable(file, policy).prepare(Study.parse(options))
    return caught.value


@pytest.mark.parametrize(("formula", "cause"), RARE.items())
def test_a_column_that_rests_on_one_row_stops_a_masked_run_and_an_open_one_with_min_count(
    files, formula, cause
):
    with pytest.raises(Halt) as halt:
        fit(files, Policy(), formula=formula, masked=True)
    assert cause in halt.value.ending.reason
    assert (
        "--min-count"
        in refusal(files[2 if "ns(" in formula else 0], Policy(min_count=5), formula=formula).public
    )


@pytest.mark.parametrize("options", DWARFING)
@pytest.mark.parametrize("masked", [False, True])
def test_a_site_refuses_a_value_that_blows_one_row_up(files, options, masked):
    error = refusal(files[0], Policy(min_count=None if masked else 5), masked=masked, **options)
    assert "within 1/1,000 of the largest" in str(error) or "usual one" in str(error)


@pytest.mark.parametrize(
    "options",
    [
        {"formula": "y ~ age", "where": "id == 17"},
        {"formula": "y ~ age", "weights": "only"},
        {"formula": "y ~ age", "weights": "tiny"},
        {"formula": "cbind(ill, 1 + 1e9 * (id == 17)) ~ age", "loss": "logistic"},
    ],
)
def test_min_rows_counts_the_rows_that_are_taken_and_have_weight(files, options):
    assert "than its own --min-rows" in refusal(files[0], Policy(), **options).public


def test_a_level_whose_weight_is_all_in_one_row_is_rare(files):
    with pytest.raises(Halt) as halt:
        fit(files, Policy(), formula="y ~ factor(arm)", weights="light", masked=True)
    assert "one of its levels and a weight that matters" in halt.value.ending.reason


@pytest.mark.parametrize(
    "options",
    [
        {"formula": "y ~ factor(mrn)", "where": "id < 6"},
        {"formula": "y ~ age", "where": "mrn != 'P17'"},
        {"formula": "y ~ I(mrn == 'P17')"},
    ],
)
def test_an_identifier_is_neither_listed_nor_compared(files, options):
    assert "no identifiers" in refusal(files[0], Policy(), **options).public


def test_max_levels_counts_a_factor_before_the_filter(files):
    error = refusal(files[0], Policy(max_levels=20), formula="y ~ factor(age)", where="id < 10")
    assert "--max-levels" in error.public


def test_unpenalised_terms_need_their_rows(files):
    options = {
        "formula": "y ~ age + dose + score + years",
        "where": "id %% 100 < 4",
        "l1": 0.1,
        "masked": True,
    }
    assert fit(files, Policy(min_rows=1), **options).status == "converged"
    with pytest.raises(Halt) as halt:
        fit(files, Policy(min_rows=1), unpenalised="age,dose,score,years", **options)
    assert "5 unpenalised coefficients have only 12 rows" in halt.value.ending.reason


def test_an_ordinary_study_passes_every_limit(files):
    formula = "events ~ factor(arm) * sex + ns(age, knots = 55, Boundary.knots = c(40, 70)) + exp(score)"
    options = {"loss": "poisson", "weights": "w", "where": "fold == 'train'", "masked": True}
    assert fit(files, Policy(), formula=formula + " + offset(log(years))", **options).status == "converged"
