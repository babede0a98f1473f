"""A site holds the organiser to the study, and to its own limits."""

from dataclasses import replace

import pytest
from typer.testing import CliRunner

from coordinator import planning
from dnadmm.analyses.runner import check_limits
from dnadmm.base.errors import InputError
from dnadmm.data import readers
from dnadmm.net.wire.messages import Plan
from dnadmm.privacy.policy import FEW_ROWS_WARNING, Policy
from dnadmm.study import Study
from dnadmm_cli.app import app
from harness.cluster import write_study
from tests.services.sites import attend, entries
from tests.sites import draw

STUDY = {"agents": ["a", "b", "c"], "target": "y", "drop": ["patient"], "categorical": ["ward"], "l2": 0.1}
ROWS = {"a": range(40), "b": range(40, 340), "c": range(340, 400)}


@pytest.fixture
def folder(tmp_path):
    """Ward `burns` has two rows at a, and ten at b."""
    x, y = draw(141, rows=400, columns=1)
    for name, rows in ROWS.items():
        wards = {row: "burns" if 38 <= row < 50 else ("east", "west")[row % 2] for row in rows}
        lines = (f"P-{row},{wards[row]},{x[row, 0]},{y[row]}\n" for row in rows)
        (tmp_path / f"{name}.csv").write_text("patient,ward,dose,y\n" + "".join(lines))
    return tmp_path


def pinning(study):
    return Policy(pinned=Study.parse(study))


def test_another_study_is_refused_before_a_row_is_read(folder, monkeypatch):
    monkeypatch.setattr(readers, "load", lambda *_: pytest.fail("a file was read"))
    changed = STUDY | {"drop": [], "categorical": ["ward", "patient", "\x1b[2J"]}
    outcomes, board = attend(folder, changed, **dict.fromkeys(ROWS, pinning(STUDY)))
    errors = [str(outcome.error) for outcome in outcomes.values() if outcome.error]
    assert "differs from this site's --study in: drop, categorical. " in errors[0]
    assert board.ending.reason.endswith("the one that it has pinned, in: drop, categorical")
    assert "\x1b" not in "".join(errors)


def test_the_pinned_study_runs_though_only_the_organiser_has_its_edges(folder):
    pinned = dict.fromkeys(ROWS, pinning(STUDY | {"topology": "absent.txt"}))
    outcomes, _ = attend(folder, STUDY | {"topology": "file"}, [("a", "b"), ("b", "c")], **pinned)
    assert [outcome.ending.exit() for outcome in outcomes.values()] == [0] * 3


def test_a_plan_with_a_stranger_in_it_is_refused(folder, monkeypatch):
    def with_stranger(run, generation, place, *rest, **named):
        return Plan(run, generation, replace(place, neighbours=(*place.neighbours, "eve")), *rest, **named)

    monkeypatch.setattr(planning, "Plan", with_stranger)
    _, board = attend(folder, STUDY)
    assert "a site that is not in the study" in board.ending.reason
    assert not [line for name in ROWS for line in entries(folder / name, "sum")]


def test_an_agent_takes_its_pin_from_a_variable_and_exits_with_2(cluster, folder):
    cluster.coordinator(**STUDY | {"publish": True})
    pin = write_study(folder / "agreed.toml", **STUDY)
    agent = cluster.agent("a", prefix=["env", f"DNADMM_PINNED_STUDY={pin}", "DNADMM_STUDY=absent.toml"])
    assert (agent.status(), "--study in: publish." in agent.output) == (2, True), agent.output
    assert entries(folder / "a", "started")[0]["limits"]["study"] == Study.parse(STUDY).fingerprint


def test_an_open_run_warns_of_a_sites_own_counts(folder, caplog):
    outcomes, _ = attend(folder, STUDY)
    assert outcomes["a"].answer
    (warning,) = (message for message in caplog.messages if FEW_ROWS_WARNING in message)
    assert "column 'ward' has fewer than 5 rows with one of its levels" in warning


def test_with_min_count_it_refuses_and_others_learn_no_column_level_or_count(folder):
    outcomes, board = attend(folder, STUDY, a=Policy(min_count=3))
    assert "column 'ward' has fewer than 3 rows" in str(outcomes["a"].error)
    told = "a cannot take part: its sums would rest on fewer rows than its own --min-count allows"
    assert {board.ending.reason, outcomes["b"].ending.reason} == {told}


@pytest.mark.parametrize(("masked", "least"), [(False, 2), (False, 1), (True, 12)])
def test_counts_that_suffice_pass_in_silence_and_under_masks_they_are_pooled(folder, caplog, masked, least):
    outcomes, _ = attend(folder, STUDY | {"masked": masked}, a=Policy(min_count=least, require_masked=masked))
    assert outcomes["a"].answer
    assert FEW_ROWS_WARNING not in caplog.text


@pytest.mark.parametrize(
    ("text", "options", "shortfall"),
    [
        ("x,y\n" + "1,no\n2,no\n" * 9 + "3,yes\n", {"loss": "logistic"}, "'y' .* one of the classes"),
        ("x,y\n" + "1,a\n2,b\n" * 9 + "3,c\n", {"loss": "logistic", "positive": "c"}, "one of the classes"),
        ("x,y\n" + "7,1\n7,2\n" * 9 + "0,3\n", {}, "'x' .* other than its usual one"),
        ("1 1:1\n2 1:2\n" * 9 + "3 1:1 2:5\n", {"target": []}, "'2' .* other than its usual one"),
        ("x,z,y\n" + "".join(f"{n},{n * n},{-n}\n" for n in range(8)), {}, "3 unpenalised coefficients"),
    ],
)
def test_every_kind_of_count_is_a_sites_own(tmp_path, text, options, shortfall):
    (tmp_path / "table").write_text(text)
    study = Study.parse({"target": "y"} | options)
    with pytest.raises(InputError, match=shortfall):
        check_limits(Policy(min_count=5), study, readers.load(tmp_path / "table", study))


