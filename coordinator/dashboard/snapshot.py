"""A snapshot holds all that the page of a run shows.

It comes in named parts, so that a part that has not changed is neither rebuilt nor resent.
"""

from collections.abc import Callable, Mapping
from typing import Generic, TypeVar

from coordinator.board import Board, Point
from coordinator.dashboard.links import MOST_LINKS, link_routes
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
    """This remembers what was built from the latest source, and builds again only for another object.

    Identity is enough, since the board replaces these sources and never changes them in place.
    """

    def __init__(self, build: Callable[[Source], Built]) -> None:
        self._build = build
        self._latest: tuple[Source, Built] | None = None

    def of(self, source: Source) -> Built:
        if not self._latest or self._latest[0] is not source:
            self._latest = source, self._build(source)
        return self._latest[1]


class Snapshots:
    """This takes the snapshots of one run, and reuses the parts that are costly and seldom change."""

    def __init__(self) -> None:
        self._options = Cached[Study, bytes](lambda study: encode(study_options(study)))
        self._result = Cached(_result_parts)
        self._graph = Cached(_graph_part)

    def take(
        self, board: Board, answer: Answer | None, now: float, status: RunStatus | None = None
    ) -> dict[str, bytes]:
        """Return the parts of a snapshot, each as JSON.

        `status` is for a caller who knows more of the run than its board does.
        """
        history = {key: [getattr(point, key) for point in board.history] for key in _PLOTTED}
        return {
            "now": encode(now),
            "status": encode(status or run_status(board, now)),
            "options": self._options.of(board.study),
            "history": encode(history),
            "graph": self._graph.of(board.edges),
            "routes": encode(link_routes(board)),
            "events": encode(board.events),
            "totals": encode(board.totals),
            **self._result.of(answer),
        }


def join_parts(parts: Mapping[str, bytes]) -> bytes:
    """Join parts that are JSON already into one JSON object."""
    members = [b'"%b":%b' % (name.encode(), part) for name, part in parts.items()]
    return b"{%b}" % b",".join(members)


def published(board: Board) -> Answer | None:
    """Return the run's answer, if it has one and the study publishes it."""
    return board.model if board.study.publish else None


def history_csv(board: Board) -> str:
    """Return the history as CSV, with a header and one row for each check."""
    rows = [point.model_dump().values() for point in board.history]
    return to_csv([Point.model_fields, *rows])


def _result_parts(answer: Answer | None) -> dict[str, bytes]:
    return {name: encode(view) for name, view in result_views(answer).items()}


def _graph_part(edges: list[tuple[str, str]]) -> bytes:
    """Encode the number of edges, and the edges themselves unless they are too many to draw."""
    return encode({"count": len(edges), "links": edges if len(edges) <= MOST_LINKS else []})
