"""Dialling again and again, and saying why it fails."""

import asyncio
import logging
import time

import grpc

from dnadmm.address import Address
from dnadmm.tls.diagnosis import Lasting, diagnose
from dnadmm.wire.transport import REFUSED, Transport

_PAUSES = (0.02, 0.05, 0.1, 0.2, 0.5)
_DIAGNOSE_AFTER, _DIAGNOSE_EVERY = 1.0, 5.0

log = logging.getLogger("dnadmm")


def refusal(error: BaseException, code: grpc.StatusCode = REFUSED) -> str:
    """What the other side said, if it was reached and said no."""
    if isinstance(error, grpc.aio.AioRpcError) and error.code() is code:
        return (error.details() or "")[:500]
    return ""


class Redial:
    def __init__(self, transport: Transport, member: str) -> None:
        self._transport, self._member = transport, member
        self.connected()

    def connected(self) -> None:
        self.trouble = ""
        self.failures, self._due, self._diagnosed = 0, 0.0, False

    @property
    def hopeless(self) -> bool:
        return isinstance(self.trouble, Lasting)

    async def failed(self, address: Address, said: str = "") -> None:
        """Log the cause whenever it changes, then wait a while."""
        now = time.monotonic()
        self._due = self._due or now + _DIAGNOSE_AFTER
        trouble = f"{self._member} refuses the link: {said}" if said else None
        if not said and now > self._due:
            self._due = now + _DIAGNOSE_EVERY
            trouble = await diagnose(address.host, address.port, self._transport.bundle, self._member)
            if not (self._diagnosed or isinstance(trouble, Lasting)):
                trouble = None  # the other side may only be starting
            self._diagnosed = True
        if trouble and trouble != self.trouble:
            self.trouble = trouble
            log.warning("%s", trouble)
        await asyncio.sleep(_PAUSES[min(self.failures, len(_PAUSES) - 1)])
        self.failures += 1
