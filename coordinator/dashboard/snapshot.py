"""All that the page shows, in parts, so that a part that has not changed is neither rebuilt nor resent."""

from collections.abc import Callable, Mapping
from typing import Generic, TypeVar

from coordinator.board import Board, Point
from coordinator.dashboard.links import MOST_LINKS, routes
from coordinator.dashboard.result_view import result_views
from coordinator.dashboard.status import RunStatus, encode, run_status
from coordinator.dashboard.wording import study_options
from dnadmm.base.spreadsheets import to_csv
from dnadmm.protocol.answer import Answer
from dnadmm.study import Study

_PLOTTED = ("round", "residual", "disagreement", "objective", "fit")

Source = TypeVar("Source")
Built = TypeVar("Built")


class Cached(Generic[Source, Built]):
    """What was built from the latest source. The board replaces these sources and never changes them."""

    def __init__(self, build: Callable[[Source], Built]) -> None:
        self._build = build
        self._latest: tuple[Source, Built] | None = None

    def of(self, source: Source) -> Built:
        if not self._latest or self._latest[0] is not source:
            self._latest = source, self._build(source)
        return self._latest[1]


class Snapshots:
    def __init__(self) -> None:
        self._options = Cached[Study, bytes](lambda study: encode(study_options(study)))
        self._result = Cached(_result_parts)
        self._graph = Cached(_graph)

    def take(
        self, board: Board, answer: Answer | None, now: float, status: RunStatus | None = None
    ) -> dict[str, bytes]:
        """Each part is JSON. `status` is for a caller who knows more of the run than its board does."""
        history = {key: [getattr(point, key) for point in board.history] for key in _PLOTTED}
        return {
            "now": encode(now),
            "status": encode(status or run_status(board, now)),
            "options": self._options.of(board.study),
            "history": encode(history),
            "graph": self._graph.of(board.edges),
            "routes": encode(routes(board)),
            "events": encode(board.events),
            "totals": encode(board.totals),
            **self._result.of(answer),
        }


def joined(parts: Mapping[str, bytes]) -> bytes:
    return b"{%b}" % b",".join(b'"%b":%b' % (name.encode(), part) for name, part in parts.items())


def published(board: Board) -> Answer | None:
    return board.model if board.study.publish else None


def history_csv(board: Board) -> str:
    return to_csv([Point.model_fields, *(point.model_dump().values() for point in board.history)])


def _result_parts(answer: Answer | None) -> dict[str, bytes]:
    return {name: encode(view) for name, view in result_views(answer).items()}


def _graph(edges: list[tuple[str, str]]) -> bytes:
    return encode({"count": len(edges), "links": edges if len(edges) <= MOST_LINKS else []})
