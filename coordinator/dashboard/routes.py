"""What is served of one run, and of a standing consortium. Add to these routes, but never change one."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING
from weakref import WeakValueDictionary

from aiohttp import web

from coordinator.board import Board
from coordinator.dashboard.consortium import ConsortiumStatus, consortium_status, list_snapshot
from coordinator.dashboard.document import LIST, RUN, STUDY
from coordinator.dashboard.feed import Feed
from coordinator.dashboard.report import is_model_file
from coordinator.dashboard.server import WebRoutes, page_response, stream_response
from coordinator.dashboard.snapshot import Cached, Snapshots, history_csv, published
from coordinator.dashboard.status import RunStatus, encode, run_status
from coordinator.dashboard.study import StudyView
from dnadmm.analyses.reporting import result_of
from dnadmm.analyses.result import results_json
from dnadmm.analyses.saving import answer_json
from dnadmm.protocol.answer import Answer

if TYPE_CHECKING:
    from coordinator.standing.service import StandingCoordinator


def routes_for(shown: "Callable[[], Board] | StandingCoordinator") -> WebRoutes:
    return _OneOff(shown) if callable(shown) else _Standing(shown)


class _Run:
    """A run's board and status, with what its open pages share."""

    def __init__(self, board: Callable[[], Board], status: Callable[[Board, float], RunStatus]) -> None:
        snapshots = Snapshots()

        # Not a method: with no cycle of references, the last request to end frees all this at once.
        async def take() -> tuple[dict[str, bytes], int]:
            latest, now = board(), time.time()
            return snapshots.take(latest, published(latest), now, status(latest, now)), len(latest.sites)

        self.board, self._status = board, status
        self.feed = Feed(take)
        self.answer_file = Cached(answer_json)
        self.results_file = Cached[Answer, bytes](lambda answer: results_json(result_of(answer)))

    def status(self) -> RunStatus:
        return self._status(self.board(), time.time())


def _add_run(router: web.UrlDispatcher, root: str, find: Callable[[web.Request], Awaitable[_Run]]) -> None:
    async def status(request: web.Request) -> web.Response:
        run = await find(request)
        return web.json_response(body=encode(run.status()))

    async def events(request: web.Request) -> web.StreamResponse:
        run = await find(request)  # held for as long as the stream lasts
        return await stream_response(request, run.feed)

    async def history(request: web.Request) -> web.Response:
        run = await find(request)
        return web.Response(text=history_csv(run.board()), content_type="text/csv")

    async def model(request: web.Request) -> web.Response:
        run = await find(request)
        board = run.board()
        if (answer := published(board)) and is_model_file(answer):
            return web.json_response(body=run.answer_file.of(answer))
        return _not_found("model", board)

    async def results(request: web.Request) -> web.Response:
        run = await find(request)
        board = run.board()
        if answer := published(board):
            return web.json_response(body=run.results_file.of(answer))
        return _not_found("result", board)

    router.add_get(f"{root}api/status", status)
    router.add_get(f"{root}api/events", events, allow_head=False)
    router.add_get(f"{root}history.csv", history)
    router.add_get(f"{root}model.json", model)
    router.add_get(f"{root}results.json", results)


def _not_found(what: str, board: Board) -> web.Response:
    why = "the run has not given one" if board.study.publish else "the study does not publish it"
    return web.Response(status=404, text=f"There is no {what} here: {why}.\n")


def _add_metrics(
    router: web.UrlDispatcher, status: Callable[[], Awaitable[RunStatus | ConsortiumStatus]]
) -> None:
    async def answer(_: web.Request) -> web.Response:
        from coordinator.dashboard import metrics

        body = await asyncio.to_thread(metrics.exposition, await status())
        return web.Response(body=body, headers={"Content-Type": metrics.CONTENT_TYPE})

    router.add_get("/metrics", answer)


class _OneOff:
    home = RUN

    def __init__(self, board: Callable[[], Board]) -> None:
        self._run = _Run(board, run_status)

    def add_to(self, router: web.UrlDispatcher) -> None:
        _add_run(router, "/", self._find)
        _add_metrics(router, self._status)

    def close(self) -> None:
        self._run.feed.close()

    async def _find(self, _: web.Request) -> _Run:
        return self._run

    async def _status(self) -> RunStatus:
        return self._run.status()


class _Standing:
    home = LIST

    def __init__(self, service: "StandingCoordinator") -> None:
        self._service, self._feed = service, Feed(self._snapshot)
        self._watched = WeakValueDictionary[str, _Run]()  # a study is forgotten with its last request

    def add_to(self, router: web.UrlDispatcher) -> None:
        router.add_get("/api/status", self._list)
        router.add_get("/api/events", self._events, allow_head=False)
        router.add_get("/studies/{id}", self._redirect)
        router.add_get("/studies/{id}/", self._page)
        _add_run(router, "/studies/{id}/", self._find)
        _add_metrics(router, self._status)

    def close(self) -> None:
        for feed in (self._feed, *(run.feed for run in self._watched.values())):
            feed.close()

    async def _status(self) -> ConsortiumStatus:
        return await consortium_status(self._service, time.time())

    async def _snapshot(self) -> tuple[dict[str, bytes], int]:
        return list_snapshot(await self._status())

    async def _find(self, request: web.Request) -> _Run:
        study_id = request.match_info["id"]
        if not (run := self._watched.get(study_id)):
            if not (view := await StudyView.of(self._service.queue, study_id)):
                raise web.HTTPNotFound(text="This coordinator has no study with that id.\n")
            run = self._watched.setdefault(study_id, _Run(view.board, view.status))
        return run

    async def _list(self, _: web.Request) -> web.Response:
        return web.json_response(body=encode(await self._status()))

    async def _events(self, request: web.Request) -> web.StreamResponse:
        return await stream_response(request, self._feed)

    async def _page(self, request: web.Request) -> web.Response:
        await self._find(request)
        return page_response(STUDY)

    async def _redirect(self, request: web.Request) -> web.Response:
        """To a relative address, which holds behind a proxy's prefix."""
        await self._find(request)
        query = request.rel_url.raw_query_string
        return web.Response(
            status=308, headers={"Location": f"{request.match_info['id']}/{query and f'?{query}'}"}
        )
