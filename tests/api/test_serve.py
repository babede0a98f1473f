import re
import sys
import tomllib
from concurrent.futures import Future
from pathlib import Path
from threading import Thread

import pytest
from numpy.testing import assert_allclose

import dnadmm
from agent_service import serve
from harness.cluster import Cluster, write_study
from tests.api import objectives
from tests.api.objectives import L1, LeastSquares, Logistic, cvxpy_optimum, site_rows
from tests.services.sites import entries


@pytest.fixture
def cluster(tmp_path):
    with Cluster(tmp_path) as cluster:
        yield cluster


def in_background(*arguments, **options):
    """In a daemon thread, so that a site left waiting by a failed test does not hold up the others."""
    future = Future()

    def run():
        try:
            future.set_result(serve(*arguments, **options))
        except Exception as error:
            future.set_exception(error)

    Thread(target=run, daemon=True).start()
    return future


def test_sites_in_their_own_processes_reach_the_optimum_of_cvxpy(cluster, tmp_path):
    cluster.coordinator(agents=3, loss="custom")
    script = [sys.executable, objectives.__file__]
    others = [cluster.start([*script, site, cluster.address, tmp_path / f"site-{site}"]) for site in (2, 3)]
    losses = [Logistic(*site_rows(site)) for site in (1, 2, 3)]
    x, objective = cvxpy_optimum(losses, lambda cp, x: 5 * cp.norm1(x))

    result = serve(losses[0], L1(), name="site-1", coordinator=cluster.address)

    assert result.status == "converged"
    assert_allclose(result.x, x, atol=1e-6)
    assert result.objective == pytest.approx(objective, rel=1e-8)
    simulated = dnadmm.solve(losses, L1())
    assert [check.round for check in result.history] == [check.round for check in simulated.history]
    assert [other.status() for other in others] == [0, 0]
    assert list(cluster.model("site-2")["coefficients"].values()) == result.x.tolist()
    with pytest.raises(ValueError, match="custom loss"):
        dnadmm.load(tmp_path / "site-2")


@pytest.mark.slow
def test_the_text_of_an_exception_stays_at_its_site(cluster):
    class Leaky(LeastSquares):
        def hessian(self, x):
            raise KeyError("patient Smith")

    coordinator = cluster.coordinator(agents=2, loss="custom")
    sound = in_background(LeastSquares(*site_rows(1)), name="site-1", coordinator=cluster.address)
    with pytest.raises(KeyError, match="Smith"):
        serve(Leaky(*site_rows(2)), name="site-2", coordinator=cluster.address)
    with pytest.raises(RuntimeError, match=r"site-2 .* KeyError") as told:
        sound.result(60)
    coordinator.says("KeyError")
    assert "Smith" not in str(told.value) + coordinator.output


@pytest.mark.slow
def test_a_study_of_files_is_refused(cluster):
    cluster.coordinator(agents=1, target="y")
    with pytest.raises(ValueError, match='must say loss = "custom"'):
        serve(LeastSquares(*site_rows(1)), name="site-1", coordinator=cluster.address)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"name": "a b"}, "cannot name an agent"),
        ({"coordinator": "nowhere"}, "coordinator should be HOST:PORT"),
        ({"advertise": "127.0.0.1:0", "outbound_only": True}, "not both"),
        ({"peer_timeout": 0}, "peer_timeout should be"),
        ({"tls": "no-such-folder"}, "no-such-folder"),
        ({"size": 0}, "size should be"),
    ],
)
def test_bad_options_are_refused_at_once(cluster, options, message):
    with pytest.raises(ValueError, match=message):
        serve(LeastSquares(*site_rows(1)), **{"name": "a", "coordinator": cluster.address} | options)


def test_the_code_in_the_docs_runs(cluster, tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "python.md").read_text()
    *local, networked = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    (study,) = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    cluster.coordinator(**tomllib.loads(study))
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(local), names)
    assert names["result"].status == "converged"
    south = in_background(names["losses"][1], names["L1"](), name="south", coordinator=cluster.address)
    exec(networked.replace("127.0.0.1:7000", cluster.address), names)
    assert names["result"].x.tolist() == south.result(60).x.tolist()


@pytest.mark.slow
def test_a_site_pins_its_study_requires_masks_and_keeps_an_audit_log(cluster, tmp_path):
    cluster.coordinator("--stay", agents=1, loss="custom")
    site = {"name": "site-1", "coordinator": cluster.address, "out": tmp_path / "out"}
    loss, other = Logistic(*site_rows(1)), write_study(tmp_path / "other.toml", agents=1, loss="custom", k=1)
    with pytest.raises(ValueError, match=r"study in: k\."):
        serve(loss, study=other, **site)
    with pytest.raises(ValueError, match="is not masked"):
        serve(loss, require_masked=True, **site)
    assert serve(loss, study=tmp_path / "study.toml", **site).status == "converged"
    assert [line["status"] for line in entries(tmp_path / "out", "ended")] == [
        "failed",
        "failed",
        "converged",
    ]
