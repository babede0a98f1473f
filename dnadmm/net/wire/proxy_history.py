"""What a proxy has answered so far, which decides when it may be asked again.

Every dialler of a process shares one history, so none of them repeats what another was refused. Threads
with event loops of their own may share it too, as an analyst's do.
"""

import asyncio
import threading
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from copy import copy
from dataclasses import dataclass

from dnadmm.base.address import Address

_POLL_EVERY = 0.01  # seconds


@dataclass(frozen=True)
class _Hold:
    """Requests fail at once with this error, until that time on the monotonic clock."""

    error: OSError
    until: float


@dataclass
class _Trial:
    """A trial is a request that tries the password while the others wait for its answer."""

    until: float
    has_failed: bool = False

    @property
    def is_open(self) -> bool:
        return time.monotonic() < self.until


class ProxyHistory:
    def __init__(self) -> None:
        self.opened: set[Address] = set()  # the targets to which a tunnel has been opened
        self._holds: dict[Address | None, _Hold] = {}  # by target, where None stands for all of them
        self._trial = _Trial(0.0)
        self._trial_lock = threading.Lock()

    def __reduce__(self) -> tuple[type["ProxyHistory"], tuple[()]]:
        """Pickle as an empty history, since an analyst's connection may be copied to another process."""
        return ProxyHistory, ()

    def hold(self, error: OSError, seconds: float, target: Address | None = None) -> None:
        """Answer requests with this error for that long: those for one target, or all if none is given."""
        until = time.monotonic() + seconds
        earlier = self._holds.get(target)
        if not earlier or earlier.until < until:
            self._holds[target] = _Hold(copy(error), until)

    def held(self, target: Address | None = None) -> OSError | None:
        """Return the error that answers a request for this target now, or None if the proxy may be asked."""
        for hold in (self._holds.get(None), self._holds.get(target)):
            if hold and time.monotonic() < hold.until:
                return copy(hold.error)
        return None

    @asynccontextmanager
    async def first_goes_alone(self, patience: float) -> AsyncIterator[None]:
        """Let the first of several simultaneous requests go, and the others once it has its answer.

        If the first fails, the next goes alone, since the password is still untried. The others wait for
        `patience` seconds at most for each, since a proxy is slow to answer for a target that is silent.
        """
        trial, is_first = self._join_trial(patience)
        while not is_first:
            while trial.is_open:  # noqa: ASYNC110, since the first may be on another thread's loop
                await asyncio.sleep(_POLL_EVERY)
            if not trial.has_failed:
                yield
                return
            trial, is_first = self._join_trial(patience)
        try:
            yield
        except BaseException:
            trial.has_failed = True
            raise
        finally:
            trial.until = 0.0

    def _join_trial(self, patience: float) -> tuple[_Trial, bool]:
        """Return the open trial, and whether it is a new one, which the caller must then carry out."""
        with self._trial_lock:
            is_new = not self._trial.is_open
            if is_new:
                self._trial = _Trial(time.monotonic() + patience)
            return self._trial, is_new
