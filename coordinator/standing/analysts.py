"""Answers to analysts. Each learns of their own studies, and of the tables that they may use."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import replace

from coordinator.door import Door
from coordinator.standing.queue import Queue
from coordinator.standing.sites import SiteStreams
from dnadmm.base.address import Address
from dnadmm.base.errors import InputError, StorageError, public_error
from dnadmm.net.consortium.members import Consortium
from dnadmm.net.consortium.submission import Signed
from dnadmm.net.tls.bundle import analyst
from dnadmm.net.wire import standing as wire
from dnadmm.net.wire.refusals import OWN_FAULT, Refusals
from dnadmm.net.wire.streams import BROKEN, greeting
from dnadmm.net.wire.transport import REFUSED, Context

MOST_FOLLOWED = 200  # streams on which one analyst waits for studies

_BOARD_EVERY = 0.5  # seconds, as often as agents report


class AnalystService:
    def __init__(
        self,
        consortium: Consortium,
        door: Door,
        queue: Queue,
        sites: SiteStreams,
        change: Callable[[], Awaitable[object]],
    ) -> None:
        """`change` waits until the queue may have moved."""
        self._consortium, self._door, self._queue, self._sites = consortium, door, queue, sites
        self._change, self._refusals, self._following = change, Refusals(), Counter[str]()

    async def answer(self, context: Context) -> None:
        if not (question := await greeting(context, wire.QUESTIONS)):
            return
        try:
            self._check_caller(context, question)
            self._door.note_certificate(context, analyst(question.analyst))
            with suppress(*BROKEN):
                await self._answer(context, question.analyst, question.wish)
        except InputError as error:
            self._refusals.note(f"refused the analyst {question.analyst[:63]!r}: {error}")
            if isinstance(error, StorageError):
                await context.abort(REFUSED, error.public, trailing_metadata=(OWN_FAULT,))
            await context.abort(REFUSED, str(error))

    async def _answer(self, context: Context, name: str, wish: wire.AnalystRequest) -> None:
        reply: wire.AnalystReply
        match wish:
            case wire.Follow():
                return await self._follow(context, await self._queue.find(name, wish.id))
            case Signed():
                reply = wire.Update(await self._queue.submit(name, wish))
            case wire.Cancel():
                reply = wire.Update(await self._queue.cancel(name, wish.id))
            case wire.ListStudies():
                reply = await self._queue.studies(name)
            case wire.ListSites():
                members = tuple(_as_seen_by(name, member) for member in self._sites.members)
                reply = wire.Sites(members, self._consortium.relay or "")
        return await context.write(wire.REPLIES.encode(reply))

    async def _follow(self, context: Context, entry: wire.Entry) -> None:
        name, queued, loop = entry.analyst, self._queue.active.get(entry.id), asyncio.get_running_loop()
        if self._following[name] >= MOST_FOLLOWED:
            raise public_error(f"an analyst can wait for {MOST_FOLLOWED} studies at once")
        self._following[name] += 1
        try:
            while True:
                await context.write(wire.REPLIES.encode(await self._queue.update(entry)))
                if entry.ending or not queued:
                    return
                due = loop.time() + _BOARD_EVERY
                while queued.entry == entry and (entry.stage is not wire.Stage.RUNNING or loop.time() < due):
                    await self._change()
                entry = queued.entry
        finally:
            self._following[name] -= 1

    def _check_caller(self, context: Context, question: wire.Question) -> None:
        name, transport = question.analyst, self._door.transport
        if who := transport.impostor(context, analyst(name)):
            raise public_error(f"this is the certificate of {who}, not of an analyst called {name[:63]!r}")
        if not (transport.bundle or Address(self._door.host_of(context), 0).is_loopback):
            raise public_error("without TLS, it takes an analyst's word for their name only on loopback")
        if question.protocol != wire.STANDING_PROTOCOL:
            raise public_error(
                f"it speaks protocol {wire.STANDING_PROTOCOL}, not {question.protocol}: upgrade the older"
            )
        if name not in self._consortium.analysts:
            raise public_error(f"the consortium has no analyst called {name[:63]!r}: ask the organiser")


def _as_seen_by(name: str, member: wire.Member) -> wire.Member:
    offers = (replace(offer, analysts=(name,)) for offer in member.offers if name in offer.analysts)
    return replace(member, offers=tuple(offers))
