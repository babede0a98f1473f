"""An agent among links that break and neighbours that restart. Like the agent, it does no I/O.

- A stream may lose its tail. Neighbours are never more than a round apart, so sending the last two frames
  again on each new stream is enough, and duplicates are dropped.
- A neighbour that restarts has lost its place in the round. Whoever had a frame from it begins a new epoch,
  and whoever sees a frame of a later epoch joins it.
- The last message on every link is `End`, and it carries the model, so that a neighbour that missed the last
  rounds still ends with the same one.

The driver must deliver a stream's messages in order, and none after it has reported a newer stream.
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

from dnadmm.base.ending import Ending, Halt
from dnadmm.base.errors import InputError
from dnadmm.protocol.agent import Agent, Frame, Task
from dnadmm.protocol.answer import Answer
from dnadmm.protocol.run import Run

_RESENT_MESSAGES = 2  # on each new stream


@dataclass(frozen=True)
class End:
    """This is the last message on a link. It says how the run ended, and carries any answer as `model`."""

    ending: Ending
    model: Answer | None = None


Message: TypeAlias = Frame | End


class Node:
    """A node drives one `Agent` for each epoch, and keeps the messages that may have to be sent again.

    The driver reports streams with `connected` and messages with `receive`, calls `step` whenever the node is
    `ready`, and sends what it finds in `outbox`.
    """

    def __init__(self, task: Task, run: Run) -> None:
        self._task = task
        self._run = run
        self._neighbours = run.place.neighbours
        self.outbox: list[tuple[str, Message]] = []  # each message with its recipient
        self.end: End | None = None
        self.error: InputError | None = None  # this site's own account of the end, which is not sent
        self.awaiting_end_from = set(self._neighbours)  # the neighbours whose `End` has not arrived
        self._incarnations: dict[str, str] = {}
        self._begin_epoch(0)

    @property
    def epoch(self) -> int:
        return self._agent.epoch

    @property
    def awaited(self) -> list[str]:
        """The neighbours whose frame for this round is missing."""
        return sorted(self._awaited)

    @property
    def ready(self) -> bool:
        return not self.end and not self._awaited

    def connected(self, name: str, incarnation: str) -> None:
        """Note a new stream to a neighbour, and queue the latest messages to it again.

        The incarnation is different each time that the neighbour's process starts.
        """
        restarted = self._incarnations.get(name, incarnation) != incarnation
        self._incarnations[name] = incarnation
        if restarted and not self.end:
            had_frame_from_it = self._agent.round > 0 or bool(self._inbox[name])
            if had_frame_from_it:
                self._begin_epoch(self.epoch + 1)
        self.outbox = [(recipient, message) for recipient, message in self.outbox if recipient != name]
        self.outbox += [(name, message) for message in self._sent[name]]

    def receive(self, name: str, message: Message) -> None:
        """Take a neighbour's message. Duplicates, and frames of past rounds or epochs, are dropped."""
        if isinstance(message, End):
            self.awaiting_end_from.discard(name)
            self.finish(self._checked_end(message))
        elif not self.end and message.epoch >= self.epoch:
            if message.epoch > self.epoch:
                self._begin_epoch(message.epoch)
            if message.round > self._agent.round + 1:
                self.finish(End(Halt.blaming(name, "sent a frame out of turn").ending))
            elif message.round >= self._agent.round:
                self._inbox[name].setdefault(message.round, message)
                if message.round == self._agent.round:
                    self._awaited.discard(name)

    def step(self) -> None:
        """Run one round. Call it only when `ready`."""
        agent = self._agent
        try:
            agent.advance({name: frames.pop(agent.round) for name, frames in self._inbox.items()})
        except Halt as halt:
            self.error = halt.error
            self.finish(End(halt.ending))
        else:
            self._awaited = {name for name, frames in self._inbox.items() if agent.round not in frames}
            self._send(agent.frames)
            if agent.answer:
                self.finish(End(agent.answer.ending, agent.answer))

    def finish(self, end: End) -> None:
        """End the run and tell every neighbour. If the run has already ended, do nothing."""
        if not self.end:
            self.end = end
            self._forget_sent()
            self._send(dict.fromkeys(self._neighbours, end))

    def _checked_end(self, end: End) -> End:
        """Accept a neighbour's end, unless its answer leaves out this site or this site's present data."""
        name = self._run.place.name
        checksum = self._run.public_checksum(self._task.checksum)
        if end.model and not any((site.name, site.checksum) == (name, checksum) for site in end.model.sites):
            return End(Halt.blaming(name, "is not covered by the model that the others finished").ending)
        return end

    def _begin_epoch(self, epoch: int) -> None:
        self._agent = Agent(self._task, self._run, epoch)
        self._inbox: dict[str, dict[int, Frame]] = {name: {} for name in self._neighbours}
        self._awaited = set(self._neighbours)
        self._forget_sent()
        self._send(self._agent.frames)

    def _forget_sent(self) -> None:
        self._sent: dict[str, deque[Message]] = {
            name: deque(maxlen=_RESENT_MESSAGES) for name in self._neighbours
        }

    def _send(self, messages: Mapping[str, Message]) -> None:
        for name, message in messages.items():
            self._sent[name].append(message)
            self.outbox.append((name, message))
