import pytest

from harness.cluster import Cluster
from tests.release.versions import RELEASE, has_history, install_release


@pytest.fixture(scope="session")
def release_if_any(tmp_path_factory):
    return install_release(tmp_path_factory.mktemp("release")) if has_history() else None


@pytest.fixture
def release(release_if_any):
    return release_if_any or pytest.skip(f"needs git, and a clone whose history has the release, {RELEASE}")


@pytest.fixture
def cluster(tmp_path):
    with Cluster(tmp_path) as running:
        yield running
