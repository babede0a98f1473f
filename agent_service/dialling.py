"""Dialling again and again, and saying why it fails."""

import asyncio
import logging
import math
import time

from dnadmm.base.address import Address
from dnadmm.net.tls.diagnosis import Lasting
from dnadmm.net.wire.proxy import ProxyRefusal
from dnadmm.net.wire.refusals import refusal
from dnadmm.net.wire.transport import Transport

LEEWAY = 5.0

_PAUSES = (0.02, 0.05, 0.1, 0.2, 0.5)
_DIAGNOSE_AFTER, _DIAGNOSE_EVERY = 1.0, 5.0

log = logging.getLogger("dnadmm")


class Redial:
    def __init__(self, transport: Transport, member: str, leeway: float = LEEWAY) -> None:
        """For `leeway` seconds the other side may only be starting, and only a lasting cause is logged."""
        self._transport, self._member, self._leeway = transport, member, leeway
        self.connected()
        self.begin()

    def begin(self) -> None:
        """The next attempt is the first of a series."""
        self.failures, self._began, self._next_look = 0, time.monotonic(), 0.0
        self.in_reach: bool | None = None  # as far as this series has shown

    def reached(self) -> None:
        """The address answers, though there may be more to a link than that."""
        self.in_reach, self.proxy_refuses, self._began = True, False, math.inf

    def connected(self) -> None:
        self.reached()
        self.trouble, self.failures, self._next_look = "", 0, 0.0

    @property
    def hopeless(self) -> bool:
        return isinstance(self.trouble, Lasting)

    async def explain(self, address: Address, error: BaseException | None) -> None:
        """Look for the cause of a failure now and then, and log it whenever it changes."""
        now, trouble = time.monotonic(), None
        self.in_reach, self._began = False, min(self._began, now)
        self.proxy_refuses = isinstance(error, ProxyRefusal)
        if said := refusal(error):
            trouble = f"{self._member} refuses the link: {said}"
        elif now > max(self._began + _DIAGNOSE_AFTER, self._next_look) or self.proxy_refuses:
            trouble = await self._transport.diagnose(address, self._member, error)
            self._next_look = now + _DIAGNOSE_EVERY
            if now < self._began + self._leeway and not isinstance(trouble, Lasting):
                trouble, self._next_look = None, self._began + self._leeway
        if trouble:
            self.report(trouble)

    def report(self, trouble: str) -> None:
        if trouble != self.trouble:
            self.trouble = trouble
            log.warning("%s", trouble)

    async def pause(self) -> None:
        usual = _PAUSES[min(self.failures, len(_PAUSES) - 1)]
        self.failures += 1
        await asyncio.sleep(usual)
