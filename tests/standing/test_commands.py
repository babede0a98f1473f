"""An analyst's commands. Those that reach sites run as real processes."""

import asyncio
import json
import re
import shlex
import signal

import pandas as pd
import pytest

from dnadmm.base.errors import InputError
from dnadmm.net.wire.analyst import Analyst, StudyRequest
from dnadmm.study.file import load_study, parse_file
from dnadmm_cli.commands.analyst import _study_follower
from dnadmm_cli.progress import showing_progress
from harness.cluster import DNADMM, dnadmm, free_port, wait_until, write_study
from harness.standing import TABLE
from tests.standing.clinics import ASKED, SITES, clinics

STUDY = {"formula": "readmitted ~ age + factor(smoker)", "loss": "logistic"}


@pytest.fixture(scope="module")
def standing(tmp_path_factory):
    with clinics(tmp_path_factory.mktemp("commands")) as standing:
        yield standing


def submit(standing, out, *options):
    return dnadmm("submit", *options, *standing.options(), "--out", out)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (STUDY, "names no table"),
        ({"table": "data/heart.csv", **STUDY}, "never a path"),
        ({"table": 3, **STUDY}, "cannot name a table"),
        ({"tabel": "heart", **STUDY}, "names no table"),
        ({"table": "heart"}, "name the column to predict"),
        ({"table": "heart", "formula": "y ~ ("}, "formula"),
        ({"table": "heart", "topology": "edges.txt", **STUDY}, "never names a path"),
        ({"table": "heart", "sheet": "2", **STUDY}, "leave out sheet"),
        ({"table": "heart", "agents": [], **STUDY}, "names no sites"),
        ({"table": "heart", "method": "paper", **STUDY}, "masked unless you give --no-masked"),
    ],
)
def test_a_study_that_no_site_would_take_is_refused_with_no_coordinator(tmp_path, keys, message):
    with pytest.raises(InputError, match=f"study.toml: .*{message}"):
        parse_file(write_study(tmp_path / "study.toml", **keys), {}, StudyRequest.parse)


def test_flags_override_the_file_and_a_study_is_masked_unless_it_says_not(tmp_path):
    file = write_study(tmp_path / "study.toml", table="heart", errors="robust", **STUDY)
    assert parse_file(file, {}, StudyRequest.parse).study(agents=SITES).masked
    flags = {"table": "lung", "masked": False, "share_curvature": True, "agents": "north,east"}
    request = parse_file(file, flags, StudyRequest.parse)
    study = request.study(agents=SITES)
    assert (request.table, study.masked, study.agents) == ("lung", False, ("north", "east"))


def test_a_study_with_a_table_is_pointed_to_submit(tmp_path):
    with pytest.raises(InputError, match="send it with `dnadmm submit`"):
        load_study(write_study(tmp_path / "study.toml", table="heart", **STUDY))


def test_a_wait_is_logged_before_there_is_a_board(caplog):
    async def watch():
        async with showing_progress(lambda: None, waiting=lambda: "waiting for north"):
            await asyncio.to_thread(wait_until, lambda: caplog.messages, "a line")

    with caplog.at_level("INFO", "dnadmm"):
        asyncio.run(watch())
    assert caplog.messages == ["waiting for north"]


