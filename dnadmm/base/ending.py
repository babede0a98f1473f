"""How a run ends, and the exit status that follows."""

from dataclasses import dataclass
from enum import IntEnum, StrEnum

from dnadmm.base.errors import InputError


class Status(StrEnum):
    """The status says how a run or a fit ended."""

    CONVERGED = "converged"
    MAX_ROUNDS = "max_rounds"  # it ran out of rounds, or stalled
    DIVERGED = "diverged"
    STOPPED = "stopped"
    FAILED = "failed"


class Exit(IntEnum):
    """These are the exit statuses of the commands."""

    CONVERGED = 0
    BAD_INPUT = 2
    NOT_CONVERGED = 3
    PEER_FAILURE = 4


@dataclass(frozen=True)
class Ending:
    """An ending says how a run ended, and why.

    It travels to every site and to the coordinator, so the reason holds no site's data.
    """

    status: Status
    reason: str
    site: str = ""  # where the trouble lies, if at one site
    bad_input: bool = False  # the study and the sites' files do not fit together

    def exit(self) -> Exit:
        """Return the exit status for a command whose run ended like this."""
        if self.status is Status.CONVERGED:
            return Exit.CONVERGED
        if self.bad_input:
            return Exit.BAD_INPUT
        if self.status is Status.FAILED:
            return Exit.PEER_FAILURE
        return Exit.NOT_CONVERGED


class Halt(Exception):
    """The run ends without an answer. `error` may say more than the ending, and is shown only here."""

    def __init__(self, ending: Ending, error: InputError | None = None) -> None:
        super().__init__(ending.reason)
        self.ending = ending
        self.error = error

    @classmethod
    def blaming(cls, site: str, fault: str) -> "Halt":
        """Make a halt for one site's fault. `fault` completes a sentence that begins with the site's name."""
        return cls(Ending(Status.FAILED, f"{site} {fault}", site))

    @classmethod
    def for_bad_input(cls, reason: str, site: str = "", error: InputError | None = None) -> "Halt":
        """Make a halt for bad input: the study and the sites' files do not fit together."""
        return cls(Ending(Status.FAILED, reason, site, bad_input=True), error)
