"""The coordinator's decisions, with no sockets: turns, limits, and what a restart finds."""

import asyncio
import shutil
import sqlite3
import time
from contextlib import closing

import pytest

from coordinator.standing import queue as queue_module
from coordinator.standing.archive import Archive
from coordinator.standing.queue import Queue
from coordinator.store import Store
from dnadmm.base.ending import Ending, Status
from dnadmm.base.errors import InputError, StorageError
from dnadmm.net.consortium.members import Consortium
from dnadmm.net.consortium.submission import sign
from dnadmm.net.wire.messages import Finish, Totals
from dnadmm.net.wire.standing import Step, StudyStatus
from dnadmm.study import Study
from tests.sites import ROOT

CONSORTIUM = Consortium.parse({"agents": list("abcdef"), "analysts": ["ana", "ben"]})
FINISH = Finish(Ending(Status.CONVERGED, "done"), Totals(1, 1, 1, 0.1, 0.0, 0.0))


class Floor:
    """Sites that say what they are told to."""

    def __init__(self, folder, run):
        """`run` runs a coroutine to its end, always on the same loop."""
        self.run = run
        self.folder, self.said = folder, {name: {} for name in CONSORTIUM.agents}
        self.restart()

    def restart(self, consortium=CONSORTIUM, patience=300):
        self.queue = Queue(consortium, Archive(Store(self.folder)), patience, lambda: None)
        self.run(self.queue.cancel_for_former_members())

    def submit(self, sites="abc", analyst="ana", step=Step.WILLING):
        study = Study.parse({"agents": list(sites), "target": "y", "masked": True})
        study_id = self.run(self.queue.submit(analyst, sign(analyst, "trial", study, None))).id
        self.say(study_id, sites, step)
        return study_id

    def say(self, study_id, sites, step, *more):
        async def hear():
            for name in sites:
                self.said[name][study_id] = StudyStatus(study_id, step, *more)
                self.queue.absorb_report(name, self.said[name].values())

        self.run(hear())
        self.advance()

    def advance(self):
        self.run(self.queue.advance())

    def find(self, analyst, beginning):
        return self.run(self.queue.find(analyst, beginning))

    def studies(self):
        return self.run(self.queue.studies())

    def finish(self, study_id, sites="abc"):
        self.say(study_id, sites, Step.READY)
        self.say(study_id, sites, Step.ENDED, "", FINISH, b"sealed")

    def stage(self, study_id):
        return next(entry.stage for entry in self.studies().entries if entry.id == study_id)


@pytest.fixture
def floor(tmp_path):
    with asyncio.Runner() as runner:
        yield Floor(tmp_path, runner.run)


def test_a_site_takes_one_study_at_a_time_and_other_sites_go_on(floor):
    studies = floor.submit("abc"), floor.submit("abc"), floor.submit("def")
    assert list(map(floor.stage, studies)) == ["reading", "queued", "reading"]
    floor.finish(studies[0])
    assert list(map(floor.stage, studies)) == ["ended", "reading", "reading"]


def test_a_study_of_many_sites_is_not_overtaken_for_ever(floor):
    first, wide, narrow = floor.submit("abc"), floor.submit("abcdef"), floor.submit("def")
    floor.finish(first)
    assert (floor.stage(wide), floor.stage(narrow)) == ("reading", "queued")


def test_analysts_take_turns(floor):
    first, second, bens = floor.submit(), floor.submit(), floor.submit(analyst="ben")
    floor.finish(first)
    assert (floor.stage(bens), floor.stage(second)) == ("reading", "queued")


def test_a_study_that_is_held_after_reading_gives_its_turn_up(floor):
    first, second = floor.submit(), floor.submit()
    floor.say(first, "ab", Step.READY)
    floor.say(first, "c", Step.ASKING)
    assert (floor.stage(first), floor.stage(second)) == ("approval", "reading")


def test_a_restart_finds_each_study_where_it_was(floor):
    done, running, waiting = floor.submit(), floor.submit(), floor.submit()
    floor.finish(done)
    floor.say(running, "abc", Step.READY)
    floor.restart()
    floor.say(waiting, "abc", Step.READY)
    assert list(map(floor.stage, (done, running, waiting))) == ["ended", "running", "queued"]
    assert floor.run(floor.queue.update_for(floor.find("ana", done))).sealed == b"sealed"


