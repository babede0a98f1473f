"""A standing consortium as `dnadmm deploy compose` writes it, through a whole project and two kills."""

import asyncio
import json
import os
import re
import signal
from collections import Counter
from contextlib import aclosing
from pathlib import Path

import pytest

from coordinator.board import Board
from dnadmm import connect
from dnadmm.analyses.model.file import read_model
from dnadmm.net.wire.analyst import Analyst
from dnadmm.net.wire.standing import Stage
from harness.cluster import dnadmm, free_port, write_study
from tests.containers import studies
from tests.containers.engine import inspect
from tests.containers.project import Project, check_isolation, eventually, token_in
from tests.containers.studies import TABLE

pytestmark = pytest.mark.timeout(1800)

NORTH, SOUTH, EAST = SITES = [f"agent-{name}" for name in studies.SITES]
ANA, BEN = ANALYSTS = ["ana", "ben"]

# Of every number in a result, both relative and absolute. It allows only for rounding.
TOLERANCE = 1e-12
NOT_OF_THE_RESULT = {
    "solve_seconds": True,
    "rounds": True,  # a restart takes some
    "reason": True,  # the certificate's residual, in words
    "sites": {"__all__": {"checksum"}},  # salted afresh in each masked run
    "study": {"relay", "pace"},
}

_DIAL = """
import socket
try:
    socket.create_connection(({!r}, 7000), 3).close()
    print("answers")
except ConnectionRefusedError:
    print("refuses")
except OSError:
    print("out of reach")
"""


class Consortium(Project):
    def __init__(self, compose, image, folder):
        super().__init__(compose, folder / "deployment")
        self.files, self.address, self.asked = studies.write_sites(folder), f"127.0.0.1:{free_port()}", {}
        members = {"agents": studies.SITES, "analysts": ANALYSTS, "relay": "relay.example:7100"}
        file = write_study(folder / "consortium.toml", **members)
        terms = ["--table", TABLE, "--columns", studies.COLUMNS, "--approve", "auto"]
        place = ["--listen", self.address, "--image", image, "--out", self.folder]
        done = dnadmm("deploy", "compose", file, *self.files, *terms, *place)
        assert done.returncode == 0, done.stderr
        self.printed = done.stdout

    def bundle(self, name):
        return self.folder / "certs" / f"analyst-{name}"

    def analyst(self, name):
        return Analyst.at(self.address, self.bundle(name), None)

    def offers(self):
        return [offer for site in asyncio.run(self.analyst(ANA).sites()).members for offer in site.offers]

    def entries(self, name):
        return asyncio.run(self.analyst(name).studies()).entries

    def submit(self, name, keys):
        study_id = asyncio.run(self.analyst(name).submit({"table": TABLE} | keys)).id
        self.asked[study_id] = name, keys
        return study_id

    def follow(self, study_id, until=lambda update: update.entry.ending):
        async def first():
            async with asyncio.timeout(600), aclosing(analyst.follow(study_id)) as updates:
                async for update in updates:
                    if until(update):
                        return update
            raise AssertionError(f"it ended first: {update.entry}")

        analyst = self.analyst(self.asked[study_id][0])
        return asyncio.run(first())

    def result(self, study_id):
        update = self.follow(study_id)
        assert update.entry.status == "converged", update.entry
        return self.analyst(self.asked[study_id][0]).answer(update)

    def kill_during(self, service, study_id):
        """From outside, as a lack of memory would. After `docker kill`, Docker restarts nothing."""
        container = self.containers()[service]
        process = container["State"]["Pid"]
        assert container["Id"] in Path(f"/proc/{process}/cgroup").read_text(), "Docker is on another host"
        self.follow(study_id, is_under_way)
        os.kill(process, signal.SIGKILL)
        assert not any(self.events(site, "sealed")[study_id] for site in SITES)
        eventually(lambda: inspect(container["Id"])[0]["State"]["Pid"] not in (0, process))

    def events(self, site, kind):
        """How many lines of that kind the site's audit log has on each study."""
        whole_lines = (self.folder / "out" / site / "audit.jsonl").read_text().split("\n")[:-1]
        return Counter(entry["run"] for entry in map(json.loads, whole_lines) if entry["event"] == kind)

    def at_site(self, site, *arguments):
        return self.compose("exec", "-T", "-e", "USER=nora", site, "dnadmm", "site", *arguments)


def is_under_way(update):
    sites = Board.model_validate_json(update.board).sites.values() if update.board else ()
    return update.entry.stage is Stage.RUNNING and sites and all(site.metrics.round >= 4 for site in sites)


