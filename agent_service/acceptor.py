"""Streams that others dial. Only a neighbour gets in, and a refusal never disturbs the run."""

import asyncio
from contextlib import suppress
from typing import NoReturn

from agent_service import proofs
from agent_service.audit import Audit
from agent_service.link import Link, Route
from agent_service.settings import AgentSettings
from dnadmm.net.wire import PROTOCOL
from dnadmm.net.wire.codec import PEER_MESSAGES
from dnadmm.net.wire.messages import Hello, PeerMessage, Plan
from dnadmm.net.wire.refusals import Refusals
from dnadmm.net.wire.streams import BROKEN, greeting
from dnadmm.net.wire.transport import REFUSED, Context

_PLAN_PATIENCE = 5.0  # seconds, for a neighbour that got the plan first
_SHOWN_NAME_LENGTH = 63  # of a name that a caller gives, which may be any text


class Acceptor:
    def __init__(self, settings: AgentSettings, audit: Audit) -> None:
        self._settings = settings
        self._audit = audit
        self._plan: Plan | None = None
        self._links: dict[str, Link] = {}
        self._replanned = asyncio.Event()
        self._refusals = Refusals()

    def expect(self, plan: Plan, links: dict[str, Link]) -> None:
        """Accept streams for these links from now on, and wake the callers that wait for a new plan."""
        self._plan = plan
        self._links = links
        self._replanned.set()
        self._replanned = asyncio.Event()

    async def answer(self, context: Context) -> None:
        """Serve one incoming stream: check its Hello, reply to it, and hand the stream to its link."""
        message = await greeting(context, PEER_MESSAGES)
        if not message or not isinstance(message.content, Hello):
            return
        hello = message.content
        await self._check_caller(context, message.run, hello)
        link = await self._find_link(context, message.run, hello)
        if not link:
            return  # one of the two has yet to hear from the coordinator, and the caller will try again
        reply = proofs.with_proof(self._settings.transport, context, message.run, hello, link.hello)
        route = Route.RELAYED if hello.relayed else Route.ACCEPTED
        with suppress(*BROKEN):
            await context.write(PEER_MESSAGES.encode(PeerMessage(message.run, reply)))
            await link.carry(context, hello, route, dialled=False)

    async def _check_caller(self, context: Context, run: str, hello: Hello) -> None:
        """Refuse the stream unless the caller is who it claims to be, and wants this agent."""
        if reason := self._objection_to_caller(context, hello):
            await self._refuse(context, hello, reason)
        if self._settings.transport.has_wrong_key(context, hello.sender):
            link = self._links.get(hello.sender)
            if link and self._plan and run == self._plan.run:
                link.note_wrong_key()
            reason = f"its key is not the one that {self._settings.name} pins for it"
            await self._refuse(context, hello, reason)

    async def _find_link(self, context: Context, run: str, hello: Hello) -> Link | None:
        """Return the link to the caller, or None if the two do not have the same plan yet.

        A caller that has no place in the plan is refused.
        """
        if not self._plan or self._plan.generation < hello.generation:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._replanned.wait(), _PLAN_PATIENCE)
        if self._plan and run != self._plan.run:
            await self._refuse(context, hello, "it is from another run")
        if not self._plan or self._plan.generation != hello.generation:
            return None
        link = self._links.get(hello.sender)
        if not link:
            await self._refuse(context, hello, f"it is not a neighbour of {self._settings.name}")
        if hello.incarnation in link.superseded:
            await self._refuse(context, hello, "a newer process has taken its place")
        return link

    def record_refusal(self, name: str, reason: str) -> None:
        self._refusals.note(f"refused a stream from {name!r}: {reason}")
        self._audit.refused_caller(name, reason)

    def _objection_to_caller(self, context: Context, hello: Hello) -> str:
        if who := self._settings.transport.impostor(context, hello.sender):
            return f"its certificate is that of {who}"
        if hello.protocol != PROTOCOL:
            return f"it speaks protocol {hello.protocol}, not {PROTOCOL}"
        if hello.recipient != self._settings.name:
            return f"it asks for {hello.recipient[:_SHOWN_NAME_LENGTH]!r}, but this is {self._settings.name}"
        return ""

    async def _refuse(self, context: Context, hello: Hello, reason: str) -> NoReturn:
        self.record_refusal(hello.sender[:_SHOWN_NAME_LENGTH], reason)
        await context.abort(REFUSED, reason)
