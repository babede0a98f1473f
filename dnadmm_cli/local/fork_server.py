"""Start and stop the server from which the agent processes of a local run are forked.

gRPC does not survive a fork, so the launcher cannot fork the agents itself. The server has imported the
agent's code and done nothing else.
"""

import logging
import multiprocessing
import os
import signal
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dnadmm.base import machine

_THREAD_POOLS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "POLARS_MAX_THREADS")
_FILES_PER_AGENT = 4  # in the launcher: a connection, a pipe for the outcome, and two that watch the process
_MAX_FOLDER_BYTES = 70  # a socket's path may have 103 on macOS, and Python adds 32

log = logging.getLogger("dnadmm")


@contextmanager
def fork_server(agents: int) -> Iterator[bool]:
    """Start a fork server for this many agents, and leave no process behind when the block ends.

    Enter this early, so that the server does its imports while the launcher does its own. It yields False
    if no agents are asked for or the system cannot fork them. The simulator then gives the same answer.
    """
    if not agents:
        yield False
        return
    if "forkserver" not in multiprocessing.get_all_start_methods():
        log.info("this system cannot fork, so the agents run in this process, as with --in-process")
        yield False
        return
    socket_folder = _socket_folder()
    if not socket_folder:
        log.info("no temporary folder can hold a socket, so the agents run in this process. Set TMPDIR")
        yield False
        return
    machine.reserve_connections(_FILES_PER_AGENT * agents, f"without --in-process, {agents:,} agents")
    _start_server(agents, socket_folder)
    try:
        yield True
    finally:
        _stop_all_processes()


def _socket_folder() -> str | None:
    """Return a writable temporary folder whose path is short enough for the server's socket, if any is."""
    for folder in (os.environ.get("TMPDIR") or "/tmp", "/tmp", "/var/tmp", "/dev/shm"):
        path = Path(folder).absolute()
        if len(bytes(path)) <= _MAX_FOLDER_BYTES and os.access(path, os.W_OK | os.X_OK) and path.is_dir():
            return str(path)
    return None


def _start_server(agents: int, socket_folder: str) -> None:
    """Start the server with the settings that agents should inherit, and then restore the launcher's own."""
    from multiprocessing import forkserver, resource_tracker

    threads_per_agent = str(max(1, machine.processors() // agents))
    variables = {name: threads_per_agent for name in _THREAD_POOLS if name not in os.environ}
    # Without this, a folder called `coordinator` in the working directory would be imported.
    variables["PYTHONSAFEPATH"] = "1"
    forkserver.set_forkserver_preload(["dnadmm_cli.local.agent_process"])
    resource_tracker.ensure_running()

    own_environment = dict(os.environ)
    own_tempdir = tempfile.tempdir
    os.environ.update(variables)
    tempfile.tempdir = socket_folder
    own_mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])  # Ctrl-C is for the launcher alone

    forkserver.ensure_running()

    signal.pthread_sigmask(signal.SIG_SETMASK, own_mask)
    tempfile.tempdir = own_tempdir
    os.environ.clear()
    os.environ.update(own_environment)


def _stop_all_processes() -> None:
    """Kill the agents that are left, and stop the fork server and Python's resource tracker."""
    from multiprocessing import forkserver, resource_tracker

    for child in multiprocessing.active_children():
        child.kill()
        child.join()
    # These two would exit by themselves, but only after the launcher. Python has no public way to stop them.
    for process in (forkserver._forkserver, resource_tracker._resource_tracker):
        process._stop()  # type: ignore[union-attr]
