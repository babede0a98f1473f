"""A session serves one run at the coordinator. It has a stream for each agent, and stores the board."""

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

TICK = 0.25  # seconds between calls to `Session.tick`

_SAVE_EVERY = 1.0  # seconds
_LONGEST_NAME_SHOWN = 63  # characters of a refused caller's name, which could be anything

log = logging.getLogger("dnadmm")


class _NameTaken(Refusal):
    """Another live agent has joined under the same name."""


@dataclass
class _AgentStream:
    """This is the coordinator's end of one agent's stream."""

    incarnation: str  # tells the agent's process from others that use the same name
    outbox: Outbox = field(default_factory=Outbox)
    heard: asyncio.Event = field(default_factory=asyncio.Event)  # set by each report


@dataclass(frozen=True)
class _HeldNotice:
    """This notice waits to be sent until a write of the board has ended."""

    saving: asyncio.Future[None] | None
    stream: _AgentStream
    notice: Notice

    @property
    def is_due(self) -> bool:
        return self.saving is None or self.saving.done()


class Session:
    """This does the I/O for a `Registry`: it feeds it reports, stores its board and sends its notices."""

    def __init__(self, board: Board, store: Store | None) -> None:
        """Raise `InputError` if the study's graph cannot work."""
        self.registry = Registry(board)
        self.board = board
        self.streams: dict[str, _AgentStream] = {}  # of the agents that are connected now
        self.incarnations: dict[str, str] = {}  # with which each agent last joined
        self.on_finish: Callable[[], object] = lambda: None  # called whenever an agent reports its ending
        self._store = store
        self._saved_json = ""
        self._next_save_at = 0.0
        self._save_failed = False
        self._saving: asyncio.Future[None] | None = None  # the latest write, until it has ended
        self._held: deque[_HeldNotice] = deque()

    async def admit(self, tls_front: TlsFront, context: Context, join: Join) -> Join:
        """Check that an agent may join, and return its `Join` with the address at which to dial it.

        A refusal ends the call.
        """
        try:
            if who := tls_front.transport.impostor(context, join.name):
                raise Refusal(f"its certificate is that of {who}")
            self.registry.check(join)
            if await self._is_name_taken(join):
                raise _NameTaken(
                    f"an agent called {join.name!r} is already running: each needs its own --name"
                )
            return replace(join, address=_address_to_dial(join.address, lambda: tls_front.host_of(context)))
        except Refusal as refusal:
            self.board.note_once(f"refused {join.name[:_LONGEST_NAME_SHOWN]!r}: {refusal}")
            code = grpc.StatusCode.ALREADY_EXISTS if isinstance(refusal, _NameTaken) else REFUSED
            await context.abort(code, str(refusal))

    async def serve_agent(self, context: Context, join: Join) -> None:
        """Serve an admitted agent's stream until it ends. It replaces any earlier stream of that name."""
        name = join.name
        stream = _AgentStream(join.incarnation)
        if earlier := self.streams.get(name):
            earlier.outbox.close()
        self.streams[name] = stream
        self.incarnations[name] = join.incarnation
        self.registry.join(join)
        self._send_notices()

        async def absorb(report: Report) -> None:
            if self.streams.get(name) is stream:
                stream.heard.set()
                self.absorb(name, report)

        try:
            await converse(context, stream.outbox, REPORTS, absorb)
        except Malformed:
            self.board.note(f"{name} sent a message that cannot be read")
        finally:
            if self.streams.get(name) is stream:
                del self.streams[name]
                self.registry.leave(name)

    def absorb(self, name: str, report: Report) -> None:
        """Pass an agent's report to the registry, and send the notices that follow from it."""
        self.registry.absorb(name, report)
        self._send_notices()
        if isinstance(report, Finish):
            self.on_finish()

    def end(self, ending: Ending) -> None:
        """End the run without an answer, and tell every agent."""
        self.registry.end(ending)
        self._send_notices()

    def tick(self, patience: float) -> None:
        """Make the decisions that depend on time, and store the board now and then.

        `patience` is the seconds to wait for absent sites, if the study can start without them.
        """
        self.registry.settle_complaints()
        self.registry.start_without_absentees(patience)
        self._send_notices()
        if time.monotonic() > self._next_save_at and not self._saving:
            self._start_saving()

    async def close(self) -> None:
        """Store the board, and then end every agent's stream."""
        await self.save()
        for stream in self.streams.values():
            stream.outbox.close()

    async def save(self) -> None:
        """Return once the board as it is now has been stored, or that has failed and been logged."""
        self._start_saving()
        if self._saving:
            await asyncio.wait([self._saving])

    def _start_saving(self) -> None:
        """Start to write the board in the background, if there is a store and the board has changed."""
        self._next_save_at = time.monotonic() + _SAVE_EVERY
        if not self._store:
            return
        board_json = self.board.model_dump_json()
        if board_json == self._saved_json:
            return
        self._saved_json = board_json
        self._saving = self._store.write_in_order(partial(self._store.save, self.board.run, board_json))
        self._saving.add_done_callback(self._after_saving)

    def _after_saving(self, saving: asyncio.Future[None]) -> None:
        """Send the notices that waited for this write, even if it failed. Log only the first such failure."""
        if saving is self._saving:
            self._saving = None
        if error := saving.exception():
            self._saved_json = ""  # so that the next save tries again
            if not self._save_failed:
                log.warning("%s. The run goes on, but a restart would lose track of it", error)
        self._save_failed = bool(error)
        self._send_held()

    async def _is_name_taken(self, join: Join) -> bool:
        """Tell whether another live process has joined under this name, by waiting for its next report.

        The stream of a process that died can stay open for a while, but only a live one goes on reporting.
        """
        stream = self.streams.get(join.name)
        if stream and stream.incarnation != join.incarnation:
            stream.heard.clear()
            with suppress(TimeoutError):
                return await asyncio.wait_for(stream.heard.wait(), SILENT_AFTER)
        return False

    def _send_notices(self) -> None:
        """Send the registry's notices to those of their recipients that are connected.

        Before a plan or an ending the board is stored, or a restart could hand out another graph under the
        same generation.
        """
        notices: list[tuple[str, Notice]] = self.registry.outbox
        self.registry.outbox = []
        saving = None
        if any(isinstance(notice, Plan | Ending) for _, notice in notices):
            self._start_saving()
            saving = self._saving
        for name, notice in notices:
            if stream := self.streams.get(name):
                self._held.append(_HeldNotice(saving, stream, notice))
        self._send_held()

    def _send_held(self) -> None:
        """Send notices in their order, up to the first whose board is still being stored."""
        while self._held and self._held[0].is_due:
            held = self._held.popleft()
            held.stream.outbox.put(NOTICES.encode(held.notice))


def _address_to_dial(advertised: str, caller_host: Callable[[], str]) -> str:
    """Return where neighbours should dial an agent, or "" if it only dials.

    An agent that listens on every interface and names none is dialled where it called from.
    """
    if not advertised:
        return ""
    try:
        address = Address.parse(advertised)
        if address.is_wildcard:
            address = replace(address, host=caller_host())
    except InputError:
        raise Refusal("its address cannot be dialled: give --advertise") from None
    return str(address)
