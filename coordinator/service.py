"""The coordinator's gRPC service: one stream for each agent, and the life of the process."""

import asyncio
import logging
import math
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field, replace

import grpc

from coordinator.board import Board, SiteState
from coordinator.door import Door
from coordinator.registry import SILENT_AFTER, Refusal, Registry
from coordinator.store import Store
from dnadmm import machine
from dnadmm.address import Address
from dnadmm.ending import Ending, Status
from dnadmm.errors import InputError
from dnadmm.graphs import Edges
from dnadmm.names import listing
from dnadmm.study import Study
from dnadmm.wire.codec import NOTICES, REPORTS, Malformed
from dnadmm.wire.messages import Join, Notice, Plan, Report
from dnadmm.wire.streams import Outbox, converse, greeting
from dnadmm.wire.transport import COORDINATOR_METHOD, REFUSED, Context, Transport

_TICK = 0.25
_SAVE_EVERY = 1.0
_LATE_COMERS = 30.0  # seconds for which agents that have not joined yet can learn why the run failed
_REMIND_EVERY = 15.0
_RECONNECTING = 2.0  # seconds within which running agents find a restarted coordinator

log = logging.getLogger("dnadmm")


class _Taken(Refusal):
    pass


@dataclass
class _Seat:
    incarnation: str
    outbox: Outbox = field(default_factory=Outbox)
    heard: asyncio.Event = field(default_factory=asyncio.Event)


