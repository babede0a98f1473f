"""One edge of the graph, over however many streams it takes. `routes` finds the streams.

A link has one stream at a time, and a newer one always replaces it. A stream begins with a Hello from each
side, and then carries the node's frames, with a pulse in any tick that has nothing else. It ends in good
order once both sides have sent End. Any other end of a stream is a cut, which the link counts and outlives.
"""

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
_PATIENCE = 15.0
_PATIENCE_AT_REVISION_0 = 60.0
_WRONG_KEY_LAPSE = 5.0  # seconds. A neighbour tries again sooner, so one stray call is not taken for it
_NO_FRAME = (-1, -1)  # an epoch and round before those of every frame

log = logging.getLogger("dnadmm")


class Route(Enum):
    """A route is how a stream came about: the neighbour dialled, this agent did, or the relay joined them."""

    ACCEPTED = auto()
    DIALLED = auto()
    RELAYED = auto()


class Listener(Protocol):
    """A link tells its listener what happens on it. In each method, `name` is the neighbour's."""

    def connected(self, name: str, incarnation: str) -> None:
        """Note that a new stream is up. `incarnation` identifies the neighbour's process."""

    def receive(self, name: str, message: Message) -> None: ...

    def blame(self, name: str, fault: str) -> None:
        """End the run, because the neighbour has broken the protocol."""

    def refused(self, name: str, reason: str) -> None:
        """Note that this agent has turned away a stream in the neighbour's name."""

    async def wait_for_room(self) -> None:
        """Wait until the listener can take more messages."""


class Traffic:
    """This encodes all that an agent sends to its neighbours, and counts the bytes.

    Most neighbours get the same frame in a round, so the latest encoding is kept and used again.
    """

    def __init__(self) -> None:
        self.bytes_sent = 0
        self._last_content: object = None
        self._last_encoded = b""

    def encode(self, run: str, content: Message | Pulse) -> bytes:
        if content is not self._last_content:
            self._last_encoded = PEER_MESSAGES.encode(PeerMessage(run, content))
            self._last_content = content
        self.bytes_sent += len(self._last_encoded)
        return self._last_encoded


