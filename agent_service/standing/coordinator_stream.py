"""A standing site's stream to the coordinator, which comes back by itself whatever went wrong."""

import asyncio
import logging
from collections.abc import Callable
from typing import NoReturn

import grpc

from agent_service.dialling import Redial
from agent_service.settings import Settings
from dnadmm.net.tls.bundle import COORDINATOR
from dnadmm.net.wire.codec import Malformed
from dnadmm.net.wire.refusals import NOT_STANDING, refusal
from dnadmm.net.wire.standing import SCHEDULES, SITE_REPORTS, Schedule, SiteReport
from dnadmm.net.wire.streams import BROKEN, Outbox, converse, greet
from dnadmm.net.wire.transport import SITE_METHOD

_AFTER_LASTING_FAULT = 2.0  # seconds

log = logging.getLogger("dnadmm")


class CoordinatorStream:
    def __init__(
        self, settings: Settings, position: SiteReport, deliver: Callable[[Schedule], object]
    ) -> None:
        self.settings, self._position, self._deliver = settings, position, deliver
        self._redial = Redial(settings.transport, COORDINATOR)
        self._outbox: Outbox | None = None

    def adopt(self, settings: Settings) -> None:
        """Takes settings with the same way to the coordinator. Their proxy has refused nothing yet."""
        if settings is not self.settings:
            self.settings = settings
            self._redial = Redial(settings.transport, COORDINATOR)

    def say(self, position: SiteReport) -> None:
        """One that cannot be sent now has to be said again."""
        if self._outbox is None:
            self._position = position
        elif position != self._position and not self._outbox.busy:
            self._position = position
            self._outbox.put(SITE_REPORTS.encode(position))

    async def keep(self) -> NoReturn:
        address = self.settings.coordinator
        while True:
            failure = None
            try:
                await self._attend()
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
            await (asyncio.sleep(_AFTER_LASTING_FAULT) if redial.hopeless else redial.pause())

    async def _attend(self) -> None:
        settings = self.settings
        async with settings.transport.call(settings.coordinator, COORDINATOR, SITE_METHOD) as call:
            first = await greet(call, SITE_REPORTS.encode(sent := self._position), SCHEDULES)
            if not first:
                return
            self._redial.connected()
            log.info("%s is connected to the coordinator at %s", settings.name, settings.coordinator)
            self._outbox, self._position = Outbox(), sent
            try:
                await self._take(first)
                await converse(call, self._outbox, SCHEDULES, self._take)
            finally:
                self._outbox = None

    async def _take(self, agenda: Schedule) -> None:
        self._deliver(agenda)
