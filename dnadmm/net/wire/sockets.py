"""Plain TCP beside gRPC: the system's resolver, and a way in to gRPC, which cannot be handed a socket."""

import asyncio
import socket
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from typing import TypeAlias

from dnadmm.base.address import Address
from dnadmm.base.errors import InputError

Splice: TypeAlias = Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[object]]
"""A splice carries a connection's bytes onward, and those that come back, until either side ends."""

NO_PORT = "it cannot open the port that it is to listen on"
LOOPBACK = Address("127.0.0.1", 0)  # at any port

_CONNECT_SECONDS = 5.0  # for each of a name's addresses
_FLUSH_SECONDS = 2.0
_BLOCK_BYTES = 2**16


async def resolve(address: Address) -> list[Address]:
    """Return the host's IP addresses from the system's resolver, as other programs on this machine do.

    gRPC's own resolver knows nothing of NSS, and waits for any DNS.
    """
    if address.ip:
        return [address]
    try:
        found = await asyncio.get_running_loop().getaddrinfo(address.host, None, type=socket.SOCK_STREAM)
    except UnicodeError:
        raise socket.gaierror(socket.EAI_NONAME, "That is no host name") from None
    hosts = dict.fromkeys(str(socket_address[0]) for *_, socket_address in found)
    return [Address(host, address.port) for host in hosts]


def family(address: Address) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in address.host else socket.AF_INET


def grpc_target(addresses: list[Address]) -> str:
    """Return the target string that makes gRPC try each of these IP addresses.

    It can hold only one family, so IPv4 addresses are mapped to IPv6 if the two are mixed.
    """
    if all(family(address) is socket.AF_INET for address in addresses):
        return f"ipv4:{','.join(map(str, addresses))}"
    mapped = (each if ":" in each.host else Address(f"::ffff:{each.host}", each.port) for each in addresses)
    return f"ipv6:{','.join(map(str, mapped))}"


async def connect(address: Address) -> socket.socket:
    """Connect to the first of the host's addresses that answers, or raise `OSError`."""
    *others, last = await resolve(address)
    for each in others:
        with suppress(OSError):
            return await _connect(each)
    return await _connect(last)


async def _connect(address: Address) -> socket.socket:
    connection = socket.socket(family(address))
    try:
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        async with asyncio.timeout(_CONNECT_SECONDS):
            await asyncio.get_running_loop().sock_connect(connection, (address.host, address.port))
    except BaseException:
        connection.close()
        raise
    return connection


async def listen(address: Address) -> list[socket.socket]:
    """Listen at the host's first address, or raise `InputError`.

    Its other addresses get a listener on the same port, where they allow it.
    """
    try:
        first, *others = await resolve(address)
        listeners = [_listen(first)]
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (while")[0].lower()
        raise InputError(
            f"cannot listen on {address}: {cause}. Choose another address or port", NO_PORT
        ) from None
    port = listeners[0].getsockname()[1]
    for other in others:
        with suppress(OSError):
            listeners.append(_listen(Address(other.host, port)))
    return listeners


async def check_free(address: Address) -> None:
    """Raise `InputError` if nothing could listen at the address now."""
    for listener in await listen(address):
        listener.close()


def _listen(address: Address) -> socket.socket:
    if address.is_wildcard and socket.has_dualstack_ipv6():  # as gRPC does
        return socket.create_server(("::", address.port), family=socket.AF_INET6, dualstack_ipv6=True)
    return socket.create_server((address.host, address.port), family=family(address))


async def copy(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    """Copy bytes until the reader ends, or either side fails."""
    with suppress(OSError):
        while block := await reader.read(_BLOCK_BYTES):
            writer.write(block)
            await writer.drain()


async def race(*jobs: Awaitable[object]) -> int:
    """Run the jobs until one ends, and return its position or raise its error. The others are cancelled."""
    tasks = [asyncio.ensure_future(job) for job in jobs]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        first = next(task for task in tasks if task.done())
        if not first.cancelled():
            first.result()
        return tasks.index(first)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


@asynccontextmanager
async def closing(writer: asyncio.StreamWriter) -> AsyncIterator[None]:
    """Close the connection on leaving the context.

    What was written gets a moment to leave, but a peer that does not read cannot keep the connection open.
    """
    try:
        yield
        writer.close()
        with suppress(OSError):
            await asyncio.wait_for(asyncio.shield(writer.wait_closed()), _FLUSH_SECONDS)
    finally:
        writer.transport.abort()


@asynccontextmanager
async def bridge(splice: Splice) -> AsyncIterator[Address]:
    """Yield a loopback address for gRPC to dial, and hand its one connection to `splice`."""

    async def carry() -> None:
        with suppress(Exception):  # gRPC finds its connection closed, and its caller looks for the cause
            connection, _ = await asyncio.get_running_loop().sock_accept(listener)
            listener.close()
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            reader, writer = await asyncio.open_connection(sock=connection)
            async with closing(writer):
                await splice(reader, writer)

    with socket.create_server((LOOPBACK.host, 0)) as listener:
        listener.setblocking(False)
        carrying = asyncio.create_task(carry())
        try:
            yield Address(*listener.getsockname())
        finally:
            carrying.cancel()
            await asyncio.wait([carrying])


@asynccontextmanager
async def bridge_to(connection: socket.socket) -> AsyncIterator[Address]:
    """Yield a loopback address for gRPC to dial, which leads into a connection that is already open."""
    far_reader, far_writer = await asyncio.open_connection(sock=connection)

    async def splice(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        await race(copy(reader, far_writer), copy(far_reader, writer))

    try:
        async with bridge(splice) as near:
            yield near
    finally:
        far_writer.transport.abort()
