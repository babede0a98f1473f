"""A standing coordinator's `/api/status`. The list, the metrics and `dnadmm status` all show this view."""

from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from coordinator.dashboard.status import encode
from dnadmm.net.tls import expiry
from dnadmm.net.wire.standing import Entry, Member, Offer, Stage

if TYPE_CHECKING:
    from coordinator.standing.service import StandingCoordinator

FORMAT = 1


@dataclass(frozen=True)
class TableStatus:
    name: str
    columns: int
    analysts: tuple[str, ...]
    asks: bool  # every study waits for approval
    masked_only: bool
    expires: str | None  # the last day


@dataclass(frozen=True)
class SiteStatus:
    name: str
    connected: bool
    last_seen: float | None  # for a site that is away, unless it has never come
    tables: list[TableStatus]  # as it last offered them
    study: str | None  # the one whose turn it is
    approvals: int  # studies that wait for its administrator
    certificate_expires: float | None = None  # of the one that it last came with
    certificate_notice: str | None = None  # if that is soon, or past


@dataclass(frozen=True)
class ListedStudy:
    id: str
    analyst: str
    table: str
    title: str
    masked: bool
    sites: tuple[str, ...]
    status: str  # its stage, or how its run ended
    summary: str
    awaited: tuple[str, ...]
    submitted: float
    ended: float | None
    iterates: bool = True  # as in `RunStatus`

    @classmethod
    def of(cls, entry: Entry) -> "ListedStudy":
        return cls(
            id=entry.id,
            analyst=entry.analyst,
            table=entry.table,
            title=entry.title,
            masked=entry.masked,
            sites=entry.sites,
            status=entry.status,
            summary=entry.in_words,
            awaited=entry.awaited,
            submitted=entry.submitted,
            ended=entry.ended if entry.ending else None,
            iterates=not entry.sums_only,
        )


@dataclass(frozen=True)
class ConsortiumStatus:
    format: int
    kind: Literal["consortium"]
    now: float
    analysts: tuple[str, ...]
    sites: list[SiteStatus]
    studies: list[ListedStudy]  # the latest first: all that have not ended, but maybe not all that have
    total: int
    certificate_expires: float | None = None  # the coordinator's own, or its CA's if that is sooner


async def consortium_status(service: "StandingCoordinator", now: float) -> ConsortiumStatus:
    studies = await service.queue.studies()
    at_work = (entry for entry in studies.entries if entry.stage in (Stage.READING, Stage.RUNNING))
    turns = {name: entry.id for entry in at_work for name in entry.sites}
    asked = Counter(
        name for entry in studies.entries if entry.stage is Stage.APPROVAL for name in entry.awaited
    )
    return ConsortiumStatus(
        format=FORMAT,
        kind="consortium",
        now=now,
        analysts=service.consortium.analysts,
        sites=[_site(member, turns.get(member.name), asked[member.name]) for member in service.sites.members],
        studies=list(map(ListedStudy.of, studies.entries)),
        total=studies.total,
        certificate_expires=service.transport.expires,
    )


def list_snapshot(status: ConsortiumStatus) -> tuple[dict[str, bytes], int]:
    """For a `Feed`. Studies that have ended are a part of their own, which is large and seldom changes."""
    parts = {
        "now": status.now,
        "analysts": status.analysts,
        "sites": status.sites,
        "open": [study for study in status.studies if study.ended is None],
        "ended": [study for study in status.studies if study.ended is not None],
        "total": status.total,
    }
    return {name: encode(part) for name, part in parts.items()}, len(status.sites) + len(status.studies)


def _site(member: Member, study: str | None, approvals: int) -> SiteStatus:
    last_seen = None if member.connected else member.last_seen or None
    end = member.certificate_expires or None
    return SiteStatus(
        name=member.name,
        connected=member.connected,
        last_seen=last_seen,
        tables=list(map(_table, member.offers)),
        study=study,
        approvals=approvals,
        certificate_expires=end,
        certificate_notice=f"certificate {expiry.in_words(end)}" if end and expiry.is_near(end) else None,
    )


def _table(offer: Offer) -> TableStatus:
    return TableStatus(
        offer.table, len(offer.columns), offer.analysts, offer.asks, offer.masked_only, offer.expires or None
    )
