"""The messages of a standing consortium. `proto/standing.proto` explains their fields.

A site sends a `SiteReport` and is sent a `Schedule`. An analyst sends a `Question` and is sent one
`AnalystReply`, or a series of them if they follow a study. The classes within `AnalystRequest` and
`AnalystReply` are named after the fields of those messages, which is how the codec finds them.
"""

from dataclasses import dataclass
from enum import StrEnum
from typing import TypeAlias

from dnadmm.base.ending import Ending
from dnadmm.base.names import listing
from dnadmm.net.consortium.submission import Signed
from dnadmm.net.wire.codec import Codec
from dnadmm.net.wire.messages import Finish
from dnadmm.net.wire.stubs import documents_pb2, standing_pb2
from dnadmm.protocol.answer import Answer

STANDING_PROTOCOL = 1


class Step(StrEnum):
    """Says how far a study has got at one site."""

    ASKING = "asking"  # it waits for the approval of the site's administrator
    WILLING = "willing"  # the site accepts it, and waits for its turn
    READY = "ready"  # the site has read the rows, and has no objection to them
    RUNNING = "running"
    REFUSED = "refused"
    ENDED = "ended"

    @property
    def is_final(self) -> bool:
        return self in (Step.REFUSED, Step.ENDED)


class Stage(StrEnum):
    """Says how far a study has got over all its sites."""

    AWAITING = "awaiting"  # a site is away, or has not answered
    APPROVAL = "approval"  # a site's administrator has yet to decide
    QUEUED = "queued"  # a site is busy with another study
    READING = "reading"  # it has the turn, and its sites are reading their rows
    RUNNING = "running"
    REFUSED = "refused"
    CANCELLED = "cancelled"
    ENDED = "ended"


@dataclass(frozen=True)
class Offer:
    """Describes a table that a site offers to analysts."""

    table: str
    columns: tuple[str, ...]
    analysts: tuple[str, ...]
    asks: bool
    masked_only: bool
    expires: str


@dataclass(frozen=True)
class StudyStatus:
    """Says how far one study has got at one site, and how it ended there."""

    id: str
    step: Step
    reason: str = ""
    finish: Finish | None = None
    sealed: bytes = b""


@dataclass(frozen=True)
class SiteReport:
    """Tells the coordinator what a site offers, and the status of each of its studies."""

    protocol: int
    name: str
    incarnation: str
    offers: tuple[Offer, ...]
    stances: tuple[StudyStatus, ...]  # its status on each study of its schedule
    trouble: str = ""


@dataclass(frozen=True)
class Schedule:
    """Tells a site which of its studies are in the queue, and which of them has the turn."""

    open: tuple[str, ...] = ()
    added: tuple[Signed, ...] = ()
    turn: str = ""
    go: bool = False


@dataclass(frozen=True)
class Follow:
    """Asks for updates on a study until it ends."""

    id: str


@dataclass(frozen=True)
class Cancel:
    """Asks for a study to be cancelled."""

    id: str


@dataclass(frozen=True)
class ListStudies:
    """Asks for the analyst's own studies."""


@dataclass(frozen=True)
class ListSites:
    """Asks for the sites, and the tables that the analyst may use."""


AnalystRequest: TypeAlias = Signed | Follow | Cancel | ListStudies | ListSites


@dataclass(frozen=True)
class Question:
    """Carries an analyst's request, with their name. A `Signed` study is a request to run it."""

    protocol: int
    analyst: str
    wish: AnalystRequest


@dataclass(frozen=True)
class Entry:
    """Describes a study as lists show it: whose it is, what it is, and how far it has got."""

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
    sums_only: bool = False  # its analysis does not iterate

    @property
    def status(self) -> str:
        """One word for the study's stage, or for how its run ended."""
        return self.ending.status.value if self.ending and self.stage is Stage.ENDED else self.stage.value

    @property
    def in_words(self) -> str:
        """A phrase that says what the study is waiting for, or why it ended."""
        if self.ending:
            return self.ending.reason
        words = self._stage_in_words()
        return f"{words}, but {self.trouble}" if self.trouble else words

    def _stage_in_words(self) -> str:
        sites = listing(self.awaited)
        match self.stage:
            case Stage.AWAITING:
                return f"waiting for {sites} to answer"
            case Stage.APPROVAL:
                return f"waiting for approval at {sites}"
            case Stage.QUEUED:
                return "waiting for its sites to finish other studies"
            case Stage.READING:
                return f"waiting for {sites} to read the table" if sites else "ready to start"
            case _:
                return f"running, and waiting for {sites}" if sites else "running"


@dataclass(frozen=True)
class Update:
    """Tells an analyst how one study stands, and carries its sealed result once it has one."""

    entry: Entry
    board: str = ""
    sealed: bytes = b""


@dataclass(frozen=True)
class Studies:
    """Answers `ListStudies`. `total` also counts the studies that are too old to be listed."""

    entries: tuple[Entry, ...]
    total: int


@dataclass(frozen=True)
class Member:
    """Describes a site as the coordinator last saw it."""

    name: str
    connected: bool = False
    last_seen: float = 0.0
    offers: tuple[Offer, ...] = ()
    certificate_expires: float = 0.0


@dataclass(frozen=True)
class Sites:
    """Answers `ListSites`."""

    members: tuple[Member, ...]
    relay: str


AnalystReply: TypeAlias = Update | Studies | Sites

SITE_REPORTS: Codec[SiteReport] = Codec(SiteReport, standing_pb2.SiteReport)
SCHEDULES: Codec[Schedule] = Codec(Schedule, standing_pb2.Schedule)
QUESTIONS: Codec[Question] = Codec(Question, standing_pb2.Question)
REPLIES: Codec[AnalystReply] = Codec(AnalystReply, standing_pb2.AnalystReply)
STUDY_STATUSES: Codec[StudyStatus] = Codec(StudyStatus, standing_pb2.StudyStatus)
ANSWERS: Codec[Answer] = Codec(Answer, documents_pb2.Model)
