"""What a site records, and what `dnadmm audit` makes of it."""

import errno
import fcntl
import hashlib
import json
import os
from concurrent.futures import ThreadPoolExecutor

import pytest
from typer.testing import CliRunner

from agent_service import chain
from agent_service.audit import Audit
from agent_service.link import Link
from agent_service.settings import ANY_LOOPBACK_PORT, AgentSettings
from dnadmm.base.ending import Ending, Status
from dnadmm.base.errors import InputError
from dnadmm.privacy.policy import Policy
from dnadmm.protocol.agent import Frame
from dnadmm.protocol.fitting import Evaluations
from dnadmm.study import Study
from dnadmm_cli.app import app
from tests.services.sites import attend, entries
from tests.sites import draw, write_sites

STUDY = {"agents": ["a", "b", "c"], "topology": "path", "target": "y", "l1": 0.01}
X, Y = draw(140, rows=90)
CHECKS = "losses, gradients and curvature"


@pytest.fixture
def folder(tmp_path):
    write_sites(tmp_path, STUDY["agents"], X, Y)
    return tmp_path


@pytest.fixture
def log(tmp_path):
    for number in range(5):
        chain.append(tmp_path / "audit.jsonl", {"event": "refused", "reason": f"reason {number}"})
    return tmp_path / "audit.jsonl"


@pytest.fixture
def sent_by_a(monkeypatch, folder):
    """Each frame, with the log as it was when the frame left."""
    frames, send = [], Link.send

    def record(link, content):
        if link.hello.sender == "a" and isinstance(content, Frame):
            frames.append((content, entries(folder / "a")))
        send(link, content)

    monkeypatch.setattr(Link, "send", record)
    return frames


def audit(*arguments):
    return CliRunner().invoke(app, ["audit", *map(str, arguments)], catch_exceptions=False).stdout


@pytest.mark.parametrize("masked", [False, True])
def test_the_log_tells_what_was_sent_and_holds_no_data(folder, sent_by_a, masked):
    outcomes, board = attend(folder, STUDY | {"masked": masked})
    lines = entries(folder / "a")
    started, study, accepted, linked, *kinds, ended = lines
    assert [line["event"] for line in lines[:4]] == ["started", "study", "accepted", "linked"]
    assert Study.model_validate_json(json.dumps(study["study"])) == board.study
    assert (started["tls"], accepted["rows"]) == (False, 30)
    assert (linked["run"], linked["neighbours"], linked["parent"]) == (board.run, ["b"], "b")
    assert (ended["status"], ended["published"]) == ("converged", False)

    frames = {frame.round: frame for frame, _ in sent_by_a}.values()  # a new stream repeats some
    assert sum(total["times"] for total in ended["sums"]) == sum(bool(frame.payload) for frame in frames)
    assert ended["iterates"] == sum(bool(frame.vectors) for frame in frames)
    assert bool(ended["iterates"]) != masked
    assert len(kinds) == len(ended["sums"]) + (not masked)  # a line for each kind, and none for a round
    assert {total["what"]: total["masked"] for total in ended["sums"]}.items() >= {
        ("roll call", False),
        ("means and spreads", masked),
        (CHECKS, masked),
    }

    text = (folder / "a/audit.jsonl").read_text()
    values = [*X.ravel(), *Y, *filter(None, outcomes["a"].answer.coefficients.values())]
    assert not [value for value in values if repr(float(value))[:8] in text]
    assert str(folder) not in text
    hashes = [hashlib.sha256(line.encode()).hexdigest() for line in text.splitlines()]
    assert [(line["format"], line["previous"]) for line in lines] == [
        (1, h) for h in ["0" * 64, *hashes[:-1]]
    ]
    shown = audit(folder / "a")
    assert f"Last hash: {hashes[-1]}" in shown
    assert f'a: began to send "{CHECKS}" ({"masked" if masked else "not masked"})' in shown
    assert ("sent no iterate" in shown, "{" in shown) == (masked, False)


def test_a_kind_is_on_the_disk_before_its_first_term_leaves(folder, sent_by_a):
    attend(folder, STUDY)
    first_check = next(log for frame, log in sent_by_a if isinstance(frame.payload, Evaluations))
    first_iterate = next(log for frame, log in sent_by_a if frame.vectors)
    assert sent_by_a[0][1][-1]["what"] == "roll call"
    assert (first_check[-1]["what"], first_iterate[-1]["event"]) == (CHECKS, "iterates")


@pytest.mark.parametrize("at", ["started", "study", CHECKS, "iterates"])
def test_a_site_that_cannot_record_sends_no_more(folder, sent_by_a, monkeypatch, at):
    append = chain.append

    def full(path, entry):
        if entry["site"] == "a" and at in (entry["event"], entry.get("what")):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return append(path, entry)

    monkeypatch.setattr(chain, "append", full)
    outcomes, _ = attend(folder, STUDY)
    assert "audit.jsonl: no space left" in str(outcomes["a"].error)
    told = outcomes["c"].ending.reason.removeprefix("the run had already failed: ")  # if c came after that
    assert told.startswith("a cannot take part: it cannot write its audit log")
    assert not any(frame.vectors for frame, _ in sent_by_a)
    assert any(isinstance(frame.payload, Evaluations) for frame, _ in sent_by_a) == (at == "iterates")


