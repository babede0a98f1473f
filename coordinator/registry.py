"""The registry decides who may join, when the run starts, and what follows when a site or a link is lost.

It does no I/O. What it has to say waits in `outbox`, to be sent once the board is safely stored.

An agent joins, reads its file and reports that it is ready. When all are ready, each is sent a plan, which
gives its neighbours. Whenever a site is dropped or taken back, or a link is given up, the registry builds a
new graph and sends new plans. These graphs are numbered, and the number is called the generation.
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
    """An agent may not join. The message is sent to that agent."""


class Registry:
    """This applies what agents report to the board of one run, and decides what to tell them."""

    def __init__(self, board: Board) -> None:
        """Take over a new or a stored board. Raise `InputError` if the study's graph cannot work."""
        planning.network(Board.for_new_run(board.study, board.given_edges))
        self.board = board
        self.outbox: list[tuple[str, Notice]] = []  # each notice with the name of its recipient
        self.trouble = ""  # describes a failure of links that will end the run if it lasts
        self._complaints = Complaints()
        self._last_arrival = time.time()
        self._places: dict[str, Place] = {}
        if board.generation:
            self._places = graphs.places(graphs.build(board.edges, self._present), board.study.agents)
        for name in board.sites:  # no stream outlives a restart of the coordinator
            self.leave(name, quietly=True)

    def check(self, join: Join) -> None:
        """Raise `Refusal` if this agent may not join."""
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
        if site.last_heard is None:  # the run began without it, so see if a graph with it can work
            absent = set(board.dropped) - {join.name}
            try:
                planning.network(board, absent, also_outbound_only=() if join.address else [join.name])
            except InputError as error:
                raise Refusal(str(error)) from None
        elif bool(join.address) != bool(site.address):
            raise Refusal("--outbound-only cannot change during a run")

    def join(self, join: Join) -> None:
        """Welcome an agent that has passed `check`, or tell it that the run is over.

        After a run that gave an answer, a site that took part and lacks the answer is still welcome, since
        its neighbours may be holding that for it.
        """
        board = self.board
        name = join.name
        site = board.sites[name]
        site.last_heard = time.time()
        if site.state is SiteState.DONE and join.run:  # it is only delivering the end to its neighbours
            self.outbox.append((name, Welcome(board.study)))
            return
        may_fetch_answer = board.totals and name not in board.dropped and site.state is not SiteState.DONE
        if board.ending and not may_fetch_answer:
            self._turn_away(name, board.ending)
            return
        has_moved = site.address != join.address
        site.address = join.address
        site.state = SiteState.READING
        board.note(f"{name} {'is back' if board.started else 'joined'}")
        self.outbox.append((name, Welcome(board.study)))
        if has_moved and name in self._places:
            self._send_plans(self._places[name].neighbours)

    def absorb(self, name: str, report: Report) -> None:
        """Act on a report from the named agent."""
        self.board.sites[name].last_heard = time.time()
        match report:
            case Metrics():
                self.board.record_metrics(name, report)
                if self.board.sites[name].state is SiteState.DROPPED:  # it was only frozen
                    self._take_back(name)
            case Ready():
                self._on_ready(name, report)
            case Lost() if report.generation == self.board.generation and name in self._places:
                self._on_lost(name, report)
            case Finish():
                self._on_finish(name, report)

    def leave(self, name: str, quietly: bool = False) -> None:
        """Record that the agent's stream has ended. With `quietly`, note no event."""
        board = self.board
        site = board.sites[name]
        if site.state not in (SiteState.READING, *_TAKING_PART):
            return
        if not board.started:
            site.state = SiteState.AWAITED
        elif name in board.dropped:
            site.state = SiteState.DROPPED
        else:
            site.state = SiteState.GONE
        if not quietly:
            board.note(f"{name} went away")

    def settle_complaints(self) -> None:
        """Act on agents' lasting complaints that they cannot hear a neighbour.

        A site that the coordinator cannot hear either is lost. Otherwise it is the link that failed.
        """
        complaints = self._complaints.current()
        self.trouble = ""
        if self.board.ending or not _any_confirmed(complaints):
            return
        of_lost_sites = [each for each in complaints if not each.lost.early and self._is_away(each.accused)]
        of_links = [each for each in complaints if self._accused_is_still_there(each)]
        of_keys = [each for each in of_links if each.lost.wrong_key]
        if of_lost_sites:
            # With on_loss = "stop", the neighbours of a lost site end the run and name it themselves.
            if self.board.study.on_loss == "continue" and _any_confirmed(of_lost_sites):
                self._drop(sorted({each.accused for each in of_lost_sites}))
        elif of_keys:
            # These links are not routed round, since no other links may bypass a pin.
            if _any_confirmed(of_keys):
                self._drop_blamed_or_end(blame_for_wrong_key(of_keys))
        elif _any_confirmed(of_links):
            self._settle_broken_links(of_links)

    def _settle_broken_links(self, complaints: list[Complaint]) -> None:
        """Route round links that fail between running sites. If there is no way, warn and later give up."""
        if self._route_round({each.edge for each in complaints}):
            return
        ending = blame_for_broken_links(self.board, complaints)
        self.trouble = ending.reason
        self.board.note_once(ending.reason)  # at once, while there may be time to mend it
        if any(each.is_confirmed and not each.lost.early for each in complaints):
            self._drop_blamed_or_end(ending)

    def start_without_absentees(self, patience: float) -> None:
        """Start with the sites that are ready, if they are at least the study's `min_agents`.

        This waits until nobody has arrived for `patience` seconds, and nobody is still reading.
        """
        board = self.board
        min_agents = board.study.min_agents
        if board.status != "waiting" or not min_agents or time.time() < self._last_arrival + patience:
            return
        absent = board.awaited
        if len(board.sites) - len(absent) < min_agents or any(self._is_reading(name) for name in absent):
            return
        with suppress(InputError):  # those who have come cannot reach each other
            planning.network(board, absent)
            board.started = time.time()
            board.dropped = list(absent)
            for name in absent:
                if board.sites[name].state is not SiteState.READING:
                    board.sites[name].state = SiteState.DROPPED
            board.note(f"{listing(absent)} did not come: the other {len(self._present)} agents start")
            self._replan()

    def remind(self) -> None:
        """Tell those who are ready whom they are still waiting for."""
        awaiting = Awaiting(self.board.awaited)
        for name, site in self.board.sites.items():
            if site.state is SiteState.READY:
                self.outbox.append((name, awaiting))

    def end(self, ending: Ending) -> None:
        """End the run without an answer, and tell every agent.

        Agents tell each other too, but some may have no link yet.
        """
        if not self.board.ending:
            self._record_ending(ending)
            self.outbox += [(name, ending) for name in self.board.sites]

    def _turn_away(self, name: str, ending: Ending) -> None:
        """Tell an agent that the run has already ended, and how."""
        if not self.board.totals:
            notice = replace(ending, reason=f"the run had already failed: {ending.reason}")
        else:
            detail = f"without {name}" if name in self.board.dropped else f"and {name} has written its model"
            notice = Ending(Status.FAILED, f"the run is already over ({ending.status.value}), {detail}")
        self.outbox.append((name, notice))

    def _on_ready(self, name: str, ready: Ready) -> None:
        """Mark a site as ready. It enters a run that has started, or waits, or is the last and starts it."""
        board = self.board
        site = board.sites[name]
        if site.state is not SiteState.READING:
            return
        if site.rows is None:  # only the first report is an arrival: it is repeated on every new stream
            self._last_arrival = time.time()
        site.state = SiteState.READY
        site.rows = ready.rows
        site.left_out = ready.left_out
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

    def _on_lost(self, name: str, lost: Lost) -> None:
        """Record an agent's complaint of a neighbour.

        An early complaint of a site that is away is ignored. So the site gets time to link up when it
        returns, before its links count as failing.
        """
        if lost.name in self._places[name].neighbours and not (lost.early and self._is_away(lost.name)):
            self._complaints.record(name, lost)

    def _on_finish(self, name: str, finish: Finish) -> None:
        """Record how the run ended at one site. The first answer, or a participant's failure, ends it here.

        A report has `totals` only if the site has the answer.
        """
        board = self.board
        site = board.sites[name]
        ending = finish.ending
        was_taking_part = site.state in _TAKING_PART and name not in board.dropped
        if ending.status is Status.STOPPED:
            site.state = SiteState.STOPPED
            board.note(f"{name} was stopped")
            return
        site.state = SiteState.FAILED if ending.site == name else SiteState.DONE
        if finish.totals:  # a neighbour's answer can arrive before this agent's own last round
            site.metrics = replace(site.metrics, round=finish.totals.rounds)
        if finish.totals and ending.status is Status.FAILED:  # it could not store the answer, but others can
            board.note(ending.reason)
        elif finish.totals and not board.totals:
            board.totals = finish.totals
            board.model = finish.model if board.study.publish else None
            self._record_ending(ending)
        elif not board.ending and (was_taking_part or not board.started):
            self.end(ending)
        elif not finish.totals and ending != board.ending:  # a bad restart need not end the others' run
            site.state = SiteState.FAILED
            board.note(f"{name} gave up: {ending.reason}")

    def _record_ending(self, ending: Ending) -> None:
        self.board.ending = ending
        self.board.ended = time.time()
        self.board.note(f"{ending.status.value}: {ending.reason}")

    def _route_round(self, edges: set[tuple[str, str]]) -> bool:
        """Go on in a graph without these edges if there is one, and return whether there is."""
        board = self.board
        broken = sorted({*board.broken, *edges})
        if not planning.can_do_without(board, broken):
            return False
        board.broken = broken
        links = listing([f"{one} and {other}" for one, other in sorted(edges)])
        board.note(f"no link works between {links}, though they are running: the run goes on by other links")
        self._replan()
        return True

    def _drop_blamed_or_end(self, ending: Ending) -> None:
        """Drop the site that the ending blames, if the run can spare it. Otherwise end the run that way."""
        name = ending.site
        if not name or len(self._present) <= self._fewest_agents:
            self.end(ending)
            return
        self.board.sites[name].state = SiteState.FAILED
        self.outbox.append((name, replace(ending, reason=f"dropped from the run: {ending.reason}")))
        self._drop([name])

    def _drop(self, lost: list[str]) -> None:
        """Go on without these sites, or end the run if too few would be left."""
        board = self.board
        names = ", ".join(lost)
        left = len(self._present) - len(lost)
        fewest = self._fewest_agents
        if left < fewest:
            reason = f"{names} stopped answering, which leaves {left} agents, and min_agents is {fewest}"
            self.end(Ending(Status.FAILED, reason, site=lost[0]))
            return
        board.dropped += lost
        for name in lost:
            if board.sites[name].state not in (SiteState.FAILED, SiteState.READING):
                board.sites[name].state = SiteState.DROPPED
        board.note(f"{names} stopped answering: the other {left} agents go on")
        self._replan()

    def _take_back(self, name: str) -> None:
        """Let a dropped site take part again, unless the run has ended without it."""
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
        """Build the next generation of the graph and send out its plans. End the run if no graph can work."""
        board = self.board
        self._complaints = Complaints()
        board.broken = [edge for edge in board.broken if set(edge).isdisjoint(board.dropped)]
        try:
            network = graphs.in_use(planning.network(board, board.dropped, board.broken), board.study)
        except InputError as error:
            if board.broken:  # the only hope is to try those edges again
                board.broken = []
                self._replan()
            else:
                self.end(Ending(Status.FAILED, str(error), bad_input=not board.generation))
            return
        self._places = graphs.places(network, board.study.agents)
        board.generation += 1
        board.edges = list(network.edges)
        board.height = self._places[self._present[0]].height
        self._send_plans(self._present)

    def _send_plans(self, names: Iterable[str]) -> None:
        """Send a plan to each of these sites that can use one. A site that was ready is then running."""
        board = self.board
        for name in names:
            site = board.sites[name]
            if site.state in (*_TAKING_PART, SiteState.DONE):
                self.outbox.append((name, planning.plan(board, self._places, name)))
            if site.state is SiteState.READY:
                site.state = SiteState.RUNNING

    def _is_silent(self, name: str) -> bool:
        """Tell whether the site's reports have stopped."""
        return time.time() - (self.board.sites[name].last_heard or 0) > SILENT_AFTER

    def _is_reading(self, name: str) -> bool:
        """Tell whether the site is reading its file, and still reports."""
        return self.board.sites[name].state is SiteState.READING and not self._is_silent(name)

    def _is_away(self, name: str) -> bool:
        """Tell whether the site is not taking part at present, or has gone silent."""
        return self.board.sites[name].state not in _TAKING_PART or self._is_silent(name)

    def _accused_is_still_there(self, complaint: Complaint) -> bool:
        """Tell whether the accused site takes part, and has reported since the complaint was first made."""
        last_heard = self.board.sites[complaint.accused].last_heard or 0
        return last_heard >= complaint.first and not self._is_away(complaint.accused)

    @property
    def _present(self) -> list[str]:
        """These are the sites that have not been dropped."""
        return [name for name in self.board.sites if name not in self.board.dropped]

    @property
    def _fewest_agents(self) -> int:
        """The run can go on with this many agents, which is all of them unless the study says fewer."""
        return self.board.study.min_agents or len(self.board.sites)


def _any_confirmed(complaints: list[Complaint]) -> bool:
    return any(each.is_confirmed for each in complaints)
