"""Start real coordinator and agent processes. Each writes its stderr and stdout to a file."""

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

# These ports lie below the range that the kernel gives to outgoing connections, so a free one stays free.
# The first depends on the process id, which keeps test processes that run side by side apart.
_PORTS = iter(range(10_000 + os.getpid() % 40 * 500, 32_000))


def dnadmm(*arguments, **options):
    """Run one `dnadmm` command to its end and capture its output. `options` go to `subprocess.run`."""
    command = [*DNADMM, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=200, env=ENVIRONMENT, **options)


def free_port():
    """Return a loopback port on which nothing listens, and which this process has not given out before."""
    for port in _PORTS:
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) != 0:
                return port
    raise AssertionError("no free port")


def wait_until(condition, what, seconds=90):
    """Poll `condition` until it returns a true value, and return that value.

    `what` describes it in the message of a timeout. It is a text, or a function that is called only then.
    """
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what() if callable(what) else what}"
        time.sleep(0.02)
    return result


def write_study(path, **study):
    """Write the keywords as a flat TOML file, and return its path."""
    path.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in study.items()))
    return path


class Process:
    """A child process that starts at once, and whose output goes to the file `log`."""

    def __init__(self, command, log, **options):
        self.command = list(map(str, command))
        self._log = log
        with log.open("w") as file:
            self.popen = subprocess.Popen(self.command, stdout=file, stderr=file, env=ENVIRONMENT, **options)

    @property
    def output(self):
        return self._log.read_text()

    def says(self, text):
        """Wait until the process has printed `text`."""
        wait_until(lambda: text in self.output, lambda: f"{text!r} in:\n{self.output}")

    def status(self):
        """Wait for the process to exit, and return its exit status."""
        wait_until(lambda: self.popen.poll() is not None, lambda: f"an exit after:\n{self.output}")
        return self.popen.returncode

    def signal(self, number):
        self.popen.send_signal(number)

    def kill(self):
        self.popen.kill()
        self.popen.wait()


class Cluster:
    """The processes of one run. As a context manager, it kills them all on exit.

    An agent reads `NAME.csv` in the folder and writes to `NAME/`.
    """

    def __init__(self, folder):
        self.folder = folder
        self.processes = []
        self.address = f"127.0.0.1:{free_port()}"  # the coordinator's
        self.dashboard = f"127.0.0.1:{free_port()}"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes:
            process.kill()

    def start(self, command, **options):
        """Start any command as a process of this cluster. `options` go to `subprocess.Popen`."""
        log = self.folder / f"process-{len(self.processes)}.log"
        process = Process(command, log, **options)
        self.processes.append(process)
        return process

    def again(self, process):
        """Start a new process with the command of an earlier one."""
        return self.start(process.command)

    def coordinator(self, *options, prefix=(), **study):
        """Start a coordinator for the study in the keywords. `prefix` goes before the command."""
        file = write_study(self.folder / "study.toml", **study)
        addresses = ["--listen", self.address, "--dashboard", self.dashboard]
        state = ["--state", self.folder / "state"]
        return self.start([*prefix, *DNADMM, "coordinator", file, *addresses, *state, *options])

    def agent(self, name, *options, prefix=()):
        """Start an agent. `options` override the usual ones, and `prefix` goes before the command."""
        usual = ["--name", name, "--data", self.folder / f"{name}.csv", "--out", self.folder / name]
        return self.start([*prefix, *DNADMM, "agent", *usual, "--coordinator", self.address, *options])

    def model(self, name):
        """Read the model that the agent of this name wrote."""
        return json.loads((self.folder / name / "model.json").read_text())

    def board(self):
        """Return the state of the run as the coordinator last stored it, or None if it has stored none."""
        path = self.folder / "state" / "coordinator.sqlite"
        try:
            with closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as database:
                row = database.execute("SELECT board FROM runs ORDER BY rowid DESC").fetchone()
        except sqlite3.OperationalError:
            return None
        return json.loads(row[0]) if row else None

    def reaches(self, round_number):
        """Wait until the coordinator has stored a report of this round or a later one."""

        def reached():
            board = self.board()
            return board and board["history"] and board["history"][-1]["round"] >= round_number

        def describe():
            return f"round {round_number}:\n" + "\n".join(process.output for process in self.processes)

        wait_until(reached, describe)