@pytest.mark.slow
@pytest.mark.parametrize("keys", [STUDY, {"describe": True, "by": "sex", "features": ["age", "visits"]}])
def test_submit_ends_with_the_output_and_files_of_run(standing, tmp_path, keys):
    ours, theirs = tmp_path / "submitted", tmp_path / "run"
    submitted = submit(standing, ours, write_study(tmp_path / "study.toml", table=TABLE, **keys))
    local = write_study(tmp_path / "local.toml", masked=True, **keys)
    files = (standing.folder / f"{name}.csv" for name in SITES)
    run = dnadmm("run", *files, "--study", local, "--in-process", "--out", theirs)
    assert (submitted.returncode, run.returncode) == (0, 0), submitted.stderr
    assert re.match(r"submitted study [0-9a-f]{16}\n", submitted.stderr)
    varying = re.compile(r"[\d.]+ s\n|residual is \S+")  # the last is rounding error
    assert varying.sub("", submitted.stdout) == varying.sub("", run.stdout)
    assert sorted(path.name for path in ours.iterdir()) == sorted(path.name for path in theirs.iterdir())
    (table,) = ours.glob("*.csv")
    pd.testing.assert_frame_equal(pd.read_csv(table), pd.read_csv(theirs / table.name), rtol=1e-9, atol=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        (["--formula", "age ~ patient_id"], 2, "offers no column 'patient_id'"),
        (
            ["--formula", "died ~ age", "--loss=logistic", "--no-masked", "--max-rounds=3"],
            3,
            "wrote model.json",
        ),
    ],
)
def test_a_study_of_flags_alone_exits_as_run_does(standing, tmp_path, options, status, message):
    done = submit(standing, tmp_path, "--table", TABLE, *options)
    assert (done.returncode, message in done.stderr) == (status, True), done.stderr


@pytest.mark.slow
def test_nothing_is_submitted_if_the_result_could_not_be_written(standing, tmp_path):
    before = asyncio.run(standing.analyst().studies()).total
    (tmp_path / "file").touch()
    done = submit(standing, tmp_path / "file", "--table", TABLE, "--target", "age")
    assert (done.returncode, "not a folder" in done.stderr) == (2, True)
    assert asyncio.run(standing.analyst().studies()).total == before


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_study_goes_on_and_the_printed_commands_fetch_and_cancel_it(
    standing, tmp_path, number
):
    file, out = write_study(tmp_path / "study.toml", table=ASKED, **STUDY), tmp_path / "my results"
    waiting = standing.start([*DNADMM, "submit", file, *standing.options(), "--out", out])
    waiting.says("waiting for approval at north")
    waiting.signal(number)
    assert waiting.status() == 130
    study = re.search(r"submitted study (\w+)", waiting.output)[1]
    fetch, cancel = map(shlex.split, waiting.output.splitlines()[-2:])
    fetching = standing.start(fetch)
    if number == signal.SIGINT:
        assert re.search(
            f"{study} .* waiting for approval at north", dnadmm("studies", *standing.options()).stdout
        )
        standing.site("approve", "north", study)
        assert (fetching.status(), json.loads((out / "model.json").read_text())["rows"]) == (0, 1080)
    else:
        standing.start(cancel).says(f"Study {study} is cancelled")
        assert (fetching.status(), "ana cancelled" in fetching.output, list(out.iterdir())) == (3, True, [])


@pytest.mark.slow
def test_an_interruption_before_the_acknowledgement_still_names_the_study(
    standing, tmp_path, monkeypatch, caplog
):
    async def unacknowledged(analyst, signed, send=Analyst.send):
        await send(analyst, signed)
        raise asyncio.CancelledError

    monkeypatch.setattr(Analyst, "send", unacknowledged)
    follower = _study_follower(standing.address, tmp_path, None, "ana", None)
    with caplog.at_level("INFO", "dnadmm"), pytest.raises(asyncio.CancelledError):
        asyncio.run(follower.submit(StudyRequest.parse({"table": TABLE, **STUDY})))
    assert standing.result(re.search(r"fetch (\w{16})", caplog.text)[1])[0].status == "converged"


@pytest.mark.slow
def test_tables_shows_an_analyst_their_own_and_takes_variables(standing):
    variables = f"DNADMM_COORDINATOR={standing.address}", "DNADMM_NAME=ben"
    ben, ana = standing.start(["env", *variables, *DNADMM, "tables"]), dnadmm("tables", *standing.options())
    assert re.search(r"north +yes +asked +masked only +2999-01-01\n", ana.stdout)
    assert (ben.status(), "systolic" in ben.output, ASKED in ben.output.splitlines()) == (0, True, False)
    assert "patient_id" not in ana.stdout


@pytest.mark.slow
def test_with_no_coordinator_it_exits_as_for_a_lost_peer():
    done = dnadmm("studies", "--coordinator", f"127.0.0.1:{free_port()}", "--name", "ana")
    assert (done.returncode, "Traceback" in done.stderr) == (4, False), done.stderr
