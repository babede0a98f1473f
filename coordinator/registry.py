"""The coordinator's decisions: who may join, when the run starts, and what follows when a site is lost.

It does no I/O. What it has to say waits in `outbox`, to be sent once the board is safely stored.
"""

import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from coordinator import planning
from coordinator.board import Board, SiteState
from coordinator.complaints import Complaint, Complaints, blame_for_broken_links, blame_for_wrong_key
from dnadmm.base.ending import Ending, Status
from dnadmm.base.errors import InputError
from dnadmm.base.names import listing
from dnadmm.net.wire import PROTOCOL
from dnadmm.net.wire.messages import (
    Awaiting,
    Finish,
    Join,
    Lost,
    Metrics,
    Notice,
    Ready,
    Report,
    Welcome,
)
from dnadmm.protocol import graphs
from dnadmm.protocol.place import Place

SILENT_AFTER = 3.0  # seconds; an agent reports twice a second

_TAKING_PART = (SiteState.READY, SiteState.RUNNING)


class Refusal(Exception):
    """The message goes to the agent that asked to join."""


class Registry:
    def __init__(self, board: Board) -> None:
        planning.network(Board.open(board.study, board.given_edges))  # a graph that cannot work fails now
        self.board = board
        self.outbox: list[tuple[str, Notice]] = []
        self._complaints, self._last_arrival = Complaints(), time.time()
        self._places: dict[str, Place] = {}
        self.trouble = ""  # with links, which will end the run if it lasts
        if board.generation:
            self._places = graphs.places(graphs.build(board.edges, self._present), board.study.agents)
        for name in board.sites:
            self.leave(name, quietly=True)

    def check(self, join: Join) -> None:
        board = self.board
        if join.protocol != PROTOCOL:
            raise Refusal(
                f"it speaks protocol {join.protocol}, and the coordinator {PROTOCOL}: upgrade the older"
            )
        if join.name not in board.sites:
            raise Refusal(f"the study has no agent called {join.name!r}: check --name against its `agents`")
        if join.run not in ("", board.run):
            raise Refusal("its run is not this coordinator's: was the study or --state changed?")
        site = board.sites[join.name]
        if board.status != "running":
            return
        if site.last_heard is None:  # the run began without it
            absent = set(board.dropped) - {join.name}
            try:
                planning.network(board, absent, also_outbound_only=() if join.address else [join.name])
            except InputError as error:
                raise Refusal(str(error)) from None
        elif bool(join.address) != bool(site.address):
            raise Refusal("--outbound-only cannot change during a run")

    def join(self, join: Join) -> None:
        board, name = self.board, join.name
        site = board.sites[name]
        site.last_heard = time.time()
        if site.state is SiteState.DONE and join.run:  # it is only seeing its neighbours off
            self.outbox.append((name, Welcome(board.study)))
            return
        if board.ending and (not board.totals or name in board.dropped or site.state is SiteState.DONE):
            self._turn_away(name, board.ending)
            return
        moved, site.address, site.state = site.address != join.address, join.address, SiteState.READING
        board.note(f"{name} {'is back' if board.started else 'joined'}")
        self.outbox.append((name, Welcome(board.study)))
        if moved and name in self._places:
            self._send_plans(self._places[name].neighbours)

    def absorb(self, name: str, report: Report) -> None:
        self.board.sites[name].last_heard = time.time()
        match report:
            case Metrics():
                self.board.measure(name, report)
                if self.board.sites[name].state is SiteState.DROPPED:  # it was only frozen
                    self._take_back(name)
            case Ready():
                self._ready(name, report)
            case Lost() if report.generation == self.board.generation and name in self._places:
                self._complain(name, report)
            case Finish():
                self._finish(name, report)

    def leave(self, name: str, quietly: bool = False) -> None:
        """The agent's stream has ended."""
        board, site = self.board, self.board.sites[name]
        if site.state in (SiteState.READING, *_TAKING_PART):
            away = SiteState.DROPPED if name in board.dropped else SiteState.GONE
            site.state = away if board.started else SiteState.AWAITED
            if not quietly:
                board.note(f"{name} went away")

    def settle_complaints(self) -> None:
        """A site that the coordinator cannot hear either is lost. Otherwise it is the link that failed."""
        board, complaints = self.board, self._complaints.current()
        self.trouble = ""
        if board.ending or not any(each.is_confirmed for each in complaints):
            return
        gone = [each for each in complaints if not each.lost.early and self._is_silent(each.accused)]
        of_links = [each for each in complaints if self._has_spoken_since(each)]
        if gone:  # with on_loss = "stop", its neighbours name it themselves
            if board.study.on_loss == "continue" and any(each.is_confirmed for each in gone):
                self._drop(sorted({each.accused for each in gone}))
        elif of_keys := [each for each in of_links if each.lost.wrong_key]:  # no other links may bypass a pin
            if any(each.is_confirmed for each in of_keys):
                self._cut_off(blame_for_wrong_key(of_keys))
        elif any(each.is_confirmed for each in of_links) and not self._go_round(
            {each.edge for each in of_links}
        ):
            ending = blame_for_broken_links(board, of_links)
            self.trouble = ending.reason
            board.note_once(ending.reason)  # at once, while there may be time to mend it
            if any(each.is_confirmed and not each.lost.early for each in of_links):
                self._cut_off(ending)

    def start_without_absentees(self, patience: float) -> None:
        """If the study allows it, once nobody has arrived for that many seconds or is still reading."""
        board, study = self.board, self.board.study
        if board.status != "waiting" or not study.min_agents or time.time() < self._last_arrival + patience:
            return
        absent = board.awaited
        reading = (
            board.sites[name].state is SiteState.READING and not self._is_quiet(name) for name in absent
        )
        if len(board.sites) - len(absent) < study.min_agents or any(reading):
            return
        with suppress(InputError):  # those who have come cannot reach each other
            planning.network(board, absent)
            board.started, board.dropped = time.time(), list(absent)
            for name in absent:
                if board.sites[name].state is not SiteState.READING:
                    board.sites[name].state = SiteState.DROPPED
            board.note(f"{listing(absent)} did not come: the other {len(self._present)} agents start")
            self._replan()

    def remind(self) -> None:
        """Tell those who are ready whom they are still waiting for."""
        awaiting = Awaiting(self.board.awaited)
        self.outbox += [
            (name, awaiting) for name, site in self.board.sites.items() if site.state is SiteState.READY
        ]

    def end(self, ending: Ending) -> None:
        """The run ends without a model. Agents tell each other too, but some may have no link yet."""
        if not self.board.ending:
            self._conclude(ending)
            self.outbox += [(name, ending) for name in self.board.sites]

    def _turn_away(self, name: str, ending: Ending) -> None:
        if not self.board.totals:
            ending = replace(ending, reason=f"the run had already failed: {ending.reason}")
        else:
            model = f"without {name}" if name in self.board.dropped else f"and {name} has written its model"
            ending = Ending(Status.FAILED, f"the run is already over ({ending.status.value}), {model}")
        self.outbox.append((name, ending))

    def _ready(self, name: str, ready: Ready) -> None:
        board, site = self.board, self.board.sites[name]
        if site.state is not SiteState.READING:
            return
        if site.rows is None:  # it says this again on every new stream
            self._last_arrival = time.time()
        site.state, site.rows, site.left_out = SiteState.READY, ready.rows, ready.left_out
        if name in board.dropped:
            self._take_back(name)
        elif board.started:
            self._send_plans([name])
        elif board.awaited:
            self.outbox.append((name, Awaiting(board.awaited)))
        elif not board.ending:
            board.started = time.time()
            board.note(f"all {len(board.sites)} agents are ready, so the run starts")
            self._replan()

    def _complain(self, name: str, lost: Lost) -> None:
        """A site that is away gets time to link up when it returns, before its links count as failing."""
        if lost.name in self._places[name].neighbours and not (lost.early and self._is_silent(lost.name)):
            self._complaints.record(name, lost)

    def _finish(self, name: str, finish: Finish) -> None:
        board, site, ending = self.board, self.board.sites[name], finish.ending
        was_taking_part = site.state in _TAKING_PART and name not in board.dropped
        if ending.status is Status.STOPPED:
            site.state = SiteState.STOPPED
            board.note(f"{name} was stopped")
            return
        site.state = SiteState.FAILED if ending.site == name else SiteState.DONE
        if finish.totals:  # a neighbour's model can arrive before this agent's own last round
            site.metrics = replace(site.metrics, round=finish.totals.rounds)
        if finish.totals and ending.status is Status.FAILED:  # the others have the model all the same
            board.note(ending.reason)
        elif finish.totals and not board.totals:
            board.totals, board.model = finish.totals, finish.model if board.study.publish else None
            self._conclude(ending)
        elif not board.ending and (was_taking_part or not board.started):
            self.end(ending)
        elif not finish.totals and ending != board.ending:  # a bad restart need not end the others' run
            site.state = SiteState.FAILED
            board.note(f"{name} gave up: {ending.reason}")

    def _conclude(self, ending: Ending) -> None:
        self.board.ending, self.board.ended = ending, time.time()
        self.board.note(f"{ending.status.value}: {ending.reason}")

    def _go_round(self, edges: set[tuple[str, str]]) -> bool:
        """Whether the run goes on in a graph without these edges."""
        board, broken = self.board, sorted({*self.board.broken, *edges})
        if not planning.can_do_without(board, broken):
            return False
        board.broken = broken
        links = listing([f"{one} and {other}" for one, other in sorted(edges)])
        board.note(f"no link works between {links}, though they are running: the run goes on by other links")
        self._replan()
        return True

    def _cut_off(self, ending: Ending) -> None:
        board, name = self.board, ending.site
        if not name or len(self._present) <= (board.study.min_agents or len(board.sites)):
            self.end(ending)
            return
        board.sites[name].state = SiteState.FAILED
        self.outbox.append((name, replace(ending, reason=f"dropped from the run: {ending.reason}")))
        self._drop([name])

    def _drop(self, lost: list[str]) -> None:
        board, names = self.board, ", ".join(lost)
        if (left := len(self._present) - len(lost)) < (least := board.study.min_agents or len(board.sites)):
            reason = f"{names} stopped answering, which leaves {left} agents, and min_agents is {least}"
            self.end(Ending(Status.FAILED, reason, lost[0]))
            return
        board.dropped += lost
        for name in lost:
            if board.sites[name].state not in (SiteState.FAILED, SiteState.READING):
                board.sites[name].state = SiteState.DROPPED
        board.note(f"{names} stopped answering: the other {left} agents go on")
        self._replan()

    def _take_back(self, name: str) -> None:
        board = self.board
        if board.ending:
            board.sites[name].state = SiteState.FAILED
            self._turn_away(name, board.ending)
        else:
            board.dropped.remove(name)
            board.sites[name].state = SiteState.READY
            board.note(f"{name} takes part again")
            self._replan()

    def _replan(self) -> None:
        board, self._complaints = self.board, Complaints()
        board.broken = [edge for edge in board.broken if set(edge).isdisjoint(board.dropped)]
        try:
            network = graphs.in_use(planning.network(board, board.dropped, board.broken), board.study)
        except InputError as error:
            if board.broken:  # there is nothing for it but to try those edges again
                board.broken = []
                self._replan()
            else:
                self.end(Ending(Status.FAILED, str(error), bad_input=not board.generation))
            return
        self._places = graphs.places(network, board.study.agents)
        board.generation, board.edges = board.generation + 1, list(network.edges)
        board.height = self._places[self._present[0]].height
        self._send_plans(self._present)

    def _send_plans(self, names: Iterable[str]) -> None:
        board = self.board
        for name in names:
            if board.sites[name].state in (*_TAKING_PART, SiteState.DONE):
                self.outbox.append((name, planning.plan(board, self._places, name)))
            if board.sites[name].state is SiteState.READY:
                board.sites[name].state = SiteState.RUNNING

    def _is_quiet(self, name: str) -> bool:
        return time.time() - (self.board.sites[name].last_heard or 0) > SILENT_AFTER

    def _is_silent(self, name: str) -> bool:
        return self.board.sites[name].state not in _TAKING_PART or self._is_quiet(name)

    def _has_spoken_since(self, complaint: Complaint) -> bool:
        heard = self.board.sites[complaint.accused].last_heard or 0
        return heard >= complaint.first and not self._is_silent(complaint.accused)

    @property
    def _present(self) -> list[str]:
        return [name for name in self.board.sites if name not in self.board.dropped]
