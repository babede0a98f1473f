"""The messages that only the services know of. `proto/` says what each is for."""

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
    protocol: int
    generation: int
    sender: str
    recipient: str
    incarnation: str
    revision: int = 0
    relayed: bool = False
    challenge: bytes = b""
    signature: bytes = b""
    certificate: bytes = b""


@dataclass(frozen=True)
class Pulse:
    working: bool = False


@dataclass(frozen=True)
class Fragment:
    data: bytes
    total: int


@dataclass(frozen=True, slots=True)
class PeerMessage:
    run: str
    content: Hello | Message | Pulse | Fragment


@dataclass(frozen=True)
class Checkpoint:
    study: Study
    memory: Memory


@dataclass(frozen=True)
class Join:
    protocol: int
    name: str
    address: str
    incarnation: str
    run: str
    submission: str = ""


@dataclass(frozen=True)
class Ready:
    rows: int
    left_out: int


@dataclass(frozen=True)
class Metrics:
    round: int = 0
    computing_seconds: float = 0.0
    waiting_seconds: float = 0.0
    bytes_sent: int = 0
    waiting_for: tuple[str, ...] = ()
    links_down: tuple[str, ...] = ()
    checks: tuple[Progress, ...] = ()
    root_seconds: float = 0.0
    dialled: tuple[str, ...] = ()
    relayed: tuple[str, ...] = ()
    working: bool = False
    at_relay: bool = False


@dataclass(frozen=True)
class Lost:
    name: str
    generation: int
    early: bool = False
    relay_down: bool = False
    proxy_refuses: bool = False
    wrong_key: bool = False


@dataclass(frozen=True)
class Totals:
    rows: int
    rounds: int
    iterations: int
    solve_seconds: float
    residual: float
    objective: float


@dataclass(frozen=True)
class Finish:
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
    study: Study


@dataclass(frozen=True)
class Awaiting:
    names: tuple[str, ...]


@dataclass(frozen=True)
class Contact:
    name: str
    address: str


@dataclass(frozen=True)
class Plan:
    run: str
    generation: int
    place: Place
    contacts: tuple[Contact, ...]
    fallbacks: tuple[Contact, ...] = ()
    mediates: bool = False


Report: TypeAlias = Join | Ready | Metrics | Lost | Finish
Notice: TypeAlias = Welcome | Awaiting | Plan | Ending
