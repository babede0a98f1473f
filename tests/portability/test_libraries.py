"""One fit that goes through every library whose version has mattered. `make test-oldest` runs it too."""

import json

import polars as pl
import pytest

from dnadmm.net.tls import issuing
from harness.cluster import DNADMM, dnadmm, free_port
from tests.dashboard.boards import get
from tests.services.study import NAMES, QUICK, assert_pooled


@pytest.mark.slow
def test_a_masked_fit_of_csv_and_parquet_over_tls_and_a_relay(cluster):
    certs, relay = cluster.folder / "certs", f"127.0.0.1:{free_port()}"
    issuing.create(certs, NAMES, 30, relay=True)
    pl.read_csv(cluster.folder / "a.csv").write_parquet(cluster.folder / "a.csv")
    cluster.start([*DNADMM, "relay", "--listen", relay, "--tls", certs / "relay"])
    cluster.coordinator("--tls", certs / "coordinator", "--stay", relay=relay, masked=True, **QUICK)
    assert_pooled(
        cluster, {name: cluster.agent(name, "--tls", certs / name, "--outbound-only") for name in NAMES}
    )
    assert json.loads(get(f"http://{cluster.dashboard}", "/api/status").text)["masked"]
    assert "--outbound-only" in dnadmm("agent", "--help").stdout
