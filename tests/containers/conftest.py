"""These tests need Docker. Without it they skip, except in CI.

DNADMM_TEST_COMPOSE lists Compose programs, as PATH lists folders, to use instead of the usual two.
DNADMM_TEST_IMAGE names an image of this source that is built already.
"""

import os
import shutil
import sys
import uuid
from pathlib import Path

import pytest

from tests.containers import engine
from tests.containers.engine import run, works

ROOT = Path(__file__).parents[2]
SOURCES = ["agent_service", "coordinator", "dnadmm", "dnadmm_cli", "relay"]
FILES = [
    ".dockerignore",
    "Dockerfile",
    "README.md",
    "constraints.txt",
    "docker-compose.yml",
    "pyproject.toml",
]
COMPOSES = os.environ.get("DNADMM_TEST_COMPOSE", f"compose-1{os.pathsep}compose-2").split(os.pathsep)


def need(condition, what):
    if not condition:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


@pytest.fixture(scope="session")
def docker():
    need(works("docker", "info"), "a running Docker engine")


@pytest.fixture(scope="session", params=COMPOSES)
def compose(request, docker, tmp_path_factory):
    if request.param == "compose-1":
        version = works("docker-compose", "version") and run("docker-compose", "version", "--short").stdout
        need(version and version.startswith("1.29"), "docker-compose 1.29")
        return ["docker-compose"]
    if request.param != "compose-2":
        return [request.param]
    if works("docker", "compose", "version"):
        return ["docker", "compose"]
    need(shutil.which("apt-get"), "`docker compose`, or apt to fetch it")
    return [engine.unpack_compose_2(tmp_path_factory.mktemp("compose"))]


@pytest.fixture(scope="session")
def checkout(docker, tmp_path_factory):
    """A copy of the repository with a folder of wheels, and a key that must stay out of the image."""
    need(sys.platform == "linux" and sys.version_info[:2] == (3, 11), "Python 3.11 on Linux, for the wheels")
    need(os.geteuid() == 0, "root, for debootstrap and for files of other users")
    folder = tmp_path_factory.mktemp("checkout")
    for name in SOURCES:
        shutil.copytree(ROOT / name, folder / name)
    for name in FILES:
        shutil.copy(ROOT / name, folder)
    wheels = ["--constraint=constraints.txt", "--wheel-dir=wheels", ".", "hatchling"]
    run(sys.executable, "-m", "pip", "wheel", *wheels, cwd=folder)
    # The image is built from the source. With this wheel, every edit would void the dependencies' layers.
    next((folder / "wheels").glob("dn_admm-*.whl")).unlink()
    (folder / "dnadmm" / "stray-key.pem").write_text("secret")
    yield folder
    shutil.rmtree(folder)


@pytest.fixture(scope="session")
def image(request, docker):
    return os.environ.get("DNADMM_TEST_IMAGE") or request.getfixturevalue("built_image")


@pytest.fixture(scope="session")
def built_image(checkout, tmp_path_factory):
    """The real Dockerfile, built with no network. The classic builder's cache can be removed exactly."""
    if not works("docker", "image", "inspect", engine.BASE):
        need(shutil.which("debootstrap"), "debootstrap, to make a base image")
        engine.make_base(tmp_path_factory.mktemp("base"))
    name, earlier = f"dn-admm-test:{uuid.uuid4().hex[:8]}", engine.stages()
    options = ["--network=none", "--force-rm", f"--build-arg=BASE={engine.BASE}", f"--tag={name}"]
    try:
        run("docker", "build", *options, checkout, env=os.environ | {"DOCKER_BUILDKIT": "0"})
        yield name
    finally:
        run("docker", "rmi", name, check=False)
        for stage in engine.stages() - earlier:
            run("docker", "rmi", stage)
