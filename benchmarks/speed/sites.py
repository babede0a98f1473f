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
    model: dict[str, Any]
    seconds: float  # from starting the agents to the last one's exit
    peak_mib: float  # of the largest agent


def draw(rows: int, columns: int, loss: str, site: int = 0) -> tuple[Floats, Floats]:
    """Adjacent columns have a correlation of 0.5, a fifth of them matter, and each site has its own means."""
    weights = np.random.default_rng(0).normal(size=columns) * (np.arange(columns) % 5 == 0)
    rng = np.random.default_rng([1, site])
    x = rng.normal(size=(columns, rows))
    for at in range(1, columns):
        x[at] = 0.5 * x[at - 1] + 0.75**0.5 * x[at]
    x += 0.3 * rng.normal(size=(columns, 1))
    eta = 2 * weights @ x / np.linalg.norm(weights)
    return x.T, eta + rng.normal(size=rows) if loss == "squared" else 1.0 * (eta > rng.logistic(size=rows))


def write_csv(path: Path, x: Floats, y: Floats) -> None:
    pl.DataFrame({**{f"x{at}": column for at, column in enumerate(x.T)}, "y": y}).write_csv(
        path, float_precision=5
    )


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def measure(folder: Path, names: Sequence[str], **study: Any) -> Measured:
    """With a process for each agent, started as on separate machines. Each reads `NAME.csv`."""
    with Cluster(folder) as cluster:
        cluster.coordinator(agents=list(names), **study).says("listens")
        began = time.perf_counter()
        agents, peak = [cluster.agent(name) for name in names], 0.0
        while running := [agent for agent in agents if agent.popen.poll() is None]:
            peak = max(peak, *(memory_mib(agent.popen.pid, "VmHWM") for agent in running))
            time.sleep(0.02)
        seconds = time.perf_counter() - began
        if agents[0].popen.returncode:
            raise SystemExit(agents[0].output)
        return Measured(cluster.model(names[0]), seconds, peak)


def memory_mib(pid: int, field: str) -> float:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next((int(line.split()[1]) / 1024 for line in lines if line.startswith(field)), 0.0)


def run(*arguments: object) -> tuple[dict[str, Any], float]:
    """The model of `dnadmm run`, and the seconds from launch to exit."""
    with scratch() as out:
        began = time.perf_counter()
        done = dnadmm("run", *arguments, "--out", out)
        seconds = time.perf_counter() - began
        if not (out / "model.json").exists():
            raise SystemExit(done.stderr)
        return json.loads((out / "model.json").read_text()), seconds
