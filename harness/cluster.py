"""Real coordinator and agent processes. Each writes its stderr and stdout to a file."""

import json
import os
import socket
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

DNADMM = [sys.executable, "-m", "dnadmm_cli"]
ENVIRONMENT = os.environ | {"OPENBLAS_NUM_THREADS": "1", "POLARS_MAX_THREADS": "1"}


def dnadmm(*arguments, **options):
    """Run one command to its end."""
    command = [*DNADMM, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=200, env=ENVIRONMENT, **options)


def free_port():
    """Below the range that the kernel gives to outgoing connections, so that it stays free."""
    for port in _PORTS:
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) != 0:
                return port
    raise AssertionError("no free port")


_PORTS = iter(range(10_000 + os.getpid() % 40 * 500, 32_000))


def wait_until(condition, what, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what() if callable(what) else what}"
        time.sleep(0.02)
    return result


def write_study(path, **study):
    path.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in study.items()))
    return path


class Process:
    def __init__(self, command, log, **options):
        self.command, self._log = list(map(str, command)), log
        with log.open("w") as file:
            self.popen = subprocess.Popen(self.command, stdout=file, stderr=file, env=ENVIRONMENT, **options)

    @property
    def output(self):
        return self._log.read_text()

    def says(self, text):
        wait_until(lambda: text in self.output, lambda: f"{text!r} in:\n{self.output}")

    def status(self):
        """Wait for it to exit."""
        wait_until(lambda: self.popen.poll() is not None, lambda: f"an exit after:\n{self.output}")
        return self.popen.returncode

    def signal(self, number):
        self.popen.send_signal(number)

    def kill(self):
        self.popen.kill()
        self.popen.wait()


class Cluster:
    """A context manager. An agent reads `NAME.csv` in the folder and writes to `NAME/`."""

    def __init__(self, folder):
        self.folder, self.processes = folder, []
        self.address, self.dashboard = f"127.0.0.1:{free_port()}", f"127.0.0.1:{free_port()}"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes:
            process.kill()

    def start(self, command, **options):
        self.processes.append(Process(command, self.folder / f"process-{len(self.processes)}.log", **options))
        return self.processes[-1]

    def again(self, process):
        return self.start(process.command)

    def coordinator(self, *options, prefix=(), **study):
        file = write_study(self.folder / "study.toml", **study)
        addresses = ["--listen", self.address, "--dashboard", self.dashboard]
        state = ["--state", self.folder / "state"]
        return self.start([*prefix, *DNADMM, "coordinator", file, *addresses, *state, *options])

    def agent(self, name, *options, prefix=()):
        """Later options override the usual ones."""
        usual = ["--name", name, "--data", self.folder / f"{name}.csv", "--out", self.folder / name]
        return self.start([*prefix, *DNADMM, "agent", *usual, "--coordinator", self.address, *options])

    def model(self, name):
        return json.loads((self.folder / name / "model.json").read_text())

    def board(self):
        """What the coordinator last stored."""
        path = self.folder / "state" / "coordinator.sqlite"
        try:
            with closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as database:
                row = database.execute("SELECT board FROM runs ORDER BY rowid DESC").fetchone()
        except sqlite3.OperationalError:
            return None
        return row and json.loads(row[0])

    def reaches(self, round_number):
        def reached():
            board = self.board()
            return board and board["history"] and board["history"][-1]["round"] >= round_number

        wait_until(reached, lambda: f"round {round_number}:\n" + "\n".join(p.output for p in self.processes))
