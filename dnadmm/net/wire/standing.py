"""The messages of a standing consortium. `proto/standing.proto` says what each is for."""

from dataclasses import dataclass
from enum import StrEnum
from typing import TypeAlias

from dnadmm.analyses.answer import Answer
from dnadmm.base.ending import Ending
from dnadmm.base.names import listing
from dnadmm.net.consortium.submission import Signed
from dnadmm.net.wire.codec import Codec
from dnadmm.net.wire.messages import Finish
from dnadmm.net.wire.stubs import documents_pb2, standing_pb2

STANDING_PROTOCOL = 1


class Step(StrEnum):
    """How far a study is at one site."""

    ASKING = "asking"  # its administrator
    WILLING = "willing"
    READY = "ready"  # it has read the rows, and has no objection to them
    RUNNING = "running"
    REFUSED = "refused"
    ENDED = "ended"

    @property
    def is_final(self) -> bool:
        return self in (Step.REFUSED, Step.ENDED)


class Stage(StrEnum):
    """How far it is over all its sites."""

    AWAITING = "awaiting"  # a site that is away, or has not answered
    APPROVAL = "approval"
    QUEUED = "queued"
    READING = "reading"
    RUNNING = "running"
    REFUSED = "refused"
    CANCELLED = "cancelled"
    ENDED = "ended"


@dataclass(frozen=True)
class Offer:
    table: str
    columns: tuple[str, ...]
    analysts: tuple[str, ...]
    asks: bool
    masked_only: bool
    expires: str


@dataclass(frozen=True)
class StudyStatus:
    id: str
    step: Step
    reason: str = ""
    finish: Finish | None = None
    sealed: bytes = b""


@dataclass(frozen=True)
class SiteReport:
    protocol: int
    name: str
    incarnation: str
    offers: tuple[Offer, ...]
    stances: tuple[StudyStatus, ...]
    trouble: str = ""


@dataclass(frozen=True)
class Schedule:
    open: tuple[str, ...] = ()
    added: tuple[Signed, ...] = ()
    turn: str = ""
    go: bool = False


@dataclass(frozen=True)
class Follow:
    id: str


@dataclass(frozen=True)
class Cancel:
    id: str


@dataclass(frozen=True)
class ListStudies:
    pass


@dataclass(frozen=True)
class ListSites:
    pass


AnalystRequest: TypeAlias = Signed | Follow | Cancel | ListStudies | ListSites


@dataclass(frozen=True)
class Question:
    protocol: int
    analyst: str
    wish: AnalystRequest


@dataclass(frozen=True)
class Entry:
    """A study in a list."""

    id: str
    analyst: str
    table: str
    title: str
    sites: tuple[str, ...]
    masked: bool
    submitted: float
    stage: Stage = Stage.AWAITING
    awaited: tuple[str, ...] = ()
    ending: Ending | None = None
    ended: float = 0.0
    trouble: str = ""

    @property
    def status(self) -> str:
        """One word."""
        return self.ending.status.value if self.ending and self.stage is Stage.ENDED else self.stage.value

    @property
    def in_words(self) -> str:
        if self.ending:
            return self.ending.reason
        sites = listing(self.awaited)
        words = {
            Stage.AWAITING: f"waiting for {sites} to answer",
            Stage.APPROVAL: f"waiting for approval at {sites}",
            Stage.QUEUED: "waiting for its sites to finish other studies",
            Stage.READING: f"waiting for {sites} to read the table" if sites else "ready to start",
        }.get(self.stage, f"running, and waiting for {sites}" if sites else "running")
        return f"{words}, but {self.trouble}" if self.trouble else words


@dataclass(frozen=True)
class Update:
    entry: Entry
    board: str = ""
    sealed: bytes = b""


@dataclass(frozen=True)
class Studies:
    entries: tuple[Entry, ...]
    total: int


@dataclass(frozen=True)
class Member:
    name: str
    connected: bool = False
    last_seen: float = 0.0
    offers: tuple[Offer, ...] = ()
    certificate_expires: float = 0.0


@dataclass(frozen=True)
class Sites:
    members: tuple[Member, ...]
    relay: str


AnalystReply: TypeAlias = Update | Studies | Sites

SITE_REPORTS: Codec[SiteReport] = Codec(SiteReport, standing_pb2.SiteReport)
SCHEDULES: Codec[Schedule] = Codec(Schedule, standing_pb2.Schedule)
QUESTIONS: Codec[Question] = Codec(Question, standing_pb2.Question)
REPLIES: Codec[AnalystReply] = Codec(AnalystReply, standing_pb2.AnalystReply)
STUDY_STATUSES: Codec[StudyStatus] = Codec(StudyStatus, standing_pb2.StudyStatus)
ANSWERS: Codec[Answer] = Codec(Answer, documents_pb2.Model)