def test_a_local_run_warns_once_however_many_sites_have_few_rows(folder, caplog):
    options = ["--target=y", "--drop=patient", "--categorical=ward", "--agents=6", "--in-process"]
    done = CliRunner().invoke(app, ["run", str(folder / "a.csv"), *options, f"--out={folder / 'out'}"])
    assert (done.exit_code, caplog.text.count(FEW_ROWS_WARNING)) == (0, 1)


def told_of_patients(folder):
    return [str(file) for file in folder.glob("*/model.json") if "P-" in file.read_text()]


def test_an_organiser_who_makes_the_ids_categorical_gets_none(folder):
    """Site a has 40 rows, so its ids are within the default --max-levels."""
    study = STUDY | {"agents": ["a", "c"], "drop": [], "categorical": ["ward", "patient"]}
    outcomes, board = attend(folder, study, c=Policy(max_levels=100))
    assert "'patient' has about one level for each row" in str(outcomes["a"].error)
    assert board.ending.reason.endswith("it discloses no identifiers")
    assert not told_of_patients(folder)
    assert not entries(folder / "a", "sum")

    attend(folder, study, a=pinning(study), c=Policy(max_levels=100))  # each has now said so itself
    assert len(told_of_patients(folder)) == 2


@pytest.mark.parametrize("policy", [Policy(), Policy(max_levels=100)], ids=["default", "set"])
def test_an_organiser_who_thins_a_large_site_gets_no_ids(folder, policy):
    missing = [f"P-{row}" for row in ROWS["b"][20:]]
    study = STUDY | {"agents": ["b"], "drop": [], "categorical": ["ward", "patient"], "missing": missing}
    outcomes, _ = attend(folder, study, b=policy)
    assert "'patient' has 300 levels before any is left out" in str(outcomes["b"].error)
    assert not told_of_patients(folder)


def judge(tmp_path, policy, ids, **options):
    lines = (f"{name},{row % 7},{row % 2}\n" for row, name in enumerate(ids))
    (tmp_path / "table.csv").write_text("id,x,y\n" + "".join(lines))
    study = Study.parse({"target": "y", "categorical": "id", "l2": 1.0} | options)
    return check_limits(policy, study, readers.load(tmp_path / "table.csv", study))


IDS = [f"P-{row}" for row in range(40)]
AS_TARGET = {"target": "id", "categorical": [], "loss": "logistic"}


@pytest.mark.parametrize(
    ("ids", "options"),
    [
        (IDS + IDS[:8], {}),  # some came back
        (IDS + [""] * 200, {"recode": {"id": {"": "none"}}}),
        (IDS + ["unknown"] * 200, {"missing": "unknown"}),
        (IDS * 2, {"missing": "x=0,1,2"}),  # leaves few with two rows
        (IDS, {"recode": {"id": dict.fromkeys(IDS[1:], "other")}}),
        (range(1000, 1040), {}),
        (IDS, AS_TARGET | {"positive": "P-7"}),
        (IDS, AS_TARGET | {"recode": {"id": dict.fromkeys(IDS[1:], "other")}}),
    ],
)
def test_no_option_of_the_study_disguises_an_identifier(tmp_path, ids, options):
    with pytest.raises(InputError, match="'id' has about one level for each row"):
        judge(tmp_path, Policy(), ids, **options)
    for consenting in (Policy(max_levels=50), pinning(STUDY), Policy(local=True)):
        assert FEW_ROWS_WARNING in judge(tmp_path, consenting, ids, **options)


@pytest.mark.parametrize("options", [{"missing": "x=0,1,2,3"}, {"recode": {"id": {"P-0": "P-1"}}}])
def test_levels_count_as_the_file_has_them_except_in_a_local_run(tmp_path, options):
    ids = IDS[:7] * 30
    with pytest.raises(InputError, match="has 7 levels before"):
        judge(tmp_path, Policy(max_levels=6), ids, **options)
    assert not judge(tmp_path, Policy(max_levels=6, local=True), ids, **options)


def test_blanks_and_padding_are_no_levels(tmp_path):
    assert not judge(tmp_path, Policy(max_levels=2), ["a", " a", "b", "", "NA", "?"] * 10)


def test_declared_levels_are_not_sent_and_so_not_limited(tmp_path):
    assert FEW_ROWS_WARNING in judge(tmp_path, Policy(max_levels=0), IDS, levels={"id": IDS})


def test_ids_that_the_organiser_guessed_and_declared_are_identifiers_still(tmp_path):
    with pytest.raises(InputError, match="identifies rows"):
        judge(tmp_path, Policy(), IDS, levels={"id": IDS})


@pytest.mark.parametrize("ids", [IDS, [str(number) for number in range(40)]], ids=["words", "numbers"])
def test_neither_codes_nor_skipped_rows_lower_the_count_of_ids(tmp_path, ids):
    for thinning in ({"missing": ids[10:]}, {"missing": {"id": ids[10:]}}, {"skip_rows": 15}):
        with pytest.raises(InputError, match="has 40 levels before"):
            judge(tmp_path, Policy(max_levels=30), ids, **thinning)


def test_the_agent_command_sends_ids_only_if_the_site_set_the_limit(cluster, folder):
    cluster.coordinator("--stay", **STUDY | {"agents": ["a"], "drop": [], "categorical": ["ward", "patient"]})
    agent = cluster.agent("a")
    assert (agent.status(), "identifies rows" in agent.output) == (2, True), agent.output
    assert cluster.agent("a", "--max-levels=100").status() == 0
