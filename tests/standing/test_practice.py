"""`dnadmm practice`, and every command that it prints."""

import json
import re
import shlex
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from dnadmm.base.address import Address
from dnadmm.base.errors import InputError
from dnadmm_cli.practice.folder import SITES, PracticeFolder
from dnadmm_cli.practice.patients import TABLES
from harness.cluster import DNADMM, ENVIRONMENT, Cluster, dnadmm, wait_until
from tests.dashboard.boards import get

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it finds processes in /proc")


@pytest.fixture
def cluster(tmp_path):
    with Cluster(tmp_path) as cluster:
        yield cluster


def started(cluster, *arguments):
    process = cluster.start([*DNADMM, "practice", *arguments], cwd=cluster.folder)
    wait_until(lambda: "Ctrl-C here" in process.output or process.popen.poll(), lambda: process.output)
    assert process.popen.poll() is None, process.output
    return process, re.search(r"--coordinator (\S+)", process.output)[1]


def descendants(pid):
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    children = [int(word) for each in lists for word in each.read_text().split()]
    return [*children, *(below for child in children for below in descendants(child))]


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


def test_the_patients_are_the_same_each_time_and_differ_between_sites():
    for make in TABLES.values():
        assert make(0) == make(0)
        assert make(0)["age"][:50] != make(1)["age"][:50]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("thesis.txt", "mine", "holds other files"),
        ("practice.toml", "scales = 3", "holds other files"),
        ("practice.toml", "practice = 2", "needs a newer dn-admm"),
    ],
)
def test_a_folder_that_holds_something_else_is_left_alone(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        PracticeFolder(tmp_path)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: text}


def test_a_move_of_the_coordinator_changes_only_its_address_in_a_sites_file(tmp_path):
    folder = PracticeFolder(tmp_path)
    folder.point_sites_at(Address.parse("127.0.0.1:4000"), SITES)
    file = folder.site_file("north")
    file.write_text(edited := file.read_text() + "min_rows = 40  # not 127.0.0.1:4000\n")
    folder.point_sites_at(Address.parse("127.0.0.1:5000"), SITES)
    assert file.read_text() == edited.replace("4000", "5000", 1)


@pytest.mark.slow
@on_linux
def test_every_printed_command_works_and_ctrl_c_leaves_no_process(cluster):
    practice, _ = started(cluster, "my practice")
    folder, home = cluster.folder / "my practice", {"cwd": cluster.folder}
    lines = [line.strip() for line in practice.output.splitlines() if line.startswith("    ")]
    tables, first_table, readmission, *python, cholesterol, pending = lines

    def output(*command):
        done = subprocess.run(command, capture_output=True, text=True, timeout=120, env=ENVIRONMENT, **home)
        assert done.returncode == 0, done.stderr
        return done.stdout

    listed = output(*shlex.split(tables))
    assert ("systolic" in listed, "asked" in listed, "patient_id" in listed) == (True, True, False)
    assert "n = 1,080" in output(*shlex.split(first_table))
    assert "odds ratio" in output(*shlex.split(readmission))
    assert "hazard ratio" in output(sys.executable, "-c", "\n".join(python))
    rows = pd.concat(pd.read_csv(folder / site / "heart.csv") for site in SITES)
    pooled = smf.logit("readmitted ~ age + sex + smoker + bmi + treatment", rows).fit(disp=False).params
    found = json.loads((folder / "results/readmission/model.json").read_text())["coefficients"]
    np.testing.assert_allclose(
        [found["age"], found["bmi"], found["treatment=new"]], pooled[["age", "bmi", "treatment[T.new]"]], 1e-6
    )

    waiting = cluster.start(shlex.split(cholesterol), **home)
    waiting.says("waiting for approval at north")
    study = re.search(r"submitted study (\w+)", waiting.output)[1]
    assert study in output(*shlex.split(pending))
    output(*DNADMM, "site", "approve", folder / "north/site.toml", study)
    assert waiting.status() == 0, waiting.output
    assert get(re.search(r"dashboard: (http://[\d.:]+)", practice.output)[1], "/").status == 200

    processes = descendants(practice.popen.pid)
    practice.signal(signal.SIGINT)
    assert (practice.status(), len(processes), list(filter(is_alive, processes))) == (0, 7, [])


@pytest.mark.slow
@on_linux
def test_a_kill_leaves_no_process_and_a_second_start_keeps_the_queue_and_the_edits(cluster):
    practice, address = started(cluster)
    folder = cluster.folder / "practice"
    second = dnadmm("practice", folder)
    assert (second.returncode, "another practice consortium" in second.stderr) == (2, True)
    known = "--name", "ana", "--out", cluster.folder / "out"
    waiting = cluster.start(
        [*DNADMM, "submit", folder / "cholesterol.toml", "--coordinator", address, *known]
    )
    waiting.says("waiting for approval")
    waiting.kill()
    processes = descendants(practice.popen.pid)
    practice.kill()
    wait_until(lambda: not any(map(is_alive, processes)), "its processes to end")

    terms = folder / "north/site.toml"
    terms.write_text(terms.read_text() + "min_rows = 20\n")
    (folder / "readmission.toml").write_text("# mine\n")
    with socket.create_server(("127.0.0.1", Address.parse(address).port)):
        _, moved = started(cluster)
    study = re.search(r"submitted study (\w+)", waiting.output)[1]
    assert dnadmm("site", "approve", terms, study).returncode == 0
    fetched = dnadmm("fetch", study, "--coordinator", moved, *known)
    assert (moved != address, fetched.returncode, "carrier=yes" in fetched.stdout) == (True, 0, True)
    assert (folder / "readmission.toml").read_text() == "# mine\n"
    assert terms.read_text().endswith("min_rows = 20\n")
