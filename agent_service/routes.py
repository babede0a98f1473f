"""How a link gets a stream: the end that the plan names dials, then the other, and then both ask the relay.

Each way starts once the link has been down for its delay, and the earlier ones go on beside it. The newest
stream always wins, so two that cross cost only a reconnection.
"""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import ClassVar

from agent_service.dialling import LEEWAY, Redial
from agent_service.link import Link, Route
from agent_service.settings import Settings
from dnadmm.base.address import Address
from dnadmm.net.tls.bundle import RELAY
from dnadmm.net.wire import sockets
from dnadmm.net.wire.codec import Malformed
from dnadmm.net.wire.messages import Plan
from dnadmm.net.wire.relay import Pipe, Request, relayed
from dnadmm.net.wire.streams import BROKEN, HANDSHAKE_SECONDS, cause
from dnadmm.net.wire.transport import PEER_METHOD, Call, Transport
from dnadmm.study import Study

_HEAD_START = 2.0  # seconds that each way has on the next, or a fifth of --peer-timeout if that is less
_LOOK_AGAIN = 30.0  # seconds between tries at a direct stream in place of a relayed one
_RENEW = 30.0  # seconds of waiting at the relay, whose connection may have died unnoticed
_LAST_BYTES = 2.0  # seconds
_TELLING_FAILURES = 3


@dataclass(frozen=True)
class _Way(ABC):
    transport: Transport
    link: Link
    address: Address
    delay: float

    route: ClassVar[Route]

    @property
    @abstractmethod
    def member(self) -> str:
        """Who is at the address."""

    @abstractmethod
    async def attempt(self, redial: Redial) -> None:
        """Returns when the stream has ended, if there was one. Raises one of `BROKEN`, or `Malformed`."""

    def is_due(self) -> bool:
        return not self.link.is_up and self.link.age >= self.delay

    async def keep(self, redial: Redial) -> None:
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

    async def _speak(self, call: Call, redial: Redial) -> None:
        if hello := await self.link.open(call, self.route, self.transport):
            redial.connected()
            await self.link.carry(call, hello, self.route, dialled=True)
            redial.begin()


@dataclass(frozen=True)
class _Direct(_Way):
    """One that connects but is cut again and again falls behind the other ways, and displaces none."""

    rests: tuple[float, ...]  # seconds added to the delay, by how often that has happened

    route = Route.DIALLED

    @property
    def member(self) -> str:
        return self.link.name

    def is_due(self) -> bool:
        link, failures = self.link, self.link.dialled_in_vain
        if link.is_up:
            is_time = link.age > 0 and link.age % _LOOK_AGAIN == 0
            return link.route is Route.RELAYED and is_time and not failures
        return link.age >= self.delay + self.rests[min(failures, len(self.rests) - 1)]

    async def attempt(self, redial: Redial) -> None:
        async with self.transport.call(self.address, self.member, PEER_METHOD) as call:
            await self._speak(call, redial)


@dataclass(frozen=True)
class _Relayed(_Way):
    request: Request
    own_server: Address

    route = Route.RELAYED

    @property
    def member(self) -> str:
        return RELAY

    def is_due(self) -> bool:
        return super().is_due() or (not self.link.is_up and self.link.route is Route.RELAYED)

    async def attempt(self, redial: Redial) -> None:
        async with relayed(self.transport, self.address, self.request) as pipe:
            redial.reached()
            link = self.link
            if await sockets.race(pipe.joined(), link.until(lambda: link.is_up), asyncio.sleep(_RENEW)) == 0:
                await (self._call(pipe, redial) if self.request.dials else self._answer(pipe))

    async def _call(self, pipe: Pipe, redial: Redial) -> None:
        try:
            async with self.transport.call_over(pipe.splice, self.link.name, PEER_METHOD) as call:
                await self._speak(call, redial)
        except BROKEN as error:  # the relay has done its part, so no probe of it would find the cause
            if redial.failures == _TELLING_FAILURES:
                redial.report(
                    f"the relay reaches {self.link.name!r}, but no link comes of it: {cause(error)}"
                )

    async def _answer(self, pipe: Pipe) -> None:
        """The caller meets this agent's own server, and so every check that a direct caller would."""
        reader, writer = await asyncio.open_connection(sock=await sockets.connect(self.own_server))
        async with sockets.closing(writer):
            await sockets.race(pipe.splice(reader, writer), self._until_unused())

    async def _until_unused(self) -> None:
        """A pipe that has died unnoticed would never end by itself."""
        link = self.link

        def in_use() -> bool:
            return link.is_up and link.route is Route.RELAYED

        with suppress(TimeoutError):
            await asyncio.wait_for(link.until(in_use), HANDSHAKE_SECONDS)
        await link.until(lambda: not in_use())
        await asyncio.sleep(_LAST_BYTES)


