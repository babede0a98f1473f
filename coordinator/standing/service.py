"""A standing coordinator's port, and the loop that moves its queue on."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from coordinator.door import Door
from coordinator.session import TICK
from coordinator.standing.analysts import AnalystService
from coordinator.standing.archive import Archive
from coordinator.standing.queue import Queue
from coordinator.standing.sites import SiteStreams
from coordinator.store import Store
from dnadmm.base import machine
from dnadmm.base.address import Address
from dnadmm.base.limits import PEER_TIMEOUT
from dnadmm.net.consortium.members import Consortium
from dnadmm.net.wire.codec import REPORTS
from dnadmm.net.wire.messages import Join
from dnadmm.net.wire.streams import greeting
from dnadmm.net.wire.transport import (
    ANALYST_METHOD,
    COORDINATOR_METHOD,
    REFUSED,
    SITE_METHOD,
    Context,
    Transport,
)


class StandingCoordinator:
    def __init__(
        self, consortium: Consortium, transport: Transport, store: Store, patience: float = PEER_TIMEOUT
    ) -> None:
        """Reads the store, so it is called before the event loop starts."""
        self.consortium, self.transport = consortium, transport
        self._door, archive = Door(transport), Archive(store)
        self._stirred, self._moved = asyncio.Event(), asyncio.Event()
        self.queue = Queue(consortium, archive, patience, self._stirred.set)
        self.sites = SiteStreams(consortium.agents, self._door, self.queue, archive)
        self._analysts = AnalystService(
            consortium, self._door, self.queue, self.sites, lambda: self._moved.wait()
        )

    @asynccontextmanager
    async def serve(self, listen: Address) -> AsyncIterator[Address]:
        sites = len(self.consortium.agents)
        machine.reserve_connections(sites * (6 if self._door.transport.bundle else 2), f"{sites:,} sites")
        handlers = {
            COORDINATOR_METHOD: self._attend,
            SITE_METHOD: self.sites.attend,
            ANALYST_METHOD: self._analysts.answer,
        }
        await self.queue.cancel_for_leavers()
        async with self._door.serve(listen, handlers) as address, asyncio.TaskGroup() as tasks:
            jobs = (self._keep_moving(), self._keep_house(), self.sites.keep_stored())
            running = [tasks.create_task(queued) for queued in jobs]
            try:
                yield address
            finally:
                for task in running:
                    task.cancel()
                sessions = (queued.session.close() for queued in self.queue.active.values())
                await asyncio.gather(self.sites.close(), *sessions)

    async def _attend(self, context: Context) -> None:
        if not isinstance(join := await greeting(context, REPORTS), Join):
            return
        if not join.submission:
            await context.abort(
                REFUSED, "it is a standing coordinator, which sites join by `dnadmm site serve`"
            )
        if not ((queued := self.queue.active.get(join.submission)) and queued.was_launched):
            await context.abort(REFUSED, "that study is not running")
        await queued.session.attend(context, await queued.session.admit(self._door, context, join))

    async def _keep_moving(self) -> None:
        while True:
            self._stirred.clear()
            await self.queue.advance()
            self._announce()
            with suppress(TimeoutError):
                async with asyncio.timeout(TICK):
                    await self._stirred.wait()

    async def _keep_house(self) -> None:
        """Does what must go on while the queue waits for the disk."""
        while True:
            await asyncio.sleep(TICK)
            self.queue.tick()
            self.sites.check_certificates()
            self._announce()

    def _announce(self) -> None:
        self.sites.tell()
        self._moved.set()
        self._moved = asyncio.Event()
