"""The coordinator of one study listens for agents, and decides when its process has no more to do."""

import asyncio
import logging
import math
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from coordinator.board import Board, SiteState
from coordinator.session import TICK, Session
from coordinator.store import Store
from coordinator.tls_front import TlsFront
from dnadmm.base import machine
from dnadmm.base.address import Address
from dnadmm.base.ending import Ending, Status
from dnadmm.base.names import listing
from dnadmm.net.wire.codec import REPORTS
from dnadmm.net.wire.messages import Join
from dnadmm.net.wire.streams import greeting
from dnadmm.net.wire.transport import COORDINATOR_METHOD, Context, Transport
from dnadmm.protocol.graphs import Edges
from dnadmm.study import Study

_WAIT_FOR_LATECOMERS = 30.0  # seconds for which agents that have not joined yet can learn why the run failed
_REMIND_EVERY = 15.0  # seconds
_RECONNECT_SECONDS = 2.0  # within which running agents find a restarted coordinator
_SOCKETS_PER_TLS_SITE = 3  # the site's own, and both ends of the one from the TLS front to the server

log = logging.getLogger("dnadmm")


class Coordinator:
    """This serves the runs of one study, one after another. Each run has a `Session`."""

    def __init__(
        self,
        study: Study,
        edges: Edges | None,
        transport: Transport,
        store: Store | None,
        patience: float = math.inf,
    ) -> None:
        """Resume the store's latest run if it has the same study and edges, or else begin a new one.

        `patience` is the seconds to wait for absent sites, if the study can start without them.
        This reads the store, so one that has a store is made before the event loop starts.
        """
        earlier = store.latest() if store else None
        resumes = earlier is not None and (earlier.study, earlier.given_edges) == (study, edges)
        board = earlier if earlier and resumes else Board.for_new_run(study, edges)
        self._session = Session(board, store)
        self._tls_front = TlsFront(transport)
        self._store = store
        self._patience = patience
        self._showing_last_run = board.ending is not None  # which is over, until the next begins
        self._created_at = time.monotonic()
        if self._showing_last_run:
            log.info("showing the last run (%s) until an agent joins for a new one", board.status)
        elif earlier and earlier.status == "running":
            board.note("picked the run up again" if resumes else "the study changed, so this is a new run")

    @property
    def board(self) -> Board:
        return self._session.board

    @asynccontextmanager
    async def serve(self, listen: Address) -> AsyncIterator[Address]:
        """Accept agents for as long as the context lasts, and yield the address that was bound."""
        sites = len(self.board.sites)
        sockets_per_site = _SOCKETS_PER_TLS_SITE if self._tls_front.transport.bundle else 1
        machine.reserve_connections(sites * sockets_per_site, f"{sites:,} sites")
        async with self._tls_front.serve(listen, {COORDINATOR_METHOD: self._serve_agent}) as address:
            ticking = asyncio.create_task(self._tick_forever())
            try:
                yield address
            finally:
                ticking.cancel()
                await self._session.close()

    async def until_over(self, timeout_seconds: float) -> Ending:
        """Wait for the run to end and its agents to leave, or for all of them to be away for too long.

        The latter is not stored as the run's ending: out of sight, the agents may be doing well.
        """
        alone_since = time.monotonic()
        last_reminder = -math.inf
        while True:
            await asyncio.sleep(TICK)
            session = self._session
            board = session.board
            now = time.monotonic()
            if session.streams or board.status != "running":
                alone_since = now
            if board.ending and not (session.streams or self._showing_last_run or self._awaits_latecomers()):
                return board.ending
            if now > alone_since + timeout_seconds:
                unheard = f"no agent was heard for {timeout_seconds:g} s, so the outcome is unknown here"
                return Ending(Status.FAILED, f"{unheard}. If they finished, the model is with them")
            if board.status == "waiting" and now > last_reminder + _REMIND_EVERY:
                last_reminder = now
                log.info("waiting for %s", listing(board.awaited))
                session.registry.remind()

    def _awaits_latecomers(self) -> bool:
        """Tell whether the run has only just failed before its start, and some agent has yet to hear why."""
        board = self.board
        some_never_joined = not board.started and len(self._session.incarnations) < len(board.sites)
        return some_never_joined and time.time() <= (board.ended or 0) + _WAIT_FOR_LATECOMERS

    async def agent_joins_within(self, seconds: float) -> bool:
        """Wait after a run for an agent to join, and return whether one did in that time.

        The agent may retry a failed run. With no limit on the time, it may also begin the next run.
        """
        self._showing_last_run = math.isinf(seconds)
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            await asyncio.sleep(TICK)
            if self._session.streams:
                return True
        return False

    def end(self, ending: Ending) -> None:
        """End the run without an answer, and tell every agent."""
        self._session.end(ending)

    async def _serve_agent(self, context: Context) -> None:
        """Handle one agent's call: admit it, begin a new run if that is due, and serve its stream."""
        join = await greeting(context, REPORTS)
        if not isinstance(join, Join):
            return
        join = await self._session.admit(self._tls_front, context, join)
        board = self.board
        self._tls_front.note_certificate(context, join.name)
        if self._showing_last_run and board.totals and board.sites[join.name].state is not SiteState.DONE:
            # It missed the end of that run. Neighbours that still hold the answer for it are about to call.
            await asyncio.sleep(0 if join.run else self._created_at + _RECONNECT_SECONDS - time.monotonic())
        if self._begins_new_run(join):
            self._session = Session(Board.for_new_run(board.study, board.given_edges), self._store)
        self._showing_last_run = False
        await self._session.serve_agent(context, join)

    def _begins_new_run(self, join: Join) -> bool:
        """Tell whether this agent begins the next run, or retries one that failed.

        Only an agent with no run of its own can, and only once the last is over and its agents have left.
        """
        if not self.board.ending or join.run or self._session.streams:
            return False
        has_restarted = self._session.incarnations.get(join.name, join.incarnation) != join.incarnation
        return self._showing_last_run or (has_restarted and not self.board.totals)

    async def _tick_forever(self) -> None:
        while True:
            await asyncio.sleep(TICK)
            self._session.tick(self._patience)
