import gc

import pytest

from harness.cluster import Cluster
from tests.services.study import NAMES, X, Y
from tests.sites import write_sites


@pytest.fixture
def cluster(tmp_path):
    write_sites(tmp_path, NAMES, X, Y)
    with Cluster(tmp_path) as cluster:
        yield cluster


@pytest.fixture
def no_stray_errors(caplog):
    """Such as that of a task which nothing awaits."""
    yield
    gc.collect()
    assert not [
        record for record in caplog.get_records("call") + caplog.records if record.levelname == "ERROR"
    ]
