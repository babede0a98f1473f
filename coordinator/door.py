"""Stands before the coordinator's TLS port to log whom it turns away, which gRPC tells nobody.

It passes bytes on as they are. The handshake, and so every decision, is still gRPC's. It also warns of
members who will soon be turned away, because their certificates are about to expire.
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

_HANDSHAKE, _ENCRYPTED = b"\x16", b"\x17"  # kinds of TLS record (RFC 8446, 5.1)
_HEADER_BYTES, _ALERT_BYTES = 5, 24
_AGAIN_AFTER, _MOST_LOGGED = 60.0, 20  # seconds, and different callers within them
_PARTING = 0.5  # seconds

_NO_TLS = "it does not use TLS"
_FAILED = (
    "the TLS handshake failed, as it does if a certificate is missing, has expired or is from another "
    "study's CA. The caller's own log says which"
)

log = logging.getLogger("dnadmm")


@dataclass
class _Visit:
    """A server that refuses a caller's encrypted certificate answers with one alert at most."""

    opening: bytes = b""
    is_encrypted: bool = False
    answered: int = 0  # bytes, since then

    @property
    def fault(self) -> str:
        if not self.opening or self.answered > _ALERT_BYTES:
            return ""
        return _FAILED if self.opening == _HANDSHAKE else _NO_TLS

    async def inward(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError, asyncio.IncompleteReadError):
            while not self.is_encrypted:
                header = await reader.readexactly(_HEADER_BYTES)
                self.opening = self.opening or header[:1]
                if self.opening != _HANDSHAKE:
                    writer.write(header)
                    break
                writer.write(header + await reader.readexactly(int.from_bytes(header[-2:])))
                self.is_encrypted = header.startswith(_ENCRYPTED)
                await writer.drain()
            await sockets.copy(reader, writer)

    async def outward(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError):
            while self.answered <= _ALERT_BYTES and (block := await reader.read(2**12)):
                self.answered += len(block) * self.is_encrypted
                writer.write(block)
            await sockets.copy(reader, writer)


class Door:
    def __init__(self, transport: Transport) -> None:
        self.transport = transport
        self.certificates = ExpiryWatch()  # of the members who have called
        self._hosts: dict[int, str] = {}  # each caller's, by the port that gRPC sees in its place
        self._visits: set[asyncio.Task[None]] = set()
        self._logged: dict[tuple[str, str], float] = {}

    def host_of(self, context: Context) -> str:
        """Where the caller called from. Raises `InputError` if that is no IP address."""
        seen = Address.parse(unquote(context.peer()).partition(":")[2])
        return self._hosts.get(seen.port, seen.host)

    def note_certificate(self, context: Context, member: str) -> float:
        """Watches the certificate of a caller who is this member. Gives its end, or 0 without TLS."""
        if not (expiry := peer_expiry(context, member)):
            return 0.0
        self.certificates.watch(expiry)
        return expiry.time

    @asynccontextmanager
    async def serve(self, address: Address, handlers: Handlers) -> AsyncIterator[Address]:
        """As `Transport.serve` does."""
        async with AsyncExitStack() as stack:
            if not self.transport.bundle:
                yield await stack.enter_async_context(self.transport.serve(address, handlers))
                return
            stack.callback(asyncio.create_task(self.certificates.keep()).cancel)
            stack.push_async_callback(self._see_out)
            inner = await stack.enter_async_context(self.transport.serve(sockets.LOOPBACK, handlers))

            def arrive(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
                self._visits.add(visit := asyncio.create_task(self._attend(reader, writer, inner)))
                visit.add_done_callback(self._visits.discard)

            for listener in await sockets.listen(address):
                stack.callback(
                    (await asyncio.start_server(arrive, sock=listener, backlog=socket.SOMAXCONN)).close
                )
            yield replace(address, port=listener.getsockname()[1])

    async def _attend(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, inner: Address
    ) -> None:
        visit, host = _Visit(), (writer.get_extra_info("peername") or ("",))[0].removeprefix("::ffff:")
        with suppress(OSError):
            async with sockets.closing(writer):
                writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                connection = await sockets.connect(inner)
                port = connection.getsockname()[1]
                inner_reader, inner_writer = await asyncio.open_connection(sock=connection)
                async with sockets.closing(inner_writer):
                    self._hosts[port] = host
                    try:
                        await sockets.race(
                            visit.inward(reader, inner_writer), visit.outward(inner_reader, writer)
                        )
                    finally:
                        del self._hosts[port]
        if visit.fault:
            self._log(host, visit.fault)

    def _log(self, host: str, fault: str) -> None:
        now = time.monotonic()
        self._logged = {key: then for key, then in self._logged.items() if now < then + _AGAIN_AFTER}
        if (host, fault) not in self._logged and len(self._logged) < _MOST_LOGGED:
            self._logged[host, fault] = now
            log.warning("turned away a caller at %s: %s", host, fault)

    async def _see_out(self) -> None:
        if visits := set(self._visits):
            await asyncio.wait(visits, timeout=_PARTING)
            for visit in visits:
                visit.cancel()
            await asyncio.wait(visits)