class Routes:
    """Keeps every way to every neighbour going."""

    def __init__(self, settings: Settings, study: Study, own_server: Address) -> None:
        self._settings, self._study, self._own_server = settings, study, own_server
        self._kept: dict[_Way, tuple[Redial, asyncio.Task[None]]] = {}
        self._tasks: set[asyncio.Task[None]] = set()  # with those that are still winding up

    def follow(self, plan: Plan, links: Iterable[Link]) -> None:
        """Raises `InputError` if a link depends on an address that may not be dialled."""
        ways = [way for link in links for way in self._ways(plan, link)]
        for way in self._kept.keys() - ways:
            self._kept.pop(way)[1].cancel()
        for way in ways:
            if way not in self._kept:
                redial = Redial(way.transport, way.member, min(LEEWAY, self._settings.peer_timeout / 2))
                self._kept[way] = redial, (task := asyncio.create_task(way.keep(redial)))
                self._tasks.add(task)
                task.add_done_callback(self._tasks.discard)

    def dials(self, link: Link) -> bool:
        return any(way.link is link for way in self._kept)

    def lacks_relay(self, link: Link) -> bool:
        return any(
            way.link is link and redial.in_reach is False for way, redial in self._trying(Route.RELAYED)
        )

    def proxy_refuses(self, link: Link) -> bool:
        return any(way.link is link and redial.proxy_refuses for way, redial in self._trying(Route.DIALLED))

    @property
    def at_relay(self) -> bool:
        return any(redial.in_reach for _, redial in self._trying(Route.RELAYED))

    def _trying(self, route: Route) -> list[tuple[_Way, Redial]]:
        return [
            (way, kept[0]) for way, kept in self._kept.items() if way.route is route and not way.link.is_up
        ]

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def _ways(self, plan: Plan, link: Link) -> list[_Way]:
        settings, transport, study = self._settings, self._settings.transport, self._study
        head_start = min(_HEAD_START, settings.peer_timeout / 5)
        rests: tuple[float, ...] = (0.0,)
        if study.relay or not settings.outbound_only:
            rests += tuple(min(3 * _HEAD_START * times, 0.6 * settings.peer_timeout) for times in (1, 2, 3))
        ways: list[_Way] = [
            _Direct(transport, link, Address.parse(contact.address), delay, rests)
            for contacts, delay in ((plan.contacts, 0.0), (plan.fallbacks, head_start))
            for contact in contacts
            if contact.name == link.name
        ]
        if study.relay:
            later = study.agents.index(settings.name) > study.agents.index(link.name)
            delay = 2 * head_start if ways or not settings.outbound_only else 0.0
            request = Request(plan.run, settings.name, link.name, dials=later)
            ways.append(
                _Relayed(transport, link, Address.parse(study.relay), delay, request, self._own_server)
            )
        for way in ways:
            if not way.delay:
                transport.permit(way.address, "dial")
        return [way for way in ways if transport.allows(way.address)]
