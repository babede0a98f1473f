"""The web server: who may look, and what every answer carries. It only reads."""

import asyncio
import logging
import socket
from contextlib import aclosing, suppress
from typing import Protocol

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

from coordinator.dashboard import access
from coordinator.dashboard.document import Page, content_policy, document
from coordinator.dashboard.feed import Feed
from dnadmm.base.errors import InputError

_FAREWELL = 0.25  # seconds for a slow page to take the final state
_NEEDS_TOKEN = (
    "This dashboard needs its token. Open the address that the coordinator printed, with ?token=…\n"
)
_WRONG_HOST = "Without a token, this dashboard answers only to localhost. See --token-file.\n"


def _is_our_fault(record: logging.LogRecord) -> bool:
    """A client that does not speak HTTP, such as one that tries TLS, is not worth a traceback."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


log = logging.getLogger("dnadmm.dashboard")
log.addFilter(_is_our_fault)


class WebRoutes(Protocol):
    """They are an interface: add to them, but never change one."""

    home: Page  # what `/` shows

    def add_to(self, router: web.UrlDispatcher) -> None: ...

    def close(self) -> None:
        """End every stream."""


class Server:
    def __init__(self, routes: WebRoutes, token: str | None) -> None:
        self._routes, self._token = routes, token
        app = web.Application(middlewares=[self._guard, _explain])
        app.on_response_prepare.append(self._add_headers)
        app.router.add_get("/", self._home)
        app.router.add_get("/healthz", self._health)
        routes.add_to(app.router)
        self._runner = web.AppRunner(
            app, access_log=None, logger=log, shutdown_timeout=_FAREWELL, handler_cancellation=True
        )

    async def start(self, listener: socket.socket, first: socket.socket) -> None:
        """`first` is a caller who has been accepted already."""
        await self._runner.setup()
        assert self._runner.server
        await asyncio.get_running_loop().connect_accepted_socket(self._runner.server, first)
        await web.SockSite(self._runner, listener).start()

    async def stop(self) -> None:
        server = self._runner.server
        transports = [each.transport for each in server.connections if each.transport] if server else []
        self._routes.close()
        await self._runner.cleanup()
        for transport in transports:
            if transport.get_write_buffer_size():  # it would stay open for a reader that has stopped reading
                transport.abort()
        await asyncio.sleep(0)

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path == "/healthz":
            return await handler(request)
        if not self._token and not access.names_loopback(request.headers.get("Host", "")):
            return web.Response(status=403, text=_WRONG_HOST)
        if self._token and not self._has_token(request, self._token):
            return web.Response(status=401, text=_NEEDS_TOKEN, headers={"WWW-Authenticate": "Bearer"})
        return await handler(request)

    @staticmethod
    def _has_token(request: web.Request, token: str) -> bool:
        scheme, _, bearer = request.headers.get("Authorization", "").partition(" ")
        return (
            access.matches(request.query.get("token", ""), token)
            or (scheme.lower() == "bearer" and access.matches(bearer.strip(), token))
            or access.has_cookie(request.cookies, token)
        )

    async def _add_headers(self, _: web.Request, response: web.StreamResponse) -> None:
        response.headers.setdefault("Content-Security-Policy", _policy(self._routes.home))
        response.headers.update(
            {
                "Cross-Origin-Resource-Policy": "same-origin",
                "X-Content-Type-Options": "nosniff",
                "Referrer-Policy": "no-referrer",
                "Cache-Control": "no-store",
                "Server": "dn-admm",
            }
        )

    async def _home(self, request: web.Request) -> web.Response:
        """Only this sets the cookie, which then holds for every page beneath it."""
        response = page_response(self._routes.home)
        secure = access.came_by_tls(request.headers)
        if self._token and (secure or not access.has_cookie(request.cookies, self._token)):
            response.headers["Set-Cookie"] = access.set_cookie(self._token, secure)
        return response

    @staticmethod
    async def _health(_: web.Request) -> web.Response:
        return web.Response(text="ok\n")


def page_response(page: Page) -> web.Response:
    headers = {"Content-Security-Policy": _policy(page)}
    return web.Response(body=document(page), content_type="text/html", charset="utf-8", headers=headers)


async def stream_response(request: web.Request, feed: Feed) -> web.StreamResponse:
    response = web.StreamResponse(headers={"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"})
    async with aclosing(feed.follow()) as events:
        first = await anext(events)  # while an error can still be the answer
        with suppress(ConnectionError, InputError):  # the page asks again
            await response.prepare(request)
            await response.write(first)
            async for event in events:
                await response.write(event)
    return response


@web.middleware
async def _explain(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except InputError as error:
        return web.Response(status=503, text=f"The coordinator cannot read its state: {error}\n")


def _policy(page: Page) -> str:
    return f"{content_policy(page)}; frame-ancestors 'none'"
