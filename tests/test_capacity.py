"""Too little memory is explained at the site, and others learn only that it is so."""

import sys
import tracemalloc

import numpy as np
import pytest

from dnadmm import ConsensusRegressor
from dnadmm.data import capacity
from dnadmm.data.capacity import OutOfMemory, check_capacity, memory_needed, reporting_out_of_memory
from dnadmm.study import Study
from harness.cluster import DNADMM, Cluster
from harness.sites import cut, simulator
from tests.services.study import after, patched
from tests.sites import draw, write_sites

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells a process its limits")

CAPPED = "import resource; resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))"
GRAB = "import numpy; numpy.empty(2**57)"  # an exbibyte, which no machine grants


@pytest.mark.slow
@pytest.mark.parametrize("how", [[], ["--in-process"]])
def test_a_sparse_square_table_is_refused_with_what_it_needs(tmp_path, how):
    (tmp_path / "a.svm").write_text("".join(f"{row % 7} {row % 9_900 + 1}:1\n" for row in range(10_000)))
    command = [*DNADMM, "run", tmp_path / "a.svm", "--l2", 1, "--out", tmp_path, *how]
    with Cluster(tmp_path) as cluster:
        run = cluster.start([*after(CAPPED), *command])
        assert run.status() == 2, run.output
    assert "10,000 rows by 9,900 columns needs at least" in run.output
    assert "ulimit -v allows 3.73 GiB" in run.output
    assert "Traceback" not in run.output


STAGES = {
    "reading": ("dnadmm.data.readers", "load"),
    "building the matrix": ("dnadmm.data.design.matrix", "_assemble"),
    "factorising": ("numpy.linalg", "inv"),
}


@pytest.mark.slow
@pytest.mark.parametrize("stage", STAGES)
def test_an_agent_that_runs_out_tells_the_others_only_that(tmp_path, stage):
    write_sites(tmp_path, "ab", *draw(0))
    with Cluster(tmp_path) as cluster:
        cluster.coordinator(agents=["a", "b"], target="y")
        other = cluster.agent("a")
        other.says("waiting for b")
        short = cluster.agent("b", prefix=patched(*STAGES[stage], GRAB))
        assert (short.status(), other.status()) == (2, 4)
    assert "out of memory: this needs 1,073,741,824.00 GiB more" in short.output
    assert other.output.endswith("b cannot take part: it has too little memory\n")
    assert "Traceback" not in short.output + other.output


def test_a_simulated_run_that_runs_out_says_so(tmp_path):
    command = [*DNADMM, "run", *write_sites(tmp_path, "ab", *draw(0)), "--target", "y", "--in-process"]
    with Cluster(tmp_path) as cluster:
        run = cluster.start([*patched(*STAGES["factorising"], GRAB), *command, "--out", tmp_path])
        assert run.status() == 2
    assert "out of memory: this needs 1,073,741,824.00 GiB more" in run.output
    assert "Traceback" not in run.output


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Linux's files on a machine of 8 GiB, for a process that holds 100 MiB."""

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    status = "".join(f"{key}:\t  102400 kB\n" for key in ("VmPeak", "VmSize", "VmData", "VmRSS"))
    write({"proc/self/status": status, "proc/meminfo": f"MemTotal: {2**23} kB\nSwapTotal: 0 kB\n"})
    monkeypatch.setattr(capacity, "_PROC", tmp_path / "proc")
    monkeypatch.setattr(capacity, "_CGROUPS", tmp_path)
    return write


SMALL = str(110 * 2**20)
CONTAINERS = {
    "own group": {"proc/self/cgroup": "0::/\n", "memory.max": SMALL},
    "group above": {
        "proc/self/cgroup": "0::/pod/one\n",
        "pod/one/memory.max": "max",
        "pod/memory.max": SMALL,
    },
    "first version": {
        "proc/self/cgroup": "3:cpu:/\n4:memory:/hidden\n",
        "memory/memory.limit_in_bytes": SMALL,
    },
}


@pytest.mark.parametrize("kind", CONTAINERS)
def test_a_fit_that_its_container_would_kill_is_refused(machine, kind):
    x, y = np.eye(1_000), np.ones(1_000)
    machine({"proc/self/cgroup": "0::/\n"})
    check_capacity(Study(), cut(x, y, 1))
    machine(CONTAINERS[kind])
    with pytest.raises(
        MemoryError, match=r"needs at least 138 MiB, and its container allows 110 MiB.*columns$"
    ):
        ConsensusRegressor().fit(x, y)


def test_an_estimator_that_runs_out_raises_memory_error(monkeypatch):
    monkeypatch.setattr("numpy.linalg.inv", lambda _: np.empty(2**57))
    with pytest.raises(MemoryError, match=r"this needs 1,073,741,824\.00 GiB more.*fewer columns$"):
        ConsensusRegressor().fit(*draw(0))


@pytest.mark.parametrize(("limit", "raised"), [(200 * 2**20, OutOfMemory), (2**32, RuntimeError)])
def test_another_error_is_put_down_to_memory_only_at_the_limit(machine, monkeypatch, limit, raised):
    monkeypatch.setattr("resource.getrlimit", lambda _: (limit, limit))
    with pytest.raises(raised), reporting_out_of_memory():
        raise RuntimeError("can't start new thread")


def test_a_masked_run_is_not_refused_for_inverses_that_it_never_makes(machine):
    machine(CONTAINERS["own group"] | {"memory.max": str(135 * 2**20)})
    datasets, options = cut(*draw(2, 2_400, 900), 3), {"l2": 1.0, "masked": True}
    with pytest.raises(OutOfMemory, match="3 sites of up to 800 rows by 900 columns"):
        check_capacity(Study(), datasets)
    check_capacity(Study.parse(options), datasets)


@pytest.mark.parametrize(
    ("rows", "sites", "options"),
    [(320, 1, {}), (200, 1, {}), (640, 2, {"loss": "huber"}), (320, 1, {"l1": "auto", "folds": 2})],
)
def test_the_estimate_is_under_what_a_fit_takes_and_over_half_of_it(rows, sites, options):
    datasets, options = cut(*draw(1, rows, 300), sites), options | {"l2": 0.1}
    run = simulator(datasets, max_rounds=16, **options)
    tracemalloc.start()
    try:
        run.run()
        traced = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    taken = traced + 2 * 8 * min(rows // sites, 300) ** 2  # LAPACK's copies are not traced
    assert taken / 2 < memory_needed(Study.parse(options), datasets) < taken
