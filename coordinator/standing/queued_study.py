"""One study in the queue: what its sites report of it, and what follows from that.

A study is "launched" once every site has read its rows and the sites are told to start their agents. From
then on, an ordinary `Session` coordinates the run. When the run has a result, each site encrypts ("seals") it
for the analyst and hands it in with its status. The coordinator keeps the first copy.
"""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from coordinator.board import Board, SiteState
from coordinator.session import Session
from dnadmm.analyses.analysis import analysis_of
from dnadmm.base.ending import Ending, Halt, Status
from dnadmm.base.limits import DAY, MAX_SUBMISSION_DAYS
from dnadmm.net.consortium.submission import Signed
from dnadmm.net.wire.standing import Entry, Stage, Step, StudyStatus
from dnadmm.study import Study

COORDINATOR_ITSELF = "the coordinator"  # its key among the troubles, which no site's name can be

_AWAY = None  # in place of a step, for a site that is not connected or has not reported on the study

# Both count from the moment at which the first site hands the result in.
_WAIT_FOR_REPORTS = 1.0  # seconds, for the other sites to report before the study ends
_WAIT_FOR_RETURN = 30.0  # seconds, for a site that was killed to return and get its copy from its neighbours

_MAX_TITLE_LENGTH = 200
_MAX_REASON_LENGTH = 2_000


class Conclusion(NamedTuple):
    """Says how a study ends."""

    stage: Stage
    ending: Ending


