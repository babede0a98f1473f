"""Agent processes, forked from a server that has only imported their code: gRPC does not survive a fork."""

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
_FILES_EACH = 4  # in the launcher: a connection, a pipe for the outcome, and two that watch the process
_LONGEST_FOLDER = 70  # bytes: a socket's path may have 103 on macOS, and Python adds 32

log = logging.getLogger("dnadmm")


@contextmanager
def fork_server(agents: int) -> Iterator[bool]:
    """Start the fork server, which imports while the launcher does, and leave no process behind.

    Gives False if there are to be no processes, or can be none. The simulator then fits the same model.
    """
    if not agents:
        yield False
    elif "forkserver" not in multiprocessing.get_all_start_methods():
        log.info("this system cannot fork, so the agents run in this process, as with --in-process")
        yield False
    elif not (folder := _socket_folder()):
        log.info("no temporary folder can hold a socket, so the agents run in this process. Set TMPDIR")
        yield False
    else:
        machine.reserve_connections(_FILES_EACH * agents, f"without --in-process, {agents:,} agents")
        with _serving(agents, folder):
            yield True


def _socket_folder() -> str | None:
    for folder in (os.environ.get("TMPDIR") or "/tmp", "/tmp", "/var/tmp", "/dev/shm"):
        path = Path(folder).absolute()
        if len(bytes(path)) <= _LONGEST_FOLDER and os.access(path, os.W_OK | os.X_OK) and path.is_dir():
            return str(path)
    return None


@contextmanager
def _serving(agents: int, folder: str) -> Iterator[None]:
    from multiprocessing import forkserver, resource_tracker

    threads = str(max(1, machine.processors() // agents))
    added = {name: threads for name in _THREAD_POOLS if name not in os.environ}
    # Or a folder called `coordinator` in the working directory would be imported.
    added["PYTHONSAFEPATH"] = "1"
    forkserver.set_forkserver_preload(["dnadmm_cli.local.child"])
    resource_tracker.ensure_running()
    before, usual_folder = dict(os.environ), tempfile.tempdir
    os.environ.update(added)
    tempfile.tempdir = folder
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])  # Ctrl-C is for the launcher alone
    forkserver.ensure_running()
    signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    tempfile.tempdir = usual_folder
    os.environ.clear()
    os.environ.update(before)
    try:
        yield
    finally:
        for child in multiprocessing.active_children():
            child.kill()
            child.join()
        # The two helpers would exit by themselves, but only after the launcher. Python has no public way.
        for helper in (forkserver._forkserver, resource_tracker._resource_tracker):
            helper._stop()  # type: ignore[union-attr]
