"""Warnings of certificates that are about to expire, since a service may outlast them."""

import asyncio
import logging
import time
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NoReturn

from dnadmm.base.limits import DAY

_NOTICE_SECONDS = 14 * DAY  # before an expiry, when warnings begin
_CHECK_EVERY = 1.0  # seconds. It is short because the wall clock may jump

log = logging.getLogger("dnadmm")


@dataclass(frozen=True)
class Expiry:
    """This says when a certificate expires. As a string, it is the warning to log."""

    subject: str  # which certificate it is, worded as the subject of the warning
    time: float  # in seconds since 1970
    cure: str  # what the reader of the warning should do

    @property
    def is_near(self) -> bool:
        return is_near(self.time)

    @property
    def is_past(self) -> bool:
        return time.time() > self.time

    def __str__(self) -> str:
        return f"{self.subject} {in_words(self.time)}: {self.cure}"


def is_near(end: float) -> bool:
    """Tell whether an expiry time is within the period of notice, or already past."""
    return time.time() > end - _NOTICE_SECONDS


def in_words(end: float) -> str:
    """Say when a certificate expires or expired, as the predicate of a sentence."""
    verb = "expired" if time.time() > end else "expires"
    return f"{verb} on {datetime.fromtimestamp(end, UTC):%Y-%m-%d %H:%M} UTC"


class ExpiryWatch:
    """This warns of each certificate once a day while its expiry is near, and a last time when it comes."""

    def __init__(self, *known: Expiry) -> None:
        """Watch the `known` certificates, whose first warning was logged, if due, when they were loaded."""
        self._expiries = {expiry.subject: expiry for expiry in known}
        self._next_warning = {
            expiry.subject: _next_warning_time(expiry) for expiry in known if expiry.is_near
        }

    def watch(self, expiry: Expiry) -> None:
        """Start to watch a certificate. A renewed one takes the place of the one with the same subject."""
        if self._expiries.get(expiry.subject) != expiry:
            self._expiries[expiry.subject] = expiry
            self._next_warning.pop(expiry.subject, None)
            self._warn_if_due(expiry)

    def warn(self) -> None:
        """Log every warning that is due."""
        for expiry in self._expiries.values():
            self._warn_if_due(expiry)

    async def keep_warning(self) -> NoReturn:
        """Log warnings as they fall due, until the task is cancelled."""
        while True:
            await asyncio.sleep(_CHECK_EVERY)
            self.warn()

    def _warn_if_due(self, expiry: Expiry) -> None:
        if expiry.is_near and time.time() > self._next_warning.get(expiry.subject, 0.0):
            self._next_warning[expiry.subject] = _next_warning_time(expiry)
            log.warning("%s", str(expiry))  # worded now, since its tense follows the clock


def _next_warning_time(expiry: Expiry) -> float:
    """Return the time at which to warn again, after a warning that is logged now."""
    return float("inf") if expiry.is_past else min(time.time() + DAY, expiry.time)
