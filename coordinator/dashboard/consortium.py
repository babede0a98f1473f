"""This module builds a standing coordinator's `/api/status`.

The page that lists the studies, the metrics and `dnadmm status` all show this one view.
"""

from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from coordinator.dashboard.feed import Snapshot
from coordinator.dashboard.status import encode
from dnadmm.net.tls import expiry
from dnadmm.net.wire.standing import Entry, Member, Offer, Stage

if TYPE_CHECKING:
    from coordinator.standing.service import StandingCoordinator

FORMAT = 1


@dataclass(frozen=True)
class TableStatus:
    """This describes a table that a site offers."""

    name: str
    columns: int
    analysts: tuple[str, ...]
    asks: bool  # whether every study waits for approval
    masked_only: bool
    expires: str | None  # the last day on which it is offered


@dataclass(frozen=True)
class SiteStatus:
    """This describes one site of the consortium. Times are seconds since 1970."""

    name: str
    connected: bool
    last_seen: float | None  # for a site that is away, unless it has never come
    tables: list[TableStatus]  # as it last offered them
    study: str | None  # the id of the study whose turn it is at this site
    approvals: int  # studies that wait for its administrator
    certificate_expires: float | None = None  # for the certificate that it last came with
    certificate_notice: str | None = None  # a warning, if that is soon or past


@dataclass(frozen=True)
class ListedStudy:
    """This is one row in the list of studies."""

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
    """This is the whole document."""

    format: int
    kind: Literal["consortium"]
    now: float
    analysts: tuple[str, ...]
    sites: list[SiteStatus]
    studies: list[ListedStudy]  # the latest first: all that have not ended, but maybe not all that have
    total: int  # studies ever submitted
    certificate_expires: float | None = None  # the coordinator's own, or its CA's if that is sooner


async def consortium_status(service: "StandingCoordinator", now: float) -> ConsortiumStatus:
    studies = await service.queue.studies()
    current_study: dict[str, str] = {}  # by site
    awaited_approvals = Counter[str]()  # by site
    for entry in studies.entries:
        if entry.stage in (Stage.READING, Stage.RUNNING):
            current_study.update(dict.fromkeys(entry.sites, entry.id))
        elif entry.stage is Stage.APPROVAL:
            awaited_approvals.update(entry.awaited)
    sites = [
        _site_status(member, current_study.get(member.name), awaited_approvals[member.name])
        for member in service.sites.members
    ]
    return ConsortiumStatus(
        format=FORMAT,
        kind="consortium",
        now=now,
        analysts=service.consortium.analysts,
        sites=sites,
        studies=[ListedStudy.of(entry) for entry in studies.entries],
        total=studies.total,
        certificate_expires=service.transport.expires,
    )


def list_snapshot(status: ConsortiumStatus) -> Snapshot:
    """Split the status into parts for the page that lists the studies.

    Studies that have ended are a part of their own, which is large and seldom changes.
    """
    parts = {
        "now": status.now,
        "analysts": status.analysts,
        "sites": status.sites,
        "open": [study for study in status.studies if study.ended is None],
        "ended": [study for study in status.studies if study.ended is not None],
        "total": status.total,
    }
    encoded = {name: encode(part) for name, part in parts.items()}
    return Snapshot(encoded, rows=len(status.sites) + len(status.studies))


def _site_status(member: Member, study: str | None, approvals: int) -> SiteStatus:
    expires = member.certificate_expires or None
    notice = None
    if expires and expiry.is_near(expires):
        notice = f"certificate {expiry.in_words(expires)}"
    return SiteStatus(
        name=member.name,
        connected=member.connected,
        last_seen=member.last_seen if member.last_seen and not member.connected else None,
        tables=[_table_status(offer) for offer in member.offers],
        study=study,
        approvals=approvals,
        certificate_expires=expires,
        certificate_notice=notice,
    )


def _table_status(offer: Offer) -> TableStatus:
    return TableStatus(
        name=offer.table,
        columns=len(offer.columns),
        analysts=offer.analysts,
        asks=offer.asks,
        masked_only=offer.masked_only,
        expires=offer.expires or None,
    )
