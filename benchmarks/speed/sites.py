"""Made-up data, and real agents measured on it."""

import json
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from dnadmm.base.arrays import Floats
from harness.cluster import Cluster, dnadmm


@dataclass(frozen=True)
class Measured:
    """The outcome of a run of real agents, and what it cost."""

    model: dict[str, Any]
    seconds: float  # from starting the agents to the last one's exit
    peak_mib: float  # of the largest agent


def draw(rows: int, columns: int, loss: str, site: int = 0) -> tuple[Floats, Floats]:
    """Draw one site's features, shape (rows, columns), and its target for the squared or logistic loss.

    Adjacent columns have a correlation of 0.5, a fifth of them matter, and each site has its own means.
    """
    weights = np.random.default_rng(0).normal(size=columns) * (np.arange(columns) % 5 == 0)
    rng = np.random.default_rng([1, site])
    x = rng.normal(size=(columns, rows))
    for at in range(1, columns):
        x[at] = 0.5 * x[at - 1] + 0.75**0.5 * x[at]
    x += 0.3 * rng.normal(size=(columns, 1))
    eta = 2 * weights @ x / np.linalg.norm(weights)
    return x.T, draw_target(rng, eta, loss)


def draw_target(rng: np.random.Generator, eta: Floats, loss: str) -> Floats:
    """Draw a target from the linear predictor `eta`: with normal noise for the squared loss, else 0 or 1."""
    if loss == "squared":
        return eta + rng.normal(size=len(eta))
    return (eta > rng.logistic(size=len(eta))).astype(float)


def write_csv(path: Path, x: Floats, y: Floats) -> None:
    """Write the columns x0, x1, … and y, to five decimals."""
    columns = {f"x{at}": column for at, column in enumerate(x.T)}
    pl.DataFrame(columns | {"y": y}).write_csv(path, float_precision=5)


@contextmanager
def scratch() -> Iterator[Path]:
    """Yield a temporary folder."""
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def measure(folder: Path, names: Sequence[str], **study: Any) -> Measured:
    """Run a study with a process for each agent, started as on separate machines. Each reads `NAME.csv`."""
    with Cluster(folder) as cluster:
        cluster.coordinator(agents=list(names), **study).says("listens")
        began = time.perf_counter()
        agents = [cluster.agent(name) for name in names]
        peak = 0.0
        while running := [agent for agent in agents if agent.popen.poll() is None]:
            peak = max(peak, *(memory_mib(agent.popen.pid, "VmHWM") for agent in running))
            time.sleep(0.02)
        seconds = time.perf_counter() - began
        if agents[0].popen.returncode:
            raise SystemExit(agents[0].output)
        return Measured(cluster.model(names[0]), seconds, peak)


def memory_mib(pid: int, field: str) -> float:
    """Read a process's resident memory: "VmRSS" for the present, or "VmHWM" for the peak so far.

    A process that has just exited has neither field, and gives 0.
    """
    for line in Path(f"/proc/{pid}/status").read_text().splitlines():
        if line.startswith(field):
            kib = int(line.split()[1])
            return kib / 1024
    return 0.0


def growth_row(name: str, readings_mib: Sequence[float]) -> list[str]:
    """Make a table's row of one process's memory over time. It ends with the last reading over the first."""
    cells = [f"{mib:.1f} MiB" for mib in readings_mib]
    return [name, *cells, f"{readings_mib[-1] / readings_mib[0]:.3f}×"]


def run(*arguments: object) -> tuple[dict[str, Any], float]:
    """Call `dnadmm run` with these arguments. Return its model, and the seconds from launch to exit."""
    with scratch() as out:
        began = time.perf_counter()
        done = dnadmm("run", *arguments, "--out", out)
        seconds = time.perf_counter() - began
        if not (out / "model.json").exists():
            raise SystemExit(done.stderr)
        return json.loads((out / "model.json").read_text()), seconds
