"""One edge of the graph, over however many streams it takes. `routes` finds the streams."""

import asyncio
import logging
import math
from collections import deque
from collections.abc import Awaitable, Callable
from dataclasses import replace
from enum import Enum, auto
from functools import partial
from typing import Protocol

from agent_service import proofs
from agent_service.settings import TICK
from agent_service.silence import Silence
from dnadmm.net.wire.codec import PEER_MESSAGES, Malformed
from dnadmm.net.wire.fragments import Assembly, in_fragments
from dnadmm.net.wire.messages import Fragment, Hello, PeerMessage, Pulse
from dnadmm.net.wire.streams import Outbox, Stream, converse, greet
from dnadmm.net.wire.transport import Transport
from dnadmm.protocol.agent import Frame
from dnadmm.protocol.node import End, Message

REVISION = 1  # of links; `Hello` in peer.proto says what each brings

# Seconds with nothing on a stream before it is taken for dead, doubled each time that this does not help.
# An agent of revision 0 says nothing while it computes, or until a whole message has crossed.
_PATIENCE, _PATIENCE_AT_REVISION_0 = 15.0, 60.0
_WRONG_KEY_LAPSE = 5.0  # seconds. A neighbour tries again sooner, so one stray call is not taken for it

log = logging.getLogger("dnadmm")


class Route(Enum):
    ACCEPTED = auto()
    DIALLED = auto()
    RELAYED = auto()


class Listener(Protocol):
    def connected(self, name: str, incarnation: str) -> None: ...

    def receive(self, name: str, message: Message) -> None: ...

    def blame(self, name: str, fault: str) -> None: ...

    def refused(self, name: str, reason: str) -> None: ...

    async def room(self) -> None:
        """Returns once the listener can take more."""


class Traffic:
    """All that an agent sends. Most neighbours get the same frame in a round, so it is encoded once."""

    def __init__(self) -> None:
        self.bytes_sent = 0
        self._last: tuple[object, bytes] = None, b""

    def seal(self, run: str, content: Message | Pulse) -> bytes:
        if content is not self._last[0]:
            self._last = content, PEER_MESSAGES.encode(PeerMessage(run, content))
        self.bytes_sent += len(self._last[1])
        return self._last[1]


