import contextlib
import csv
import json
import os
import pty
import signal
import subprocess

import psutil
import pytest

from harness.cluster import DNADMM, ENVIRONMENT, dnadmm, wait_until, write_study
from harness.sites import lasso
from tests.sites import SHARED, assert_same_model, draw, needs_shared, write_sites

X, Y = draw(90)


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return [file.name for file in write_sites(tmp_path, ["north", "south"], X, Y)]


def model(folder):
    return json.loads((folder / "out" / "model.json").read_text())


@pytest.mark.parametrize("mode", [[], ["--in-process"]])
def test_a_file_for_each_site(files, tmp_path, mode):
    (tmp_path / "coordinator").mkdir()  # a folder of the user's must not be taken for the package
    (tmp_path / "coordinator" / "notes.txt").touch()
    done = dnadmm("run", *files, "--target", "y", "--l1", "0.1", *mode)
    assert done.returncode == 0, done.stderr
    assert_same_model(model(tmp_path), X, *lasso(X, Y, 0.1))
    assert [site["name"] for site in model(tmp_path)["sites"]] == ["north", "south"]
    assert f"{model(tmp_path)['coefficients']['x0']:.7g}" in done.stdout
    assert ("round " in done.stderr, "\x1b" in done.stderr, "round " in done.stdout) == (True, False, False)
    assert {file.name for file in (tmp_path / "out").iterdir()} == {
        "model.json",
        "coefficients.csv",
        "report.html",
        "results.json",
    }


def test_one_file_is_cut_as_array_split_does_and_options_override_the_study(files, tmp_path):
    write_study(tmp_path / "study.toml", target="y", l1=5.0, topology="star")
    assert not dnadmm("run", files[0], "--study", "study.toml", "--agents", "3", "--l1", "0.1").returncode
    assert [site["rows"] for site in model(tmp_path)["sites"]] == [34, 33, 33]
    assert_same_model(model(tmp_path), X[:100], *lasso(X[:100], Y[:100], 0.1))


def test_names_stay_text_in_the_spreadsheet_and_the_terminal(files, tmp_path):
    file = tmp_path / files[0]
    file.write_text(file.read_text().replace("x0,x1,x2", '"=SUM(A1,2)",[red]x\x1b[2J,@x', 1))
    done = dnadmm("run", file, "--target", "y", "--in-process")
    rows = list(csv.reader((tmp_path / "out" / "coefficients.csv").read_text().splitlines()))
    assert [row[0] for row in rows[:5]] == ["name", "(intercept)", "'=SUM(A1,2)", "[red]x\x1b[2J", "'@x"]
    assert [float(row[1]) for row in rows[2:]] == list(model(tmp_path)["coefficients"].values())
    assert "[red]x\\x1b[2J" in done.stdout


def test_running_out_of_rounds_exits_with_3_and_says_so_in_the_model(files, tmp_path):
    done = dnadmm("run", *files, "--target", "y", "--max-rounds", "8")
    assert (done.returncode, model(tmp_path)["status"], model(tmp_path)["rounds"]) == (3, "max_rounds", 8)
    assert "--max-rounds" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("nowhere.csv --target y", "nowhere.csv: there is no such file"),
        ("north.csv south.csv --target z", "no column 'z'"),
        ("north.csv south.csv --target z --in-process", "no column 'z'"),
        ("north.csv odd.csv --target y", "odd lacks column 'x1'"),
        ("north.csv north.csv --target y", "is given twice"),
        ("north.csv --target y --l1 -1", "l1 should be"),
        ("north.csv --target y --agents 3 --topology edges.txt", "not connected"),
        ("north.csv --target y --agents 50", "too few for 50 agents"),
        ("north.csv --study typo.toml", "did you mean 'l1'"),
        ("north.csv --target y --out north.csv", "it is a file, not a folder"),
    ],
)
def test_bad_input_gets_one_message_and_spares_an_earlier_model(files, tmp_path, arguments, message):
    (tmp_path / "odd.csv").write_text((tmp_path / files[1]).read_text().replace("x1", "other", 1))
    (tmp_path / "edges.txt").write_text("1 2\n")
    (tmp_path / "typo.toml").write_text("l_1 = 1\n")
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "model.json").write_text("earlier")
    done = dnadmm("run", *arguments.split())
    (error,) = (line for line in done.stderr.splitlines() if not line.startswith("dashboard: "))
    assert (done.returncode, error.startswith("error: "), message in error) == (2, True, True), error
    assert (tmp_path / "out" / "model.json").read_text() == "earlier"


