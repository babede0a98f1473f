"""How a link gets a stream: the end that the plan names dials, then the other, and then both ask the relay.

A link has a dialler for each route that this agent can try. Each starts once the link has been down for its
delay, and the earlier ones go on beside it. The newest stream always wins, so two that cross cost only a
reconnection.
"""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import ClassVar

from agent_service.dialling import LEEWAY, Redial
from agent_service.link import Link, Route
from agent_service.settings import AgentSettings
from dnadmm.base.address import Address
from dnadmm.net.tls.bundle import RELAY
from dnadmm.net.wire import sockets
from dnadmm.net.wire.codec import Malformed
from dnadmm.net.wire.messages import Plan
from dnadmm.net.wire.relay import Pipe, Request, relayed
from dnadmm.net.wire.streams import BROKEN, HANDSHAKE_SECONDS, cause
from dnadmm.net.wire.transport import PEER_METHOD, Call, Transport
from dnadmm.study import Study

_HEAD_START = 2.0  # seconds that each route has on the next, or a fifth of --peer-timeout if that is less
_LOOK_AGAIN = 30.0  # seconds between tries at a direct stream in place of a relayed one
_RENEW_AFTER = 30.0  # seconds of waiting at the relay, whose connection may have died unnoticed
_LINGER_SECONDS = 2.0  # seconds that a pipe stays open after its link has left it
_FAILURES_BEFORE_REPORT = 3


@dataclass(frozen=True)
class _Dialler(ABC):
    """A dialler tries one route to one neighbour, again and again."""

    transport: Transport
    link: Link
    address: Address
    delay: float  # seconds for which the link must be down before this route is tried

    route: ClassVar[Route]

    @property
    @abstractmethod
    def member(self) -> str:
        """Return the name of the member at the address."""

    @abstractmethod
    async def attempt(self, redial: Redial) -> None:
        """Dial once, and return when any stream has ended. This may raise one of `BROKEN`, or `Malformed`."""

    def is_due(self) -> bool:
        return not self.link.is_up and self.link.age >= self.delay

    async def keep_dialling(self, redial: Redial) -> None:
        """Make an attempt whenever one is due, until the link is over."""
        link = self.link
        while not link.is_over:
            if not self.is_due():
                await link.change()
                redial.begin()
                continue
            failure = None
            try:
                await self.attempt(redial)
            except (*BROKEN, Malformed) as error:
                failure = error
            if failure and not (link.is_up or link.is_over):
                await redial.explain(self.address, failure)
            await redial.pause()

    async def _greet_and_carry(self, call: Call, redial: Redial) -> None:
        if hello := await self.link.open(call, self.route, self.transport):
            redial.connected()
            await self.link.carry(call, hello, self.route, dialled=True)
            redial.begin()


@dataclass(frozen=True)
class _DirectDialler(_Dialler):
    """This dials the neighbour's own address.

    A direct route that connects but is cut again and again falls behind the other routes, and displaces none.
    """

    backoffs: tuple[float, ...]  # seconds added to the delay, by how often that has happened

    route = Route.DIALLED

    @property
    def member(self) -> str:
        return self.link.name

    def is_due(self) -> bool:
        """Tell whether to dial now: after the delay if the link is down, or now and then if it is relayed."""
        link = self.link
        cuts = link.repeated_direct_cuts
        if link.is_up:
            is_time = link.age > 0 and link.age % _LOOK_AGAIN == 0
            return link.route is Route.RELAYED and is_time and not cuts
        backoff = self.backoffs[min(cuts, len(self.backoffs) - 1)]
        return link.age >= self.delay + backoff

    async def attempt(self, redial: Redial) -> None:
        async with self.transport.call(self.address, self.member, PEER_METHOD) as call:
            await self._greet_and_carry(call, redial)


@dataclass(frozen=True)
class _RelayDialler(_Dialler):
    """This dials the relay. Inside the pipe, one of the two agents then calls the other's server."""

    request: Request
    own_server: Address

    route = Route.RELAYED

    @property
    def member(self) -> str:
        return RELAY

    def is_due(self) -> bool:
        """Tell whether to dial now. A link whose last stream was relayed does not wait for the delay."""
        return super().is_due() or (not self.link.is_up and self.link.route is Route.RELAYED)

    async def attempt(self, redial: Redial) -> None:
        async with relayed(self.transport, self.address, self.request) as pipe:
            redial.reached()
            link = self.link
            first_to_end = await sockets.race(
                pipe.joined(), link.until(lambda: link.is_up), asyncio.sleep(_RENEW_AFTER)
            )
            if first_to_end != 0:  # another route came first, or it is time to ask the relay afresh
                return
            if self.request.dials:
                await self._call(pipe, redial)
            else:
                await self._answer(pipe)

    async def _call(self, pipe: Pipe, redial: Redial) -> None:
        try:
            async with self.transport.call_over(pipe.splice, self.link.name, PEER_METHOD) as call:
                await self._greet_and_carry(call, redial)
        except BROKEN as error:  # the relay has done its part, so no probe of it would find the cause
            if redial.failures == _FAILURES_BEFORE_REPORT:
                redial.report(
                    f"the relay reaches {self.link.name!r}, but no link comes of it: {cause(error)}"
                )

    async def _answer(self, pipe: Pipe) -> None:
        """Connect the pipe to this agent's own server, which checks the caller as it would a direct one."""
        reader, writer = await asyncio.open_connection(sock=await sockets.connect(self.own_server))
        async with sockets.closing(writer):
            await sockets.race(pipe.splice(reader, writer), self._until_unused())

    async def _until_unused(self) -> None:
        """Wait until the link no longer uses the relay, since a pipe that has died unnoticed never ends."""
        link = self.link

        def in_use() -> bool:
            return link.is_up and link.route is Route.RELAYED

        with suppress(TimeoutError):
            await asyncio.wait_for(link.until(in_use), HANDSHAKE_SECONDS)
        await link.until(lambda: not in_use())
        await asyncio.sleep(_LINGER_SECONDS)


