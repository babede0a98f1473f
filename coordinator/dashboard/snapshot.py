"""All that the page shows, in parts, so that a part that has not changed is neither rebuilt nor resent."""

from collections.abc import Callable, Mapping
from typing import Generic, TypeVar

from coordinator.board import Board, Point
from coordinator.dashboard.links import MOST_LINKS, routes
from coordinator.dashboard.result import model_view
from coordinator.dashboard.status import RunStatus, encode, run_status
from coordinator.dashboard.wording import study_options
from dnadmm.analyses.model.document import Model
from dnadmm.base.spreadsheets import to_csv
from dnadmm.study import Study

_PLOTTED = ("round", "residual", "disagreement", "objective", "fit")

Source = TypeVar("Source")


class Cached(Generic[Source]):
    """The bytes for the latest source. The board replaces these sources and never changes them."""

    def __init__(self, build: Callable[[Source], bytes]) -> None:
        self._build = build
        self._latest: tuple[Source, bytes] | None = None

    def of(self, source: Source) -> bytes:
        if not self._latest or self._latest[0] is not source:
            self._latest = source, self._build(source)
        return self._latest[1]


class Snapshots:
    def __init__(self) -> None:
        self._options = Cached[Study](lambda study: encode(study_options(study)))
        self._model = Cached[Model | None](lambda model: encode(model and model_view(model)))
        self._graph = Cached(_graph)

    def take(
        self, board: Board, model: Model | None, now: float, status: RunStatus | None = None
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
            "totals": encode(None if board.study.describe else board.totals),
            "model": self._model.of(model),
        }


def joined(parts: Mapping[str, bytes]) -> bytes:
    return b"{%b}" % b",".join(b'"%b":%b' % (name.encode(), part) for name, part in parts.items())


def published(board: Board) -> Model | None:
    return board.model if board.study.publish and isinstance(board.model, Model) else None


def history_csv(board: Board) -> str:
    return to_csv([Point.model_fields, *(point.model_dump().values() for point in board.history)])


def _graph(edges: list[tuple[str, str]]) -> bytes:
    return encode({"count": len(edges), "links": edges if len(edges) <= MOST_LINKS else []})
