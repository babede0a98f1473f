"""How long a neighbour has got nowhere. Only progress sets this back, and a new stream is none."""


class Silence:
    """After a cut, a neighbour begins its messages again.

    The time that it spends on what came before is excused while the stream lasts, and for good once it gets
    further than ever. So a slow link may take any time, but not one that is always cut too soon.
    """

    def __init__(self) -> None:
        self._since_progress = self._excused = self._gap = 0.0
        self._bytes = self._furthest = 0  # since the last new message: on this stream, and on any

    @property
    def seconds(self) -> float:
        return self._since_progress - self._excused

    def tick(self, seconds: float) -> None:
        self._since_progress += seconds
        self._gap += seconds

    def fragment(self, size: int) -> None:
        self._bytes += size
        if self._bytes > self._furthest:
            self._furthest = self._bytes
            self.pulse()
        else:
            self._excused, self._gap = self._excused + self._gap, 0.0

    def pulse(self) -> None:
        """It comes behind all else that the neighbour has to send, so nothing is held up on this link."""
        self._since_progress = self._excused = self._gap = 0.0

    def news(self) -> None:
        self._bytes = self._furthest = 0
        self.pulse()

    def new_stream(self) -> None:
        self._bytes, self._excused, self._gap = 0, 0.0, 0.0
