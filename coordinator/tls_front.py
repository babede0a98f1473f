"""A TCP front for the coordinator's TLS port, which logs the callers that gRPC turns away without a word.

The gRPC server listens on loopback, and the front passes bytes to and from it as they are. The handshake, and
so every decision, is still gRPC's. The front only watches the first TLS records to see how it ended.

It also warns of members who will soon be turned away, because their certificates are about to expire.
"""

import asyncio
import logging
import socket
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass, replace
from urllib.parse import unquote

from dnadmm.base.address import Address
from dnadmm.net.tls.bundle import peer_expiry
from dnadmm.net.tls.expiry import ExpiryWatch
from dnadmm.net.wire import sockets
from dnadmm.net.wire.transport import Context, Handlers, Transport

# A TLS record's header begins with a byte for its type, and ends with two for its length (RFC 8446, 5.1).
_HANDSHAKE = b"\x16"
_ENCRYPTED = b"\x17"
_HEADER_BYTES = 5
_ALERT_BYTES = 24  # of one encrypted alert, with its header
_BLOCK_BYTES = 2**12

_LOG_AGAIN_AFTER = 60.0  # seconds
_MOST_LOGGED = 20  # different callers within that time
_CLOSING_SECONDS = 0.5

_NO_TLS = "it does not use TLS"
_HANDSHAKE_FAILED = (
    "the TLS handshake failed, as it does if a certificate is missing, has expired or is from another "
    "study's CA. The caller's own log says which"
)

log = logging.getLogger("dnadmm")


@dataclass
class _Handshake:
    """This follows the start of one connection, to tell afterwards whether the server refused the caller.

    A server that refuses a caller's encrypted certificate answers with one alert at most. So any longer
    answer to the caller's first encrypted record means that the caller was admitted.
    """

    first_byte: bytes = b""  # that the caller sent
    is_encrypted: bool = False  # whether the caller has sent an encrypted record
    answered: int = 0  # bytes that the server has sent since that record

    @property
    def fault(self) -> str:
        """Say why the caller was turned away, or return "" if it was admitted or sent nothing."""
        if not self.first_byte or self.answered > _ALERT_BYTES:
            return ""
        return _HANDSHAKE_FAILED if self.first_byte == _HANDSHAKE else _NO_TLS

    async def copy_to_server(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """Pass on the caller's bytes, one record at a time until the first encrypted one."""
        with suppress(OSError, asyncio.IncompleteReadError):
            while not self.is_encrypted:
                header = await reader.readexactly(_HEADER_BYTES)
                self.first_byte = self.first_byte or header[:1]
                if self.first_byte != _HANDSHAKE:
                    writer.write(header)
                    break
                body = await reader.readexactly(int.from_bytes(header[-2:]))
                writer.write(header + body)
                self.is_encrypted = header.startswith(_ENCRYPTED)
                await writer.drain()
            await sockets.copy(reader, writer)

    async def copy_to_caller(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """Pass on the server's bytes, and count them until they are more than an alert."""
        with suppress(OSError):
            while self.answered <= _ALERT_BYTES and (block := await reader.read(_BLOCK_BYTES)):
                if self.is_encrypted:
                    self.answered += len(block)
                writer.write(block)
            await sockets.copy(reader, writer)


class TlsFront:
    """This serves the coordinator's methods, and knows each caller's real host and certificate."""

    def __init__(self, transport: Transport) -> None:
        self.transport = transport
        self.certificates = ExpiryWatch()  # of the members who have called
        self._hosts: dict[int, str] = {}  # each caller's, by the port that gRPC sees in its place
        self._connections: set[asyncio.Task[None]] = set()
        self._logged: dict[tuple[str, str], float] = {}  # when each host and fault was last logged

    def host_of(self, context: Context) -> str:
        """Return the host that the caller called from, or raise `InputError` if that is no IP address."""
        seen = Address.parse(unquote(context.peer()).partition(":")[2])
        return self._hosts.get(seen.port, seen.host)

    def note_certificate(self, context: Context, member: str) -> float:
        """Watch the certificate of a caller who is this member. Return its expiry time, or 0 without TLS."""
        expiry = peer_expiry(context, member)
        if not expiry:
            return 0.0
        self.certificates.watch(expiry)
        return expiry.time

    @asynccontextmanager
    async def serve(self, address: Address, handlers: Handlers) -> AsyncIterator[Address]:
        """Serve these methods, and yield the address with the port that was bound.

        Without TLS there is no handshake to watch, so gRPC listens at the address itself.
        """
        async with AsyncExitStack() as stack:
            if not self.transport.bundle:
                yield await stack.enter_async_context(self.transport.serve(address, handlers))
                return
            watching = asyncio.create_task(self.certificates.keep_warning())
            stack.callback(watching.cancel)
            stack.push_async_callback(self._close_connections)
            grpc_address = await stack.enter_async_context(self.transport.serve(sockets.LOOPBACK, handlers))

            def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
                connection = asyncio.create_task(self._forward(reader, writer, grpc_address))
                self._connections.add(connection)
                connection.add_done_callback(self._connections.discard)

            listeners = await sockets.listen(address)
            for listener in listeners:
                server = await asyncio.start_server(accept, sock=listener, backlog=socket.SOMAXCONN)
                stack.callback(server.close)
            yield replace(address, port=listeners[-1].getsockname()[1])

    async def _forward(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, grpc_address: Address
    ) -> None:
        """Carry one caller's connection to the gRPC server, and log the caller if it was turned away."""
        handshake = _Handshake()
        peer = writer.get_extra_info("peername")
        host = peer[0].removeprefix("::ffff:") if peer else ""
        with suppress(OSError):
            async with sockets.closing(writer):
                writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                connection = await sockets.connect(grpc_address)
                port = connection.getsockname()[1]
                grpc_reader, grpc_writer = await asyncio.open_connection(sock=connection)
                async with sockets.closing(grpc_writer):
                    self._hosts[port] = host
                    try:
                        await sockets.race(
                            handshake.copy_to_server(reader, grpc_writer),
                            handshake.copy_to_caller(grpc_reader, writer),
                        )
                    finally:
                        del self._hosts[port]
        if handshake.fault:
            self._log_refusal(host, handshake.fault)

    def _log_refusal(self, host: str, fault: str) -> None:
        """Log a refusal, unless the same one, or too many others, were logged within the last minute."""
        now = time.monotonic()
        self._logged = {key: then for key, then in self._logged.items() if now < then + _LOG_AGAIN_AFTER}
        if (host, fault) not in self._logged and len(self._logged) < _MOST_LOGGED:
            self._logged[host, fault] = now
            log.warning("turned away a caller at %s: %s", host, fault)

    async def _close_connections(self) -> None:
        """Give the open connections a moment to end, and then cancel them."""
        connections = set(self._connections)
        if not connections:
            return
        await asyncio.wait(connections, timeout=_CLOSING_SECONDS)
        for connection in connections:
            connection.cancel()
        await asyncio.wait(connections)