@pytest.mark.slow
@pytest.mark.parametrize("event", ["Ctrl-C", "launcher killed", "agent killed"])
def test_no_process_is_left_behind(files, tmp_path, event):
    command = [*DNADMM, "run", *files, "--target", "y", "--pace", "0.3", "--method", "paper"]
    with (tmp_path / "log").open("w") as log:
        launcher = psutil.Popen(command, stderr=log, env=ENVIRONMENT, start_new_session=True)
    try:
        wait_until(lambda: "round " in (tmp_path / "log").read_text(), "the first check")
        family = launcher.children(recursive=True)
        agents = [process for process in family if process.ppid() != launcher.pid]
        assert len(agents) == 2
        if event == "Ctrl-C":
            os.killpg(launcher.pid, signal.SIGINT)
        else:
            (launcher if event == "launcher killed" else agents[0]).kill()
        assert launcher.wait(60) == {"Ctrl-C": 130, "launcher killed": -9, "agent killed": 4}[event]
        if event == "launcher killed":
            wait_until(lambda: not any(map(is_alive, family)), "the agents to notice")
        assert not any(map(is_alive, family))
    finally:
        if is_alive(launcher):
            launcher.kill()
    assert "Traceback" not in (tmp_path / "log").read_text()
    assert not (tmp_path / "out" / "model.json").exists()


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.slow
def test_a_terminal_gets_a_live_display(files):
    main, terminal = pty.openpty()
    command = [*DNADMM, "run", *files, "--target", "y", "--pace", "0.1", "--in-process"]
    shown = b""
    with subprocess.Popen(
        command, stderr=terminal, stdout=subprocess.DEVNULL, env=ENVIRONMENT | {"TERM": "xterm"}
    ):
        os.close(terminal)
        with os.fdopen(main, "rb", buffering=0) as screen, contextlib.suppress(OSError):
            while chunk := screen.read(4096):
                shown += chunk
    assert shown.count(b"\x1b[2K") > 3
    assert b"residual" in shown


@needs_shared
def test_a_workbook_gives_the_same_model_as_its_csv(tmp_path):
    def fitted(name):
        options = [
            "--target",
            "PE",
            "--l1",
            "0.1",
            "--agents",
            "4",
            "--in-process",
            "--out",
            tmp_path / "out",
        ]
        assert not dnadmm("run", SHARED / "data/ccpp" / name, *options).returncode
        return model(tmp_path)["coefficients"]

    assert fitted("Folds5x2_pp.xlsx") == pytest.approx(fitted("Folds5x2_pp.csv"), rel=1e-9)


def test_files_named_after_agents_go_to_them_and_a_flag_can_be_turned_off(files, tmp_path):
    (tmp_path / "north.csv").write_text("".join((tmp_path / "north.csv").read_text().splitlines(True)[:31]))
    write_study(tmp_path / "study.toml", agents=["south", "north"], target="y", standardize=True)
    assert not dnadmm("run", *files, "--study", "study.toml", "--no-standardize", "--in-process").returncode
    assert {site["name"]: site["rows"] for site in model(tmp_path)["sites"]} == {"north": 30, "south": 100}
    assert model(tmp_path)["study"]["standardize"] is False
