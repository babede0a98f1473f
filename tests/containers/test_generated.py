"""What `dnadmm deploy compose` writes."""

import os

import pytest

from dnadmm_cli import diabetes
from dnadmm_cli.deploy.services import Service
from harness.cluster import dnadmm, write_study
from tests.containers.project import Project, check_dashboard, check_isolation, eventually, token_in

pytestmark = pytest.mark.timeout(1800)

NAMES = ["north", "North", "St._Märy", "1e3"]
FILES = ["with space.csv", "a:b $HOME ${X}.csv", "'one' \"two\", #3.csv", "数据.csv"]
AGENTS = [Service(name).host for name in NAMES]


def deploy(folder, image, **options):
    study = write_study(folder / "study.toml", **diabetes.STUDY | {"agents": NAMES} | options)
    done = dnadmm("deploy", "compose", study, *FILES, "--out", "my $tudy: 1", "--image", image, cwd=folder)
    assert done.returncode == 0, done.stderr
    return token_in(done.stdout, 8000)


@pytest.fixture
def project(compose, image, tmp_path):
    files = [tmp_path / name for name in FILES]
    diabetes.write_sites(files)
    for file, owner, mode in zip(files, [(4242, 4242), (0, 4343)], [0o600, 0o640], strict=False):
        os.chown(file, *owner)
        file.chmod(mode)
    deploy(tmp_path, image)
    with Project(compose, tmp_path / "my $tudy: 1") as up:
        yield up


def test_awkward_names_and_private_files_reach_the_pooled_optimum_masked(project, image, tmp_path):
    (tmp_path / "graph.csv").write_text("from,to\n1,2\n2,3\n3,4\n")
    token = deploy(tmp_path, image, topology="graph.csv", masked=True)
    project.compose("config", "--quiet")

    # The run waits for the last agent, and a first one makes way for it to be checked too.
    for running in (AGENTS[:-1], AGENTS[1:]):
        project.compose("stop", AGENTS[0])
        project.compose("up", "--detach", "coordinator", *running)
        project.await_health("coordinator", *running)
        check_isolation(project, ["coordinator", *running])
    check_dashboard(project, token, agents=4)

    project.compose("up", "--detach")
    assert project.exits(*AGENTS) == [0] * 4
    for agent in AGENTS:
        model = project.model(agent)
        fit = [model["intercept"], *model["coefficients"].values()]
        assert fit == pytest.approx(diabetes.pooled_fit(), abs=1e-6)
        assert [site["name"] for site in model["sites"]] == NAMES
        record = dnadmm("audit", project.folder / "out" / agent)
        assert (record.returncode, "sent no iterate" in record.stdout) == (0, True)
        assert 'study = "' in record.stdout  # the pin
    eventually(lambda: project.status(token)["status"] == "converged")


def test_a_verdict_is_not_retried_and_a_changed_study_takes_effect(project, image, tmp_path):
    deploy(tmp_path, image, max_rounds=8)
    project.compose("up", "--detach")
    assert project.exits(*AGENTS) == [3] * 4
    assert project.log(AGENTS[0]).count("listens on") == 1

    deploy(tmp_path, image)
    project.compose("up", "--detach")
    assert project.exits(*AGENTS) == [0] * 4


def test_up_runs_the_study_again_while_the_coordinator_is_still_up(project):
    project.compose("up", "--detach")
    assert project.exits(*AGENTS) == [0] * 4
    project.compose("up", "--detach")
    statuses = project.exits(*AGENTS)
    assert statuses == [0] * 4
