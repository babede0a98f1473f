"""The head of a proxy's reply to CONNECT (RFC 9110 and 9112)."""

import asyncio
import re
import socket
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from http import HTTPStatus

from dnadmm.base.limits import DAY

_STATUS = re.compile(rb"HTTP/1\.[01] ([1-5]\d\d)\b")
_MOST_BYTES = 2**14  # of all the heads of one reply
_LONGEST_WAIT = DAY  # so that one absurd Retry-After does not stop a service for good


@dataclass(frozen=True)
class Reply:
    status: int
    head: str  # the status line and the header fields

    def values(self, name: str) -> list[str]:
        """Return the value of each header field that has this name."""
        found = re.findall(rf"(?im)^{re.escape(name)}:(.*)$", self.head)
        return [value.strip() for value in found]

    @property
    def retry_after(self) -> float:
        """Return the seconds that the proxy asks to be left alone for, or 0 if it does not say."""
        value = self._first_value("Retry-After")
        if re.fullmatch("[0-9]+", value):
            return min(float(value), _LONGEST_WAIT)
        due = _parse_date(value)
        if not due:
            return 0.0
        # The date is by the proxy's clock, which need not agree with this machine's.
        now = _parse_date(self._first_value("Date")) or datetime.now(UTC)
        return min(max((due - now).total_seconds(), 0.0), _LONGEST_WAIT)

    def _first_value(self, name: str) -> str:
        values = self.values(name)
        return values[0] if values else ""


async def read_reply(connection: socket.socket) -> Reply | None:
    """Read the final reply, after any interim (1xx) ones. Return None if what comes is not HTTP."""
    bytes_left = _MOST_BYTES
    while True:
        head = await _read_head(connection, bytes_left)
        match = _STATUS.match(head)
        if not match:
            return None
        status = int(match[1])
        if status >= HTTPStatus.OK:
            return Reply(status, head.decode("latin-1"))
        bytes_left -= len(head)


async def _read_head(connection: socket.socket, max_bytes: int) -> bytes:
    """Read up to the empty line that ends a head. Return b"" if the head is too long, or is not HTTP.

    This reads byte by byte, since what follows the empty line comes from the tunnel's target.
    """
    loop = asyncio.get_running_loop()
    head = bytearray()
    while not head.endswith((b"\n\r\n", b"\n\n")):
        byte = await loop.sock_recv(connection, 1)
        if not byte:
            break
        head += byte
        if len(head) > max_bytes or not b"HTTP/".startswith(head[:5]):
            return b""
    return bytes(head)


def _parse_date(text: str) -> datetime | None:
    with suppress(ValueError, OverflowError):
        moment = parsedate_to_datetime(text)
        return moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    return None