def test_a_refusal_is_recorded_by_its_public_reason(folder):
    with (folder / "a.csv").open("a") as file:
        file.write("1,2,3,Jane Doe,5,6\n")
    outcomes, _ = attend(folder, STUDY)
    assert "Jane Doe" in str(outcomes["a"].error)
    assert "Jane Doe" not in (folder / "a/audit.jsonl").read_text()
    attend(folder, STUDY, a=Policy(require_masked=True))
    assert [line["event"] for line in entries(folder / "a")] == ["started", "study", "refused", "ended"] * 2
    assert "a: refused the study: it takes part only in masked studies" in audit(folder / "a")


def test_refused_callers_are_bounded_and_cannot_steer_the_terminal(tmp_path):
    record = Audit(AgentSettings("a", ANY_LOOPBACK_PORT, state=tmp_path))
    record.started({})
    for number in range(500):
        record.refused_caller(f"caller {number // 2}", "it asks for \x1b[2J\nnothing")
    record.ended(Ending(Status.STOPPED, "a was stopped"), published=False)
    assert len(entries(tmp_path, "refused caller")) == 20
    assert "refused 500 calls" in audit(tmp_path)
    assert r"it asks for \x1b[2J\nnothing" in audit(tmp_path)


@pytest.mark.parametrize(
    ("change", "line"),
    [
        (lambda lines: [lines[0], lines[1].replace(b"reason 1", b"reason 9"), *lines[2:]], "3"),
        (lambda lines: lines[1:], "1"),
        (lambda lines: lines[:2] + lines[3:], "3"),
        (lambda lines: lines[:2] + lines[1:], "3"),
        (lambda lines: [*lines[:3], lines[4], lines[3]], "4, 5"),
        (lambda lines: [*lines[:2], b"\xff\x00[\n", *lines[2:]], "3, 4"),
        (lambda lines: [*lines, b'{"format": 1, "previous": 1, "time": [], "event": "ended"}\n'], "6"),
    ],
)
def test_an_edit_or_a_gap_is_found_at_its_line(log, change, line):
    log.write_bytes(b"".join(change(log.read_bytes().splitlines(keepends=True))))
    with pytest.raises(InputError, match=rf"broken at line {line}\. "):
        audit(log)


def test_a_cut_end_shows_only_against_a_kept_hash(log):
    kept, lines = chain.append(log, {"event": "refused", "reason": "kept"}), log.read_bytes().splitlines(True)
    chain.append(log, {"event": "of a later release"})
    assert "Lines 1 to 6 are as they were" in audit(log, "--hash", kept.upper())
    log.write_bytes(b"".join(lines[:-1]))
    assert "The chain holds from line 1 to line 5" in audit(log)
    with pytest.raises(InputError, match="rewritten, or its end was cut off"):
        audit(log, "--hash", kept)


def test_a_copy_saved_on_windows_still_holds(log):
    shown = audit(log)
    log.write_bytes(b"\xef\xbb\xbf" + log.read_bytes().replace(b"\n", b"\r\n").rstrip())
    assert audit(log) == shown
    chain.append(log, {"event": "refused", "reason": "more"})
    assert "from line 1 to line 6" in audit(log)


@pytest.mark.parametrize("whole", [0, 4])
@pytest.mark.parametrize("rest", [b'{"format": 1, "ti', bytes(4096)], ids=["text", "zeros"])
def test_a_torn_last_line_is_recorded_and_the_chain_goes_on(log, caplog, whole, rest):
    log.write_bytes(b"".join(log.read_bytes().splitlines(keepends=True)[:whole]) + rest)
    if whole:
        assert "from line 1 to line 4" in audit(log)
        assert "line 5 is cut short" in caplog.text
    chain.append(log, {"event": "refused", "reason": "after the crash"})
    assert f"from line 1 to line {whole + 2}" in audit(log)
    assert entries(log.parent, "torn")[0]["bytes"] == len(rest)


def test_a_write_that_fails_leaves_nothing_behind(log, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = log.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        chain.append(log, {"event": "refused"})
    assert log.read_bytes() == before


def test_agents_that_share_a_folder_share_one_chain(log, monkeypatch):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda at: chain.append(log, {"event": "refused", "reason": str(at)}), range(40)))
    assert "from line 1 to line 45" in audit(log)
    monkeypatch.setattr(chain, "_LOCK_SECONDS", 0.02)
    with log.open() as frozen:
        fcntl.flock(frozen, fcntl.LOCK_EX)
        with pytest.raises(InputError, match="another process keeps it locked"):
            Audit(AgentSettings("a", ANY_LOOPBACK_PORT, state=log.parent)).started({})


def test_what_is_no_log_is_not_passed(tmp_path):
    with pytest.raises(InputError, match=r"audit\.jsonl: no such file"):
        audit(tmp_path)
    (tmp_path / "audit.jsonl").touch()
    with pytest.raises(InputError, match="has no line"):
        audit(tmp_path)
