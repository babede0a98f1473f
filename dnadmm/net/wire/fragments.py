"""A long message as several short ones, so that its recipient can tell a slow link from a dead one."""

from collections.abc import Iterator

from dnadmm.base.limits import MAX_MESSAGE_BYTES
from dnadmm.net.wire.codec import PEER_MESSAGES, Malformed
from dnadmm.net.wire.messages import Fragment, PeerMessage

_FRAGMENT_BYTES = 2**16


def in_fragments(run: str, data: bytes) -> Iterator[bytes]:
    """Yield what to write for one encoded message: the message itself if it is short, or else fragments."""
    if len(data) <= _FRAGMENT_BYTES:
        yield data
        return
    for start in range(0, len(data), _FRAGMENT_BYTES):
        fragment = Fragment(data=data[start : start + _FRAGMENT_BYTES], total=len(data))
        yield PEER_MESSAGES.encode(PeerMessage(run, fragment))


class Assembly:
    """This collects the fragments of the message that is arriving on one stream."""

    def __init__(self) -> None:
        self._data = bytearray()
        self.total = 0  # bytes of the whole message, or 0 between messages

    @property
    def received(self) -> int:
        return len(self._data)

    def add(self, fragment: Fragment) -> PeerMessage | None:
        """Add a fragment, and return the whole message if it was the last. This may raise `Malformed`."""
        self.total = self.total or fragment.total
        self._data += fragment.data
        if not fragment.data or fragment.total != self.total:
            raise Malformed
        if not self.received <= self.total <= MAX_MESSAGE_BYTES:
            raise Malformed
        if self.received < self.total:
            return None
        whole = bytes(self._data)
        self._data = bytearray()
        self.total = 0
        return PEER_MESSAGES.decode(whole)
