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

BROKEN = (grpc.RpcError, grpc.aio.BaseError, asyncio.InvalidStateError, OSError)

HANDSHAKE_SECONDS = 10.0

_CAPACITY = 64
_GOODBYE_SECONDS = 2.0


class Stream(Protocol):
    async def read(self) -> Any: ...

    async def write(self, message: bytes, /) -> None: ...


class Outbox:
    """What waits to be written. If it overflows, the stream ends, and its successor starts afresh."""

    def __init__(self, split: Callable[[bytes], Iterable[bytes]] = lambda data: (data,)) -> None:
        self._split = split
        self._waiting: deque[bytes] = deque()
        self._stirred = asyncio.Event()
        self._closed = False
        self.abandoned = asyncio.Event()

    @property
    def busy(self) -> bool:
        return bool(self._waiting)

    def put(self, data: bytes) -> None:
        if len(self._waiting) >= _CAPACITY:
            self.abandoned.set()
        elif not self._closed:
            self._waiting.append(data)
            self._stirred.set()

    def close(self) -> None:
        """End the stream once what is waiting has been written."""
        self._closed = True
        self._stirred.set()

    async def drain_to(self, stream: Stream) -> None:
        while self._waiting or not self._closed:
            if self._waiting:
                for part in self._split(self._waiting.popleft()):
                    await stream.write(part)
            else:
                self._stirred.clear()
                await self._stirred.wait()


def cause(error: BaseException) -> str:
    """For one of `BROKEN`, in gRPC's or the other end's words."""
    if isinstance(error, grpc.aio.AioRpcError):
        return (error.details() or error.code().name)[:300]
    return "no answer in time" if isinstance(error, TimeoutError) else str(error) or type(error).__name__


async def receive(stream: Stream, codec: Codec[Value]) -> Value | None:
    """None at the end of the stream."""
    data = await stream.read()
    return codec.decode(data) if isinstance(data, bytes) else None


async def greet(stream: Stream, message: bytes, codec: Codec[Value]) -> Value | None:
    """The answer to the first message of a dialled stream."""
    async with asyncio.timeout(HANDSHAKE_SECONDS):
        with suppress(*BROKEN):  # reading then raises the cause
            await stream.write(message)
        return await receive(stream, codec)


async def greeting(stream: Stream, codec: Codec[Value]) -> Value | None:
    """The first message of an accepted stream, if a sound one comes in time."""
    with suppress(*BROKEN, Malformed):
        async with asyncio.timeout(HANDSHAKE_SECONDS):
            return await receive(stream, codec)
    return None


async def converse(
    stream: Stream, outbox: Outbox, codec: Codec[Value], deliver: Callable[[Value], Awaitable[None]]
) -> str:
    """Read and write until the stream ends. Says how it broke, unless in good order. Raises `Malformed`."""

    async def read() -> None:
        while (value := await receive(stream, codec)) is not None:
            await deliver(value)

    async def write() -> None:
        with suppress(*BROKEN):
            await outbox.drain_to(stream)
            if not isinstance(stream, grpc.aio.StreamStreamCall):
                return
            await stream.done_writing()
            await outbox.abandoned.wait()  # the other end hangs up once it has read everything
        await asyncio.sleep(_GOODBYE_SECONDS)  # for the reader to learn the cause

    tasks = [asyncio.create_task(job) for job in (read(), write(), outbox.abandoned.wait())]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        if tasks[0] in done and not tasks[0].cancelled():
            try:
                tasks[0].result()
                return ""
            except BROKEN as error:
                return f"the connection broke ({cause(error)})"
        return "the connection broke"
    finally:
        for task in tasks:
            task.cancel()