@dataclass(frozen=True)
class _Running:
    """This holds the task in which a dialler runs, and the state of its attempts."""

    redial: Redial
    task: asyncio.Task[None]


class NeighbourRoutes:
    """This keeps a dialler running for every route to every neighbour."""

    def __init__(self, settings: AgentSettings, study: Study, own_server: Address) -> None:
        self._settings = settings
        self._study = study
        self._own_server = own_server
        self._running: dict[_Dialler, _Running] = {}
        self._tasks: set[asyncio.Task[None]] = set()  # with those that are still winding up

    def follow(self, plan: Plan, links: Iterable[Link]) -> None:
        """Start the diallers that the plan calls for, and stop the others.

        Raise `InputError` if a link depends on an address that may not be dialled.
        """
        diallers = [dialler for link in links for dialler in self._diallers(plan, link)]
        for dialler in self._running.keys() - diallers:
            self._running.pop(dialler).task.cancel()
        for dialler in diallers:
            if dialler not in self._running:
                self._start(dialler)

    def dials(self, link: Link) -> bool:
        """Tell whether this agent has any route by which to dial the neighbour."""
        return any(dialler.link is link for dialler in self._running)

    def lacks_relay(self, link: Link) -> bool:
        """Tell whether the link is down, and its latest attempt could not reach the relay."""
        trying = self._trying(Route.RELAYED)
        return any(dialler.link is link and redial.in_reach is False for dialler, redial in trying)

    def proxy_refuses(self, link: Link) -> bool:
        """Tell whether the link is down, and this agent's proxy refuses a tunnel to the neighbour."""
        trying = self._trying(Route.DIALLED)
        return any(dialler.link is link and redial.proxy_refuses for dialler, redial in trying)

    @property
    def at_relay(self) -> bool:
        """Tell whether this agent has reached the relay for some link that is down."""
        return any(redial.in_reach for _, redial in self._trying(Route.RELAYED))

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def _start(self, dialler: _Dialler) -> None:
        leeway = min(LEEWAY, self._settings.peer_timeout / 2)
        redial = Redial(dialler.transport, dialler.member, leeway)
        task = asyncio.create_task(dialler.keep_dialling(redial))
        self._running[dialler] = _Running(redial, task)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def _trying(self, route: Route) -> list[tuple[_Dialler, Redial]]:
        """Return the diallers of this route whose links are down, each with the state of its attempts."""
        return [
            (dialler, running.redial)
            for dialler, running in self._running.items()
            if dialler.route is route and not dialler.link.is_up
        ]

    def _diallers(self, plan: Plan, link: Link) -> list[_Dialler]:
        """Make a dialler for each route that this agent may try to the neighbour."""
        settings = self._settings
        transport = settings.transport
        head_start = min(_HEAD_START, settings.peer_timeout / 5)
        diallers: list[_Dialler] = []
        for contacts, delay in ((plan.contacts, 0.0), (plan.fallbacks, head_start)):
            for contact in contacts:
                if contact.name == link.name:
                    address = Address.parse(contact.address)
                    diallers.append(_DirectDialler(transport, link, address, delay, self._backoffs()))
        if self._study.relay:
            may_link_directly = bool(diallers) or not settings.outbound_only
            is_later_in_study = self._study.agents.index(settings.name) > self._study.agents.index(link.name)
            relay_dialler = _RelayDialler(
                transport=transport,
                link=link,
                address=Address.parse(self._study.relay),
                delay=2 * head_start if may_link_directly else 0.0,
                request=Request(plan.run, settings.name, link.name, dials=is_later_in_study),
                own_server=self._own_server,
            )
            diallers.append(relay_dialler)
        # The first route must be allowed. A later one that is not is simply left out.
        for dialler in diallers:
            if not dialler.delay:
                transport.permit(dialler.address, "dial")
        return [dialler for dialler in diallers if transport.allows(dialler.address)]

    def _backoffs(self) -> tuple[float, ...]:
        """Return the seconds by which a direct route is put off after 0, 1, 2, and 3 or more repeated cuts.

        It is put off only if there is another route: the relay, or the neighbour dialling this agent.
        """
        if self._settings.outbound_only and not self._study.relay:
            return (0.0,)
        longest = 0.6 * self._settings.peer_timeout
        return (0.0, *(min(3 * _HEAD_START * cuts, longest) for cuts in (1, 2, 3)))
