"""One edge of the graph, over however many streams it takes."""

import asyncio
from collections import deque
from dataclasses import replace
from typing import Protocol

from agent_service.dialling import Redial
from dnadmm.address import Address
from dnadmm.protocol.node import End, Message
from dnadmm.wire.codec import PEER_MESSAGES, Malformed
from dnadmm.wire.messages import Hello, PeerMessage, Pulse
from dnadmm.wire.streams import BROKEN, Outbox, Stream, converse, greet
from dnadmm.wire.transport import PEER_METHOD, Transport


class Listener(Protocol):
    """Links take `turn` before they call these, so that nothing reaches an agent while it computes."""

    turn: asyncio.Lock

    def connected(self, name: str, incarnation: str) -> None: ...

    def receive(self, name: str, message: Message) -> None: ...

    def blame(self, name: str, fault: str) -> None: ...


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
    def __init__(self, run: str, hello: Hello, listener: Listener, traffic: Traffic) -> None:
        self.name, self.greeting = hello.recipient, PEER_MESSAGES.encode(PeerMessage(run, hello))
        self._run, self._hello, self._listener, self._traffic = run, hello, listener, traffic
        self._outbox: Outbox | None = None
        self._dialling: tuple[Address, asyncio.Task[None]] | None = None
        self._said_end = self._heard_end = self._spoke = self._closed = False
        self._incarnation = ""
        self.superseded: deque[str] = deque(maxlen=16)  # the neighbour's earlier processes, which may thaw
        self.silence = 0.0  # seconds, counted by the driver
        self.over = asyncio.Event()  # both sides have said End, and the stream has closed

    @property
    def is_up(self) -> bool:
        return self._outbox is not None

    def send(self, content: Message | Pulse) -> None:
        """With no stream, this is dropped: the node sends what matters again on the next one."""
        if self._outbox is not None:
            self._outbox.put(self._traffic.seal(self._run, content))
            self._spoke, self._said_end = True, self._said_end or isinstance(content, End)
            self._hang_up_if_ended()

    def pulse(self) -> None:
        if self._outbox is not None and not (self._spoke or self._outbox.busy):
            self.send(Pulse())
        self._spoke = False

    def dial(self, transport: Transport, address: Address) -> None:
        if self._dialling and self._dialling[0] != address:
            self._dialling[1].cancel()
        elif self._dialling:
            return
        self._dialling = address, asyncio.create_task(self._keep_dialling(transport, address))

    def close(self) -> None:
        self._closed = True
        if self._dialling:
            self._dialling[1].cancel()
        self._abandon_stream()

    async def carry(self, stream: Stream, hello: Hello) -> None:
        """Use this stream, on which both sides have said Hello, until it ends or a newer one comes."""
        listener, outbox = self._listener, Outbox()

        async def deliver(message: PeerMessage) -> None:
            async with listener.turn:
                if self._outbox is outbox:
                    self._take(message)

        async with listener.turn:
            if self._closed:
                return
            if hello.incarnation != self._incarnation:
                self.superseded.append(self._incarnation)
            self._incarnation = hello.incarnation
            self._abandon_stream()
            self._outbox, self._said_end, self.silence = outbox, False, 0.0
            listener.connected(self.name, hello.incarnation)
        try:
            if await converse(stream, outbox, PEER_MESSAGES, deliver) or not self._dialling:
                self._note_if_over()
        except Malformed:
            async with listener.turn:
                listener.blame(self.name, "sent a message that cannot be read")
        finally:
            if self._outbox is outbox:
                self._outbox = None

    def _take(self, message: PeerMessage) -> None:
        self.silence, content = 0.0, message.content
        if message.run != self._run:
            self._listener.blame(self.name, "sent a frame from another run")
        elif not isinstance(content, Hello | Pulse):
            self._heard_end = self._heard_end or isinstance(content, End)
            self._listener.receive(self.name, content)
            self._hang_up_if_ended()

    def _hang_up_if_ended(self) -> None:
        if self._said_end and self._heard_end and self._outbox is not None:
            self._outbox.close()

    def _note_if_over(self) -> None:
        if self._said_end and self._heard_end:
            self.over.set()

    def _abandon_stream(self) -> None:
        if self._outbox is not None:
            self._outbox.abandoned.set()
        self._outbox = None

    async def _keep_dialling(self, transport: Transport, address: Address) -> None:
        redial = Redial(transport, self.name)
        while True:
            failure = None
            try:
                async with transport.call(address, self.name, PEER_METHOD) as call:
                    answer = await greet(call, self.greeting, PEER_MESSAGES)
                    if answer and (hello := self._expected(answer)):
                        redial.connected()
                        await self.carry(call, hello)
            except (*BROKEN, Malformed) as error:
                failure = error
            if self.over.is_set():
                return
            await redial.explain(address, failure)
            await redial.pause(failure)

    def _expected(self, answer: PeerMessage) -> Hello | None:
        own, hello = self._hello, answer.content
        if not isinstance(hello, Hello):
            return None
        mirrored = replace(own, sender=own.recipient, recipient=own.sender, incarnation=hello.incarnation)
        return hello if answer == PeerMessage(self._run, mirrored) else None
