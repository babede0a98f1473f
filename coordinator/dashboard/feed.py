"""A feed streams snapshots to browsers. It takes one a tick for all of them, and none if nobody looks."""

import asyncio
import time
from collections.abc import AsyncGenerator, Awaitable, Callable
from typing import NamedTuple

from coordinator.dashboard.snapshot import join_parts

_TICK = 0.5  # seconds, as often as agents report
_TICK_PER_ROW = 0.001  # seconds, so that large pages are refreshed less often


class Snapshot(NamedTuple):
    """This is all that a page shows at one moment."""

    parts: dict[str, bytes]  # each is JSON
    rows: int  # the number of sites and studies in it


class Feed:
    """This shares the snapshots that `take` makes among all readers of one page."""

    def __init__(self, take: Callable[[], Awaitable[Snapshot]]) -> None:
        self._take = take
        self._parts: dict[str, bytes] = {}
        self._next_snapshot_at = 0.0
        self._closed = asyncio.Event()
        self._taking = asyncio.Lock()
        self._has_final_state = False

    async def follow(self) -> AsyncGenerator[bytes]:
        """Yield server-sent events for one reader, each with the parts that have changed.

        Nothing is queued: a reader that is slow to come back gets the latest snapshot and misses the rest.
        """
        sent: dict[str, bytes] = {}
        while True:
            is_last = self._closed.is_set()
            parts = await self._current_parts()
            changed = {name: part for name, part in parts.items() if part != sent.get(name)}
            if changed:
                yield b"data: %b\n\n" % join_parts(changed)
            if is_last:
                return
            sent = parts
            try:
                await asyncio.wait_for(self._closed.wait(), self._next_snapshot_at - time.monotonic())
            except TimeoutError:
                continue

    def close(self) -> None:
        """Give every reader the final state, and then end its stream."""
        self._closed.set()

    async def _current_parts(self) -> dict[str, bytes]:
        """Return the latest snapshot's parts. Take a new one if it is due, and once more after `close`."""
        async with self._taking:
            is_closed = self._closed.is_set()
            if time.monotonic() >= self._next_snapshot_at or (is_closed and not self._has_final_state):
                snapshot = await self._take()
                self._parts = snapshot.parts
                self._next_snapshot_at = time.monotonic() + max(_TICK, _TICK_PER_ROW * snapshot.rows)
                self._has_final_state = is_closed
            return self._parts
