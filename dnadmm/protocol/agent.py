"""The whole agent for one epoch: given its neighbours' frames for round r, it returns its own for r+1."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from dnadmm.base.arrays import Floats
from dnadmm.base.ending import Ending, Halt, Status
from dnadmm.protocol.answer import Answer
from dnadmm.protocol.census import Census
from dnadmm.protocol.run import Run
from dnadmm.protocol.script import Incoming, Payload, Script, fits
from dnadmm.study import Study

_NO_VECTORS = np.zeros(0)


@dataclass(frozen=True, slots=True)
class Frame:
    epoch: int
    round: int
    vectors: bytes  # x̃ or u(k) of each solver, as little-endian float64; empty between fits
    payload: Payload | None


class Task(Protocol):
    """What a site brings to a run: its rows, or an objective of its own."""

    @property
    def checksum(self) -> str: ...

    def is_heavy(self, study: Study) -> bool:
        """Say whether a round may take long enough to starve an event loop."""

    def census(self, run: Run) -> Census: ...

    def script(self, run: Run, census: Census) -> Script[Answer]: ...


class Agent:
    """`advance` raises `Halt` if the run ends without an answer."""

    def __init__(self, task: Task, run: Run, epoch: int = 0) -> None:
        self.epoch, self.round = epoch, 0
        self.answer: Answer | None = None
        self._run, self._neighbours = run, run.place.neighbours
        self._script = self._whole(task)
        self._outgoing = next(self._script)
        self.frames = self._frames()

    def _whole(self, task: Task) -> Script[Answer]:
        census = yield from self._run.call_roll(task.census(self._run), self.epoch)
        return (yield from task.script(self._run, census))

    def advance(self, inbox: Mapping[str, Frame]) -> None:
        """Take this round's frames, and set either `frames` for the next round or `answer`."""
        incoming = self._open(inbox)
        self._run.rounds += 1
        self.round += 1
        try:
            with np.errstate(all="ignore"):
                self._outgoing = self._script.send(incoming)
        except StopIteration as stop:
            self.answer, self.frames = stop.value, {}
        except (FloatingPointError, np.linalg.LinAlgError) as error:
            raise self._diverged() from error
        else:
            self.frames = self._frames()

    def _frames(self) -> dict[str, Frame]:
        vectors, payloads = self._outgoing.vectors, self._outgoing.send
        if vectors is not None and not np.isfinite(vectors).all():
            raise self._diverged()
        packed = b"" if vectors is None else vectors.astype("<f8", copy=False).tobytes()
        frame = partial(Frame, self.epoch, self.round, packed)
        return dict.fromkeys(self._neighbours, frame(None)) | {n: frame(p) for n, p in payloads.items()}

    def _open(self, inbox: Mapping[str, Frame]) -> Incoming:
        own, expected = self._outgoing.vectors, self._outgoing.expect
        size = 0 if own is None else own.nbytes
        for name in self._neighbours:
            if (got := len((frame := inbox[name]).vectors)) != size:
                raise Halt.blaming(name, f"sent a frame of the wrong size: {got} bytes, not {size}")
            if (frame.payload or name in expected) and not fits(frame.payload, expected.get(name)):
                raise Halt.blaming(name, "sent a sum that is out of turn, of the wrong size or not finite")
        payloads = {name: inbox[name].payload for name in expected}
        return Incoming(payloads, _NO_VECTORS if own is None else self._vectors(inbox, own.shape))

    def _vectors(self, inbox: Mapping[str, Frame], shape: tuple[int, ...]) -> Floats:
        packed = b"".join(inbox[name].vectors for name in self._neighbours)
        vectors = np.frombuffer(packed, "<f8").reshape(len(self._neighbours), *shape)
        if not (finite := np.isfinite(vectors)).all():
            sender = self._neighbours[np.argwhere(~finite)[0, 0]]
            raise Halt.blaming(sender, "sent a value that is not finite")
        return vectors

    def _diverged(self) -> Halt:
        name, paper = self._run.place.name, self._run.study.method == "paper"
        cure = "try a smaller --mu, or the default method" if paper else "look for extreme values in the data"
        return Halt(Ending(Status.DIVERGED, f"the numbers overflowed at {name}: {cure}", name))
