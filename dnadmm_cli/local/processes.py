"""Agent processes, forked from a server that has only imported their code: gRPC does not survive a fork."""

import multiprocessing
import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing import forkserver, resource_tracker

CONTEXT = multiprocessing.get_context("forkserver")

_THREAD_POOLS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "POLARS_MAX_THREADS")


@contextmanager
def fork_server(agents: int) -> Iterator[None]:
    """Start the fork server, which imports while the launcher does, and leave no process behind."""
    if not agents:
        yield
        return
    threads = str(max(1, (os.cpu_count() or 1) // agents))
    added = {name: threads for name in _THREAD_POOLS if name not in os.environ}
    added["PYTHONSAFEPATH"] = (
        "1"  # or a folder called `coordinator` in the working directory would be imported
    )
    CONTEXT.set_forkserver_preload(["dnadmm_cli.local.child"])
    resource_tracker.ensure_running()
    before = dict(os.environ)
    os.environ.update(added)
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])  # Ctrl-C is for the launcher alone
    forkserver.ensure_running()
    signal.pthread_sigmask(signal.SIG_SETMASK, mask)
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
