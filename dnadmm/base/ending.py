"""How a run ends, and the exit status that follows."""

from dataclasses import dataclass
from enum import IntEnum, StrEnum

from dnadmm.base.errors import InputError


class Status(StrEnum):
    CONVERGED = "converged"
    MAX_ROUNDS = "max_rounds"
    DIVERGED = "diverged"
    STOPPED = "stopped"
    FAILED = "failed"


class Exit(IntEnum):
    CONVERGED = 0
    BAD_INPUT = 2
    NOT_CONVERGED = 3
    PEER_FAILURE = 4


@dataclass(frozen=True)
class Ending:
    """This travels to every site and to the coordinator, so the reason holds no site's data."""

    status: Status
    reason: str
    site: str = ""  # where the trouble lies, if at one site
    bad_input: bool = False  # the study and the sites' files do not fit together

    def exit(self) -> Exit:
        if self.status is Status.CONVERGED:
            return Exit.CONVERGED
        if self.bad_input:
            return Exit.BAD_INPUT
        return Exit.PEER_FAILURE if self.status is Status.FAILED else Exit.NOT_CONVERGED


class Halt(Exception):
    """The run ends without a model. `error` may say more than the ending, and is shown only at this site."""

    def __init__(self, ending: Ending, error: InputError | None = None) -> None:
        super().__init__(ending.reason)
        self.ending, self.error = ending, error

    @classmethod
    def blaming(cls, site: str, fault: str) -> "Halt":
        return cls(Ending(Status.FAILED, f"{site} {fault}", site))

    @classmethod
    def misfit(cls, reason: str, site: str = "", error: InputError | None = None) -> "Halt":
        return cls(Ending(Status.FAILED, reason, site, bad_input=True), error)