@dataclass(eq=False)
class QueuedStudy:
    stored: Entry  # as on disk, where the stage is only ever awaiting, running or a final one
    signed: Signed
    session: Session
    troubles: Mapping[str, str]  # why a site, or the coordinator itself, starts no study, by its name
    # By the site's name. A site that is away has none, unless its status was final.
    statuses: dict[str, StudyStatus] = field(default_factory=dict)
    has_turn: bool = False  # whether its sites are reserved for it
    away_since: float = field(default_factory=time.monotonic)  # when a site last left
    decided: Conclusion | None = None  # which holds even if storing it failed
    _sealed_at: float = math.inf  # when the result was handed in

    @property
    def board(self) -> Board:
        return self.session.board

    @property
    def was_launched(self) -> bool:
        """Whether its agents were told to start. That happens once, and from then on it keeps its turn."""
        return self.stored.stage in (Stage.RUNNING, Stage.ENDED)

    @property
    def sealed(self) -> bytes:
        """The result, encrypted for the analyst. It is empty until a site hands it in."""
        return next((status.sealed for status in self.statuses.values() if status.sealed), b"")

    @property
    def entry(self) -> Entry:
        """The stored entry, with the stage that the study is at now and whatever it is waiting for."""
        if self.stored.ending:
            return self.stored
        stage, awaited = self._stage_and_awaited_sites()
        return replace(self.stored, stage=stage, awaited=awaited, trouble=self._trouble(awaited))

    @property
    def is_accepted_by_all(self) -> bool:
        """Whether every one of its sites is connected, and is willing to run it."""
        return not self._sites_at(_AWAY, Step.ASKING, Step.REFUSED, Step.ENDED)

    @property
    def is_ready(self) -> bool:
        """Whether every one of its sites has read its rows."""
        return self._all_sites_at(Step.READY)

    @property
    def can_leave_queue(self) -> bool:
        """Whether it has ended, and no site is still expected back for its copy of the result."""
        if not self.stored.ending:
            return False
        if self.sealed and not self._all_sites_are_done:
            return time.monotonic() > self._sealed_at + _WAIT_FOR_RETURN
        return True

    def absorb_status(self, site: str, status: StudyStatus | None) -> None:
        """Take in what a site reports. `status` is None if it is away, or does not mention the study."""
        earlier = self.statuses.get(site)
        if earlier and earlier.step.is_final:
            return
        if status is None:
            if self.statuses.pop(site, None):
                self.away_since = time.monotonic()
            return
        finish = status.finish
        if not (self.was_launched and finish and finish.totals):  # so the site has no result
            self.statuses[site] = replace(status, sealed=b"")
            return
        if status.sealed and not self.sealed:
            self.statuses[site] = status
            self._sealed_at = time.monotonic()
        else:
            self.statuses[site] = replace(status, sealed=b"")  # one copy will do
        if self.board.sites[site].state is not SiteState.DONE and site not in self.session.streams:
            self.session.absorb(site, finish)  # its agent ended while the coordinator was away

    def conclusion(self, patience: float) -> Conclusion | None:
        """Return how the study ends, once that is certain. `patience` is the seconds to wait for a site.

        A result that any site may still hand in is not given up.
        """
        board = self.board
        if self.sealed:
            return self._conclusion_with_result()
        if self.decided:
            return self.decided
        if board.ending and not board.totals:
            return Conclusion(Stage.ENDED, board.ending)
        result_may_come = board.totals or (board.started and self._sites_at(_AWAY))
        if self._all_sites_are_done or not result_may_come:
            return self._conclusion_from_sites() or self._conclusion_from_waiting(patience)
        return self._conclusion_from_waiting(patience)

    def _conclusion_with_result(self) -> Conclusion | None:
        """End the study once every site has reported, or shortly after the first has handed the result in."""
        agents_are_done = all(site.state is SiteState.DONE for site in self.board.sites.values())
        all_have_reported = agents_are_done and self._all_sites_are_done
        if not (all_have_reported or time.monotonic() > self._sealed_at + _WAIT_FOR_REPORTS):
            return None
        (finish,) = (status.finish for status in self.statuses.values() if status.sealed and status.finish)
        return Conclusion(Stage.ENDED, finish.ending)

    def _conclusion_from_sites(self) -> Conclusion | None:
        """End the study if a site has refused it, or has ended it without handing a result in."""
        if refusing := self._sites_at(Step.REFUSED):
            site = refusing[0]
            reason = f"{site} refuses the study: {self.statuses[site].reason[:_MAX_REASON_LENGTH]}"
            return Conclusion(Stage.REFUSED, Halt.for_bad_input(reason, site).ending)
        if ended := self._sites_at(Step.ENDED):
            site = ended[0]
            finish = self.statuses[site].finish
            if finish and not finish.totals:
                return Conclusion(Stage.ENDED, finish.ending)
            return _blame(site, "has ended, but did not hand a result in")
        return None

    def _conclusion_from_waiting(self, patience: float) -> Conclusion | None:
        """End the study if it has waited too long to start, or for a site that went away.

        While some sites are still running it, it is for them to give up on one that is away.
        """
        if not self.was_launched:
            if time.time() > self.stored.submitted + MAX_SUBMISSION_DAYS * DAY:
                reason = f"it did not start within {MAX_SUBMISSION_DAYS} days, and was {self.entry.in_words}"
                return Conclusion(Stage.CANCELLED, Ending(Status.STOPPED, reason))
            return None
        asking = self._sites_at(Step.ASKING)
        if asking and not self.board.started:
            return _blame(asking[0], "asked for approval as the study was to start: submit it again")
        away = self._sites_at(_AWAY)
        if away and time.monotonic() > self.away_since + patience:
            if not self.board.started:
                return _blame(away[0], "went away as the study was to start")
            if self._all_sites_at(_AWAY, Step.ENDED, Step.REFUSED) and not self._all_sites_at(_AWAY):
                return _blame(away[0], "went away, and no other site has a result")
        return None

    def _stage_and_awaited_sites(self) -> tuple[Stage, tuple[str, ...]]:
        if self.was_launched:
            return Stage.RUNNING, self._sites_at(_AWAY) if self.board.started else self.board.awaited
        if asking := self._sites_at(Step.ASKING):
            return Stage.APPROVAL, asking
        if away := self._sites_at(_AWAY):
            return Stage.AWAITING, away
        if self.has_turn:
            return Stage.READING, self._sites_at(Step.WILLING)
        return Stage.QUEUED, ()

    def _trouble(self, awaited: tuple[str, ...]) -> str:
        """Return what holds the study up at the coordinator, at an awaited site or in its run, if known."""
        for place in (COORDINATOR_ITSELF, *awaited):
            if reason := self.troubles.get(place):
                return f"at {place}, {reason[:_MAX_REASON_LENGTH]}"
        return self.session.registry.trouble

    @property
    def _all_sites_are_done(self) -> bool:
        return self._all_sites_at(Step.ENDED, Step.REFUSED)

    def _all_sites_at(self, *steps: Step | None) -> bool:
        return self._sites_at(*steps) == self.stored.sites

    def _sites_at(self, *steps: Step | None) -> tuple[str, ...]:
        """Return the sites that are at one of these steps, in the study's order."""
        return tuple(site for site in self.stored.sites if self._step_of(site) in steps)

    def _step_of(self, site: str) -> Step | None:
        status = self.statuses.get(site)
        return status.step if status else _AWAY


def _blame(site: str, fault: str) -> Conclusion:
    return Conclusion(Stage.ENDED, Halt.blaming(site, fault).ending)


def title_of(study: Study) -> str:
    """Describe a study in one short line, which tells it from others in a list."""
    text = analysis_of(study).long_title(study)
    if study.where:
        text += f" where {study.where}"
    return text if len(text) <= _MAX_TITLE_LENGTH else text[: _MAX_TITLE_LENGTH - 1] + "…"
