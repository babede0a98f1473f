"""Warnings of certificates that are about to expire, since a service may outlast them."""

import asyncio
import logging
import time
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NoReturn

from dnadmm.base.limits import DAY

_NOTICE = 14 * DAY  # seconds
_LOOK_EVERY = 1.0  # seconds, by a clock that may jump

log = logging.getLogger("dnadmm")


@dataclass(frozen=True)
class Expiry:
    subject: str  # of the sentence that warns of it
    time: float  # in seconds since 1970
    cure: str

    @property
    def is_near(self) -> bool:
        return is_near(self.time)

    @property
    def is_past(self) -> bool:
        return time.time() > self.time

    def __str__(self) -> str:
        return f"{self.subject} {in_words(self.time)}: {self.cure}"


def is_near(end: float) -> bool:
    """Whether a certificate's end is within the notice, or already past."""
    return time.time() > end - _NOTICE


def in_words(end: float) -> str:
    """Says when a certificate expires or expired, as the predicate of a sentence."""
    verb = "expired" if time.time() > end else "expires"
    return f"{verb} on {datetime.fromtimestamp(end, UTC):%Y-%m-%d %H:%M} UTC"


class ExpiryWatch:
    """Warns of each certificate once a day while its end is near, and a last time when it has come."""

    def __init__(self, *known: Expiry) -> None:
        """Those that are `known` were warned of as they were loaded, if that was due."""
        self._expiries = {expiry.subject: expiry for expiry in known}
        self._next_warning = {expiry.subject: _after_warning(expiry) for expiry in known if expiry.is_near}

    def watch(self, expiry: Expiry) -> None:
        """A renewed certificate takes the place of the one with the same subject."""
        if self._expiries.get(expiry.subject) != expiry:
            self._expiries[expiry.subject] = expiry
            self._next_warning.pop(expiry.subject, None)
            self._warn_if_due(expiry)

    def warn(self) -> None:
        for expiry in self._expiries.values():
            self._warn_if_due(expiry)

    async def keep(self) -> NoReturn:
        while True:
            await asyncio.sleep(_LOOK_EVERY)
            self.warn()

    def _warn_if_due(self, expiry: Expiry) -> None:
        if expiry.is_near and time.time() > self._next_warning.get(expiry.subject, 0.0):
            self._next_warning[expiry.subject] = _after_warning(expiry)
            log.warning("%s", str(expiry))  # worded now, since its tense follows the clock


def _after_warning(expiry: Expiry) -> float:
    """Gives the time at which the next warning is due."""
    return float("inf") if expiry.is_past else min(time.time() + DAY, expiry.time)
