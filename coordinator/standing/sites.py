"""Keeps a stream with each standing site, on which it gets the site's reports and sends its schedule."""

import asyncio
import logging
import math
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NoReturn

from coordinator.standing.archive import Archive
from coordinator.standing.queue import Queue
from coordinator.standing.queued_study import QueuedStudy
from coordinator.tls_front import TlsFront
from dnadmm.base.errors import InputError
from dnadmm.base.limits import MAX_TABLES
from dnadmm.net.tls import expiry
from dnadmm.net.tls.bundle import member_expiry
from dnadmm.net.wire.codec import Malformed
from dnadmm.net.wire.refusals import Refusals
from dnadmm.net.wire.standing import SCHEDULES, SITE_REPORTS, STANDING_PROTOCOL, Member, Schedule, SiteReport
from dnadmm.net.wire.streams import Outbox, converse, greeting
from dnadmm.net.wire.transport import REFUSED, Context

_MAX_ADDED = 16  # new studies in one schedule
_LAST_SEEN_INTERVAL = 300.0  # seconds, so that after a kill the coordinator still knows when it saw each site
_MAX_NAME_SHOWN = 63  # characters of a name that a caller has given

log = logging.getLogger("dnadmm")


@dataclass
class _SiteStream:
    """The coordinator's end of one site's stream."""

    incarnation: str  # which is different for each start of the site
    outbox: Outbox = field(default_factory=Outbox)
    last_schedule: Schedule | None = None  # without its added studies
    sent_ids: set[str] = field(default_factory=set)  # of the studies whose text this stream has carried

    def send_schedule(self, studies: Sequence[QueuedStudy]) -> None:
        """Send the schedule for the site's studies, if it has changed or some of their texts are unsent.

        A slow site misses some schedules. It loses nothing by that, since each says how everything stands.
        """
        if self.outbox.busy:
            return
        ids = tuple(queued.stored.id for queued in studies)
        current = next((queued for queued in studies if queued.has_turn), None)
        schedule = (
            Schedule(ids, turn=current.stored.id, go=current.was_launched) if current else Schedule(ids)
        )
        added = [queued for queued in studies if queued.stored.id not in self.sent_ids][:_MAX_ADDED]
        if added or schedule != self.last_schedule:
            texts = tuple(queued.signed for queued in added)
            self.outbox.put(SCHEDULES.encode(replace(schedule, added=texts)))
            self.last_schedule = schedule
            self.sent_ids = self.sent_ids.intersection(ids) | {queued.stored.id for queued in added}


