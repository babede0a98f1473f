"""A long message as several short ones, so that its recipient can tell a slow link from a dead one."""

from collections.abc import Iterator

from dnadmm.base.limits import MAX_MESSAGE_BYTES
from dnadmm.net.wire.codec import PEER_MESSAGES, Malformed
from dnadmm.net.wire.messages import Fragment, PeerMessage

_FRAGMENT_BYTES = 2**16


def in_fragments(run: str, data: bytes) -> Iterator[bytes]:
    """What to write for one encoded message."""
    if len(data) <= _FRAGMENT_BYTES:
        yield data
        return
    for start in range(0, len(data), _FRAGMENT_BYTES):
        yield PEER_MESSAGES.encode(
            PeerMessage(run, Fragment(data[start : start + _FRAGMENT_BYTES], len(data)))
        )


class Assembly:
    """The message that is arriving on one stream."""

    def __init__(self) -> None:
        self._data = bytearray()
        self.total = 0

    @property
    def received(self) -> int:
        return len(self._data)

    def add(self, fragment: Fragment) -> PeerMessage | None:
        """The whole message, if this was its last fragment. Raises `Malformed`."""
        self.total = self.total or fragment.total
        self._data += fragment.data
        if not (
            fragment.data
            and fragment.total == self.total
            and self.received <= self.total <= MAX_MESSAGE_BYTES
        ):
            raise Malformed
        if self.received < self.total:
            return None
        whole, self._data, self.total = bytes(self._data), bytearray(), 0
        return PEER_MESSAGES.decode(whole)
