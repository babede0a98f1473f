"""The stream that each standing site keeps open, and the agenda that it is sent."""

import logging
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

from coordinator.standing.archive import Archive
from coordinator.standing.job import Job
from coordinator.standing.queue import Queue
from dnadmm.errors import InputError
from dnadmm.limits import MAX_TABLES
from dnadmm.wire.codec import Malformed
from dnadmm.wire.refusals import Refusals
from dnadmm.wire.standing import AGENDAS, POSITIONS, STANDING_PROTOCOL, Agenda, Member, Position
from dnadmm.wire.streams import Outbox, converse, greeting
from dnadmm.wire.transport import REFUSED, Context, Transport

_MOST_ADDED = 16  # studies in one agenda
_STAMP_EVERY = 300.0  # seconds, so that after a kill the coordinator still knows when it last saw a site

log = logging.getLogger("dnadmm")


@dataclass
class _Line:
    incarnation: str
    outbox: Outbox = field(default_factory=Outbox)
    sent: Agenda | None = None
    carried: set[str] = field(default_factory=set)

    def tell(self, jobs: Sequence[Job]) -> None:
        """A slow site misses some agendas, and loses nothing by that."""
        if self.outbox.busy:
            return
        turn = next((job for job in jobs if job.has_turn), None)
        ids = tuple(job.stored.id for job in jobs)
        agenda = Agenda(ids, (), turn.stored.id, turn.went) if turn else Agenda(ids)
        added = [job for job in jobs if job.stored.id not in self.carried][:_MOST_ADDED]
        if added or agenda != self.sent:
            self.outbox.put(AGENDAS.encode(replace(agenda, added=tuple(job.signed for job in added))))
            self.sent, self.carried = (
                agenda,
                self.carried.intersection(ids) | {job.stored.id for job in added},
            )


class Sites:
    def __init__(self, names: Sequence[str], transport: Transport, queue: Queue, archive: Archive) -> None:
        self._transport, self._queue, self._archive = transport, queue, archive
        known = archive.members()
        self._members = {name: replace(known.get(name, Member(name)), connected=False) for name in names}
        self._lines: dict[str, _Line] = {}
        self._refusals, self._stamp_due = Refusals(), 0.0

    @property
    def members(self) -> tuple[Member, ...]:
        """With what each offered when it was last here."""
        return tuple(self._members.values())

    async def attend(self, context: Context) -> None:
        if not (position := await greeting(context, POSITIONS)):
            return
        if reason := self._objection(context, position):
            self._refusals.note(f"refused the site {position.name[:63]!r}: {reason}")
            await context.abort(REFUSED, reason)
        name, line = position.name, _Line(position.incarnation)
        if earlier := self._lines.get(name):
            earlier.outbox.close()
        self._lines[name] = line
        log.info("%s is connected", name)

        async def hear(position: Position) -> None:
            if self._lines.get(name) is line:
                self._note(replace(self._members[name], connected=True, offers=position.offers[:MAX_TABLES]))
                self._queue.hear(name, position.stances, position.trouble)

        try:
            await hear(position)
            await converse(context, line.outbox, POSITIONS, hear)
        except Malformed:
            self._refusals.note(f"{name} sent a message that cannot be read")
        finally:
            if self._lines.get(name) is line:
                del self._lines[name]
                log.info("%s went away", name)
                self._note(replace(self._members[name], connected=False))
                self._queue.hear(name, ())

    def tell(self) -> None:
        jobs = defaultdict(list)
        for job in self._queue.jobs.values():
            for name in job.stored.sites:
                jobs[name].append(job)
        for name, line in self._lines.items():
            line.tell(jobs[name])
        if time.monotonic() > self._stamp_due:
            self._stamp_due = time.monotonic() + _STAMP_EVERY
            self._stamp(self._members[name] for name in self._lines)

    def close(self) -> None:
        for line in self._lines.values():
            line.outbox.close()

    def _note(self, member: Member) -> None:
        if member != self._members[member.name]:
            self._stamp([member])

    def _stamp(self, members: Iterable[Member]) -> None:
        seen = {member.name: replace(member, last_seen=time.time()) for member in members}
        self._members |= seen
        with suppress(InputError):  # it is only for lists
            self._archive.keep_members(seen.values())

    def _objection(self, context: Context, position: Position) -> str:
        name, line = position.name, self._lines.get(position.name)
        if who := self._transport.impostor(context, name):
            return f"its certificate is that of {who}"
        if position.protocol != STANDING_PROTOCOL:
            return f"it speaks protocol {position.protocol}, not {STANDING_PROTOCOL}: upgrade the older"
        if name not in self._members:
            return f"the consortium has no site called {name[:63]!r}: check its name against the `agents`"
        if line and line.incarnation != position.incarnation:  # the stream of one that died ends by itself
            return f"a site called {name!r} is already connected"
        return ""
