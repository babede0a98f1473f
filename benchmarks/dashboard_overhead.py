"""What metrics and an open page add to the time per round: `python benchmarks/dashboard_overhead.py`.

One run of real processes goes on throughout, while reporting and the page are switched on and off in
short, shuffled turns, so that a noisy machine weighs on every setting alike. The rounds are as cheap as
rounds get, and the history is full, so the overhead is at its largest. Needs playwright and Chromium.
"""

import argparse
import asyncio
import ctypes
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

BARE = "No metrics, no page"
WITH_PAGE = "Metrics and an open page"
SETTINGS = (BARE, "Metrics", WITH_PAGE)
AGENTS = ("north", "east", "south", "west")
STUDY = f"""
agents = {list(AGENTS)}
topology = "ring"
target = "progression"
method = "paper"
tol = 1e-300
max_rounds = 1_000_000_000
"""  # it never ends
SETTLE_SECONDS = 0.5
TURN_SECONDS = 1.5
WARM_UP_ROUNDS = 500


class Turn(NamedTuple):
    """What was measured while one setting was on."""

    seconds_per_round: float
    cores: float  # that the coordinator and the browser used


def run_agent(arguments: list[str], reporting: Any, latest_round: Any) -> None:
    """Run `dnadmm agent`, patched so that it sends the coordinator no reports while `reporting` is off.

    `reporting` and `latest_round` are values in shared memory. The agent writes its round to the second.
    """
    from agent_service.coordinator_client import CoordinatorClient
    from agent_service.settings import TICK
    from dnadmm.net.wire.codec import REPORTS
    from dnadmm.net.wire.streams import Outbox
    from dnadmm.protocol.run import Progress, Run
    from dnadmm_cli.__main__ import main

    original_report = Run.report

    def report_progress(run: Run, progress: Progress) -> None:
        latest_round.value = progress.round
        if reporting.value:
            original_report(run, progress)

    async def send_metrics(client: CoordinatorClient, outbox: Outbox) -> NoReturn:
        while True:
            await asyncio.sleep(TICK)
            if reporting.value and not outbox.busy:
                outbox.put(REPORTS.encode(client.metrics()))

    patches = [(Run, "report", report_progress), (CoordinatorClient, "_report", send_metrics)]
    for owner, name, patch in patches:
        assert hasattr(owner, name), f"{owner.__name__}.{name} has gone"
        setattr(owner, name, patch)
    sys.argv = ["dnadmm", "agent", *arguments]
    with Path(os.devnull).open("w") as sys.stderr:
        main()


@contextmanager
def endless_run(folder: Path, reporting: Any, latest_round: Any) -> Iterator[tuple[str, set[int]]]:
    """Start a run that never ends. Once it is warm, yield the dashboard's URL and the agents' process ids."""
    from dnadmm_cli.diabetes import write_sites

    write_sites([folder / f"{name}.csv" for name in AGENTS])
    (folder / "study.toml").write_text(STUDY)
    log = folder / "coordinator.log"
    command = [sys.executable, "-m", "dnadmm_cli", "coordinator", "study.toml", "--listen", "127.0.0.1:0"]
    with ExitStack() as stack:
        process = subprocess.Popen(command, cwd=folder, stderr=stack.enter_context(log.open("w")))
        stack.enter_context(process)
        stack.callback(process.kill)
        address, url = _wait_for_addresses(process, log)
        spawning = multiprocessing.get_context("spawn")
        agents = []
        for name in AGENTS:
            files = ["--data", str(folder / f"{name}.csv"), "--out", str(folder / name)]
            arguments = ["--name", name, *files, "--coordinator", address]
            agent = spawning.Process(target=run_agent, args=(arguments, reporting, latest_round))
            agent.start()
            stack.callback(agent.kill)
            agents.append(agent)
        while latest_round.value < WARM_UP_ROUNDS:
            if not all(agent.is_alive() for agent in agents):
                sys.exit(log.read_text())
            time.sleep(0.1)
        yield url, {agent.pid or 0 for agent in agents}