class SiteStreams:
    """The streams of the connected sites, and what is known of every site of the consortium."""

    def __init__(self, names: Sequence[str], tls_front: TlsFront, queue: Queue, archive: Archive) -> None:
        self._tls_front = tls_front
        self._queue = queue
        self._archive = archive
        stored = archive.members()
        self._members = {name: replace(stored.get(name, Member(name)), connected=False) for name in names}
        self._streams: dict[str, _SiteStream] = {}
        self._refusals = Refusals()
        self._last_seen_due = 0.0
        self._unsaved: set[str] = set()  # the members that have changed since they were stored
        self._save_needed = asyncio.Event()
        self._own_expiry = tls_front.transport.expires or math.inf
        self._reported_expired: set[str] = set()  # the absent sites whose expiry the queue has been told of
        for name, member in self._members.items():
            if member.certificate_expires:
                tls_front.certificates.watch(member_expiry(name, member.certificate_expires))

    @property
    def members(self) -> tuple[Member, ...]:
        """Every site of the consortium, with what it offered when it was last connected."""
        return tuple(self._members.values())

    async def serve_site(self, context: Context) -> None:
        """Admit or refuse a site that has called, and take in its reports until its stream ends."""
        first_report = await greeting(context, SITE_REPORTS)
        if not first_report:
            return
        name = first_report.name
        if reason := self._reason_to_refuse(context, first_report):
            self._refusals.note(f"refused the site {name[:_MAX_NAME_SHOWN]!r}: {reason}")
            await context.abort(REFUSED, reason)
        stream = self._connect(context, name, first_report.incarnation)

        async def absorb(report: SiteReport) -> None:
            if self._streams.get(name) is stream:  # and no newer stream has taken its place
                offers = report.offers[:MAX_TABLES]
                self._update_member(replace(self._members[name], connected=True, offers=offers))
                self._queue.absorb_report(name, report.stances, report.trouble)

        try:
            await absorb(first_report)
            await converse(context, stream.outbox, SITE_REPORTS, absorb)
        except Malformed:
            self._refusals.note(f"{name} sent a message that cannot be read")
        finally:
            if self._streams.get(name) is stream:
                self._disconnect(name)

    def send_schedules(self) -> None:
        """Send each connected site its schedule, and now and then note that those sites are still here."""
        studies_by_site = defaultdict(list)
        for queued in self._queue.active.values():
            for name in queued.stored.sites:
                studies_by_site[name].append(queued)
        for name, stream in self._streams.items():
            stream.send_schedule(studies_by_site[name])
        if time.monotonic() > self._last_seen_due:
            self._last_seen_due = time.monotonic() + _LAST_SEEN_INTERVAL
            self._mark_seen(self._members[name] for name in self._streams)

    def check_certificates(self) -> None:
        """End the stream of a site that could make no new connection, and so could run no study.

        TLS checks a certificate only as a connection opens, and a site's stream can last for years. If an
        absent site's certificate has expired, tell the queue, so that its studies can say why they wait.
        """
        now = time.time()
        for name, member in self._members.items():
            has_expired = 0 < member.certificate_expires < now
            if stream := self._streams.get(name):
                if has_expired or self._own_expiry < now:
                    stream.outbox.abandoned.set()
            elif has_expired and name not in self._reported_expired:
                self._reported_expired.add(name)
                trouble = f"its certificate {expiry.in_words(member.certificate_expires)}"
                self._queue.absorb_report(name, (), trouble)

    async def keep_saving(self) -> NoReturn:
        """Store the members whenever they change."""
        while True:
            await self._save_needed.wait()
            await self._save()

    async def close(self) -> None:
        """Store that the connected sites were here until now, and end their streams."""
        self._mark_seen(self._members[name] for name in self._streams)
        for stream in self._streams.values():
            stream.outbox.close()
        await self._save()

    def _connect(self, context: Context, name: str, incarnation: str) -> _SiteStream:
        """Register a site's new stream, and end any earlier one."""
        if earlier := self._streams.get(name):
            earlier.outbox.close()
        stream = _SiteStream(incarnation)
        self._streams[name] = stream
        log.info("%s is connected", name)
        expires = self._tls_front.note_certificate(context, name)
        self._update_member(replace(self._members[name], certificate_expires=expires))
        return stream

    def _disconnect(self, name: str) -> None:
        del self._streams[name]
        log.info("%s went away", name)
        self._update_member(replace(self._members[name], connected=False))
        self._queue.absorb_report(name, ())
        self._reported_expired.discard(name)  # since that report has cleared the site's trouble

    def _update_member(self, member: Member) -> None:
        if member != self._members[member.name]:
            self._mark_seen([member])

    def _mark_seen(self, members: Iterable[Member]) -> None:
        """Keep these members as last seen now, and have them stored."""
        seen = {member.name: replace(member, last_seen=time.time()) for member in members}
        self._members |= seen
        self._unsaved.update(seen)
        self._save_needed.set()

    async def _save(self) -> None:
        changed = [self._members[name] for name in self._unsaved]
        self._unsaved.clear()
        self._save_needed.clear()
        if changed:
            with suppress(InputError):  # a failure is harmless, since this is stored only to be listed
                await asyncio.shield(self._archive.save_members(changed))

    def _reason_to_refuse(self, context: Context, report: SiteReport) -> str:
        """Return why the caller may not connect as the site that it names, or an empty string if it may."""
        name = report.name
        if owner := self._tls_front.transport.impostor(context, name):
            return f"its certificate is that of {owner}"
        if report.protocol != STANDING_PROTOCOL:
            return f"it speaks protocol {report.protocol}, not {STANDING_PROTOCOL}: upgrade the older"
        if name not in self._members:
            shown_name = name[:_MAX_NAME_SHOWN]
            return f"the consortium has no site called {shown_name!r}: check its name against the `agents`"
        # A site that has died and started again is let in once its old stream has ended by itself.
        stream = self._streams.get(name)
        if stream and stream.incarnation != report.incarnation:
            return f"a site called {name!r} is already connected"
        return ""