class Link:
    """A link is an agent's connection to one neighbour. Its clocks, in seconds, advance only by `tick`."""

    def __init__(self, run: str, hello: Hello, listener: Listener, traffic: Traffic) -> None:
        self.name = hello.recipient  # the neighbour's
        self.hello = hello  # this agent's own
        self._run = run
        self._listener = listener
        self._traffic = traffic
        self._changed = asyncio.Event()
        self._closed = False
        self.is_over = False  # both sides have said End, and the stream has closed

        # The latest stream.
        self._outbox: Outbox | None = None  # None while the link is down
        self._assembly = Assembly()
        self.route: Route | None = None
        self._dialled = False  # whether this agent is its caller
        self._said_end = False
        self._sent_this_tick = False
        self._quiet_seconds = 0.0  # since anything came over it
        self.age = 0.0  # since the link last came up or went down

        # The neighbour.
        self._incarnation = ""
        self._revision = 0
        self.superseded: deque[str] = deque(maxlen=16)  # its earlier processes, which may only be frozen
        self._newest_frame = _NO_FRAME  # as its epoch and round
        self._heard_end = False
        self.working = False  # it says that it is in a long round
        self.silence = Silence()

        # Failures.
        self.cuts = 0  # since the last new frame
        self._stalls = 0  # those of the cuts that this agent made because nothing came
        self.repeated_direct_cuts = 0  # cuts, after the first of a round, of streams that it dialled directly
        self._since_wrong_key = math.inf

    @property
    def is_up(self) -> bool:
        return self._outbox is not None

    @property
    def wrong_key(self) -> bool:
        """Tell whether the link is down, and someone without the pinned key keeps coming as the neighbour."""
        return not self.is_up and self._since_wrong_key < _WRONG_KEY_LAPSE

    def change(self) -> Awaitable[object]:
        """Wait for the link's next change, which comes with the next tick at the latest."""
        return self._changed.wait()

    async def until(self, condition: Callable[[], object]) -> None:
        """Wait until the condition holds. It must be about this link's route, clocks, or being up or over."""
        while not condition():
            await self.change()

    def send(self, content: Message | Pulse) -> None:
        """Queue a message. With no stream it is dropped: the node sends what matters again on the next."""
        if self._outbox is None:
            return
        self._outbox.put(self._traffic.encode(self._run, content))
        self._sent_this_tick = True
        if isinstance(content, End):
            self._said_end = True
        self._hang_up_if_ended()

    def tick(self, working: bool) -> None:
        """Advance the clocks, send a pulse if nothing else was sent, and drop a stream that seems dead.

        `working` says that this agent is in a long round. The neighbour's silence does not count then, since
        this agent is too busy to need it.
        """
        if self._outbox is not None and not (self._sent_this_tick or self._outbox.busy):
            self.send(Pulse(working))
        self._sent_this_tick = False
        self.age += TICK
        self._quiet_seconds += TICK
        self._since_wrong_key += TICK
        self.silence.tick(0 if working else TICK)
        patience = (_PATIENCE if self._revision else _PATIENCE_AT_REVISION_0) * 2**self._stalls
        if self.is_up and self._quiet_seconds > patience:
            self._stalls += 1
            self._note_cut(f"nothing came over it for {patience:g} s")
            self._use(None)
        self._wake_waiters()

    def close(self) -> None:
        self._closed = True
        self._use(None)

    def note_wrong_key(self) -> None:
        self._since_wrong_key = 0.0

    async def open(self, call: Stream, route: Route, transport: Transport) -> Hello | None:
        """Say Hello on a stream that this agent dialled. Return the answer, if it is the neighbour's."""
        own = proofs.with_challenge(transport, replace(self.hello, relayed=route is Route.RELAYED))
        answer = await greet(call, PEER_MESSAGES.encode(PeerMessage(self._run, own)), PEER_MESSAGES)
        if not answer or answer.run != self._run or not isinstance(answer.content, Hello):
            return None
        hello = answer.content
        if why := proofs.objection(transport, self._run, own, hello):
            self.note_wrong_key()
            self._listener.refused(
                self.name, f"it answered without the key that {own.sender} pins for it: {why}"
            )
            return None
        is_counterpart = (
            hello.protocol == own.protocol
            and hello.generation == own.generation
            and hello.sender == own.recipient
            and hello.recipient == own.sender
        )
        return hello if is_counterpart else None

    async def carry(self, stream: Stream, hello: Hello, route: Route, dialled: bool) -> None:
        """Use this stream, on which both sides have said Hello, until it ends or a newer one comes."""
        # An agent of revision 0 cannot read fragments.
        outbox = Outbox(partial(in_fragments, self._run)) if hello.revision else Outbox()

        async def deliver(message: PeerMessage) -> None:
            await self._listener.wait_for_room()
            if self._outbox is outbox:
                self._handle(message)

        if self._closed:
            return
        self._note_neighbour(hello, route)
        self._dialled = dialled
        self._since_wrong_key = math.inf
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
                    # A caller whose stream broke cannot know that its End arrived, so it dials again.
                    self.is_over = not (fault and dialled)
                else:
                    self._note_cut(fault or "the other end, or something on the way, closed the connection")
                self._use(None)

    def _note_neighbour(self, hello: Hello, route: Route) -> None:
        """Record which process of the neighbour is on a new stream, and by which route it came."""
        if hello.incarnation != self._incarnation:
            self.superseded.append(self._incarnation)
            self._newest_frame = _NO_FRAME
        if route is not self.route and Route.RELAYED in (route, self.route):
            how = "through the relay" if route is Route.RELAYED else "directly"
            log.info("linked to %s %s", self.name, how)
        self._incarnation = hello.incarnation
        self._revision = hello.revision
        self.route = route

    def _handle(self, message: PeerMessage) -> None:
        self._quiet_seconds = 0.0
        content = message.content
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
                self._handle(whole)

    def _note_arrival(self, message: Message) -> None:
        """Count a message as progress, unless it had already come on an earlier stream."""
        if isinstance(message, End):
            if self._heard_end:
                return
            self._heard_end = True
        else:
            position = (message.epoch, message.round)
            if position <= self._newest_frame:
                return
            self._newest_frame = position
        self.silence.new_message()
        self.working = False
        self.cuts = 0
        self._stalls = 0

    def _note_cut(self, cause: str) -> None:
        """Count a cut. One is routine, so only the 2nd, 4th, 8th and so on of a round are logged."""
        self.cuts += 1
        if self.cuts == 1:
            return
        if self.route is Route.DIALLED:
            self.repeated_direct_cuts += 1
        is_power_of_two = self.cuts.bit_count() == 1
        if is_power_of_two:
            total = self._assembly.total
            where = f", {self._assembly.received:,} bytes into a message of {total:,}" if total else ""
            series = f"the link to {self.name} was cut {self.cuts} times in one round"
            log.warning("%s, last after %g s%s: %s", series, self.age, where, cause)

    def _hang_up_if_ended(self) -> None:
        """Close a stream that this agent dialled, once both sides have said End.

        The caller hangs up and the other end answers, which shows each that its last bytes arrived.
        """
        if self._said_end and self._heard_end and self._dialled and self._outbox is not None:
            self._outbox.close()

    def _use(self, outbox: Outbox | None) -> None:
        """Abandon the current stream for the one that this outbox feeds, or for none."""
        if self._outbox is not None:
            self._outbox.abandoned.set()
        self._outbox = outbox
        self._assembly = Assembly()
        self.age = 0.0
        self._quiet_seconds = 0.0
        self._said_end = False
        self._sent_this_tick = True  # the Hello counts
        self.working = False
        self.silence.new_stream()
        self._wake_waiters()

    def _wake_waiters(self) -> None:
        self._changed.set()
        self._changed = asyncio.Event()
