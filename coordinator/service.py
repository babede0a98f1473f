"""The coordinator of one study: its port, and the life of the process."""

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

_LATE_COMERS = 30.0  # seconds for which agents that have not joined yet can learn why the run failed
_REMIND_EVERY = 15.0
_RECONNECTING = 2.0  # seconds within which running agents find a restarted coordinator

log = logging.getLogger("dnadmm")


class Coordinator:
    def __init__(
        self,
        study: Study,
        edges: Edges | None,
        transport: Transport,
        store: Store | None,
        patience: float = math.inf,
    ) -> None:
        """`patience` is the seconds to wait for absent sites, if the study can start without them.

        This reads the store, so one that has a store is made before the event loop starts.
        """
        earlier = store.latest() if store else None
        resumes = earlier and (earlier.study, earlier.given_edges) == (study, edges)
        self._session = Session(earlier if earlier and resumes else Board.open(study, edges), store)
        self._tls_front, self._store, self._patience = TlsFront(transport), store, patience
        self._only_showing = self.board.ending is not None  # a run that is over, until the next begins
        self._opened = time.monotonic()
        if self._only_showing:
            log.info("showing the last run (%s) until an agent joins for a new one", self.board.status)
        elif earlier and earlier.status == "running":
            self.board.note(
                "picked the run up again" if resumes else "the study changed, so this is a new run"
            )

    @property
    def board(self) -> Board:
        return self._session.board

    @asynccontextmanager
    async def serve(self, listen: Address) -> AsyncIterator[Address]:
        sites = len(self.board.sites)
        machine.reserve_connections(
            sites * (3 if self._tls_front.transport.bundle else 1), f"{sites:,} sites"
        )
        async with self._tls_front.serve(listen, {COORDINATOR_METHOD: self._attend}) as address:
            housekeeping = asyncio.create_task(self._keep_house())
            try:
                yield address
            finally:
                housekeeping.cancel()
                await self._session.close()

    async def until_over(self, timeout_seconds: float) -> Ending:
        """Wait for the run to end and its agents to leave, or for all of them to be away for too long.

        The latter is not stored as the run's ending: out of sight, the agents may be doing well.
        """
        alone_since, reminded = time.monotonic(), -math.inf
        while True:
            await asyncio.sleep(TICK)
            session, board, now = self._session, self.board, time.monotonic()
            if session.seats or board.status != "running":
                alone_since = now
            if board.ending and not (session.seats or self._only_showing):
                untold = not board.started and len(session.seen) < len(board.sites)
                if not untold or time.time() > (board.ended or 0) + _LATE_COMERS:
                    return board.ending
            if now > alone_since + timeout_seconds:
                unheard = f"no agent was heard for {timeout_seconds:g} s, so the outcome is unknown here"
                return Ending(Status.FAILED, f"{unheard}. If they finished, the model is with them")
            if board.status == "waiting" and now > reminded + _REMIND_EVERY:
                reminded = now
                log.info("waiting for %s", listing(board.awaited))
                session.registry.remind()

    async def is_needed_within(self, seconds: float) -> bool:
        """Whether an agent joins in that time: to retry a failed run or, with no limit, to begin the next."""
        self._only_showing = math.isinf(seconds)
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            await asyncio.sleep(TICK)
            if self._session.seats:
                return True
        return False

    def end(self, ending: Ending) -> None:
        self._session.end(ending)

    async def _attend(self, context: Context) -> None:
        if not isinstance(join := await greeting(context, REPORTS), Join):
            return
        join, board = await self._session.admit(self._tls_front, context, join), self.board
        self._tls_front.note_certificate(context, join.name)
        if self._only_showing and board.totals and board.sites[join.name].state is not SiteState.DONE:
            # It missed the end of that run. Neighbours that still hold the model for it are about to call.
            await asyncio.sleep(0 if join.run else self._opened + _RECONNECTING - time.monotonic())
        if self._begins_anew(join):
            self._session = Session(Board.open(board.study, board.given_edges), self._store)
        self._only_showing = False
        await self._session.attend(context, join)

    def _begins_anew(self, join: Join) -> bool:
        """Once a run is over and its agents have left, a fresh agent begins the next or retries it."""
        if not self.board.ending or join.run or self._session.seats:
            return False
        is_new = self._session.seen.get(join.name, join.incarnation) != join.incarnation
        return self._only_showing or (is_new and not self.board.totals)

    async def _keep_house(self) -> None:
        while True:
            await asyncio.sleep(TICK)
            self._session.tick(self._patience)
