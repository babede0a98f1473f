"""A standing site's stream to the coordinator, which reconnects by itself whatever went wrong."""

import asyncio
import logging
from collections.abc import Callable
from typing import NoReturn

import grpc

from agent_service.dialling import Redial
from agent_service.settings import AgentSettings
from dnadmm.net.tls.bundle import COORDINATOR
from dnadmm.net.wire.codec import Malformed
from dnadmm.net.wire.refusals import NOT_STANDING, refusal
from dnadmm.net.wire.standing import SCHEDULES, SITE_REPORTS, Schedule, SiteReport
from dnadmm.net.wire.streams import BROKEN, Outbox, converse, greet
from dnadmm.net.wire.transport import SITE_METHOD

_DELAY_AFTER_LASTING_FAULT = 2.0  # seconds

log = logging.getLogger("dnadmm")


class CoordinatorStream:
    """Sends the site's reports to the coordinator, and passes each schedule that comes to `on_schedule`."""

    def __init__(
        self, settings: AgentSettings, report: SiteReport, on_schedule: Callable[[Schedule], object]
    ) -> None:
        self.settings = settings
        self._report = report  # the last that was sent, or the one that will open the next stream
        self._on_schedule = on_schedule
        self._redial = Redial(settings.transport, COORDINATOR)
        self._outbox: Outbox | None = None  # None while there is no stream

    def use_settings(self, settings: AgentSettings) -> None:
        """Switch to newly read settings, which must reach the coordinator by the same route.

        The failures so far belonged to the old transport, whose proxy's password may just have been
        corrected. So their count starts afresh.
        """
        if settings is not self.settings:
            self.settings = settings
            self._redial = Redial(settings.transport, COORDINATOR)

    def send(self, report: SiteReport) -> None:
        """Send the report if it has changed. A busy stream drops it, so the caller must keep calling."""
        if self._outbox is None:
            self._report = report
        elif report != self._report and not self._outbox.busy:
            self._report = report
            self._outbox.put(SITE_REPORTS.encode(report))

    async def keep_connected(self) -> NoReturn:
        address = self.settings.coordinator
        while True:
            failure = None
            try:
                await self._run_one_stream()
            except (*BROKEN, Malformed) as error:
                failure = error
            redial = self._redial
            if refusal(failure, grpc.StatusCode.UNIMPLEMENTED):
                redial.report(f"{address} {NOT_STANDING}")
            elif isinstance(failure, Malformed):
                redial.report("cannot read what the coordinator says: upgrade dn-admm here")
            else:
                await redial.explain(address, failure)
            if not redial.failures:
                log.info("waiting for the coordinator at %s", address)
            if redial.has_lasting_cause:
                await asyncio.sleep(_DELAY_AFTER_LASTING_FAULT)
            else:
                await redial.pause()

    async def _run_one_stream(self) -> None:
        """Connect, and exchange reports and schedules until the stream ends."""
        settings = self.settings
        async with settings.transport.call(settings.coordinator, COORDINATOR, SITE_METHOD) as call:
            opening_report = self._report
            first_schedule = await greet(call, SITE_REPORTS.encode(opening_report), SCHEDULES)
            if not first_schedule:
                return
            self._redial.connected()
            log.info("%s is connected to the coordinator at %s", settings.name, settings.coordinator)
            self._outbox = Outbox()
            self._report = opening_report  # `send` may have kept a newer one meanwhile, which is not yet sent
            try:
                await self._deliver(first_schedule)
                await converse(call, self._outbox, SCHEDULES, self._deliver)
            finally:
                self._outbox = None

    async def _deliver(self, schedule: Schedule) -> None:
        self._on_schedule(schedule)
