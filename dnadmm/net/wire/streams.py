"""One end of a bidirectional stream, whether it was dialled or accepted.

A stream gets one standing reader and one writer: concurrent writes fail, and two ends that both write
before they read can deadlock.
"""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from typing import Any, Protocol

import grpc

from dnadmm.net.wire.codec import Codec, Malformed, Value

# What reading or writing raises when a stream has failed.
BROKEN = (grpc.RpcError, grpc.aio.BaseError, asyncio.InvalidStateError, OSError)

HANDSHAKE_SECONDS = 10.0

_CAPACITY = 64  # messages in an outbox
_MAX_CAUSE_LENGTH = 300
_GOODBYE_SECONDS = 2.0


class Stream(Protocol):
    async def read(self) -> Any: ...

    async def write(self, message: bytes, /) -> None: ...


class Outbox:
    """An outbox queues the messages for one stream.

    If it overflows, the stream ends, and its successor starts afresh. `split` cuts a message into the parts
    that are written.
    """

    def __init__(self, split: Callable[[bytes], Iterable[bytes]] = lambda data: (data,)) -> None:
        self._split = split
        self._waiting: deque[bytes] = deque()
        self._changed = asyncio.Event()
        self._closed = False
        self.abandoned = asyncio.Event()  # setting this ends the stream without writing what is left

    @property
    def busy(self) -> bool:
        return bool(self._waiting)

    def put(self, data: bytes) -> None:
        if len(self._waiting) >= _CAPACITY:
            self.abandoned.set()
        elif not self._closed:
            self._waiting.append(data)
            self._changed.set()

    def close(self) -> None:
        """End the stream once what is waiting has been written."""
        self._closed = True
        self._changed.set()

    async def drain_to(self, stream: Stream) -> None:
        """Write messages as they come, until the outbox is closed and empty."""
        while self._waiting or not self._closed:
            if self._waiting:
                for part in self._split(self._waiting.popleft()):
                    await stream.write(part)
            else:
                self._changed.clear()
                await self._changed.wait()


def cause(error: BaseException) -> str:
    """Describe one of the `BROKEN` errors, in gRPC's or the other end's words."""
    if isinstance(error, grpc.aio.AioRpcError):
        return (error.details() or error.code().name)[:_MAX_CAUSE_LENGTH]
    if isinstance(error, TimeoutError):
        return "no answer in time"
    return str(error) or type(error).__name__


async def receive(stream: Stream, codec: Codec[Value]) -> Value | None:
    """Read and decode the next message, or return None at the end of the stream."""
    data = await stream.read()
    return codec.decode(data) if isinstance(data, bytes) else None


async def greet(stream: Stream, message: bytes, codec: Codec[Value]) -> Value | None:
    """Send the first message of a dialled stream, and return the answer."""
    async with asyncio.timeout(HANDSHAKE_SECONDS):
        with suppress(*BROKEN):  # reading then raises the cause
            await stream.write(message)
        return await receive(stream, codec)


async def greeting(stream: Stream, codec: Codec[Value]) -> Value | None:
    """Return the first message of an accepted stream, or None unless a valid one comes in time."""
    with suppress(*BROKEN, Malformed):
        async with asyncio.timeout(HANDSHAKE_SECONDS):
            return await receive(stream, codec)
    return None


async def converse(
    stream: Stream, outbox: Outbox, codec: Codec[Value], deliver: Callable[[Value], Awaitable[None]]
) -> str:
    """Deliver what arrives and write what is in the outbox, until the stream ends.

    Return how the stream broke, or "" if it ended in good order. An unreadable message raises `Malformed`.
    """

    async def read() -> None:
        while (value := await receive(stream, codec)) is not None:
            await deliver(value)

    async def write() -> None:
        with suppress(*BROKEN):
            await outbox.drain_to(stream)
            if not isinstance(stream, grpc.aio.StreamStreamCall):
                return  # an accepted stream ends when its handler returns
            await stream.done_writing()
            await outbox.abandoned.wait()  # the other end hangs up once it has read everything
        await asyncio.sleep(_GOODBYE_SECONDS)  # for the reader to learn the cause

    reading = asyncio.create_task(read())
    tasks = [reading, asyncio.create_task(write()), asyncio.create_task(outbox.abandoned.wait())]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        if reading in done and not reading.cancelled():
            try:
                reading.result()
                return ""
            except BROKEN as error:
                return f"the connection broke ({cause(error)})"
        return "the connection broke"
    finally:
        for task in tasks:
            task.cancel()
