"""Dialling again and again, and saying why it fails."""

import asyncio
import logging
import math
import time

import grpc

from dnadmm.address import Address
from dnadmm.tls.diagnosis import Lasting
from dnadmm.wire.proxy import ProxyRefusal
from dnadmm.wire.transport import REFUSED, Transport

_PAUSES = (0.02, 0.05, 0.1, 0.2, 0.5)
_AFTER_PROXY_REFUSAL = 30.0  # seconds
_DIAGNOSE_AFTER, _DIAGNOSE_EVERY = 1.0, 5.0

log = logging.getLogger("dnadmm")


def refusal(error: BaseException | None, code: grpc.StatusCode = REFUSED) -> str:
    """What the other side said, if it was reached and said no."""
    if isinstance(error, grpc.aio.AioRpcError) and error.code() is code:
        return (error.details() or "")[:500]
    return ""


class Redial:
    def __init__(self, transport: Transport, member: str) -> None:
        self._transport, self._member = transport, member
        self.trouble = ""
        self.begin()

    def begin(self) -> None:
        """The next attempt is the first of a series."""
        self.failures, self._began, self._diagnosed = 0, time.monotonic(), -math.inf

    def connected(self) -> None:
        self.trouble = ""
        self.failures, self._began, self._diagnosed = 0, math.inf, -math.inf

    @property
    def hopeless(self) -> bool:
        return isinstance(self.trouble, Lasting)

    async def explain(self, address: Address, error: BaseException | None) -> None:
        """Log the cause of a failure whenever it changes."""
        now, trouble = time.monotonic(), None
        self._began = min(self._began, now)
        due = now > max(self._began + _DIAGNOSE_AFTER, self._diagnosed + _DIAGNOSE_EVERY)
        if said := refusal(error):
            trouble = f"{self._member} refuses the link: {said}"
        elif due or isinstance(error, ProxyRefusal):
            self._diagnosed, trouble = now, await self._transport.diagnose(address, self._member, error)
            if now < self._began + _DIAGNOSE_EVERY and not isinstance(trouble, Lasting):
                trouble = None  # the other side may only be starting
        if trouble and trouble != self.trouble:
            self.trouble = trouble
            log.warning("%s", trouble)

    async def pause(self, error: BaseException | None) -> None:
        usual = _PAUSES[min(self.failures, len(_PAUSES) - 1)]
        self.failures += 1
        await asyncio.sleep(_AFTER_PROXY_REFUSAL if isinstance(error, ProxyRefusal) else usual)
