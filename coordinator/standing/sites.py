"""The stream that each standing site keeps open, and the agenda that it is sent."""

import asyncio
import logging
import math
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NoReturn

from coordinator.door import Door
from coordinator.standing.archive import Archive
from coordinator.standing.queue import Queue
from coordinator.standing.queued_study import QueuedStudy
from dnadmm.base.errors import InputError
from dnadmm.base.limits import MAX_TABLES
from dnadmm.net.tls import expiry
from dnadmm.net.tls.bundle import member_expiry
from dnadmm.net.wire.codec import Malformed
from dnadmm.net.wire.refusals import Refusals
from dnadmm.net.wire.standing import SCHEDULES, SITE_REPORTS, STANDING_PROTOCOL, Member, Schedule, SiteReport
from dnadmm.net.wire.streams import Outbox, converse, greeting
from dnadmm.net.wire.transport import REFUSED, Context

_MOST_ADDED = 16  # studies in one agenda
_STAMP_EVERY = 300.0  # seconds, so that after a kill the coordinator still knows when it last saw a site

log = logging.getLogger("dnadmm")


@dataclass
class _Line:
    incarnation: str
    outbox: Outbox = field(default_factory=Outbox)
    sent: Schedule | None = None
    carried: set[str] = field(default_factory=set)

    def tell(self, jobs: Sequence[QueuedStudy]) -> None:
        """A slow site misses some agendas, and loses nothing by that."""
        if self.outbox.busy:
            return
        turn = next((queued for queued in jobs if queued.has_turn), None)
        ids = tuple(queued.stored.id for queued in jobs)
        agenda = Schedule(ids, (), turn.stored.id, turn.was_launched) if turn else Schedule(ids)
        added = [queued for queued in jobs if queued.stored.id not in self.carried][:_MOST_ADDED]
        if added or agenda != self.sent:
            self.outbox.put(SCHEDULES.encode(replace(agenda, added=tuple(queued.signed for queued in added))))
            self.sent, self.carried = (
                agenda,
                self.carried.intersection(ids) | {queued.stored.id for queued in added},
            )


class SiteStreams:
    def __init__(self, names: Sequence[str], door: Door, queue: Queue, archive: Archive) -> None:
        self._door, self._queue, self._archive = door, queue, archive
        known = archive.members()
        self._members = {name: replace(known.get(name, Member(name)), connected=False) for name in names}
        self._lines: dict[str, _Line] = {}
        self._refusals, self._stamp_due = Refusals(), 0.0
        self._unstored: set[str] = set()
        self._has_news = asyncio.Event()
        self._own_expiry = door.transport.expires or math.inf
        self._known_expired: set[str] = set()
        for name, member in self._members.items():
            if member.certificate_expires:
                door.certificates.watch(member_expiry(name, member.certificate_expires))

    @property
    def members(self) -> tuple[Member, ...]:
        """With what each offered when it was last here."""
        return tuple(self._members.values())

    async def attend(self, context: Context) -> None:
        if not (position := await greeting(context, SITE_REPORTS)):
            return
        if reason := self._objection(context, position):
            self._refusals.note(f"refused the site {position.name[:63]!r}: {reason}")
            await context.abort(REFUSED, reason)
        name, line = position.name, _Line(position.incarnation)
        if earlier := self._lines.get(name):
            earlier.outbox.close()
        self._lines[name] = line
        log.info("%s is connected", name)
        self._note(
            replace(self._members[name], certificate_expires=self._door.note_certificate(context, name))
        )

        async def hear(position: SiteReport) -> None:
            if self._lines.get(name) is line:
                self._note(replace(self._members[name], connected=True, offers=position.offers[:MAX_TABLES]))
                self._queue.absorb_report(name, position.stances, position.trouble)

        try:
            await hear(position)
            await converse(context, line.outbox, SITE_REPORTS, hear)
        except Malformed:
            self._refusals.note(f"{name} sent a message that cannot be read")
        finally:
            if self._lines.get(name) is line:
                del self._lines[name]
                log.info("%s went away", name)
                self._note(replace(self._members[name], connected=False))
                self._queue.absorb_report(name, ())
                self._known_expired.discard(name)  # so that the queue hears of that again

    def tell(self) -> None:
        jobs = defaultdict(list)
        for queued in self._queue.active.values():
            for name in queued.stored.sites:
                jobs[name].append(queued)
        for name, line in self._lines.items():
            line.tell(jobs[name])
        if time.monotonic() > self._stamp_due:
            self._stamp_due = time.monotonic() + _STAMP_EVERY
            self._stamp(self._members[name] for name in self._lines)

    def check_certificates(self) -> None:
        """Ends the stream of a site that could make no new connection, and so could run no study.

        TLS checks a certificate only as a connection opens, and a site's stream can last for years.
        """
        now = time.time()
        for name, member in self._members.items():
            has_expired = 0 < member.certificate_expires < now
            if line := self._lines.get(name):
                if has_expired or self._own_expiry < now:
                    line.outbox.abandoned.set()
            elif has_expired and name not in self._known_expired:
                self._known_expired.add(name)
                self._queue.absorb_report(
                    name, (), f"its certificate {expiry.in_words(member.certificate_expires)}"
                )

    async def keep_stored(self) -> NoReturn:
        while True:
            await self._has_news.wait()
            await self._store()

    async def close(self) -> None:
        """Stores that the connected sites were here until now, and ends their streams."""
        self._stamp(self._members[name] for name in self._lines)
        for line in self._lines.values():
            line.outbox.close()
        await self._store()

    def _note(self, member: Member) -> None:
        if member != self._members[member.name]:
            self._stamp([member])

    def _stamp(self, members: Iterable[Member]) -> None:
        seen = {member.name: replace(member, last_seen=time.time()) for member in members}
        self._members |= seen
        self._unstored.update(seen)
        self._has_news.set()

    async def _store(self) -> None:
        names, self._unstored = self._unstored, set()
        self._has_news.clear()
        if names:
            with suppress(InputError):  # it is only for lists
                await asyncio.shield(self._archive.keep_members([self._members[name] for name in names]))

    def _objection(self, context: Context, position: SiteReport) -> str:
        name, line = position.name, self._lines.get(position.name)
        if who := self._door.transport.impostor(context, name):
            return f"its certificate is that of {who}"
        if position.protocol != STANDING_PROTOCOL:
            return f"it speaks protocol {position.protocol}, not {STANDING_PROTOCOL}: upgrade the older"
        if name not in self._members:
            return f"the consortium has no site called {name[:63]!r}: check its name against the `agents`"
        if line and line.incarnation != position.incarnation:  # the stream of one that died ends by itself
            return f"a site called {name!r} is already connected"
        return ""
