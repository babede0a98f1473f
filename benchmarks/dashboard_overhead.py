"""What metrics and an open page add to the time per round: `python benchmarks/dashboard_overhead.py`.

One run of real processes goes on throughout, while reporting and the page are switched on and off in
short, shuffled turns, so that a noisy machine weighs on every setting alike. The rounds are as cheap as
rounds get, and the history is full, so the overhead is at its largest. Needs playwright and Chromium.
"""

import argparse
import asyncio
import multiprocessing
import os
import random
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import psutil

SETTINGS = ("No metrics, no page", "Metrics", "Metrics and an open page")
AGENTS = ("north", "east", "south", "west")
STUDY = f"""
agents = {list(AGENTS)}
topology = "ring"
target = "progression"
method = "paper"
tol = 1e-300
max_rounds = 1_000_000_000
"""  # it never ends
SETTLE, TURN = 0.5, 1.5  # seconds


class Turn(NamedTuple):
    seconds_per_round: float
    watching: float  # the cores that the coordinator and the browser used


def agent(arguments: list[str], reporting: Any, reached: Any) -> None:
    """`dnadmm agent`, which says nothing to the coordinator while `reporting` is off."""
    from agent_service.coordinator_client import CoordinatorClient
    from agent_service.settings import TICK
    from dnadmm.net.wire.codec import REPORTS
    from dnadmm.net.wire.streams import Outbox
    from dnadmm.protocol.run import Progress, Run
    from dnadmm_cli.__main__ import main

    keep = Run.report

    def note(run: Run, progress: Progress) -> None:
        reached.value = progress.round
        if reporting.value:
            keep(run, progress)

    async def report(client: CoordinatorClient, outbox: Outbox) -> NoReturn:
        while True:
            await asyncio.sleep(TICK)
            if reporting.value and not outbox.busy:
                outbox.put(REPORTS.encode(client.metrics()))

    for owner, name, patch in ((Run, "report", note), (CoordinatorClient, "_report", report)):
        assert hasattr(owner, name), f"{owner.__name__}.{name} has gone"
        setattr(owner, name, patch)
    sys.argv = ["dnadmm", "agent", *arguments]
    with Path(os.devnull).open("w") as sys.stderr:
        main()


@contextmanager
def endless_run(folder: Path, reporting: Any, reached: Any) -> Iterator[tuple[str, set[int]]]:
    """Gives the dashboard's URL and the agents' process ids."""
    from dnadmm_cli.diabetes import write_sites

    write_sites([folder / f"{name}.csv" for name in AGENTS])
    (folder / "study.toml").write_text(STUDY)
    log = folder / "coordinator.log"
    command = [sys.executable, "-m", "dnadmm_cli", "coordinator", "study.toml", "--listen", "127.0.0.1:0"]
    with ExitStack() as stack:
        process = subprocess.Popen(command, cwd=folder, stderr=stack.enter_context(log.open("w")))
        stack.enter_context(process)
        stack.callback(process.kill)
        while not (said := re.search(r"listens on (\S+)\s+dashboard: (\S+)\s", log.read_text())):
            if process.poll() is not None:
                sys.exit(log.read_text())
            time.sleep(0.1)
        children = []
        for name in AGENTS:
            own = ["--name", name, "--data", str(folder / f"{name}.csv"), "--out", str(folder / name)]
            arguments = [*own, "--coordinator", said[1]], reporting, reached
            children.append(multiprocessing.get_context("spawn").Process(target=agent, args=arguments))
            children[-1].start()
            stack.callback(children[-1].kill)
        while reached.value < 500:
            if not all(child.is_alive() for child in children):
                sys.exit(log.read_text())
            time.sleep(0.1)
        yield said[2], {child.pid or 0 for child in children}


def measure(reached: Any, agents: set[int]) -> Turn:
    def processor_seconds() -> dict[int, float]:
        used = {}
        for process in psutil.Process().children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                used[process.pid] = sum(process.cpu_times()[:2])
        return used

    time.sleep(SETTLE)
    before, first, began = processor_seconds(), reached.value, time.perf_counter()
    time.sleep(TURN)
    rounds, seconds, after = reached.value - first, time.perf_counter() - began, processor_seconds()
    if rounds <= 0:
        sys.exit("the run has stopped")
    return Turn(
        seconds / rounds, sum(after[pid] - before.get(pid, 0) for pid in after.keys() - agents) / seconds
    )


def print_table(turns: dict[str, list[Turn]]) -> None:
    """A ratio compares two turns of one repeat."""
    bare = turns[SETTINGS[0]]
    print(f"| Setting | ms per round | Ratio, median of {len(bare)} | Quartiles | Coordinator and browser |")
    print("|---|--:|--:|--:|--:|")
    for setting in SETTINGS:
        own = turns[setting]
        ratios = [a.seconds_per_round / b.seconds_per_round for a, b in zip(own, bare, strict=True)]
        low, middle, high = statistics.quantiles(ratios, method="inclusive")
        each = 1000 * statistics.median(turn.seconds_per_round for turn in own)
        cores = statistics.mean(turn.watching for turn in own)
        print(f"| {setting} | {each:.2f} | {middle:.2f} | {low:.2f} to {high:.2f} | {cores:.1%} of a core |")


def main() -> None:
    from playwright.sync_api import sync_playwright

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=70, help="after which no repeat is begun")
    deadline = time.monotonic() + parser.parse_args().seconds
    chromium = shutil.which("chromium") or sys.exit("Chromium is not installed")
    os.environ.update(OPENBLAS_NUM_THREADS="1", POLARS_MAX_THREADS="1", GRPC_VERBOSITY="NONE")
    reporting, reached = multiprocessing.RawValue("b", True), multiprocessing.RawValue("q", 0)
    turns: dict[str, list[Turn]] = defaultdict(list)
    with (
        tempfile.TemporaryDirectory() as folder,
        endless_run(Path(folder), reporting, reached) as (url, agents),
        sync_playwright() as playwright,
    ):
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page(viewport={"width": 1280, "height": 1000})

        def show(wanted: bool) -> None:
            if wanted != (page.url == url):
                page.goto(url if wanted else "about:blank")
            if wanted:
                page.wait_for_selector("#residuals .line")

        show(True)  # the first visit loads the web server
        while time.monotonic() < deadline or len(turns[SETTINGS[0]]) < 2:
            for setting in random.sample(SETTINGS, len(SETTINGS)):
                reporting.value = setting != SETTINGS[0]
                show(setting == SETTINGS[2])
                turns[setting].append(measure(reached, agents))
    print_table(turns)


if __name__ == "__main__":
    main()
