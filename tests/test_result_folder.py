import errno
import json
import logging
import os
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path

import pytest

from coordinator.store import Store
from dnadmm.analyses import result_folder
from dnadmm.analyses.model.file import FILE_NAMES, read_model
from dnadmm.analyses.saving import answer_json, save_answer
from dnadmm.base.errors import InputError
from harness.cluster import Cluster, dnadmm
from harness.sites import fit
from tests.sites import draw, write_sites

X, Y = draw(5, rows=60, columns=2)
FILES = {"model.json", "coefficients.csv", "report.html"}


@pytest.fixture(scope="module")
def model():
    return fit(X, Y)


def save(model, label, folder, names=("coefficients.csv", "report.html")):
    """Each of the result's files holds its label."""
    content = answer_json(model.model_copy(update={"reason": label}))
    result_folder.save(folder, "regression", FILE_NAMES, content, dict.fromkeys(names, label.encode))


def label_of(file):
    return read_model(file).reason if file.name == "model.json" else file.read_text()


def results(folder):
    """The newest first, each as the labels in its files."""
    folders = [folder, *sorted(folder.glob("earlier/*"))]
    return [{name: label_of(at / name) for name in FILES if (at / name).exists()} for at in folders]


def test_an_earlier_result_is_kept_whole_under_its_time_and_said_where(model, tmp_path, caplog):
    save(model, "first", tmp_path)
    os.utime(tmp_path / "model.json", (86_400, 86_400))
    with caplog.at_level(logging.INFO, "dnadmm"):
        save(model, "second", tmp_path)
    assert results(tmp_path) == [dict.fromkeys(FILES, "second"), dict.fromkeys(FILES, "first")]
    assert caplog.messages == [f"the earlier result is now in {tmp_path}/earlier/1970-01-02T000000Z"]
    assert {file.name for file in tmp_path.iterdir()} == {*FILES, "earlier"}


def test_the_same_result_again_needs_no_copy_however_long_it_took(model, tmp_path):
    for seconds in (0.000001, 1234.5, 0):
        save(model.timed(seconds), "same", tmp_path)
        assert read_model(tmp_path).solve_seconds == seconds
    assert results(tmp_path) == [dict.fromkeys(FILES, "same")]


def test_a_model_alone_is_not_left_among_the_files_of_another(model, tmp_path):
    save(model, "run", tmp_path)
    save(model, "agent", tmp_path, names=())
    assert results(tmp_path) == [{"model.json": "agent"}, dict.fromkeys(FILES, "run")]


def test_files_with_no_model_are_moved_only_if_they_are_in_the_way(model, tmp_path):
    for name in ("coefficients.csv", "report.html"):
        (tmp_path / name).write_text("own")
    save(model, "new", tmp_path, names=["coefficients.csv"])
    newest = {"model.json": "new", "coefficients.csv": "new", "report.html": "own"}
    assert results(tmp_path) == [newest, {"coefficients.csv": "own"}]


@pytest.mark.parametrize("content", [b"", b'{"format": 2}', b"\xff\x00"])
def test_a_model_that_cannot_be_read_is_kept_too(model, tmp_path, content):
    (tmp_path / "model.json").write_bytes(content)
    save_answer(model, tmp_path)
    assert [file.read_bytes() for file in tmp_path.glob("earlier/*/*")] == [content]


def test_writers_at_once_lose_none_and_mix_none(model, tmp_path):
    labels = [f"run {number}" for number in range(24)]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda label: save(model, label, tmp_path), labels))
    found = results(tmp_path)
    assert sorted(result["model.json"] for result in found) == sorted(labels)
    assert all(result == dict.fromkeys(FILES, result["model.json"]) for result in found)


def test_a_coordinator_that_holds_the_folder_does_not_block_a_model(model, tmp_path):
    Store(tmp_path).claim()
    save_answer(model, tmp_path)
    assert read_model(tmp_path) == model


def refuse(*_):
    raise OSError(errno.EPERM, "Operation not permitted")


def test_a_disk_with_no_links_and_no_locks_keeps_it_all_the_same(model, tmp_path, monkeypatch):
    monkeypatch.setattr("os.link", refuse)
    monkeypatch.setattr("fcntl.flock", refuse)
    save(model, "first", tmp_path)
    save(model, "second", tmp_path)
    assert results(tmp_path) == [dict.fromkeys(FILES, "second"), dict.fromkeys(FILES, "first")]


def test_a_result_that_cannot_be_kept_is_not_replaced(model, tmp_path):
    save(model, "first", tmp_path)
    (tmp_path / "earlier").write_text("a file of the user's")
    with pytest.raises(InputError, match="earlier: it is a file"):
        save(model, "second", tmp_path)
    assert results(tmp_path) == [dict.fromkeys(FILES, "first")]


def test_a_stop_at_any_step_leaves_the_first_result_whole_and_no_mixture(model, tmp_path, monkeypatch):
    def stopping(step, steps, last):
        def wrapped(*arguments, **options):
            if next(steps) >= last:
                raise KeyboardInterrupt
            return step(*arguments, **options)

        return wrapped

    for last in count():
        (folder := tmp_path / str(last)).mkdir()
        save(model, "first", folder)
        try:
            with monkeypatch.context() as patch:
                steps = count()
                for owner, name in ((os, "link"), (Path, "unlink"), (Path, "replace"), (Path, "mkdir")):
                    patch.setattr(owner, name, stopping(getattr(owner, name), steps, last))
                save(model, "second", folder)
            break
        except KeyboardInterrupt:
            newest, *_ = found = results(folder)
            assert set(newest.values()) == {newest["model.json"]}
            assert dict.fromkeys(FILES, "first") in found
    assert last > 8


@pytest.mark.slow
def test_run_and_agent_keep_what_the_other_wrote(tmp_path):
    (file,), out = write_sites(tmp_path, ["a"], X, Y), tmp_path / "a"
    assert dnadmm("run", file, "--target", "y", "--in-process", "--out", out).returncode == 0
    first = {name: (out / name).read_bytes() for name in (*FILES, "results.json")}
    with Cluster(tmp_path) as cluster:
        cluster.coordinator(agents=["a"], target="y", l2=1.0)
        agent = cluster.agent("a")
        assert agent.status() == 0
    (kept,) = out.glob("earlier/*")
    assert {file.name: file.read_bytes() for file in kept.iterdir()} == first
    assert str(kept) in agent.output

    short = ["--l1", 0.1, "--max-rounds", 1]
    last = dnadmm("run", file, "--target", "y", *short, "--in-process", "--out", out)
    (second,) = set(out.glob("earlier/*")) - {kept}
    assert (last.returncode, str(second) in last.stderr) == (3, True)
    assert [json.loads((at / "model.json").read_text())["study"]["l2"] for at in (second, out)] == [1, 0]
