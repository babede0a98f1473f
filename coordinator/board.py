"""The board holds all that the coordinator knows of a run. It is bounded in size, and `--state` keeps it."""

import logging
import time
import uuid
from bisect import bisect_left
from dataclasses import asdict, replace
from enum import StrEnum

from pydantic import BaseModel, Field

from dnadmm.analyses.documents import AnyAnswer
from dnadmm.base.ending import Ending
from dnadmm.net.wire.messages import Metrics, Totals
from dnadmm.protocol.run import Progress
from dnadmm.study import Study

_MAX_POINTS = 1_000
_MAX_EVENTS = 200

log = logging.getLogger("dnadmm.events")


class SiteState(StrEnum):
    """This is where a site stands in a run, as far as the coordinator can tell."""

    AWAITED = "awaited"  # the run has not started, and it is not connected
    READING = "reading"  # it has joined, and is reading its file
    READY = "ready"  # it has read its file, and waits for a plan
    RUNNING = "running"
    GONE = "gone"  # the coordinator has lost its stream, which need not stop the run
    STOPPED = "stopped"  # its operator stopped it; it may come back
    DROPPED = "dropped"  # the run goes on without it
    DONE = "done"
    FAILED = "failed"


class _Stored(BaseModel, ser_json_inf_nan="constants"):
    """A model of this kind keeps infinity and NaN in its JSON, so that an overflowed figure loads again."""


class SiteView(_Stored):
    """This is what the coordinator knows of one site."""

    state: SiteState = SiteState.AWAITED
    address: str = ""  # empty for an agent that only dials
    rows: int | None = None
    left_out: int | None = None
    metrics: Metrics = Metrics()  # the latest, without its checks
    last_check: int = 0  # the round of the latest check that it reported
    last_heard: float | None = None


class Point(_Stored):
    """A point records one check of convergence. The disagreement is the largest that any agent reported."""

    seconds: float  # since the run started
    round: int
    iteration: int
    residual: float
    objective: float
    disagreement: float
    fit: int
    fits: int


class Event(BaseModel):
    """An event is one line of the run's log, which the dashboard shows."""

    time: float
    text: str


class Board(_Stored):
    """This is the state of one run: its sites, graph, progress and ending. Times are seconds since 1970."""

    run: str = Field(default_factory=lambda: uuid.uuid4().hex[:16])
    study: Study
    given_edges: list[tuple[str, str]] | None = None  # if the study's topology is a file of edges
    sites: dict[str, SiteView]

    generation: int = 0  # of the plan; zero before the start
    dropped: list[str] = []  # the sites that the run goes on without
    edges: list[tuple[str, str]] = []  # among the agents that take part now
    broken: list[tuple[str, str]] = []  # edges that failed between running sites, which the graph avoids
    height: int = 0  # of the spanning tree

    started: float | None = None
    ended: float | None = None
    ending: Ending | None = None
    totals: Totals | None = None  # set only if the run ended in an answer
    model: AnyAnswer | None = None  # the answer of any analysis, and only if the study says `publish`

    history: list[Point] = []  # evenly thinned when it grows long, but always with the latest check
    stride: int = 1  # the least rounds between the points kept
    events: list[Event] = []

    @classmethod
    def for_new_run(cls, study: Study, edges: list[tuple[str, str]] | None) -> "Board":
        """Make the board of a new run, which no site has joined yet."""
        return cls(study=study, given_edges=edges, sites={name: SiteView() for name in study.agents})

    @property
    def status(self) -> str:
        """The status is `waiting`, `running`, or how the run ended."""
        if self.ending:
            return self.ending.status.value
        return "running" if self.started else "waiting"

    @property
    def awaited(self) -> tuple[str, ...]:
        """These are the agents that are not ready yet. It has a meaning only before the start."""
        return tuple(name for name, site in self.sites.items() if site.state is not SiteState.READY)

    def note(self, text: str) -> None:
        """Log an event and add it to the board, which keeps only the latest."""
        log.info("%s", text)
        kept = self.events[-(_MAX_EVENTS - 1) :]
        self.events = [*kept, Event(time=time.time(), text=text)]

    def note_once(self, text: str) -> None:
        """Note an event, unless the board still holds one with the same text."""
        if all(event.text != text for event in self.events):
            self.note(text)

    def record_metrics(self, name: str, metrics: Metrics) -> None:
        """Keep a site's latest metrics, and add the checks in them to the history."""
        site = self.sites[name]
        site.metrics = replace(metrics, checks=())
        for check in metrics.checks:
            if check.round <= site.last_check:  # every agent has started again from an earlier round
                self._rewind_to(check.round)
            site.last_check = check.round
            self.record_check(check)

    def _rewind_to(self, first_repeated_round: int) -> None:
        """Forget the checks from this round on, since the agents will make them again."""
        self.history = [point for point in self.history if point.round < first_repeated_round]
        for site in self.sites.values():
            site.last_check = 0

    def record_check(self, check: Progress) -> None:
        """Add a check to the history.

        Every agent reports the same checks, so a repeat can only raise its point's disagreement. When the
        history grows too long, every other point is dropped, and later ones are kept as far apart.
        """
        history = self.history
        if history and check.round <= history[-1].round:
            point = history[bisect_left(history, check.round, key=lambda point: point.round)]
            if point.round == check.round:
                point.disagreement = max(point.disagreement, check.disagreement)
            return
        if len(history) > 1 and history[-1].round - history[-2].round < self.stride:
            history.pop()  # it was kept only for being the latest
        history.append(Point(seconds=time.time() - (self.started or time.time()), **asdict(check)))
        if len(history) > _MAX_POINTS:
            self.history = [*history[:-1:2], history[-1]]
            self.stride = 2 * (history[-1].round - history[0].round) // _MAX_POINTS
