"""The agent's stream to the coordinator. It comes back by itself, and no round ever waits for it."""

import asyncio
import logging
import uuid
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import NoReturn

import grpc

from agent_service.dialling import Redial
from agent_service.settings import TICK, AgentSettings
from dnadmm.base.ending import Ending
from dnadmm.base.errors import InputError
from dnadmm.net.tls.bundle import COORDINATOR
from dnadmm.net.wire import PROTOCOL
from dnadmm.net.wire.codec import NOTICES, REPORTS, Malformed
from dnadmm.net.wire.messages import Finish, Join, Lost, Metrics, Notice, Ready
from dnadmm.net.wire.proxy import PasswordRefusal, ProxyRefusal
from dnadmm.net.wire.refusals import refusal
from dnadmm.net.wire.streams import BROKEN, Outbox, converse, greet
from dnadmm.net.wire.transport import COORDINATOR_METHOD, Call

_PARTING = 3.0  # seconds to spend on telling the coordinator how it ended
_SLOWEST = 30_000  # bytes of a published model for which it spends as long again, while the stream lasts
_UNREADABLE = (
    "cannot read the coordinator's study: upgrade dn-admm here to the coordinator's version. "
    "If this one is the newer, the study is past its limits"
)

log = logging.getLogger("dnadmm")


class _FalseStart(Exception):
    """Another site has failed before the start, and this one waits for it."""


class CoordinatorClient:
    def __init__(
        self, settings: AgentSettings, address: str, deliver: Callable[[Notice], Awaitable[None]]
    ) -> None:
        self._settings, self._address, self._deliver = settings, address, deliver
        self._incarnation, self._redial = uuid.uuid4().hex, Redial(settings.transport, COORDINATOR)
        self._standing: list[Ready | Finish] = []  # said again on every new stream
        self._outbox: Outbox | None = None
        self._leaving, self._left = False, asyncio.Event()
        self.run = ""  # once this agent has a plan
        self.metrics: Callable[[], Metrics] = Metrics

    def declare(self, report: Ready | Finish) -> None:
        if self._outbox is not None:
            self._outbox.put(REPORTS.encode(self.metrics()))
            self._outbox.put(REPORTS.encode(report))
        self._standing.append(report)

    def mention(self, report: Lost) -> None:
        """Best effort: it is dropped if the coordinator is away."""
        if self._outbox is not None:
            self._outbox.put(REPORTS.encode(report))

    async def leave(self, insist: bool) -> None:
        """With `insist`, it tries for a moment to reach a coordinator that it has no stream to."""
        self._leaving = True
        if (outbox := self._outbox) is not None:
            outbox.close()
        elif not insist:
            return
        for _ in range(1 + sum(len(REPORTS.encode(report)) for report in self._standing) // _SLOWEST):
            with suppress(TimeoutError):
                await asyncio.wait_for(self._left.wait(), _PARTING)
            if outbox is None or self._outbox is not outbox:
                return

    async def keep(self) -> None:
        """Raises `InputError` if this agent cannot join."""
        settings, transport, redial = self._settings, self._settings.transport, self._redial
        while True:
            failure = None
            join = Join(
                PROTOCOL, settings.name, self._address, self._incarnation, self.run, settings.submission
            )
            try:
                async with transport.call(settings.coordinator, COORDINATOR, COORDINATOR_METHOD) as call:
                    first = await greet(call, REPORTS.encode(join), NOTICES)
                    if first and await self._attend(call, first) and self._leaving:
                        return self._left.set()
            except _FalseStart as failed:
                await self._start_afresh(str(failed))
                continue
            except (*BROKEN, Malformed) as error:
                if taken := refusal(error, grpc.StatusCode.ALREADY_EXISTS):  # even in mid-run
                    raise _refused(taken) from None
                if isinstance(error, Malformed) and not self.run:
                    raise InputError(_UNREADABLE, public="it needs a newer dn-admm for this study") from None
                failure = error
            if not self.run and (said := refusal(failure)):
                raise _refused(said)
            await redial.explain(settings.coordinator, failure)
            if not self.run and redial.has_lasting_cause:
                raise InputError(redial.trouble, _why_out_of_reach(failure))
            if not redial.failures and not self._leaving:
                going_on = "; the run goes on without it" if self.run else ""
                log.info("waiting for the coordinator at %s%s", settings.coordinator, going_on)
            await redial.pause()

    async def _attend(self, call: Call, first: Notice) -> bool:
        self._redial.connected()
        self._outbox = outbox = Outbox()
        for report in self._standing:
            outbox.put(REPORTS.encode(report))
        if self._leaving:
            outbox.close()
        reporting = asyncio.create_task(self._report(outbox))
        try:
            await self._take(first)
            return not await converse(call, outbox, NOTICES, self._take)
        finally:
            reporting.cancel()
            self._outbox = None

    async def _take(self, notice: Notice) -> None:
        waits = self._settings.keep_waiting and not (self.run or self._leaving)
        if waits and isinstance(notice, Ending) and notice.site:
            raise _FalseStart(notice.reason)
        await self._deliver(notice)

    async def _start_afresh(self, reason: str) -> None:
        """Once the agents of a failed run have left, the coordinator begins another for a new incarnation."""
        log.warning("%s. This agent keeps waiting", reason)
        self._incarnation = uuid.uuid4().hex
        await asyncio.sleep(TICK)

    async def _report(self, outbox: Outbox) -> NoReturn:
        while True:
            await asyncio.sleep(TICK)
            if not outbox.busy:  # a slow coordinator gets fewer, larger batches
                outbox.put(REPORTS.encode(self.metrics()))


def _refused(reason: str) -> InputError:
    return InputError(f"the coordinator refused this agent: {reason}", public="the coordinator refused it")


def _why_out_of_reach(failure: BaseException | None) -> str:
    """Gives the cause in words for other members, which do not name the proxy's address."""
    if isinstance(failure, PasswordRefusal):
        return failure.public
    if isinstance(failure, ProxyRefusal):
        return "its proxy refuses the connection"
    return "it cannot reach the coordinator, as when a certificate has expired"
