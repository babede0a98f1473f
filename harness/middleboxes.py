"""What stands between sites, on loopback and on the caller's event loop: tunnels and HTTP proxies."""

import asyncio
import base64
import socket
from contextlib import suppress

from dnadmm.base.address import Address
from dnadmm.net.wire.sockets import race


class Tunnel:
    """An async context manager, which forwards connections to `target`.

    `rate` is in bytes a second each way, and a connection is cut once `most` bytes have gone one way.
    """

    def __init__(self, target=None, rate=None, most=None):
        self.target, self.rate, self.most = target, rate, most
        self.connections, self.seen = 0, bytearray()
        self._tasks, self._swallowed = set(), 0

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._accept, sock=socket.create_server(("127.0.0.1", 0)))
        self.address = Address(*self._server.sockets[0].getsockname())
        return self

    async def __aexit__(self, *_):
        self._server.close()
        self.cut()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def cut(self):
        for task in self._tasks:
            task.cancel()

    def swallow(self):
        """The connections so far stay open and carry nothing, as when a firewall has forgotten them."""
        self._swallowed = self.connections

    def _accept(self, reader, writer):
        self.connections += 1
        self._tasks.add(task := asyncio.create_task(self._attend(reader, writer, self.connections)))
        task.add_done_callback(lambda _: writer.close())  # even if it is cut before it begins

    async def _attend(self, reader, writer, number):
        far = None
        try:
            with suppress(OSError, asyncio.IncompleteReadError):
                if target := await self._destination(reader, writer):
                    back, far = await asyncio.open_connection(target.host, target.port)
                    await race(self._copy(reader, far, number), self._copy(back, writer, number))
        finally:
            if far:
                far.close()

    async def _destination(self, reader, writer):
        return self.target

    async def _copy(self, reader, writer, number):
        total = 0
        while (block := await reader.read(2**14)) or number <= self._swallowed:
            if number <= self._swallowed:
                await asyncio.Event().wait()
            total += len(block)
            if self.most and total > self.most:
                return
            await asyncio.sleep(len(block) / self.rate if self.rate else 0)
            self.seen += block
            writer.write(block)
            await writer.drain()


class HttpProxy(Tunnel):
    """It knows the `names` as loopback. With `answer` it says only that, and with `target` it diverts.

    It counts the sign-ins that it has `refused`, and takes `delay` seconds over each request.
    """

    def __init__(self, credentials=None, names=(), answer=None, only=None, delay=0.0, **options):
        super().__init__(**options)
        self.credentials, self.names, self.answer, self.only = credentials, names, answer, only
        self.asked, self.refused, self.delay = [], 0, delay

    async def _destination(self, reader, writer):
        request = await reader.readuntil(b"\r\n\r\n")
        self.asked.append(wanted := Address.parse(request.split()[1].decode()))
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
