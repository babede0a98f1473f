"""The agent keeps one stream to the coordinator. It reconnects by itself, and no round ever waits for it."""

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

_LEAVING_SECONDS = 3.0  # to spend on telling the coordinator how the run ended
_BYTES_PER_EXTRA_WAIT = 30_000  # of a published answer, for which it waits as long again if the stream lasts
_UNREADABLE = (
    "cannot read the coordinator's study: upgrade dn-admm here to the coordinator's version. "
    "If this one is the newer, the study is past its limits"
)

log = logging.getLogger("dnadmm")


class _FailedBeforeStart(Exception):
    """Another site has failed before the start, and this one is set to keep waiting for it."""


class CoordinatorClient:
    """This sends the agent's reports to the coordinator, and passes the coordinator's notices on."""

    def __init__(
        self, settings: AgentSettings, address: str, deliver: Callable[[Notice], Awaitable[None]]
    ) -> None:
        """`address` is where neighbours can dial this agent. `deliver` is called with each notice."""
        self._settings = settings
        self._address = address
        self._deliver = deliver
        self._incarnation = uuid.uuid4().hex  # tells this process from others that use the same name
        self._redial = Redial(settings.transport, COORDINATOR)
        self._repeated_reports: list[Ready | Finish] = []  # sent again on every new stream
        self._outbox: Outbox | None = None  # None while there is no stream
        self._leaving = False
        self._left = asyncio.Event()
        self.run = ""  # the run's id, once this agent has a plan
        self.metrics: Callable[[], Metrics] = Metrics

    def send_reliably(self, report: Ready | Finish) -> None:
        """Send the report now, after the latest metrics, and again on every new stream."""
        if self._outbox is not None:
            self._outbox.put(REPORTS.encode(self.metrics()))
            self._outbox.put(REPORTS.encode(report))
        self._repeated_reports.append(report)

    def send_if_connected(self, report: Lost) -> None:
        """Send the report, or drop it if the coordinator is away."""
        if self._outbox is not None:
            self._outbox.put(REPORTS.encode(report))

    async def leave(self, insist: bool) -> None:
        """Close the stream, and wait a limited time for the coordinator to read the last reports.

        If there is no stream, return at once, or with `insist` try for a moment to reach the coordinator.
        """
        self._leaving = True
        outbox = self._outbox
        if outbox is not None:
            outbox.close()
        elif not insist:
            return
        report_bytes = sum(len(REPORTS.encode(report)) for report in self._repeated_reports)
        for _ in range(1 + report_bytes // _BYTES_PER_EXTRA_WAIT):
            with suppress(TimeoutError):
                await asyncio.wait_for(self._left.wait(), _LEAVING_SECONDS)
            if outbox is None or self._outbox is not outbox:
                return

    async def stay_connected(self) -> None:
        """Join, and join again whenever the stream breaks, until this agent has left.

        Raise `InputError` if this agent cannot join.
        """
        while True:
            failure = None
            try:
                if await self._join_once():
                    return
            except _FailedBeforeStart as failed:
                await self._start_afresh(str(failed))
                continue
            except (*BROKEN, Malformed) as error:
                failure = error
            self._raise_if_hopeless(failure)
            await self._wait_to_redial(failure)

    async def _join_once(self) -> bool:
        """Open one stream and use it until it ends. Return whether this agent has now left for good."""
        settings = self._settings
        join = Join(
            protocol=PROTOCOL,
            name=settings.name,
            address=self._address,
            incarnation=self._incarnation,
            run=self.run,
            submission=settings.submission,
        )
        async with settings.transport.call(settings.coordinator, COORDINATOR, COORDINATOR_METHOD) as call:
            first_notice = await greet(call, REPORTS.encode(join), NOTICES)
            if first_notice and await self._converse(call, first_notice) and self._leaving:
                self._left.set()
                return True
        return False

    def _raise_if_hopeless(self, failure: BaseException | None) -> None:
        """Raise `InputError` if the failure shows that dialling again is of no use.

        In mid-run, that is so only if another agent has taken this one's name.
        """
        if reason := refusal(failure, grpc.StatusCode.ALREADY_EXISTS):
            raise _refusal_error(reason)
        if self.run:
            return
        if isinstance(failure, Malformed):
            raise InputError(_UNREADABLE, public="it needs a newer dn-admm for this study")
        if reason := refusal(failure):
            raise _refusal_error(reason)

    async def _wait_to_redial(self, failure: BaseException | None) -> None:
        """Log the cause and pause. Before the run, a cause that waiting will not cure raises `InputError`."""
        redial = self._redial
        coordinator = self._settings.coordinator
        await redial.explain(coordinator, failure)
        if not self.run and redial.has_lasting_cause:
            raise InputError(redial.trouble, public=_why_out_of_reach(failure))
        if not redial.failures and not self._leaving:
            going_on = "; the run goes on without it" if self.run else ""
            log.info("waiting for the coordinator at %s%s", coordinator, going_on)
        await redial.pause()

    async def _converse(self, call: Call, first_notice: Notice) -> bool:
        """Exchange reports and notices until the stream ends. Return whether it ended in good order."""
        self._redial.connected()
        self._outbox = outbox = Outbox()
        for report in self._repeated_reports:
            outbox.put(REPORTS.encode(report))
        if self._leaving:
            outbox.close()
        reporting = asyncio.create_task(self._report(outbox))
        try:
            await self._receive(first_notice)
            how_it_broke = await converse(call, outbox, NOTICES, self._receive)
            return not how_it_broke
        finally:
            reporting.cancel()
            self._outbox = None

    async def _receive(self, notice: Notice) -> None:
        """Pass a notice on, unless it tells of a site's failure that this agent is set to wait out."""
        keeps_waiting = self._settings.keep_waiting and not (self.run or self._leaving)
        if keeps_waiting and isinstance(notice, Ending) and notice.site:
            raise _FailedBeforeStart(notice.reason)
        await self._deliver(notice)

    async def _start_afresh(self, reason: str) -> None:
        """Take a new incarnation, for which the coordinator begins another run once all agents have left."""
        log.warning("%s. This agent keeps waiting", reason)
        self._incarnation = uuid.uuid4().hex
        await asyncio.sleep(TICK)

    async def _report(self, outbox: Outbox) -> NoReturn:
        """Send the agent's metrics at every tick."""
        while True:
            await asyncio.sleep(TICK)
            if not outbox.busy:  # a slow coordinator gets fewer, larger batches
                outbox.put(REPORTS.encode(self.metrics()))


def _refusal_error(reason: str) -> InputError:
    return InputError(f"the coordinator refused this agent: {reason}", public="the coordinator refused it")


def _why_out_of_reach(failure: BaseException | None) -> str:
    """Give the cause in words for other members, which do not name the proxy's address."""
    if isinstance(failure, PasswordRefusal):
        return failure.public
    if isinstance(failure, ProxyRefusal):
        return "its proxy refuses the connection"
    return "it cannot reach the coordinator, as when a certificate has expired"
