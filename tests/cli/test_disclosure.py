"""What `dnadmm check` says of counts, limits and who learns what."""

import pytest
from typer.testing import CliRunner

from dnadmm.base.errors import InputError
from dnadmm_cli.app import app
from harness.cluster import write_study

STUDY = {"agents": 3, "target": "ill", "loss": "logistic", "drop": ["patient"], "categorical": ["ward"]}
IDENTIFYING = {"drop": [], "categorical": ["ward", "patient"]}


@pytest.fixture
def check(tmp_path):
    """One row is in the burns ward, two have a dose, and three are well."""
    rows = (
        f"P-{at},{'ab'[at % 2] if at else 'burns'},{int(at < 2)},{'no' if at > 36 else 'yes'}\n"
        for at in range(40)
    )
    (tmp_path / "table.csv").write_text("patient,ward,dose,ill\n" + "".join(rows))

    def run(*options, pinned=True, **study):
        given = ["--study", write_study(tmp_path / "study.toml", **STUDY | study)] if pinned else []
        return CliRunner().invoke(app, ["check", *map(str, [tmp_path / "table.csv", *given, *options])])

    return run


def test_an_open_study_is_said_to_give_rows_away(check):
    done = check()
    assert done.exit_code == 0
    for fact in (
        "- ward: 1 row with the level 'burns'\n",
        "- dose: 2 rows with a value other than its usual one\n",
        "- ill: 3 rows with the label 'no'\n",
        "the agent warns of them",
        "limits would accept the study",
        "it is NOT MASKED",
        "its iterates",
        "its whole Hessian",
        "A ROW CAN BE WORKED OUT",
        "the levels of ward: a, b, burns",
    ):
        assert fact in done.stdout
    assert "no row" not in done.stdout.lower()


def test_a_masked_study_is_left_to_the_pooled_counts(check):
    done = check("--min-count", 3, "--require-masked", masked=True, l1="auto")
    assert done.exit_code == 0
    for fact in (
        "1 row with",
        "the pooled counts decide",
        "it is MASKED",
        "each of 5 folds",
        "no outside audit",
    ):
        assert fact in done.stdout
    assert ("3 rows with" in done.stdout, "its iterates" in done.stdout) == (False, False)


@pytest.mark.parametrize(("agents", "few", "many"), [(17, True, False), (18, False, True), ([], True, True)])
def test_the_guarantee_is_that_for_the_number_of_sites(check, agents, few, many):
    shown = check(masked=True, agents=agents).stdout
    assert ("one other site keeps its masks" in shown, "fewer than 16 sites collude" in shown) == (few, many)


def test_declared_levels_are_not_listed_as_disclosed(check):
    shown = check("--levels", "ward=a,b,burns", "--levels", "ill=no,yes", masked=True).stdout
    assert "the levels of" not in shown
    assert "- ill: 3 rows with the class 0" in shown


def test_too_many_coefficients_are_a_count_too(check):
    assert "unpenalised coefficients have only 40 rows" in check(**IDENTIFYING).stdout


@pytest.mark.parametrize("limit", ["--min-count=2", "--require-masked", "--min-rows=41", "--max-levels=2"])
def test_a_refusal_comes_with_the_whole_statement(check, limit):
    done = check(limit)
    assert isinstance(done.exception, InputError)
    assert limit.partition("=")[0] in str(done.exception)
    assert f"would REFUSE the study: {done.exception}" in done.stdout
    assert "What is not prevented" in done.stdout


def test_identifiers_are_pointed_out_and_not_printed(check, caplog, monkeypatch):
    done = check(**IDENTIFYING)
    assert (done.exit_code, "P-" in done.stdout) == (0, False)
    assert "the levels of patient: 40 IDENTIFIERS" in done.stdout
    assert "column 'patient' identifies rows" in caplog.text
    study = "--target=ill", "--loss=logistic", "--categorical=ward,patient"
    assert "about one level for each row" in str(check(*study, pinned=False).exception)
    assert check(*study, "--max-levels=100", pinned=False).exit_code == 0
    monkeypatch.setenv("DNADMM_MAX_LEVELS", "100")
    assert check(*study, pinned=False).exit_code == 0
