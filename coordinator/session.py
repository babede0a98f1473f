"""One run at the coordinator: a stream for each of its agents, and its board on disk."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import grpc

from coordinator.board import Board
from coordinator.registry import SILENT_AFTER, Refusal, Registry
from coordinator.store import Store
from coordinator.tls_front import TlsFront
from dnadmm.base.address import Address
from dnadmm.base.ending import Ending
from dnadmm.base.errors import InputError
from dnadmm.net.wire.codec import NOTICES, REPORTS, Malformed
from dnadmm.net.wire.messages import Finish, Join, Notice, Plan, Report
from dnadmm.net.wire.streams import Outbox, converse
from dnadmm.net.wire.transport import REFUSED, Context

TICK = 0.25

_SAVE_EVERY = 1.0

log = logging.getLogger("dnadmm")


class _Taken(Refusal):
    pass


@dataclass
class _Seat:
    incarnation: str
    outbox: Outbox = field(default_factory=Outbox)
    heard: asyncio.Event = field(default_factory=asyncio.Event)


@dataclass(frozen=True)
class _Held:
    """A notice that waits for a board to be stored."""

    saving: asyncio.Future[None] | None
    seat: _Seat
    notice: Notice

    @property
    def is_due(self) -> bool:
        return self.saving is None or self.saving.done()


class Session:
    def __init__(self, board: Board, store: Store | None) -> None:
        """Raises `InputError` if the study's graph cannot work."""
        self.registry, self.board, self._store = Registry(board), board, store
        self.seats: dict[str, _Seat] = {}
        self.seen: dict[str, str] = {}  # the incarnation with which each agent last joined
        self.on_finish: Callable[[], object] = lambda: None
        self._saved, self._save_due, self._save_failed = "", 0.0, False
        self._saving: asyncio.Future[None] | None = None  # the latest write, until it has ended
        self._held: deque[_Held] = deque()

    async def admit(self, tls_front: TlsFront, context: Context, join: Join) -> Join:
        """With the address to dial it at. A refusal ends the call."""
        try:
            if who := tls_front.transport.impostor(context, join.name):
                raise Refusal(f"its certificate is that of {who}")
            self.registry.check(join)
            if await self._is_taken(join):
                raise _Taken(f"an agent called {join.name!r} is already running: each needs its own --name")
            return replace(join, address=_reachable(join.address, lambda: tls_front.host_of(context)))
        except Refusal as refusal:
            self.board.note_once(f"refused {join.name[:63]!r}: {refusal}")
            code = grpc.StatusCode.ALREADY_EXISTS if isinstance(refusal, _Taken) else REFUSED
            await context.abort(code, str(refusal))

    async def attend(self, context: Context, join: Join) -> None:
        name, seat = join.name, _Seat(join.incarnation)
        if earlier := self.seats.get(name):
            earlier.outbox.close()
        self.seats[name] = seat
        self.seen[name] = join.incarnation
        self.registry.join(join)
        self._deliver()

        async def absorb(report: Report) -> None:
            if self.seats.get(name) is seat:
                seat.heard.set()
                self.absorb(name, report)

        try:
            await converse(context, seat.outbox, REPORTS, absorb)
        except Malformed:
            self.board.note(f"{name} sent a message that cannot be read")
        finally:
            if self.seats.get(name) is seat:
                del self.seats[name]
                self.registry.leave(name)

    def absorb(self, name: str, report: Report) -> None:
        self.registry.absorb(name, report)
        self._deliver()
        if isinstance(report, Finish):
            self.on_finish()

    def end(self, ending: Ending) -> None:
        self.registry.end(ending)
        self._deliver()

    def tick(self, patience: float) -> None:
        """`patience` is the seconds to wait for absent sites, if the study can start without them."""
        self.registry.settle_complaints()
        self.registry.start_without_absentees(patience)
        self._deliver()
        if time.monotonic() > self._save_due and not self._saving:
            self._start_saving()

    async def close(self) -> None:
        await self.save()
        for seat in self.seats.values():
            seat.outbox.close()

    async def save(self) -> None:
        """Returns once the board as it is now has been stored, or that has failed and been logged."""
        self._start_saving()
        if self._saving:
            await asyncio.wait([self._saving])

    def _start_saving(self) -> None:
        self._save_due = time.monotonic() + _SAVE_EVERY
        if not self._store or (current := self.board.model_dump_json()) == self._saved:
            return
        self._saved = current
        self._saving = self._store.write_in_order(partial(self._store.save, self.board.run, current))
        self._saving.add_done_callback(self._after_saving)

    def _after_saving(self, saving: asyncio.Future[None]) -> None:
        if saving is self._saving:
            self._saving = None
        if error := saving.exception():
            self._saved = ""
            if not self._save_failed:
                log.warning("%s. The run goes on, but a restart would lose track of it", error)
        self._save_failed = bool(error)
        self._send_held()

    async def _is_taken(self, join: Join) -> bool:
        """The stream of a process that died can stay open for a while. Only a live one goes on reporting."""
        seat = self.seats.get(join.name)
        if seat and seat.incarnation != join.incarnation:
            seat.heard.clear()
            with suppress(TimeoutError):
                return await asyncio.wait_for(seat.heard.wait(), SILENT_AFTER)
        return False

    def _deliver(self) -> None:
        """The board is stored first, or a restart could hand out another graph under the same number."""
        notices: list[tuple[str, Notice]] = self.registry.outbox
        self.registry.outbox = []
        saving = None
        if any(isinstance(notice, Plan | Ending) for _, notice in notices):
            self._start_saving()
            saving = self._saving
        for name, notice in notices:
            if seat := self.seats.get(name):
                self._held.append(_Held(saving, seat, notice))
        self._send_held()

    def _send_held(self) -> None:
        """Sends notices in their order, up to the first whose board is still being stored."""
        while self._held and self._held[0].is_due:
            held = self._held.popleft()
            held.seat.outbox.put(NOTICES.encode(held.notice))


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
