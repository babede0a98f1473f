"""The folders that the release's `deploy` wrote, run with today's code as if it were their image.

No container is made. Each mount becomes a path on this machine, and each address one on loopback.
"""

import os
import re
import shutil
import signal
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import pytest
import yaml

from harness.cluster import free_port
from tests.release import pooled, public
from tests.release.versions import CURRENT, STORED, succeed

SITES = public.SITES[:2]
PROGRAMS = {"python3": [sys.executable], "dnadmm": CURRENT.dnadmm}


@dataclass
class Container:
    host: str
    command: list
    probe: list
    mounts: dict


def of_compose(folder):
    text = re.sub(r"\$\{\w+:-(\w+)\}", r"\1", (folder / "docker-compose.yml").read_text())
    for host, service in yaml.safe_load(text.replace("/srv/tables", str(STORED / "data")))[
        "services"
    ].items():
        mounts = {volume["target"]: folder / volume["source"] for volume in service["volumes"]}
        yield Container(
            host, service["entrypoint"] + service["command"], service["healthcheck"]["test"][1:], mounts
        )


def of_kubernetes(folder):
    for name in yaml.safe_load((folder / "kustomization.yaml").read_text())["resources"]:
        for manifest in yaml.safe_load_all((folder / name).read_text()):
            if manifest["kind"] in ("Job", "Deployment"):
                host, (spec,) = (
                    manifest["metadata"]["name"],
                    manifest["spec"]["template"]["spec"]["containers"],
                )
                sources = {
                    "tls": folder / "certs" / host,
                    "out": folder / "out" / host,
                    "input": folder / "study",
                    "study": folder / "study",
                }
                mounts = {
                    mount["mountPath"]: (
                        STORED / "data" / Path(mount["subPath"]).name
                        if "subPath" in mount
                        else sources[mount["name"]]
                    )
                    for mount in spec["volumeMounts"]
                    if mount["name"] != "tmp"
                }
                yield Container(
                    host, ["dnadmm", *spec["args"]], spec["readinessProbe"]["exec"]["command"], mounts
                )


def on_this_machine(command, container, ports):
    def address(match):
        host = container.host if match[1] in ("0.0.0.0", "127.0.0.1") else match[1]
        return f"127.0.0.1:{ports.setdefault((host, match[2]), free_port())}"

    def argument(text):
        text = re.sub(r"([\w.-]+):(\d+)$", address, text)
        return re.sub(
            rf"(?<![^=])({'|'.join(container.mounts)})", lambda at: str(container.mounts[at[1]]), text
        )

    return [*PROGRAMS[command[0]], *map(argument, command[1:])]


@pytest.fixture(scope="module")
def certs(release_if_any, tmp_path_factory):
    folder, version = tmp_path_factory.mktemp("deployed") / "certs", release_if_any or CURRENT
    succeed(*version.dnadmm, "certs", "create", STORED / "compose" / "study" / "study.toml", "--out", folder)
    for name in SITES:
        (folder / name).rename(folder / f"agent-{name}")
    return folder


def copy(name, certs, folder):
    shutil.copytree(STORED / name, folder)
    shutil.copytree(certs, folder / "certs")
    return folder


@pytest.mark.slow
@pytest.mark.parametrize(("name", "read"), [("compose", of_compose), ("kubernetes", of_kubernetes)])
def test_its_commands_run_the_study(cluster, certs, name, read):
    folder, ports = copy(name, certs, cluster.folder / name), {}
    coordinator, *agents = containers = list(read(folder))
    commands = [on_this_machine(each.command, each, ports) for each in containers]
    processes = [cluster.start(command, start_new_session=True) for command in commands]
    try:
        for agent in processes[1:]:
            assert agent.status() == 0, agent.output
        succeed(*on_this_machine(coordinator.probe, coordinator, ports))
    finally:
        for process in processes:
            if process.popen.poll() is None:
                with suppress(ProcessLookupError):  # with the child of Compose's supervisor
                    os.killpg(process.popen.pid, signal.SIGKILL)
    models = [public.read_json(agent.mounts["/out"] / "model.json") for agent in agents]
    pooled.assert_agreed(models, pooled.lasso(SITES, 0.1))


@pytest.mark.parametrize("name", ["compose", "kubernetes"])
def test_deploying_again_takes_no_file_for_an_edit_and_keeps_the_keys(certs, name, tmp_path):
    folder = copy(name, certs, tmp_path / name)
    study, keys = (
        STORED / name / "study" / "study.toml",
        {key: key.read_bytes() for key in folder.rglob("*.pem")},
    )
    claims = [f"claim:tables/{site}.csv" for site in SITES]
    tables = public.tables_of(study) if name == "compose" else claims
    assert public.invoke("deploy", name, study, *tables, "--image", "newer", "--out", folder).exit_code == 0
    assert (
        "newer" in (folder / ("docker-compose.yml" if name == "compose" else "coordinator.yaml")).read_text()
    )
    assert {key: key.read_bytes() for key in keys} == keys
