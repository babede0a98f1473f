"""Measures how long a neighbour has made no progress. A new stream alone does not count as progress."""


class Silence:
    """This counts the seconds since a neighbour last made progress.

    After a cut, a neighbour begins its messages again. The time that it spends on what came before is excused
    while the stream lasts, and for good once it gets further than ever. So a slow link may take any time, but
    not one that is always cut too soon.
    """

    def __init__(self) -> None:
        self._since_progress = 0.0
        self._excused = 0.0  # seconds that this stream has spent on bytes that had come before
        self._since_fragment = 0.0  # or since the last progress or new stream, if that is later
        self._bytes = 0  # that came on this stream since the last new message
        self._furthest = 0  # the most that came on any stream since then

    @property
    def seconds(self) -> float:
        return self._since_progress - self._excused

    def tick(self, seconds: float) -> None:
        self._since_progress += seconds
        self._since_fragment += seconds

    def fragment(self, size: int) -> None:
        """Note a fragment of `size` bytes. It is progress only if no earlier stream got as far."""
        self._bytes += size
        if self._bytes > self._furthest:
            self._furthest = self._bytes
            self._restart_clock()
        else:
            self._excused += self._since_fragment
            self._since_fragment = 0.0

    def pulse(self) -> None:
        """Count a pulse as progress: it comes behind all else that is to be sent, so nothing is held up."""
        self._restart_clock()

    def new_message(self) -> None:
        """Note a whole message that had not come before."""
        self._bytes = 0
        self._furthest = 0
        self._restart_clock()

    def new_stream(self) -> None:
        """Note that the stream has been replaced or lost. The time that it was excused counts again."""
        self._bytes = 0
        self._excused = 0.0
        self._since_fragment = 0.0

    def _restart_clock(self) -> None:
        self._since_progress = 0.0
        self._excused = 0.0
        self._since_fragment = 0.0
