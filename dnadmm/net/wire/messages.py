"""The messages that only the services know of: between agents, and between an agent and the coordinator.

The codec matches each class and field by name to a message in `proto/`.
"""

from dataclasses import dataclass
from typing import TypeAlias

from dnadmm.analyses.registry import ANALYSES
from dnadmm.base.ending import Ending
from dnadmm.protocol.answer import Answer
from dnadmm.protocol.fitting import Evaluations
from dnadmm.protocol.fixed_point import Rescale
from dnadmm.protocol.memory import Decisions, Fit, Memory, RollCall
from dnadmm.protocol.node import Message
from dnadmm.protocol.place import Place
from dnadmm.protocol.residues import Residues
from dnadmm.protocol.run import Progress
from dnadmm.protocol.script import Tally
from dnadmm.study import Study

_OF_THE_PROTOCOL = (RollCall, Evaluations, Decisions, Fit, Tally, Residues, Rescale)
_OF_THE_ANALYSES = tuple(kind for analysis in ANALYSES.values() for kind in analysis.payloads)
PAYLOADS = (*_OF_THE_PROTOCOL, *_OF_THE_ANALYSES)


@dataclass(frozen=True)
class Hello:
    """Each end of a stream between two agents introduces itself with this."""

    protocol: int
    generation: int  # of the coordinator's plan
    sender: str
    recipient: str
    incarnation: str  # different each time that the sender's process starts
    revision: int = 0  # of the sender's links, as `proto/peer.proto` explains
    relayed: bool = False  # the caller came through the relay
    challenge: bytes = b""  # random, from a caller that pins the recipient's key
    signature: bytes = b""  # the recipient's answer to the challenge
    certificate: bytes = b""  # with which to check the signature


@dataclass(frozen=True)
class Pulse:
    """A pulse tells a neighbour that the sender is alive, but has nothing to send yet."""

    working: bool = False  # it is in a long round, rather than waiting for someone else


@dataclass(frozen=True)
class Fragment:
    """A fragment carries the next bytes of a long `PeerMessage`, which has `total` bytes in all."""

    data: bytes
    total: int


@dataclass(frozen=True, slots=True)
class PeerMessage:
    """This wraps everything that one agent sends to another, and names the run that it belongs to."""

    run: str
    content: Hello | Message | Pulse | Fragment


@dataclass(frozen=True)
class Checkpoint:
    """This is the body of an agent's checkpoint file. It is never sent."""

    study: Study
    memory: Memory


@dataclass(frozen=True)
class Join:
    """An agent registers with the coordinator by sending this."""

    protocol: int
    name: str
    address: str  # at which neighbours can dial the agent; empty if it only dials
    incarnation: str
    run: str  # empty until the agent has a plan
    submission: str = ""  # the study's id, at a standing coordinator


@dataclass(frozen=True)
class Ready:
    """An agent tells the coordinator that it has read its data, and how many rows it uses and leaves out."""

    rows: int
    left_out: int


@dataclass(frozen=True)
class Metrics:
    """An agent reports its progress and the state of its links to the coordinator."""

    round: int = 0
    computing_seconds: float = 0.0
    waiting_seconds: float = 0.0
    bytes_sent: int = 0
    waiting_for: tuple[str, ...] = ()
    links_down: tuple[str, ...] = ()
    checks: tuple[Progress, ...] = ()
    root_seconds: float = 0.0  # the part of `computing_seconds` that went on the root's own work
    dialled: tuple[str, ...] = ()  # the neighbours whose latest stream this agent dialled directly
    relayed: tuple[str, ...] = ()  # the neighbours whose latest stream ran through the relay
    working: bool = False  # the agent is in a long round
    at_relay: bool = False  # the agent has reached the relay, and waits there for a neighbour


@dataclass(frozen=True)
class Lost:
    """An agent tells the coordinator that it cannot reach a neighbour, and repeats this while it is so."""

    name: str  # of the neighbour
    generation: int
    early: bool = False  # the link is failing, but the agent has not yet given up on it
    relay_down: bool = False  # the link needs the relay, which the agent cannot reach
    proxy_refuses: bool = False  # the agent's own proxy does not let it dial the neighbour
    wrong_key: bool = False  # whoever came in the neighbour's name did not show the pinned key


@dataclass(frozen=True)
class Totals:
    """These are the figures of a finished run that the coordinator is told even if it gets no answer."""

    rows: int
    rounds: int
    iterations: int
    solve_seconds: float
    residual: float
    objective: float


@dataclass(frozen=True)
class Finish:
    """An agent tells the coordinator how the run ended. `model` is the answer, if the study publishes it."""

    ending: Ending
    totals: Totals | None = None
    model: Answer | None = None

    @classmethod
    def of(cls, answer: Answer) -> "Finish":
        """Report a run that ended in an answer. That goes along only if the study publishes it."""
        totals = Totals(
            rows=answer.rows,
            rounds=answer.rounds,
            iterations=answer.convergence.iterations,
            solve_seconds=answer.solve_seconds,
            residual=answer.convergence.residual,
            objective=answer.convergence.objective,
        )
        return cls(answer.ending, totals, answer if answer.study.publish else None)


@dataclass(frozen=True)
class Welcome:
    """The coordinator accepts an agent's `Join`, and gives it the study."""

    study: Study


@dataclass(frozen=True)
class Awaiting:
    """The coordinator tells the agents which sites it is still waiting for."""

    names: tuple[str, ...]


@dataclass(frozen=True)
class Contact:
    """A contact is a neighbour's name and the address at which to dial it."""

    name: str
    address: str


@dataclass(frozen=True)
class Plan:
    """The coordinator gives an agent its place in the graph, and tells it how to reach its neighbours."""

    run: str
    generation: int  # rises when the graph changes
    place: Place
    contacts: tuple[Contact, ...]  # the neighbours that this agent dials
    fallbacks: tuple[Contact, ...] = ()  # those that should dial it, and that it dials if they do not
    mediates: bool = False  # the coordinator takes an early `Lost`, whatever the study's `on_loss`


Report: TypeAlias = Join | Ready | Metrics | Lost | Finish  # from an agent to the coordinator
Notice: TypeAlias = Welcome | Awaiting | Plan | Ending  # from the coordinator to an agent
