"""One agent for one epoch: given its neighbours' frames for round r, it makes its own for round r + 1."""

from collections.abc import Mapping
from dataclasses import dataclass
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
_WIRE_FLOAT = "<f8"


@dataclass(frozen=True, slots=True)
class Frame:
    """A frame is all that an agent sends to one neighbour in one round."""

    epoch: int
    round: int
    vectors: bytes  # x̃ or u(k) of each solver, as little-endian float64; empty between fits
    payload: Payload | None  # a tree sum's term or result, if one is due on this link


class Task(Protocol):
    """A task is what a site brings to a run: its rows, or an objective of its own."""

    @property
    def checksum(self) -> str:
        """The checksum of the site's data, which shows whether it has changed."""

    def is_heavy(self, study: Study) -> bool:
        """Say whether a round may take long enough to starve an event loop."""

    def census(self, run: Run) -> Census:
        """Return this site's own entry for the roll call."""

    def script(self, run: Run, census: Census) -> Script[Answer]:
        """Return the script that carries out the study, given the census of all sites."""


class Agent:
    """An agent turns a task's script into frames, and checks the frames that its neighbours send.

    Send `frames`, and call `advance` with those of the neighbours, until `answer` is set.
    """

    def __init__(self, task: Task, run: Run, epoch: int = 0) -> None:
        self.epoch = epoch
        self.round = 0
        self.answer: Answer | None = None
        self._run = run
        self._neighbours = run.place.neighbours
        self._script = self._roll_call_then_script(task)
        self._outgoing = next(self._script)
        self.frames = self._outgoing_frames()

    def _roll_call_then_script(self, task: Task) -> Script[Answer]:
        census = yield from self._run.call_roll(task.census(self._run), self.epoch)
        return (yield from task.script(self._run, census))

    def advance(self, inbox: Mapping[str, Frame]) -> None:
        """Take this round's frames, and set either `frames` for the next round or `answer`.

        This raises `Halt` if the run ends without an answer.
        """
        incoming = self._unpack(inbox)
        self._run.rounds += 1
        self.round += 1
        try:
            with np.errstate(all="ignore"):
                self._outgoing = self._script.send(incoming)
        except StopIteration as stop:
            self.answer = stop.value
            self.frames = {}
        except (FloatingPointError, np.linalg.LinAlgError) as error:
            raise self._overflow_halt() from error
        else:
            self.frames = self._outgoing_frames()

    def _outgoing_frames(self) -> dict[str, Frame]:
        """Make a frame for each neighbour. All get the same vectors, and some get a payload too."""
        vectors = self._outgoing.vectors
        if vectors is not None and not np.isfinite(vectors).all():
            raise self._overflow_halt()
        packed = b"" if vectors is None else vectors.astype(_WIRE_FLOAT, copy=False).tobytes()
        frames = dict.fromkeys(self._neighbours, Frame(self.epoch, self.round, packed, None))
        for name, payload in self._outgoing.send.items():
            frames[name] = Frame(self.epoch, self.round, packed, payload)
        return frames

    def _unpack(self, inbox: Mapping[str, Frame]) -> Incoming:
        """Unpack the neighbours' frames, and blame the sender of any that the script does not expect."""
        own_vectors = self._outgoing.vectors
        expected = self._outgoing.expect
        size = 0 if own_vectors is None else own_vectors.nbytes
        for name in self._neighbours:
            frame = inbox[name]
            if len(frame.vectors) != size:
                fault = f"sent a frame of the wrong size: {len(frame.vectors)} bytes, not {size}"
                raise Halt.blaming(name, fault)
            if (frame.payload or name in expected) and not fits(frame.payload, expected.get(name)):
                raise Halt.blaming(name, "sent a sum that is out of turn, of the wrong size or not finite")
        payloads = {name: inbox[name].payload for name in expected}
        if own_vectors is None:
            return Incoming(payloads, _NO_VECTORS)
        return Incoming(payloads, self._unpack_vectors(inbox, own_vectors.shape))

    def _unpack_vectors(self, inbox: Mapping[str, Frame], shape: tuple[int, ...]) -> Floats:
        """Return the neighbours' vectors with shape (neighbours, *shape), after checking all are finite."""
        packed = b"".join(inbox[name].vectors for name in self._neighbours)
        vectors = np.frombuffer(packed, _WIRE_FLOAT).reshape(len(self._neighbours), *shape)
        finite = np.isfinite(vectors)
        if not finite.all():
            sender = self._neighbours[np.argwhere(~finite)[0, 0]]
            raise Halt.blaming(sender, "sent a value that is not finite")
        return vectors

    def _overflow_halt(self) -> Halt:
        name = self._run.place.name
        if self._run.study.method == "paper":
            advice = "try a smaller --mu, or the default method"
        else:
            advice = "look for extreme values in the data"
        return Halt(Ending(Status.DIVERGED, f"the numbers overflowed at {name}: {advice}", name))