class Link:
    """Its clocks are in seconds, and advance only by `tick`."""

    def __init__(self, run: str, hello: Hello, listener: Listener, traffic: Traffic) -> None:
        self.name, self.hello = hello.recipient, hello
        self._run, self._listener, self._traffic = run, listener, traffic
        self._outbox: Outbox | None = None
        self._assembly, self._changed = Assembly(), asyncio.Event()
        self._said_end = self._heard_end = self._spoke = self._closed = self._dialled = False
        self._incarnation, self._revision = "", 0
        self._latest = (-1, -1)  # the epoch and round of the neighbour's newest frame
        self._quiet, self._stalls = 0.0, 0
        self._since_wrong_key = math.inf
        self.superseded: deque[str] = deque(maxlen=16)  # the neighbour's earlier processes, which may thaw
        self.silence = Silence()
        self.route: Route | None = None  # of the latest stream
        self.age = 0.0  # since it last came up or went down
        self.cuts = 0  # since the last new frame
        self.dialled_in_vain = 0  # streams that this agent dialled directly, and that were among such cuts
        self.working = False  # the neighbour says that it is in a long round
        self.is_over = False  # both sides have said End, and the stream has closed

    @property
    def is_up(self) -> bool:
        return self._outbox is not None

    @property
    def wrong_key(self) -> bool:
        """The link is down, and someone who lacks the pinned key keeps coming in the neighbour's name."""
        return not self.is_up and self._since_wrong_key < _WRONG_KEY_LAPSE

    def change(self) -> Awaitable[object]:
        """The first from now on, which is the next tick at the latest."""
        return self._changed.wait()

    async def until(self, condition: Callable[[], object]) -> None:
        """The condition is about this link's route, clocks, or being up or over."""
        while not condition():
            await self.change()

    def send(self, content: Message | Pulse) -> None:
        """With no stream, this is dropped: the node sends what matters again on the next one."""
        if self._outbox is not None:
            self._outbox.put(self._traffic.seal(self._run, content))
            self._spoke, self._said_end = True, self._said_end or isinstance(content, End)
            self._hang_up_if_ended()

    def tick(self, working: bool) -> None:
        """A neighbour's silence is no fault while this agent is too busy to need it."""
        if self._outbox is not None and not (self._spoke or self._outbox.busy):
            self.send(Pulse(working))
        self._spoke, self.age, self._quiet = False, self.age + TICK, self._quiet + TICK
        self._since_wrong_key += TICK
        self.silence.tick(0 if working else TICK)
        patience = (_PATIENCE if self._revision else _PATIENCE_AT_REVISION_0) * 2**self._stalls
        if self.is_up and self._quiet > patience:
            self._stalls += 1
            self._note_cut(f"nothing came over it for {patience:g} s")
            self._use(None)
        self._announce()

    def close(self) -> None:
        self._closed = True
        self._use(None)

    def note_wrong_key(self) -> None:
        self._since_wrong_key = 0.0

    async def open(self, call: Stream, route: Route, transport: Transport) -> Hello | None:
        """Say Hello on a stream that this agent dialled. Gives the answer, if it is the neighbour's."""
        own = proofs.asking(transport, replace(self.hello, relayed=route is Route.RELAYED))
        answer = await greet(call, PEER_MESSAGES.encode(PeerMessage(self._run, own)), PEER_MESSAGES)
        if not answer or answer.run != self._run or not isinstance(hello := answer.content, Hello):
            return None
        if why := proofs.objection(transport, self._run, own, hello):
            self.note_wrong_key()
            self._listener.refused(
                self.name, f"it answered without the key that {own.sender} pins for it: {why}"
            )
            return None
        mirrored = own.protocol, own.generation, own.recipient, own.sender
        return (
            hello if (hello.protocol, hello.generation, hello.sender, hello.recipient) == mirrored else None
        )

    async def carry(self, stream: Stream, hello: Hello, route: Route, dialled: bool) -> None:
        """Use this stream, on which both sides have said Hello, until it ends or a newer one comes."""
        outbox = Outbox(partial(in_fragments, self._run)) if hello.revision else Outbox()

        async def deliver(message: PeerMessage) -> None:
            await self._listener.room()
            if self._outbox is outbox:
                self._take(message)

        if self._closed:
            return
        self._meet(hello, route)
        self._dialled, self._since_wrong_key = dialled, math.inf
        self._use(outbox)
        self._listener.connected(self.name, hello.incarnation)
        fault = ""
        try:
            fault = await converse(stream, outbox, PEER_MESSAGES, deliver)
        except Malformed:
            self._listener.blame(self.name, "sent a message that cannot be read")
        finally:  # gRPC cancels an accepted stream's task when the caller goes
            if self._outbox is outbox:
                if self._said_end and self._heard_end:
                    self.is_over = not (fault and dialled)
                else:
                    self._note_cut(fault or "the other end, or something on the way, closed the connection")
                self._use(None)

    def _meet(self, hello: Hello, route: Route) -> None:
        if hello.incarnation != self._incarnation:
            self.superseded.append(self._incarnation)
            self._latest = (-1, -1)
        if route is not self.route and Route.RELAYED in (route, self.route):
            how = "through the relay" if route is Route.RELAYED else "directly"
            log.info("linked to %s %s", self.name, how)
        self._incarnation, self._revision, self.route = hello.incarnation, hello.revision, route

    def _take(self, message: PeerMessage) -> None:
        self._quiet, content = 0.0, message.content
        if message.run != self._run:
            self._listener.blame(self.name, "sent a frame from another run")
        elif isinstance(content, Frame | End):
            self._note_arrival(content)
            self._listener.receive(self.name, content)
            self._hang_up_if_ended()
        elif isinstance(content, Pulse):
            self.working = content.working
            self.silence.pulse()
        elif isinstance(content, Fragment):
            self.silence.fragment(len(content.data))
            if whole := self._assembly.add(content):
                if isinstance(whole.content, Fragment):
                    raise Malformed
                self._take(whole)

    def _note_arrival(self, message: Message) -> None:
        if isinstance(message, End):
            is_new, self._heard_end = not self._heard_end, True
        elif is_new := (message.epoch, message.round) > self._latest:
            self._latest = message.epoch, message.round
        if is_new:
            self.silence.news()
            self.working, self.cuts, self._stalls = False, 0, 0

    def _note_cut(self, cause: str) -> None:
        """One cut is routine. A series is logged ever more rarely."""
        self.cuts += 1
        self.dialled_in_vain += self.cuts > 1 and self.route is Route.DIALLED
        if self.cuts > 1 and self.cuts.bit_count() == 1:
            got, total = self._assembly.received, self._assembly.total
            where = f", {got:,} bytes into a message of {total:,}" if total else ""
            series = f"the link to {self.name} was cut {self.cuts} times in one round"
            log.warning("%s, last after %g s%s: %s", series, self.age, where, cause)

    def _hang_up_if_ended(self) -> None:
        """The caller hangs up and the other end answers, which shows each that its last bytes arrived."""
        if self._said_end and self._heard_end and self._dialled and self._outbox is not None:
            self._outbox.close()

    def _use(self, outbox: Outbox | None) -> None:
        if self._outbox is not None:
            self._outbox.abandoned.set()
        self._outbox, self._assembly, self.age, self._quiet = outbox, Assembly(), 0.0, 0.0
        self._said_end, self._spoke, self.working = False, True, False
        self.silence.new_stream()
        self._announce()

    def _announce(self) -> None:
        self._changed.set()
        self._changed = asyncio.Event()
