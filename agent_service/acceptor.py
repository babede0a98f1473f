"""Streams that others dial. Only a neighbour gets in, and a refusal never disturbs the run."""

import asyncio
from contextlib import suppress
from typing import NoReturn

from agent_service import proofs
from agent_service.audit import Audit
from agent_service.link import Link, Route
from agent_service.settings import Settings
from dnadmm.net.wire import PROTOCOL
from dnadmm.net.wire.codec import PEER_MESSAGES
from dnadmm.net.wire.messages import Hello, PeerMessage, Plan
from dnadmm.net.wire.refusals import Refusals
from dnadmm.net.wire.streams import BROKEN, greeting
from dnadmm.net.wire.transport import REFUSED, Context

_PLAN_PATIENCE = 5.0  # seconds, for a neighbour that got the plan first


class Acceptor:
    def __init__(self, settings: Settings, audit: Audit) -> None:
        self._settings, self._audit = settings, audit
        self._plan: Plan | None = None
        self._links: dict[str, Link] = {}
        self._replanned = asyncio.Event()
        self._refusals = Refusals()

    def expect(self, plan: Plan, links: dict[str, Link]) -> None:
        self._plan, self._links = plan, links
        self._replanned.set()
        self._replanned = asyncio.Event()

    async def answer(self, context: Context) -> None:
        message = await greeting(context, PEER_MESSAGES)
        if not message or not isinstance(hello := message.content, Hello):
            return
        if reason := self._objection_to_caller(context, hello):
            await self._refuse(context, hello, reason)
        transport = self._settings.transport
        if transport.has_wrong_key(context, hello.sender):
            if self._plan and message.run == self._plan.run and (link := self._links.get(hello.sender)):
                link.note_wrong_key()
            await self._refuse(
                context, hello, f"its key is not the one that {self._settings.name} pins for it"
            )
        if not self._plan or self._plan.generation < hello.generation:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._replanned.wait(), _PLAN_PATIENCE)
        if self._plan and message.run != self._plan.run:
            await self._refuse(context, hello, "it is from another run")
        if not self._plan or self._plan.generation != hello.generation:
            return  # one of the two has yet to hear from the coordinator, and the caller will try again
        if not (link := self._links.get(hello.sender)):
            await self._refuse(context, hello, f"it is not a neighbour of {self._settings.name}")
        if hello.incarnation in link.superseded:
            await self._refuse(context, hello, "a newer process has taken its place")
        own = proofs.answering(transport, context, message.run, hello, link.hello)
        with suppress(*BROKEN):
            await context.write(PEER_MESSAGES.encode(PeerMessage(message.run, own)))
            await link.carry(
                context, hello, Route.RELAYED if hello.relayed else Route.ACCEPTED, dialled=False
            )

    def record_refusal(self, name: str, reason: str) -> None:
        self._refusals.note(f"refused a stream from {name!r}: {reason}")
        self._audit.refused_caller(name, reason)

    def _objection_to_caller(self, context: Context, hello: Hello) -> str:
        if who := self._settings.transport.impostor(context, hello.sender):
            return f"its certificate is that of {who}"
        if hello.protocol != PROTOCOL:
            return f"it speaks protocol {hello.protocol}, not {PROTOCOL}"
        if hello.recipient != self._settings.name:
            return f"it asks for {hello.recipient[:63]!r}, but this is {self._settings.name}"
        return ""

    async def _refuse(self, context: Context, hello: Hello, reason: str) -> NoReturn:
        self.record_refusal(hello.sender[:63], reason)
        await context.abort(REFUSED, reason)
