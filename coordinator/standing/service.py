"""Opens a standing coordinator's port, and runs the loop that moves its queue on."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from coordinator.session import TICK
from coordinator.standing.analysts import AnalystService
from coordinator.standing.archive import Archive
from coordinator.standing.queue import Queue
from coordinator.standing.sites import SiteStreams
from coordinator.store import Store
from coordinator.tls_front import TlsFront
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

# A site has a stream of its own and one for its agent. With TLS, each passes through the front, which takes
# two more sockets.
_SOCKETS_PER_SITE = 2
_SOCKETS_PER_SITE_WITH_TLS = 6


class StandingCoordinator:
    def __init__(
        self, consortium: Consortium, transport: Transport, store: Store, patience: float = PEER_TIMEOUT
    ) -> None:
        """Read the queue from the store. That waits for the disk, so do it before the event loop starts."""
        self.consortium = consortium
        self.transport = transport
        self._tls_front = TlsFront(transport)
        self._advance_needed = asyncio.Event()
        self._queue_changed = asyncio.Event()  # a new one takes its place each time that it is set
        archive = Archive(store)
        self.queue = Queue(consortium, archive, patience, on_change=self._advance_needed.set)
        self.sites = SiteStreams(consortium.agents, self._tls_front, self.queue, archive)
        self._analysts = AnalystService(
            consortium, self._tls_front, self.queue, self.sites, self._wait_for_change
        )

    @asynccontextmanager
    async def serve(self, listen: Address) -> AsyncIterator[Address]:
        """Serve sites, their agents and analysts for as long as the block lasts. Yield the bound address."""
        site_count = len(self.consortium.agents)
        sockets_per_site = (
            _SOCKETS_PER_SITE_WITH_TLS if self._tls_front.transport.bundle else _SOCKETS_PER_SITE
        )
        machine.reserve_connections(site_count * sockets_per_site, f"{site_count:,} sites")
        handlers = {
            COORDINATOR_METHOD: self._serve_agent,
            SITE_METHOD: self.sites.serve_site,
            ANALYST_METHOD: self._analysts.answer,
        }
        await self.queue.cancel_for_former_members()
        async with self._tls_front.serve(listen, handlers) as address, asyncio.TaskGroup() as tasks:
            loops = (self._keep_advancing(), self._keep_ticking(), self.sites.keep_saving())
            running = [tasks.create_task(loop) for loop in loops]
            try:
                yield address
            finally:
                for task in running:
                    task.cancel()
                closing_sessions = (queued.session.close() for queued in self.queue.active.values())
                await asyncio.gather(self.sites.close(), *closing_sessions)

    async def _serve_agent(self, context: Context) -> None:
        """Hand an agent's stream to the session of its study, which must have been launched."""
        join = await greeting(context, REPORTS)
        if not isinstance(join, Join):
            return
        if not join.submission:
            await context.abort(
                REFUSED, "it is a standing coordinator, which sites join by `dnadmm site serve`"
            )
        queued = self.queue.active.get(join.submission)
        if not (queued and queued.was_launched):
            await context.abort(REFUSED, "that study is not running")
        admitted = await queued.session.admit(self._tls_front, context, join)
        await queued.session.serve_agent(context, admitted)

    async def _keep_advancing(self) -> None:
        """Move the queue on whenever something has happened, and at least once a tick."""
        while True:
            self._advance_needed.clear()
            await self.queue.advance()
            self._announce()
            with suppress(TimeoutError):
                async with asyncio.timeout(TICK):
                    await self._advance_needed.wait()

    async def _keep_ticking(self) -> None:
        """Do what must go on even while the queue waits for the disk."""
        while True:
            await asyncio.sleep(TICK)
            self.queue.tick()
            self.sites.check_certificates()
            self._announce()

    def _announce(self) -> None:
        """Send the sites their schedules, and wake the analysts' streams."""
        self.sites.send_schedules()
        self._queue_changed.set()
        self._queue_changed = asyncio.Event()

    async def _wait_for_change(self) -> None:
        await self._queue_changed.wait()
