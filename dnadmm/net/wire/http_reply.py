"""The head of a proxy's reply to CONNECT (RFC 9110 and 9112)."""

import asyncio
import re
import socket
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime

from dnadmm.base.limits import DAY

_STATUS = re.compile(rb"HTTP/1\.[01] ([1-5]\d\d)\b")
_MOST_BYTES = 2**14  # of all the heads of one reply
_LONGEST_WAIT = DAY  # so that one absurd Retry-After does not stop a service for good


@dataclass(frozen=True)
class Reply:
    status: int
    head: str

    def values(self, name: str) -> list[str]:
        """Gives the value of each header field that has this name."""
        found = re.findall(rf"(?im)^{re.escape(name)}:(.*)$", self.head)
        return [value.strip() for value in found]

    @property
    def retry_after(self) -> float:
        """The seconds that the proxy asks to be left alone for, or 0 if it does not say."""
        value = next(iter(self.values("Retry-After")), "")
        if re.fullmatch("[0-9]+", value):
            return min(float(value), _LONGEST_WAIT)
        if not (due := _moment(value)):
            return 0.0
        # The date is by the proxy's clock, which need not agree with this machine's.
        now = _moment(next(iter(self.values("Date")), "")) or datetime.now(UTC)
        return min(max((due - now).total_seconds(), 0.0), _LONGEST_WAIT)


async def read_reply(connection: socket.socket) -> Reply | None:
    """Gives the final reply, after any interim (1xx) ones, or None if what comes is not HTTP."""
    room = _MOST_BYTES
    while True:
        head = await _read_head(connection, room)
        if not (match := _STATUS.match(head)):
            return None
        if (status := int(match[1])) >= 200:
            return Reply(status, head.decode("latin-1"))
        room -= len(head)


async def _read_head(connection: socket.socket, room: int) -> bytes:
    """Reads byte by byte, since what follows the empty line is the target's."""
    loop = asyncio.get_running_loop()
    head = bytearray()
    while not head.endswith((b"\n\r\n", b"\n\n")) and (byte := await loop.sock_recv(connection, 1)):
        head += byte
        if len(head) > room or not b"HTTP/".startswith(head[:5]):
            return b""
    return bytes(head)


def _moment(text: str) -> datetime | None:
    with suppress(ValueError, OverflowError):
        moment = parsedate_to_datetime(text)
        return moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    return None