def _wait_for_addresses(coordinator: subprocess.Popen[bytes], log: Path) -> tuple[str, str]:
    """Wait until the coordinator has logged its own address and the dashboard's URL, and return both."""
    while not (found := re.search(r"listens on (\S+)\s+dashboard: (\S+)\s", log.read_text())):
        if coordinator.poll() is not None:
            sys.exit(log.read_text())
        time.sleep(0.1)
    return found[1], found[2]


def processor_seconds() -> dict[int, float]:
    """Return the processor time so far of every descendant of this process, by process id."""
    used = {}
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            times = process.cpu_times()
            used[process.pid] = times.user + times.system
    return used


def measure_turn(latest_round: Any, agent_pids: set[int]) -> Turn:
    """Let the run settle into the present setting, and then measure it for one turn."""
    time.sleep(SETTLE_SECONDS)
    used_before = processor_seconds()
    first_round = latest_round.value
    began = time.perf_counter()

    time.sleep(TURN_SECONDS)

    rounds = latest_round.value - first_round
    seconds = time.perf_counter() - began
    used_after = processor_seconds()
    if rounds <= 0:
        sys.exit("the run has stopped")
    used_by_others = sum(used_after[pid] - used_before.get(pid, 0) for pid in used_after.keys() - agent_pids)
    return Turn(seconds_per_round=seconds / rounds, cores=used_by_others / seconds)


def print_table(turns: dict[str, list[Turn]]) -> None:
    """Print a row for each setting. A ratio compares a turn with the bare turn of the same repeat."""
    bare = turns[BARE]
    print(f"| Setting | ms per round | Ratio, median of {len(bare)} | Quartiles | Coordinator and browser |")
    print("|---|--:|--:|--:|--:|")
    for setting in SETTINGS:
        own = turns[setting]
        ratios = [a.seconds_per_round / b.seconds_per_round for a, b in zip(own, bare, strict=True)]
        low, middle, high = statistics.quantiles(ratios, method="inclusive")
        ms = 1000 * statistics.median(turn.seconds_per_round for turn in own)
        cores = statistics.mean(turn.cores for turn in own)
        print(f"| {setting} | {ms:.2f} | {middle:.2f} | {low:.2f} to {high:.2f} | {cores:.1%} of a core |")


def main() -> None:
    from playwright.sync_api import sync_playwright

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=70, help="after which no repeat is begun")
    deadline = time.monotonic() + parser.parse_args().seconds
    chromium = shutil.which("chromium")
    if not chromium:
        sys.exit("Chromium is not installed")
    os.environ.update(OPENBLAS_NUM_THREADS="1", POLARS_MAX_THREADS="1", GRPC_VERBOSITY="NONE")
    reporting = multiprocessing.RawValue(ctypes.c_bool, True)
    latest_round = multiprocessing.RawValue(ctypes.c_longlong, 0)
    turns: dict[str, list[Turn]] = defaultdict(list)
    with (
        tempfile.TemporaryDirectory() as folder,
        endless_run(Path(folder), reporting, latest_round) as (url, agent_pids),
        sync_playwright() as playwright,
    ):
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page(viewport={"width": 1280, "height": 1000})

        def show_dashboard(wanted: bool) -> None:
            is_shown = page.url == url
            if wanted != is_shown:
                page.goto(url if wanted else "about:blank")
            if wanted:
                page.wait_for_selector("#residuals .line")

        show_dashboard(True)  # the first visit loads the web server
        while time.monotonic() < deadline or len(turns[BARE]) < 2:  # quartiles need two repeats
            for setting in random.sample(SETTINGS, len(SETTINGS)):
                reporting.value = setting != BARE
                show_dashboard(setting == WITH_PAGE)
                turns[setting].append(measure_turn(latest_round, agent_pids))
    print_table(turns)


if __name__ == "__main__":
    main()
