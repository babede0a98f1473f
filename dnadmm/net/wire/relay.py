"""A byte stream to another member, through the relay. It is for a connection with TLS of its own inside."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, replace

from dnadmm.base.address import Address
from dnadmm.net.tls.bundle import RELAY
from dnadmm.net.wire.codec import Codec
from dnadmm.net.wire.streams import BROKEN, greet, receive
from dnadmm.net.wire.stubs import relay_pb2
from dnadmm.net.wire.transport import Call, Transport

RELAY_METHOD = "/dnadmm.v1.Relay/Join"
RELAY_PROTOCOL = 1
PIECE_BYTES = 64 * 1024


@dataclass(frozen=True)
class Request:
    """A request asks the relay to join this stream with one from `recipient`, in the same run."""

    run: str
    sender: str
    recipient: str
    dials: bool  # whether the sender is the client of the connection inside, rather than its server
    protocol: int = RELAY_PROTOCOL

    @property
    def counterpart(self) -> "Request":
        """Return the request that the other end of the link sends."""
        return replace(self, sender=self.recipient, recipient=self.sender, dials=not self.dials)


@dataclass(frozen=True)
class Piece:
    """A piece is one message of a relayed stream. A member's first has its request, and the rest have data.

    The relay sends an empty piece when it admits the stream, another when the other end has come, and a last
    one when that end has no more to send.
    """

    request: Request | None = None
    data: bytes = b""


PIECES: Codec[Piece] = Codec(Piece, relay_pb2.Piece)


class HungUp(ConnectionError):
    def __init__(self) -> None:
        super().__init__("the relay ended the stream before the other end came")


class Pipe:
    """A pipe is a stream that the relay has admitted. Its methods raise one of `BROKEN`, or `Malformed`."""

    def __init__(self, call: Call) -> None:
        self._call = call

    async def joined(self) -> None:
        """Wait for the other end. The relay hangs up after a minute without it."""
        if await receive(self._call, PIECES) is None:
            raise HungUp

    async def read(self) -> bytes:
        """Return the next bytes from the other end, or b"" when it has no more."""
        piece = await receive(self._call, PIECES)
        return piece.data if piece else b""

    async def write(self, data: bytes) -> None:
        for start in range(0, len(data), PIECE_BYTES):
            await self._call.write(PIECES.encode(Piece(data=data[start : start + PIECE_BYTES])))

    async def splice(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """Carry a socket's bytes both ways until either end stops, and then close the socket."""

        async def send() -> None:
            with suppress(*BROKEN):  # reading then raises the cause
                with suppress(OSError):
                    while data := await reader.read(PIECE_BYTES):
                        await self.write(data)
                await self._call.done_writing()

        sending = asyncio.create_task(send())
        try:
            # Read to the end even if the socket closes first, or the socket's last bytes would be lost.
            while data := await self.read():
                if not writer.is_closing():
                    writer.write(data)
                    with suppress(OSError):
                        await writer.drain()
        finally:
            sending.cancel()
            writer.close()


@asynccontextmanager
async def relayed(transport: Transport, relay: Address, request: Request) -> AsyncIterator[Pipe]:
    """Open a pipe through the relay.

    The context is entered once the relay has admitted the stream, so a wait for `Pipe.joined` is a wait for
    the other end alone.
    """
    async with transport.call(relay, RELAY, RELAY_METHOD) as call:
        if await greet(call, PIECES.encode(Piece(request)), PIECES) is None:
            raise HungUp
        yield Pipe(call)
