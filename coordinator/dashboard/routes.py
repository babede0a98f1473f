"""The web application. It only reads, and its routes are an interface: add to them, but never change one."""

import asyncio
import logging
import socket
import time
from collections.abc import Callable
from contextlib import aclosing, suppress

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

from coordinator.board import Board
from coordinator.dashboard import access
from coordinator.dashboard.document import content_policy, document
from coordinator.dashboard.feed import Feed
from coordinator.dashboard.snapshot import Cached, history_csv, published
from coordinator.dashboard.status import encode, run_status
from dnadmm.model import Model
from dnadmm.model_file import model_json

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


class Server:
    def __init__(self, board: Callable[[], Board], token: str | None) -> None:
        self._board, self._token, self._feed = board, token, Feed(board)
        self._model_file = Cached[Model](model_json)
        app = web.Application(middlewares=[self._guard])
        app.on_response_prepare.append(self._add_headers)
        app.router.add_get("/", self._page)
        app.router.add_get("/api/status", self._status)
        app.router.add_get("/api/events", self._events, allow_head=False)
        app.router.add_get("/history.csv", self._history)
        app.router.add_get("/model.json", self._model)
        app.router.add_get("/metrics", self._metrics)
        app.router.add_get("/healthz", self._health)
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
        self._feed.close()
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

    @staticmethod
    async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(
            {
                "Content-Security-Policy": f"{content_policy()}; frame-ancestors 'none'",
                "Cross-Origin-Resource-Policy": "same-origin",
                "X-Content-Type-Options": "nosniff",
                "Referrer-Policy": "no-referrer",
                "Cache-Control": "no-store",
                "Server": "dn-admm",
            }
        )

    async def _page(self, request: web.Request) -> web.Response:
        response = web.Response(body=document(), content_type="text/html", charset="utf-8")
        secure = access.came_by_tls(request.headers)
        if self._token and (secure or not access.has_cookie(request.cookies, self._token)):
            response.headers["Set-Cookie"] = access.set_cookie(self._token, secure)
        return response

    async def _status(self, _: web.Request) -> web.Response:
        return web.json_response(body=encode(run_status(self._board(), time.time())))

    async def _events(self, request: web.Request) -> web.StreamResponse:
        response = web.StreamResponse(
            headers={"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}
        )
        with suppress(ConnectionError):
            await response.prepare(request)
            async with aclosing(self._feed.follow()) as events:
                async for event in events:
                    await response.write(event)
        return response

    async def _history(self, _: web.Request) -> web.Response:
        return web.Response(text=history_csv(self._board()), content_type="text/csv")

    async def _model(self, _: web.Request) -> web.Response:
        if model := published(self._board()):
            return web.json_response(body=self._model_file.of(model))
        why = "the run has not given one" if self._board().study.publish else "the study does not publish it"
        return web.Response(status=404, text=f"There is no model here: {why}.\n")

    async def _metrics(self, _: web.Request) -> web.Response:
        from coordinator.dashboard import metrics

        body = await asyncio.to_thread(metrics.exposition, run_status(self._board(), time.time()))
        return web.Response(body=body, headers={"Content-Type": metrics.CONTENT_TYPE})

    @staticmethod
    async def _health(_: web.Request) -> web.Response:
        return web.Response(text="ok\n")
