"""All that the coordinator knows of a run. It is bounded in size, and it is what `--state` keeps."""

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
    AWAITED = "awaited"
    READING = "reading"  # its file
    READY = "ready"
    RUNNING = "running"
    GONE = "gone"  # from the coordinator's sight, which need not stop the run
    STOPPED = "stopped"  # by its operator; it may come back
    DROPPED = "dropped"  # the run goes on without it
    DONE = "done"
    FAILED = "failed"


class _Stored(BaseModel, ser_json_inf_nan="constants"):
    """A figure that has overflowed must still load again."""


class SiteView(_Stored):
    state: SiteState = SiteState.AWAITED
    address: str = ""  # empty for an agent that only dials
    rows: int | None = None
    left_out: int | None = None
    metrics: Metrics = Metrics()  # the latest, without its checks
    last_check: int = 0  # its round
    last_heard: float | None = None


class Point(_Stored):
    """One check. The disagreement is the largest that any agent reported."""

    seconds: float  # since the run started
    round: int
    iteration: int
    residual: float
    objective: float
    disagreement: float
    fit: int
    fits: int


class Event(BaseModel):
    time: float
    text: str


class Board(_Stored):
    """Times are seconds since 1970."""

    run: str = Field(default_factory=lambda: uuid.uuid4().hex[:16])
    study: Study
    given_edges: list[tuple[str, str]] | None = None
    sites: dict[str, SiteView]

    generation: int = 0  # of the plan; zero before the start
    dropped: list[str] = []
    edges: list[tuple[str, str]] = []  # among the agents that take part now
    broken: list[tuple[str, str]] = []  # edges that failed between running sites, and that it goes round
    height: int = 0  # of the spanning tree

    started: float | None = None
    ended: float | None = None
    ending: Ending | None = None
    totals: Totals | None = None
    model: AnyAnswer | None = None  # the answer of any analysis, and only if the study says `publish`

    history: list[Point] = []  # evenly thinned when it grows long, but always with the latest check
    stride: int = 1  # the least rounds between the points kept
    events: list[Event] = []

    @classmethod
    def open(cls, study: Study, edges: list[tuple[str, str]] | None) -> "Board":
        return cls(study=study, given_edges=edges, sites={name: SiteView() for name in study.agents})

    @property
    def status(self) -> str:
        """`waiting`, `running`, or how the run ended."""
        return self.ending.status.value if self.ending else "running" if self.started else "waiting"

    @property
    def awaited(self) -> tuple[str, ...]:
        """Before the start, the agents that are not ready."""
        return tuple(name for name, site in self.sites.items() if site.state is not SiteState.READY)

    def note(self, text: str) -> None:
        log.info("%s", text)
        self.events = [*self.events[1 - _MAX_EVENTS :], Event(time=time.time(), text=text)]

    def note_once(self, text: str) -> None:
        if all(event.text != text for event in self.events):
            self.note(text)

    def measure(self, name: str, metrics: Metrics) -> None:
        site = self.sites[name]
        site.metrics = replace(metrics, checks=())
        for check in metrics.checks:
            if check.round <= site.last_check:  # every agent has started again from an earlier round
                self.history = [point for point in self.history if point.round < check.round]
                for other in self.sites.values():
                    other.last_check = 0
            site.last_check = check.round
            self.plot(check)

    def plot(self, check: Progress) -> None:
        history = self.history
        if history and check.round <= history[-1].round:
            point = history[bisect_left(history, check.round, key=lambda point: point.round)]
            if point.round == check.round:
                point.disagreement = max(point.disagreement, check.disagreement)
            return
        if len(history) > 1 and history[-1].round - history[-2].round < self.stride:
            history.pop()
        history.append(Point(seconds=time.time() - (self.started or time.time()), **asdict(check)))
        if len(history) > _MAX_POINTS:
            self.history = [*history[:-1:2], history[-1]]
            self.stride = 2 * (history[-1].round - history[0].round) // _MAX_POINTS
