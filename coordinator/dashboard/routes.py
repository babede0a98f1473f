"""These are the routes for one run and for a standing consortium. Add more, but never change one."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING
from weakref import WeakValueDictionary

from aiohttp import web

from coordinator.board import Board
from coordinator.dashboard.consortium import ConsortiumStatus, consortium_status, list_snapshot
from coordinator.dashboard.document import LIST_PAGE, RUN_PAGE, STUDY_PAGE
from coordinator.dashboard.feed import Feed, Snapshot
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
    """Return the routes for one run, given a function that returns its board, or for a consortium."""
    return _SingleRunRoutes(shown) if callable(shown) else _ConsortiumRoutes(shown)


class _ServedRun:
    """This holds a run's board and status, with the feed and the files that all requests for it share."""

    def __init__(self, board: Callable[[], Board], status: Callable[[Board, float], RunStatus]) -> None:
        snapshots = Snapshots()

        # This is not a method: with no cycle of references, the last request to end frees all this at once.
        async def take_snapshot() -> Snapshot:
            latest = board()
            now = time.time()
            parts = snapshots.take(latest, published(latest), now, status(latest, now))
            return Snapshot(parts, rows=len(latest.sites))

        self.board = board
        self._status = status
        self.feed = Feed(take_snapshot)
        self.answer_file = Cached(answer_json)
        self.results_file = Cached[Answer, bytes](lambda answer: results_json(result_of(answer)))

    def status(self) -> RunStatus:
        return self._status(self.board(), time.time())


def _add_run_routes(
    router: web.UrlDispatcher, root: str, find: Callable[[web.Request], Awaitable[_ServedRun]]
) -> None:
    """Add a run's status, events and downloads under the path `root`. `find` gives a request's run."""

    async def status(request: web.Request) -> web.Response:
        run = await find(request)
        return web.json_response(body=encode(run.status()))

    async def events(request: web.Request) -> web.StreamResponse:
        run = await find(request)  # this reference keeps the run in memory for as long as the stream lasts
        return await stream_response(request, run.feed)

    async def history(request: web.Request) -> web.Response:
        run = await find(request)
        return web.Response(text=history_csv(run.board()), content_type="text/csv")

    async def model(request: web.Request) -> web.Response:
        run = await find(request)
        board = run.board()
        answer = published(board)
        if answer and is_model_file(answer):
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


def _add_metrics_route(
    router: web.UrlDispatcher, status: Callable[[], Awaitable[RunStatus | ConsortiumStatus]]
) -> None:
    """Add `/metrics`. The Prometheus library is imported only when that is first asked for."""

    async def respond(_: web.Request) -> web.Response:
        from coordinator.dashboard import metrics

        body = await asyncio.to_thread(metrics.exposition, await status())
        return web.Response(body=body, headers={"Content-Type": metrics.CONTENT_TYPE})

    router.add_get("/metrics", respond)


class _SingleRunRoutes:
    """These routes serve one run at the root."""

    home = RUN_PAGE

    def __init__(self, board: Callable[[], Board]) -> None:
        self._run = _ServedRun(board, run_status)

    def add_to(self, router: web.UrlDispatcher) -> None:
        _add_run_routes(router, "/", self._find_run)
        _add_metrics_route(router, self._status)

    def close(self) -> None:
        self._run.feed.close()

    async def _find_run(self, _: web.Request) -> _ServedRun:
        return self._run

    async def _status(self) -> RunStatus:
        return self._run.status()


class _ConsortiumRoutes:
    """These routes serve the list of studies at the root, and each study's run under `/studies/ID/`."""

    home = LIST_PAGE

    def __init__(self, service: "StandingCoordinator") -> None:
        self._service = service
        self._list_feed = Feed(self._take_snapshot)
        self._runs = WeakValueDictionary[str, _ServedRun]()  # a study is forgotten with its last request

    def add_to(self, router: web.UrlDispatcher) -> None:
        router.add_get("/api/status", self._list_status)
        router.add_get("/api/events", self._list_events, allow_head=False)
        router.add_get("/studies/{id}", self._add_final_slash)
        router.add_get("/studies/{id}/", self._study_page)
        _add_run_routes(router, "/studies/{id}/", self._find_run)
        _add_metrics_route(router, self._status)

    def close(self) -> None:
        self._list_feed.close()
        for run in list(self._runs.values()):
            run.feed.close()

    async def _status(self) -> ConsortiumStatus:
        return await consortium_status(self._service, time.time())

    async def _take_snapshot(self) -> Snapshot:
        return list_snapshot(await self._status())

    async def _find_run(self, request: web.Request) -> _ServedRun:
        """Return the run of the study that the request names, or raise a 404."""
        study_id = request.match_info["id"]
        if run := self._runs.get(study_id):
            return run
        view = await StudyView.of(self._service.queue, study_id)
        if not view:
            raise web.HTTPNotFound(text="This coordinator has no study with that id.\n")
        # Another request may have loaded the same study meanwhile.
        return self._runs.setdefault(study_id, _ServedRun(view.board, view.status))

    async def _list_status(self, _: web.Request) -> web.Response:
        return web.json_response(body=encode(await self._status()))

    async def _list_events(self, request: web.Request) -> web.StreamResponse:
        return await stream_response(request, self._list_feed)

    async def _study_page(self, request: web.Request) -> web.Response:
        await self._find_run(request)
        return page_response(STUDY_PAGE)

    async def _add_final_slash(self, request: web.Request) -> web.Response:
        """Redirect to the study's page by a relative address, which also holds behind a proxy's prefix."""
        await self._find_run(request)
        location = f"{request.match_info['id']}/"
        if query := request.rel_url.raw_query_string:
            location += f"?{query}"
        return web.Response(status=308, headers={"Location": location})