class Coordinator:
    def __init__(
        self,
        study: Study,
        edges: Edges | None,
        transport: Transport,
        store: Store | None,
        patience: float = math.inf,
    ) -> None:
        """`patience` is the seconds to wait for absent sites, if the study can start without them."""
        earlier = store.latest() if store else None
        resumes = earlier and (earlier.study, earlier.given_edges) == (study, edges)
        self.registry = Registry(earlier if earlier and resumes else Board.open(study, edges))
        self._transport, self._store, self._patience = transport, store, patience
        self._door = Door(transport)
        self._seats: dict[str, _Seat] = {}
        self._seen: dict[str, str] = {}  # the incarnation with which each agent last joined this run
        self._only_showing = self.board.ending is not None  # a run that is over, until the next begins
        self._opened, self._saved, self._save_failed = time.monotonic(), "", False
        if self._only_showing:
            log.info("showing the last run (%s) until an agent joins for a new one", self.board.status)
        elif earlier and earlier.status == "running":
            self.board.note(
                "picked the run up again" if resumes else "the study changed, so this is a new run"
            )

    @property
    def board(self) -> Board:
        return self.registry.board

    @asynccontextmanager
    async def serve(self, listen: Address) -> AsyncIterator[Address]:
        sites = len(self.board.sites)
        machine.reserve_connections(sites * (3 if self._transport.bundle else 1), f"{sites:,} sites")
        async with self._door.serve(listen, {COORDINATOR_METHOD: self._attend}) as address:
            housekeeping = asyncio.create_task(self._keep_house())
            try:
                yield address
            finally:
                housekeeping.cancel()
                for seat in self._seats.values():
                    seat.outbox.close()
                self._save()

    async def until_over(self, timeout_seconds: float) -> Ending:
        """Wait for the run to end and its agents to leave, or for all of them to be away for too long.

        The latter is not stored as the run's ending: out of sight, the agents may be doing well.
        """
        alone_since, reminded = time.monotonic(), -math.inf
        while True:
            await asyncio.sleep(_TICK)
            board, now = self.board, time.monotonic()
            if self._seats or board.status != "running":
                alone_since = now
            if board.ending and not (self._seats or self._only_showing):
                untold = not board.started and len(self._seen) < len(board.sites)
                if not untold or time.time() > (board.ended or 0) + _LATE_COMERS:
                    return board.ending
            if now > alone_since + timeout_seconds:
                unheard = f"no agent was heard for {timeout_seconds:g} s, so the outcome is unknown here"
                return Ending(Status.FAILED, f"{unheard}. If they finished, the model is with them")
            if board.status == "waiting" and now > reminded + _REMIND_EVERY:
                reminded = now
                log.info("waiting for %s", listing(board.awaited))
                self.registry.remind()

    async def is_needed_within(self, seconds: float) -> bool:
        """Whether an agent joins in that time: to retry a failed run or, with no limit, to begin the next."""
        self._only_showing = math.isinf(seconds)
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            await asyncio.sleep(_TICK)
            if self._seats:
                return True
        return False

    def end(self, ending: Ending) -> None:
        self.registry.end(ending)
        self._deliver()

    async def _attend(self, context: Context) -> None:
        try:
            join = await self._admit(context)
        except Refusal as refusal:
            code = grpc.StatusCode.ALREADY_EXISTS if isinstance(refusal, _Taken) else REFUSED
            await context.abort(code, str(refusal))
        if not join:
            return
        if self._begins_anew(join):
            self.registry, self._seen = Registry(Board.open(self.board.study, self.board.given_edges)), {}
        self._only_showing = False
        name, seat = join.name, _Seat(join.incarnation)
        if earlier := self._seats.get(name):
            earlier.outbox.close()
        self._seats[name] = seat
        self._seen[name] = join.incarnation
        self.registry.join(join)
        self._deliver()

        async def hear(report: Report) -> None:
            if self._seats.get(name) is seat:
                seat.heard.set()
                self.registry.hear(name, report)
                self._deliver()

        try:
            await converse(context, seat.outbox, REPORTS, hear)
        except Malformed:
            self.board.note(f"{name} sent a message that cannot be read")
        finally:
            if self._seats.get(name) is seat:
                del self._seats[name]
                self.registry.leave(name)

    async def _admit(self, context: Context) -> Join | None:
        join = await greeting(context, REPORTS)
        if not isinstance(join, Join):
            return None
        try:
            if who := self._transport.impostor(context, join.name):
                raise Refusal(f"its certificate is that of {who}")
            self.registry.check(join)
            if await self._is_taken(join):
                raise _Taken(f"an agent called {join.name!r} is already running: each needs its own --name")
            join = replace(join, address=_reachable(join.address, lambda: self._door.host_of(context)))
        except Refusal as refusal:
            self.board.note_once(f"refused {join.name[:63]!r}: {refusal}")
            raise
        board = self.board
        if self._only_showing and board.totals and board.sites[join.name].state is not SiteState.DONE:
            # It missed the end of that run. Neighbours that still hold the model for it are about to call.
            await asyncio.sleep(0 if join.run else self._opened + _RECONNECTING - time.monotonic())
        return join

    def _begins_anew(self, join: Join) -> bool:
        """Once a run is over and its agents have left, a fresh agent begins the next or retries it."""
        if not self.board.ending or join.run or self._seats:
            return False
        retries = not self.board.totals and self._seen.get(join.name, join.incarnation) != join.incarnation
        return self._only_showing or retries

    async def _is_taken(self, join: Join) -> bool:
        """The stream of a process that died can stay open for a while. Only a live one goes on reporting."""
        seat = self._seats.get(join.name)
        if seat and seat.incarnation != join.incarnation:
            seat.heard.clear()
            with suppress(TimeoutError):
                return await asyncio.wait_for(seat.heard.wait(), SILENT_AFTER)
        return False

    def _deliver(self) -> None:
        notices: list[tuple[str, Notice]] = self.registry.outbox
        self.registry.outbox = []
        if any(isinstance(notice, Plan | Ending) for _, notice in notices):
            self._save()  # first, so that a restart cannot hand out another graph under the same number
        for name, notice in notices:
            if seat := self._seats.get(name):
                seat.outbox.put(NOTICES.encode(notice))

    async def _keep_house(self) -> None:
        saved = time.monotonic()
        while True:
            await asyncio.sleep(_TICK)
            self.registry.settle_complaints()
            self.registry.start_without_absentees(self._patience)
            self._deliver()
            if time.monotonic() > saved + _SAVE_EVERY:
                saved = time.monotonic()
                self._save()

    def _save(self) -> None:
        if not self._store or (current := self.board.model_dump_json()) == self._saved:
            return
        try:
            self._store.save(self.board.run, current)
            self._saved, self._save_failed = current, False
        except InputError as error:
            if not self._save_failed:
                log.warning("%s. The run goes on, but a restart would lose track of it", error)
            self._save_failed = True


def _reachable(advertised: str, caller: Callable[[], str]) -> str:
    """An agent that listens on every interface and names none is dialled where it called from."""
    if not advertised:
        return ""
    try:
        address = Address.parse(advertised)
        if address.is_wildcard:
            address = replace(address, host=caller())
    except InputError:
        raise Refusal("its address cannot be dialled: give --advertise") from None
    return str(address)
