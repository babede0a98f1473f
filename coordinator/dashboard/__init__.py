"""The coordinator's web page. `server` serves it, `status` is what it says, and `page/` draws it."""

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


@asynccontextmanager
async def serve_dashboard(
    shown: "Callable[[], Board] | StandingCoordinator", address: Address, token_file: Path | None = None
) -> AsyncIterator[str]:
    """Shows one run's board, or a consortium. Gives the page's URL, with the token if it needs one.

    The port opens at once, but the web server is loaded for the first caller: most short runs have none,
    and importing aiohttp would be a good part of their time.
    """
    token, loop = token_for(address, token_file), asyncio.get_running_loop()
    async with AsyncExitStack() as stack:
        listener = stack.enter_context(_listen(address))
        listener.setblocking(False)

        async def start() -> None:
            first = stack.enter_context(await _first_caller(listener))
            called.set()
            await asyncio.to_thread(import_module, "aiohttp.web")  # agents are heard meanwhile
            from coordinator.dashboard.routes import routes_for
            from coordinator.dashboard.server import Server

            server = Server(routes_for(shown), token)
            await server.start(listener, first)
            stack.push_async_callback(server.stop)

        called, starting = asyncio.Event(), loop.create_task(start())
        try:
            yield _url(address, listener.getsockname()[1], token)
        finally:
            if not called.is_set():
                starting.cancel()
            await asyncio.wait([starting])
            if not starting.cancelled():
                starting.result()


async def _first_caller(listener: socket.socket) -> socket.socket:
    while True:
        try:
            return (await asyncio.get_running_loop().sock_accept(listener))[0]
        except OSError:  # it has left already, or there is no file to spare
            await asyncio.sleep(0.1)


def _listen(address: Address) -> socket.socket:
    try:
        found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
        family, *_, where = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        both = address.is_wildcard and family == socket.AF_INET6 and socket.has_dualstack_ipv6()
        return socket.create_server(where, family=family, dualstack_ipv6=both)
    except (OSError, UnicodeError) as error:
        known = isinstance(error, OSError) and not isinstance(error, socket.gaierror) and error.errno
        cause = os.strerror(known).lower() if known else "no such host"
        raise InputError(
            f"cannot serve the dashboard on {address}: {cause}. Give another --dashboard (port 0 is any)"
        ) from None


def _url(address: Address, port: int, token: str | None) -> str:
    host = ("::1" if ":" in address.host else "127.0.0.1") if address.is_wildcard else address.host
    return f"http://{Address(host, port)}/" + (f"?token={quote(token, safe='')}" if token else "")
