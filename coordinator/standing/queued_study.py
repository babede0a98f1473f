"""One study in the queue: what its sites say of it, and what follows from that."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from coordinator.board import Board, SiteState
from coordinator.session import Session
from dnadmm.base.ending import Ending, Halt, Status
from dnadmm.base.limits import DAY, MAX_SUBMISSION_DAYS
from dnadmm.base.names import listing
from dnadmm.net.consortium.submission import Signed
from dnadmm.net.wire.standing import Entry, Stage, Step, StudyStatus
from dnadmm.study import Study

COORDINATOR_ITSELF = "the coordinator"  # among the troubles, where no site's name has a space

_LAST_REPORTS = 1.0  # seconds to wait for the other sites, once one has handed the result in
_LINGER = 30.0  # and then for one that was killed, to come back and get its copy from its neighbours
_LONGEST_TITLE, _LONGEST_REASON = 200, 2_000


@dataclass(eq=False)
class QueuedStudy:
    stored: Entry  # as on disk, where its stage is awaiting, running, or the last
    signed: Signed
    session: Session
    troubles: Mapping[str, str]  # why sites, or the coordinator itself, start no study
    statuses: dict[str, StudyStatus] = field(
        default_factory=dict
    )  # of a site that is away, only its last word
    has_turn: bool = False
    away_since: float = field(default_factory=time.monotonic)  # when a site last left
    decided: tuple[Stage, Ending] | None = None  # how it ends, which holds even if storing that failed
    _sealed_at: float = math.inf

    @property
    def board(self) -> Board:
        return self.session.board

    @property
    def was_launched(self) -> bool:
        """Whether its agents were told to start. That happens once, and from then on it keeps its turn."""
        return self.stored.stage in (Stage.RUNNING, Stage.ENDED)

    @property
    def sealed(self) -> bytes:
        return next((stance.sealed for stance in self.statuses.values() if stance.sealed), b"")

    @property
    def entry(self) -> Entry:
        if self.stored.ending:
            return self.stored
        if self.was_launched:
            stage, awaited = Stage.RUNNING, self._at(None) if self.board.started else self.board.awaited
        elif asking := self._at(Step.ASKING):
            stage, awaited = Stage.APPROVAL, asking
        elif absent := self._at(None):
            stage, awaited = Stage.AWAITING, absent
        elif self.has_turn:
            stage, awaited = Stage.READING, self._at(Step.WILLING)
        else:
            stage, awaited = Stage.QUEUED, ()
        places = (COORDINATOR_ITSELF, *awaited)
        told = (f"at {name}, {why[:_LONGEST_REASON]}" for name in places if (why := self.troubles.get(name)))
        return replace(
            self.stored, stage=stage, awaited=awaited, trouble=next(told, self.session.registry.trouble)
        )

    @property
    def is_wanted(self) -> bool:
        """By every one of its sites, all of which are here."""
        return not self._at(None, Step.ASKING, Step.REFUSED, Step.ENDED)

    @property
    def is_ready(self) -> bool:
        return self._at(Step.READY) == self.stored.sites

    @property
    def is_done_with(self) -> bool:
        if not self.stored.ending:
            return False
        is_awaited = self.sealed and not self._all_have_ended
        return not is_awaited or time.monotonic() > self._sealed_at + _LINGER

    def absorb_status(self, name: str, stance: StudyStatus | None) -> None:
        """None if the site is away, or has no word on the study."""
        if (earlier := self.statuses.get(name)) and earlier.step.is_final:
            return
        if stance is None:
            if self.statuses.pop(name, None):
                self.away_since = time.monotonic()
            return
        finish = stance.finish if self.was_launched and stance.finish and stance.finish.totals else None
        if finish and stance.sealed and not self.sealed:
            self.statuses[name], self._sealed_at = stance, time.monotonic()
        else:
            self.statuses[name] = replace(stance, sealed=b"")  # one copy will do
        if finish and self.board.sites[name].state is not SiteState.DONE and name not in self.session.seats:
            self.session.hear(name, finish)  # its agent ended while the coordinator was away

    def conclusion(self, patience: float) -> tuple[Stage, Ending] | None:
        """How it ends, once that is certain. A result that any site may still hand in is not given up."""
        board = self.board
        if self.sealed:
            complete = all(site.state is SiteState.DONE for site in board.sites.values())
            is_time = (
                complete and self._all_have_ended
            ) or time.monotonic() > self._sealed_at + _LAST_REPORTS
            return (Stage.ENDED, self._ending_of_result()) if is_time else None
        if self.decided:
            return self.decided
        if board.ending and not board.totals:
            return Stage.ENDED, board.ending
        if self._all_have_ended or not (board.totals or (board.started and self._at(None))):
            for name in self._at(Step.REFUSED):
                reason = f"{name} refuses the study: {self.statuses[name].reason[:_LONGEST_REASON]}"
                return Stage.REFUSED, Halt.misfit(reason, name).ending
            for name in self._at(Step.ENDED):
                finish = self.statuses[name].finish
                lost = Halt.blaming(name, "has ended, but did not hand a result in").ending
                return Stage.ENDED, finish.ending if finish and not finish.totals else lost
        return self._overdue(patience)

    def _overdue(self, patience: float) -> tuple[Stage, Ending] | None:
        """While some sites are still at a run, it is for them to give up on one that is away."""
        away, started = self._at(None), self.board.started
        if self.was_launched and not started and (asking := self._at(Step.ASKING)):
            fault = "asked for approval as the study was to start: submit it again"
            return Stage.ENDED, Halt.blaming(asking[0], fault).ending
        if self.was_launched and away and time.monotonic() > self.away_since + patience:
            if not started:
                return Stage.ENDED, Halt.blaming(away[0], "went away as the study was to start").ending
            if away != self.stored.sites == self._at(None, Step.ENDED, Step.REFUSED):
                return Stage.ENDED, Halt.blaming(away[0], "went away, and no other site has a result").ending
        if not self.was_launched and time.time() > self.stored.submitted + MAX_SUBMISSION_DAYS * DAY:
            reason = f"it did not start within {MAX_SUBMISSION_DAYS} days, and was {self.entry.in_words}"
            return Stage.CANCELLED, Ending(Status.STOPPED, reason)
        return None

    def _ending_of_result(self) -> Ending:
        (finish,) = (stance.finish for stance in self.statuses.values() if stance.sealed and stance.finish)
        return finish.ending

    @property
    def _all_have_ended(self) -> bool:
        return self._at(Step.ENDED, Step.REFUSED) == self.stored.sites

    def _at(self, *steps: Step | None) -> tuple[str, ...]:
        """The sites that are at one of these steps."""
        found = ((name, self.statuses.get(name)) for name in self.stored.sites)
        return tuple(name for name, stance in found if (stance.step if stance else None) in steps)


def title_of(study: Study) -> str:
    """What tells it from others in a list."""
    if study.describe:
        text = f"First table{f' by {study.by}' if study.by else ''}"
    else:
        terms = study.formula or f"{listing(study.targets)} ~ {' + '.join(study.features) or '.'}"
        strengths = dict.fromkeys(key for kind in study.penalties for keys in kind.titles for key in keys)
        penalties = (f"{key} = {value}" for key in strengths if (value := getattr(study, key)))
        text = f"{', '.join([study.title, *penalties])}: {terms}"
    text += f" where {study.where}" if study.where else ""
    return text if len(text) <= _LONGEST_TITLE else text[: _LONGEST_TITLE - 1] + "…"
