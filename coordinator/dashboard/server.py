"""The web server checks who may look, and adds the headers that every response carries. It only reads."""

import asyncio
import logging
import socket
from contextlib import aclosing, suppress
from typing import Protocol

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

from coordinator.dashboard import access
from coordinator.dashboard.document import Page, content_policy, page_html
from coordinator.dashboard.feed import Feed
from dnadmm.base.errors import InputError

_SHUTDOWN_SECONDS = 0.25  # for a slow page to take the final state
_NEEDS_TOKEN = (
    "This dashboard needs its token. Open the address that the coordinator printed, with ?token=…\n"
)
_WRONG_HOST = "Without a token, this dashboard answers only to localhost. See --token-file.\n"


def _is_our_fault(record: logging.LogRecord) -> bool:
    """Tell whether to log this record. A client that does not speak HTTP is not worth a traceback.

    One that tries TLS on this port is the usual case.
    """
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


log = logging.getLogger("dnadmm.dashboard")
log.addFilter(_is_our_fault)


class WebRoutes(Protocol):
    """These are the routes that a server offers. Users rely on them: add more, but never change one."""

    home: Page  # what `/` shows

    def add_to(self, router: web.UrlDispatcher) -> None: ...

    def close(self) -> None:
        """End every stream."""


class Server:
    """This serves the routes to whoever has the token or, if there is none, to callers of localhost."""

    def __init__(self, routes: WebRoutes, token: str | None) -> None:
        self._routes = routes
        self._token = token
        app = web.Application(middlewares=[self._check_access, _explain_unreadable_state])
        app.on_response_prepare.append(self._add_headers)
        app.router.add_get("/", self._home)
        app.router.add_get("/healthz", self._health)
        routes.add_to(app.router)
        self._runner = web.AppRunner(
            app, access_log=None, logger=log, shutdown_timeout=_SHUTDOWN_SECONDS, handler_cancellation=True
        )

    async def start(self, listener: socket.socket, first_caller: socket.socket) -> None:
        """Serve the caller who has been accepted already, and then all who come to the listener."""
        await self._runner.setup()
        assert self._runner.server
        await asyncio.get_running_loop().connect_accepted_socket(self._runner.server, first_caller)
        await web.SockSite(self._runner, listener).start()

    async def stop(self) -> None:
        """End every stream, and close every connection."""
        server = self._runner.server
        transports = [each.transport for each in server.connections if each.transport] if server else []
        self._routes.close()
        await self._runner.cleanup()
        for transport in transports:
            if transport.get_write_buffer_size():  # it would stay open for a reader that has stopped reading
                transport.abort()
        await asyncio.sleep(0)  # an aborted transport closes in the loop's next turn

    @web.middleware
    async def _check_access(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Refuse a request from someone who may not look. Anyone may ask for `/healthz`."""
        if request.path == "/healthz":
            return await handler(request)
        if not self._token and not access.names_loopback(request.headers.get("Host", "")):
            return web.Response(status=403, text=_WRONG_HOST)
        if self._token and not self._has_token(request, self._token):
            return web.Response(status=401, text=_NEEDS_TOKEN, headers={"WWW-Authenticate": "Bearer"})
        return await handler(request)

    @staticmethod
    def _has_token(request: web.Request, token: str) -> bool:
        """Tell whether the request has the token in its query or as a bearer token, or has its cookie."""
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
        """Serve the home page. Only this sets the cookie, which then holds for every page beneath it."""
        response = page_response(self._routes.home)
        secure = access.came_by_tls(request.headers)
        if self._token and (secure or not access.has_cookie(request.cookies, self._token)):
            response.headers["Set-Cookie"] = access.set_cookie_header(self._token, secure)
        return response

    @staticmethod
    async def _health(_: web.Request) -> web.Response:
        return web.Response(text="ok\n")


def page_response(page: Page) -> web.Response:
    headers = {"Content-Security-Policy": _policy(page)}
    return web.Response(body=page_html(page), content_type="text/html", charset="utf-8", headers=headers)


async def stream_response(request: web.Request, feed: Feed) -> web.StreamResponse:
    """Send the feed as server-sent events, until it closes or the browser leaves."""
    response = web.StreamResponse(headers={"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"})
    async with aclosing(feed.follow()) as events:
        first = await anext(events)  # before the headers, so that an error can still be the response
        with suppress(ConnectionError, InputError):  # the page will connect again
            await response.prepare(request)
            await response.write(first)
            async for event in events:
                await response.write(event)
    return response


@web.middleware
async def _explain_unreadable_state(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Turn a failure to read the coordinator's state into a 503 that gives the cause."""
    try:
        return await handler(request)
    except InputError as error:
        return web.Response(status=503, text=f"The coordinator cannot read its state: {error}\n")


def _policy(page: Page) -> str:
    """Return the page's Content-Security-Policy, with the ban on framing that only a header can carry."""
    return f"{content_policy(page)}; frame-ancestors 'none'"
