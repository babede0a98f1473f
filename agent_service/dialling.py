"""Dialling again and again, and saying why it fails."""

import asyncio
import logging
import math
import time

from dnadmm.base.address import Address
from dnadmm.net.tls.diagnosis import LastingCause
from dnadmm.net.wire.proxy import ProxyRefusal
from dnadmm.net.wire.refusals import refusal
from dnadmm.net.wire.transport import Transport

LEEWAY = 5.0  # seconds for which the other side may only be starting

_PAUSES = (0.02, 0.05, 0.1, 0.2, 0.5)  # seconds after each failure of a series. The last one repeats
_DIAGNOSE_AFTER = 1.0  # seconds of failures before the first probe
_DIAGNOSE_EVERY = 5.0  # seconds

log = logging.getLogger("dnadmm")


class Redial:
    """This paces the attempts to dial one member, and logs why they fail. Its owner does the dialling."""

    def __init__(self, transport: Transport, member: str, leeway: float = LEEWAY) -> None:
        """For `leeway` seconds the other side may only be starting, and only a lasting cause is logged."""
        self._transport = transport
        self._member = member
        self._leeway = leeway
        self.trouble = ""  # the cause that was logged last
        self.proxy_refuses = False
        self.begin()

    def begin(self) -> None:
        """Start a new series of attempts."""
        self.failures = 0
        self.in_reach: bool | None = None  # whether the address answers, or None until an attempt shows it
        self._failing_since = time.monotonic()
        self._next_diagnosis = 0.0

    def reached(self) -> None:
        """Note that the address answers, though there may be more to a link than that."""
        self.in_reach = True
        self.proxy_refuses = False
        self._failing_since = math.inf

    def connected(self) -> None:
        """Note that an attempt has succeeded, and forget the failures before it."""
        self.reached()
        self.trouble = ""
        self.failures = 0
        self._next_diagnosis = 0.0

    @property
    def has_lasting_cause(self) -> bool:
        """Tell whether the latest cause is one that waiting will not cure."""
        return isinstance(self.trouble, LastingCause)

    async def explain(self, address: Address, error: BaseException | None) -> None:
        """Look for the cause of a failure now and then, and log it whenever it changes."""
        now = time.monotonic()
        self.in_reach = False
        self._failing_since = min(self._failing_since, now)
        self.proxy_refuses = isinstance(error, ProxyRefusal)
        if reason := refusal(error):
            self.report(f"{self._member} refuses the link: {reason}")
            return
        is_due = now > max(self._failing_since + _DIAGNOSE_AFTER, self._next_diagnosis)
        if not (is_due or self.proxy_refuses):
            return
        trouble = await self._transport.diagnose(address, self._member, error)
        end_of_leeway = self._failing_since + self._leeway
        if now < end_of_leeway and not isinstance(trouble, LastingCause):
            self._next_diagnosis = end_of_leeway
            return
        self._next_diagnosis = now + _DIAGNOSE_EVERY
        if trouble:
            self.report(trouble)

    def report(self, trouble: str) -> None:
        """Log a cause, unless it is the one that was logged last."""
        if trouble != self.trouble:
            self.trouble = trouble
            log.warning("%s", trouble)

    async def pause(self) -> None:
        """Count a failure, and wait before the next attempt."""
        seconds = _PAUSES[min(self.failures, len(_PAUSES) - 1)]
        self.failures += 1
        await asyncio.sleep(seconds)
