"""The dashboard is the coordinator's web page.

`server` and `routes` serve it. `status` and `consortium` work out what it says of a run and of a standing
consortium, `snapshot` and `feed` send that to browsers, and the files in `page/` draw it.
"""

import asyncio
import os
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote

from coordinator.board import Board
from coordinator.dashboard.access import token_for
from dnadmm.base.address import Address
from dnadmm.base.errors import InputError

if TYPE_CHECKING:
    from coordinator.standing.service import StandingCoordinator

_ACCEPT_RETRY_SECONDS = 0.1


@asynccontextmanager
async def serve_dashboard(
    shown: "Callable[[], Board] | StandingCoordinator", address: Address, token_file: Path | None = None
) -> AsyncIterator[str]:
    """Serve the page of one run's board, or of a consortium. Yield its URL, with the token if it needs one.

    The port opens at once, but the web server is loaded for the first caller: most short runs have none,
    and importing aiohttp would be a good part of their time.
    """
    token = token_for(address, token_file)
    has_caller = asyncio.Event()
    async with AsyncExitStack() as stack:
        listener = stack.enter_context(_listen(address))
        listener.setblocking(False)

        async def start_for_first_caller() -> None:
            first_caller = stack.enter_context(await _accept(listener))
            has_caller.set()
            await asyncio.to_thread(import_module, "aiohttp.web")  # in a thread, so agents are still heard
            from coordinator.dashboard.routes import routes_for
            from coordinator.dashboard.server import Server

            server = Server(routes_for(shown), token)
            await server.start(listener, first_caller)
            stack.push_async_callback(server.stop)

        starting = asyncio.create_task(start_for_first_caller())
        try:
            yield _url(address, listener.getsockname()[1], token)
        finally:
            # A server that has begun to start is left to finish, so that the stack can stop it.
            if not has_caller.is_set():
                starting.cancel()
            await asyncio.wait([starting])
            if not starting.cancelled():
                starting.result()


async def _accept(listener: socket.socket) -> socket.socket:
    """Wait for a caller, and return its connection."""
    while True:
        try:
            connection, _ = await asyncio.get_running_loop().sock_accept(listener)
        except OSError:  # the caller has left already, or there is no file descriptor to spare
            await asyncio.sleep(_ACCEPT_RETRY_SECONDS)
        else:
            return connection


def _listen(address: Address) -> socket.socket:
    """Open the port, on IPv4 if the host has such an address. The IPv6 wildcard takes both kinds."""
    try:
        found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
        family, *_, socket_address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        dual_stack = address.is_wildcard and family == socket.AF_INET6 and socket.has_dualstack_ipv6()
        return socket.create_server(socket_address, family=family, dualstack_ipv6=dual_stack)
    except (OSError, UnicodeError) as error:
        cause = "no such host"
        if isinstance(error, OSError) and not isinstance(error, socket.gaierror) and error.errno:
            cause = os.strerror(error.errno).lower()
        raise InputError(
            f"cannot serve the dashboard on {address}: {cause}. Give another --dashboard (port 0 is any)"
        ) from None


def _url(address: Address, port: int, token: str | None) -> str:
    """Return the URL to open on this machine. A wildcard cannot be dialled, so loopback stands for it."""
    host = address.host
    if address.is_wildcard:
        host = "::1" if ":" in host else "127.0.0.1"
    query = f"?token={quote(token, safe='')}" if token else ""
    return f"http://{Address(host, port)}/{query}"
