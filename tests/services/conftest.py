import pytest

from harness.cluster import Cluster
from tests.services.study import NAMES, X, Y
from tests.sites import write_sites


@pytest.fixture
def cluster(tmp_path):
    write_sites(tmp_path, NAMES, X, Y)
    with Cluster(tmp_path) as cluster:
        yield cluster