def leaves(value, path=()):
    if not isinstance(value, dict | list):
        return {path: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {place: leaf for key, item in items for place, leaf in leaves(item, (*path, key)).items()}


def check_as_in_process(answer, keys, files):
    found, expected = (
        leaves(each.model_dump(mode="json", exclude=NOT_OF_THE_RESULT))
        for each in (answer, studies.in_process(keys | {"pace": 0.0}, files))
    )
    numbers = {place: leaf for place, leaf in expected.items() if isinstance(leaf, float)}
    near = {place: pytest.approx(leaf, rel=TOLERANCE, abs=TOLERANCE) for place, leaf in numbers.items()}
    assert numbers
    assert found == expected | near, keys


def check_that_sites_are_apart(project):
    containers = project.containers()
    for site in SITES:
        assert not containers[site]["HostConfig"]["PortBindings"]
        assert project.python(site, _DIAL.format("relay")) == "answers\n"
        for other in set(SITES) - {site}:
            (network,) = containers[other]["NetworkSettings"]["Networks"].values()
            assert project.python(site, _DIAL.format(network["IPAddress"])) == "out of reach\n"


def answer_through_two_kills(project):
    """Each time with both analysts' studies in the queue."""
    for service, name, keys, queued in (
        (SOUTH, ANA, studies.LOSES_A_SITE, studies.OTHERS[:12]),
        ("coordinator", BEN, studies.LOSES_THE_COORDINATOR, studies.OTHERS[12:]),
    ):
        paced = project.submit(name, keys)
        project.follow(paced, lambda update: update.entry.stage is Stage.RUNNING)
        others = [project.submit(ANALYSTS[at % 2], each) for at, each in enumerate(queued)]
        project.kill_during(service, paced)
        for study_id in (paced, *others):
            yield study_id, project.result(study_id)


def answer_past_one_that_is_held(project, folder):
    held = project.submit(ANA, studies.LACKS_TWO_ROWS)
    waiting = project.follow(held, lambda update: update.entry.stage is Stage.APPROVAL)
    assert waiting.entry.awaited == ("north",)

    file = write_study(folder / "study.toml", table=TABLE, **studies.BY_COMMAND)
    options = ["--coordinator", project.address, "--tls", project.bundle(ANA), "--out", folder / "results"]
    done = dnadmm("submit", file, *options)
    assert done.returncode == 0, done.stderr
    project.asked[study_id := project.entries(ANA)[0].id] = ANA, studies.BY_COMMAND
    yield study_id, read_model(folder / "results")

    connect(project.address, tls=project.bundle(BEN)).fit(TABLE, **studies.FROM_PYTHON).save(folder / "fit")
    project.asked[study_id := project.entries(BEN)[0].id] = BEN, studies.FROM_PYTHON
    yield study_id, read_model(folder / "fit")

    shown = project.at_site(NORTH, "pending")
    assert held in shown
    assert "its rows differ by 2 " in shown
    (file,) = re.findall(rf"docker compose exec {NORTH} dnadmm site approve (\S+) ID", project.printed)
    project.at_site(NORTH, "approve", file, held)
    yield held, project.result(held)


def answer_an_open_one_after_an_edit(project):
    assert all(offer.masked_only for offer in project.offers())
    for site in SITES:  # as an editor saves, with a new file in the old one's place
        file, draft = (project.folder / "sites" / site / name for name in ("site.toml", "draft"))
        draft.write_text(file.read_text().replace("require_masked = true", "require_masked = false"))
        draft.replace(file)
    eventually(lambda: [offer.masked_only for offer in project.offers()] == [False] * 3)
    yield (study_id := project.submit(BEN, studies.OPEN)), project.result(study_id)


def check_each_ran_once(project):
    """A site that is killed starts its agent again, and takes the study up from its checkpoint."""
    once = Counter(list(project.asked))
    (resumed,) = (study_id for study_id, (_, keys) in project.asked.items() if keys is studies.LOSES_A_SITE)
    for site in SITES:
        assert project.events(site, "submitted") == project.events(site, "sealed") == once
        assert project.events(site, "started") == once + Counter([resumed] * (site == SOUTH))
        assert ("nora" in project.at_site(site, "log")) == (site == NORTH)  # which checks the chain too
    assert project.log(SOUTH).count("resuming from round") == 1
    for name in ANALYSTS:
        own = {study_id: "converged" for study_id, (analyst, _) in project.asked.items() if analyst == name}
        assert {entry.id: entry.status for entry in project.entries(name)} == own


def test_three_sites_that_only_dial_out_answer_thirty_studies_through_two_kills(compose, image, tmp_path):
    with Consortium(compose, image, tmp_path) as project:
        project.compose("up", "--detach", "--remove-orphans")
        project.await_health("coordinator", "relay")
        eventually(lambda: len(project.offers()) == 3)
        first = project.containers()
        check_isolation(project, ["coordinator", *SITES])
        check_that_sites_are_apart(project)

        answers = dict(answer_through_two_kills(project))
        answers |= answer_past_one_that_is_held(project, tmp_path)
        answers |= answer_an_open_one_after_an_edit(project)

        check_each_ran_once(project)
        for service, container in project.containers().items():
            was_killed = service in (SOUTH, "coordinator")
            assert (container["Id"], container["RestartCount"]) == (first[service]["Id"], was_killed)
            assert (container["State"]["StartedAt"] != first[service]["State"]["StartedAt"]) == was_killed
        assert project.get("/api/status")[0] in (401, 403)
        assert project.get("/api/status", token_in(project.printed, 8000))[0] == 200

        project.compose("stop")
        assert project.exits("coordinator", "relay", *SITES) == [0] * 5

    assert len({json.dumps(project.asked[study_id][1]) for study_id in answers}) == len(studies.ALL) == 30
    for study_id, answer in answers.items():
        check_as_in_process(answer, project.asked[study_id][1], project.files)