def test_a_failure_at_one_site_does_not_lose_a_result_that_another_may_hold(floor):
    floor.say(study_id := floor.submit(), "abc", Step.READY)
    floor.queue.active[study_id].board.started = time.time()
    floor.queue.absorb_report("b", ())
    floor.say(study_id, "a", Step.ENDED, "", Finish(Ending(Status.FAILED, "a gave up", "a")))
    assert floor.stage(study_id) == "running"
    floor.say(study_id, "b", Step.ENDED, "", FINISH, b"sealed")
    floor.queue.active[study_id]._sealed_at -= 2
    floor.advance()
    assert floor.find("ana", study_id).status == "converged"


def test_a_site_that_leaves_as_a_study_starts_does_not_hold_the_others_for_ever(floor):
    floor.restart(patience=0)
    floor.say(study_id := floor.submit(), "abc", Step.READY)
    floor.queue.absorb_report("b", ())
    floor.advance()
    assert floor.find("ana", study_id).ending.reason == "b went away as the study was to start"


def test_a_study_of_a_member_who_has_left_is_cancelled(floor):
    study_id = floor.submit(analyst="ben")
    floor.restart(CONSORTIUM.model_copy(update={"analysts": ("ana",)}))
    assert floor.find("ben", study_id).ending.reason == "ben left the consortium"


@pytest.mark.parametrize(
    ("limit", "words", "is_shared"),
    [
        ("MAX_QUEUE_EACH", "ana has 2 unfinished", False),
        ("MAX_QUEUE", "is full", True),
        ("MAX_SUBMISSIONS", "minute", False),
    ],
)
def test_the_queue_and_the_rate_have_limits(floor, monkeypatch, limit, words, is_shared):
    monkeypatch.setattr(queue_module, limit, 2)
    floor.submit(), floor.submit()
    with pytest.raises(InputError, match=words):
        floor.submit()
    if not is_shared:
        floor.submit(analyst="ben")
    assert floor.studies().total == 3 - is_shared


def test_a_study_has_a_limit_on_its_size():
    study = Study.parse(
        {"agents": list("abc"), "target": "y", "features": [f"x{at}" for at in range(40_000)]}
    )
    with pytest.raises(InputError, match="the limit is 262,144"):
        sign("ana", "trial", study, None)


def test_a_study_in_anothers_name_is_refused(floor):
    with pytest.raises(InputError, match="in the name of 'ben'"):
        floor.run(
            floor.queue.submit(
                "ana", sign("ben", "trial", Study.parse({"agents": ["a"], "target": "y"}), None)
            )
        )


@pytest.mark.parametrize("beginning", ["", "*", "%", "????", "[0-f]*", "a" * 99])
def test_an_id_is_no_pattern(floor, beginning):
    floor.submit()
    with pytest.raises(InputError, match="has no study"):
        floor.find("ana", beginning)


def test_the_releases_state_is_migrated_whole(tmp_path):
    shutil.copy(ROOT / "tests/release/stored/01dadaf/finished/logistic/state/coordinator.sqlite", tmp_path)

    def stored():
        with closing(sqlite3.connect(tmp_path / "coordinator.sqlite")) as database:
            return database.execute("PRAGMA user_version").fetchone(), database.execute(
                "SELECT * FROM runs"
            ).fetchall()

    version, runs = stored()
    with asyncio.Runner() as runner:
        floor = Floor(tmp_path, runner.run)
        floor.finish(floor.submit())
    assert (version, stored()[0], stored()[1][:-1]) == ((1,), (2,), runs)
    assert Store(tmp_path).latest().run == runs[-1][0]


def test_a_site_that_never_returns_does_not_hold_those_that_have_given_up(floor):
    floor.say(study_id := floor.submit(), "abc", Step.READY)
    floor.queue.active[study_id].board.started = time.time()
    floor.run(floor.queue.active[study_id].session.save())
    floor.restart(patience=0)
    floor.say(study_id, "a", Step.ENDED, "", Finish(Ending(Status.FAILED, "c is silent", "c")))
    assert floor.find("ana", study_id).ending.reason == "b went away, and no other site has a result"


def test_a_late_request_for_approval_does_not_hold_the_other_sites(floor):
    floor.say(study_id := floor.submit(), "abc", Step.READY)
    floor.say(study_id, "c", Step.ASKING)
    assert "submit it again" in floor.find("ana", study_id).ending.reason


def test_a_cancel_that_could_not_be_stored_is_still_a_cancel(floor, monkeypatch):
    async def full(*_):
        raise StorageError("no room", "no room")

    study_id = floor.submit()
    with monkeypatch.context() as patch:
        patch.setattr(Archive, "save_study", full)
        with pytest.raises(StorageError):
            floor.run(floor.queue.cancel("ana", study_id))
    floor.advance()
    assert floor.stage(study_id) == "cancelled"
