"""Answers analysts. Each learns only of their own studies, and of the tables that they may use."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import replace

from coordinator.standing.queue import Queue
from coordinator.standing.queued_study import QueuedStudy
from coordinator.standing.sites import SiteStreams
from coordinator.tls_front import TlsFront
from dnadmm.base.address import Address
from dnadmm.base.errors import InputError, StorageError, public_error
from dnadmm.net.consortium.members import Consortium
from dnadmm.net.consortium.submission import Signed
from dnadmm.net.tls.bundle import analyst
from dnadmm.net.wire import standing as wire
from dnadmm.net.wire.refusals import OWN_FAULT, Refusals
from dnadmm.net.wire.streams import BROKEN, greeting
from dnadmm.net.wire.transport import REFUSED, Context

MAX_FOLLOWED = 200  # streams on which one analyst waits for studies

_BOARD_INTERVAL = 0.5  # seconds between the boards of a running study, which is as often as agents report
_MAX_NAME_SHOWN = 63  # characters of a name that a caller has given


class AnalystService:
    def __init__(
        self,
        consortium: Consortium,
        tls_front: TlsFront,
        queue: Queue,
        sites: SiteStreams,
        wait_for_change: Callable[[], Awaitable[object]],
    ) -> None:
        """`wait_for_change` returns when the queue may have changed."""
        self._consortium = consortium
        self._tls_front = tls_front
        self._queue = queue
        self._sites = sites
        self._wait_for_change = wait_for_change
        self._refusals = Refusals()
        self._followed_counts: Counter[str] = Counter()  # by analyst

    async def answer(self, context: Context) -> None:
        """Serve one call: check who is asking, and answer their request or refuse it."""
        question = await greeting(context, wire.QUESTIONS)
        if not question:
            return
        try:
            self._check_caller(context, question)
            self._tls_front.note_certificate(context, analyst(question.analyst))
            with suppress(*BROKEN):
                await self._reply(context, question.analyst, question.wish)
        except InputError as error:
            self._refusals.note(f"refused the analyst {question.analyst[:_MAX_NAME_SHOWN]!r}: {error}")
            if isinstance(error, StorageError):
                await context.abort(REFUSED, error.public, trailing_metadata=(OWN_FAULT,))
            await context.abort(REFUSED, str(error))

    async def _reply(self, context: Context, name: str, request: wire.AnalystRequest) -> None:
        """Carry out the request of the analyst `name`, and send the reply."""
        reply: wire.AnalystReply
        match request:
            case wire.Follow():
                await self._follow(context, await self._queue.find(name, request.id))
                return
            case Signed():
                reply = wire.Update(await self._queue.submit(name, request))
            case wire.Cancel():
                reply = wire.Update(await self._queue.cancel(name, request.id))
            case wire.ListStudies():
                reply = await self._queue.studies(name)
            case wire.ListSites():
                members = tuple(_as_seen_by(name, member) for member in self._sites.members)
                reply = wire.Sites(members, self._consortium.relay or "")
        await context.write(wire.REPLIES.encode(reply))

    async def _follow(self, context: Context, entry: wire.Entry) -> None:
        """Send updates on a study until it has ended, which is when its entry has an `ending`."""
        name = entry.analyst
        unfinished = self._queue.active.get(entry.id)  # whether it waits or runs
        if self._followed_counts[name] >= MAX_FOLLOWED:
            raise public_error(f"an analyst can wait for {MAX_FOLLOWED} studies at once")
        self._followed_counts[name] += 1
        try:
            while True:
                await context.write(wire.REPLIES.encode(await self._queue.update_for(entry)))
                if entry.ending or not unfinished:
                    return
                await self._wait_for_news(unfinished, entry)
                entry = unfinished.entry
        finally:
            self._followed_counts[name] -= 1

    async def _wait_for_news(self, queued: QueuedStudy, last_sent: wire.Entry) -> None:
        """Wait until the study's entry changes or, if it is running, until its progress is next due."""
        loop = asyncio.get_running_loop()
        board_due = loop.time() + _BOARD_INTERVAL
        while queued.entry == last_sent:
            if last_sent.stage is wire.Stage.RUNNING and loop.time() >= board_due:
                return
            await self._wait_for_change()

    def _check_caller(self, context: Context, question: wire.Question) -> None:
        """Raise `InputError` unless the caller is the analyst that it names, and speaks this protocol."""
        name = question.analyst
        shown_name = name[:_MAX_NAME_SHOWN]
        transport = self._tls_front.transport
        if owner := transport.impostor(context, analyst(name)):
            raise public_error(f"this is the certificate of {owner}, not of an analyst called {shown_name!r}")
        if not (transport.bundle or Address(self._tls_front.host_of(context), 0).is_loopback):
            raise public_error("without TLS, it takes an analyst's word for their name only on loopback")
        if question.protocol != wire.STANDING_PROTOCOL:
            raise public_error(
                f"it speaks protocol {wire.STANDING_PROTOCOL}, not {question.protocol}: upgrade the older"
            )
        if name not in self._consortium.analysts:
            raise public_error(f"the consortium has no analyst called {shown_name!r}: ask the organiser")


def _as_seen_by(name: str, member: wire.Member) -> wire.Member:
    """Hide from the analyst `name` the tables that they may not use, and who else may use the others."""
    offers = (replace(offer, analysts=(name,)) for offer in member.offers if name in offer.analysts)
    return replace(member, offers=tuple(offers))
