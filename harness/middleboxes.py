"""Tunnels and HTTP proxies to put between sites. They run on loopback and on the caller's event loop."""

import asyncio
import base64
import socket
from contextlib import suppress

from dnadmm.base.address import Address
from dnadmm.net.wire.sockets import race

_BLOCK_BYTES = 2**14


class Tunnel:
    """An async context manager, which forwards connections to `target`.

    `rate` is in bytes a second each way, and a connection is cut once `most` bytes have gone one way.
    """

    def __init__(self, target=None, rate=None, most=None):
        self.target = target
        self.rate = rate
        self.most = most
        self.connections = 0  # how many it has accepted; they are numbered from 1
        self.seen = bytearray()  # all that it has forwarded, either way
        self._tasks = set()
        self._last_swallowed = 0  # connections up to this number carry nothing

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._accept, sock=socket.create_server(("127.0.0.1", 0)))
        self.address = Address(*self._server.sockets[0].getsockname())
        return self

    async def __aexit__(self, *_):
        self._server.close()
        self.cut()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def cut(self):
        """Close every connection so far. New ones are still accepted."""
        for task in self._tasks:
            task.cancel()

    def swallow(self):
        """Keep the connections so far open but carry nothing, as when a firewall has forgotten them."""
        self._last_swallowed = self.connections

    def _accept(self, reader, writer):
        self.connections += 1
        task = asyncio.create_task(self._forward(reader, writer, self.connections))
        self._tasks.add(task)
        task.add_done_callback(lambda _: writer.close())  # even if it is cut before it begins

    async def _forward(self, reader, writer, number):
        """Connect a client to its destination, and copy both ways until either way ends."""
        target_writer = None
        try:
            with suppress(OSError, asyncio.IncompleteReadError):
                if target := await self._destination(reader, writer):
                    target_reader, target_writer = await asyncio.open_connection(target.host, target.port)
                    await race(
                        self._copy(reader, target_writer, number), self._copy(target_reader, writer, number)
                    )
        finally:
            if target_writer:
                target_writer.close()

    async def _destination(self, reader, writer):
        """Return the address to which a new connection goes, or None to close it."""
        return self.target

    async def _copy(self, reader, writer, number):
        """Copy one direction of the connection with this number."""
        total = 0
        while True:
            block = await reader.read(_BLOCK_BYTES)
            if number <= self._last_swallowed:
                await asyncio.Event().wait()  # for ever, so that not even the end of the stream is passed on
            if not block:
                return
            total += len(block)
            if self.most and total > self.most:
                return
            await asyncio.sleep(len(block) / self.rate if self.rate else 0)
            self.seen += block
            writer.write(block)
            await writer.drain()


class HttpProxy(Tunnel):
    """An HTTP proxy that answers CONNECT requests, and reaches only loopback.

    It demands `credentials` ("user:password") if there are any, and resolves the host `names` to loopback.
    With `answer` it replies to every request with just those bytes. With `only` it forbids every other
    address, and with `target` it diverts every connection there. It takes `delay` seconds over each request.
    """

    def __init__(self, credentials=None, names=(), answer=None, only=None, delay=0.0, **options):
        super().__init__(**options)
        self.credentials = credentials
        self.names = names
        self.answer = answer
        self.only = only
        self.delay = delay
        self.asked = []  # the address in each request
        self.refused = 0  # how many sign-ins it has refused

    async def _destination(self, reader, writer):
        request = await reader.readuntil(b"\r\n\r\n")
        wanted = Address.parse(request.split()[1].decode())
        self.asked.append(wanted)
        await asyncio.sleep(self.delay)
        if self.answer:
            writer.write(self.answer)
        elif self.only not in (None, wanted):
            writer.write(b"HTTP/1.1 403 Forbidden\r\n\r\n")
        elif self.credentials and b"Basic " + base64.b64encode(self.credentials.encode()) not in request:
            self.refused += 1
            writer.write(b'HTTP/1.1 407 Who?\r\nProxy-Authenticate: Basic realm="x"\r\n\r\n')
        elif wanted.is_loopback or wanted.host in self.names:
            writer.write(b"HTTP/1.0 200 Connection established\r\nProxy-agent: test\r\n\r\n")
            return self.target or Address("127.0.0.1", wanted.port)
        else:
            writer.write(b"HTTP/1.1 503 Unknown host\r\n\r\n")
        return None
