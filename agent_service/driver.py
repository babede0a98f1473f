"""The driver connects a protocol `Node`, which has no I/O and no clock, to real links and real time.

Links report events, such as a message or a new stream, and the driver applies them to the node. When the node
has all that it needs for a round, the driver steps it and sends what it puts in its outbox.

A long round is computed in a thread, so that the event loop can keep the links alive. Events that arrive
meanwhile are held back until the node is free.
"""

import asyncio
import logging
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import count

from agent_service.acceptor import Acceptor
from agent_service.audit import Audit
from agent_service.link import REVISION, Link, Route, Traffic
from agent_service.routes import NeighbourRoutes
from agent_service.settings import TICK, AgentSettings
from agent_service.threads import RoundThread
from agent_service.watch import NeighbourWatch
from dnadmm.base.ending import Halt
from dnadmm.base.errors import public_error
from dnadmm.base.limits import PEER_TIMEOUT
from dnadmm.base.machine import parallel_map
from dnadmm.base.names import listing
from dnadmm.net.wire import PROTOCOL
from dnadmm.net.wire.messages import Hello, Lost, Metrics, Plan
from dnadmm.net.wire.sockets import race
from dnadmm.protocol.agent import Frame, Task
from dnadmm.protocol.node import End, Message, Node
from dnadmm.protocol.place import Place
from dnadmm.protocol.run import Run

_LONG_STEP = 0.05  # seconds of work, after which rounds stay off the event loop
_LAST_MESSAGE_WAIT = 2.0  # seconds to wait for a last message that nothing depends on
_MOST_HELD = 16  # events for each link, while a round computes
_FIRST_REMINDER = 5.0  # seconds without a round, after which the log says why
_REMIND_EVERY = 30.0  # seconds
_PROGRESS_EVERY = 5.0  # seconds
_BYTES_PER_NUMBER = 8

log = logging.getLogger("dnadmm")


class Driver:
    """This runs one agent's node, and is the `Listener` of its links."""

    def __init__(
        self,
        settings: AgentSettings,
        task: Task,
        run: Run,
        acceptor: Acceptor,
        routes: NeighbourRoutes,
        audit: Audit,
        report_loss: Callable[[Lost], None],
    ) -> None:
        """`report_loss` tells the coordinator of a neighbour that cannot be heard."""
        self._settings = settings
        self._task = task
        self._run = run
        self._acceptor = acceptor
        self._routes = routes
        self._audit = audit
        self._report_loss = report_loss

        self._node = Node(task, run)
        run.on_sum = audit.sending  # only now, since the first plan replaces this node before it sends
        self._links: dict[str, Link] = {}
        self._traffic = Traffic()
        self._generation = 0  # of the graph; zero before the first plan

        self._node_has_work = asyncio.Event()
        self._step_done = asyncio.Event()
        self._computing = False
        self._held_events: list[Callable[[], None]] = []
        self._round_thread = RoundThread()
        # A light task may compute on the loop, since none of its rounds comes near the usual timeout.
        self._steps_in_thread = task.is_heavy(run.study) or settings.peer_timeout < PEER_TIMEOUT

        self._began: float | None = None
        self._ended: float | None = None
        self._computing_seconds = 0.0
        self._root_seconds = 0.0  # the part of the computing that it did as the root of the tree
        self._seconds_since_step = 0.0
        run.as_root = self._timing_root
        run.parallel_map = parallel_map

    @property
    def seconds(self) -> float:
        """The time from the first round to the last, or to now if the run is still going."""
        if not self._began:
            return 0.0
        return (self._ended or time.monotonic()) - self._began

    @property
    def error(self) -> Exception | None:
        """The error at this site that ended the run, if there was one."""
        return self._node.error

    def metrics(self) -> Metrics:
        """Return the figures for the coordinator, with the checks made since the last call."""
        reports = self._run.reports
        is_waiting = not (self._computing or self._node.end)
        return Metrics(
            round=self._run.rounds,
            computing_seconds=self._computing_seconds,
            waiting_seconds=max(0.0, self.seconds - self._computing_seconds),
            bytes_sent=self._traffic.bytes_sent,
            waiting_for=tuple(self._node.awaited) if is_waiting else (),
            links_down=tuple(name for name, link in self._links.items() if is_waiting and not link.is_up),
            checks=tuple(reports.popleft() for _ in range(len(reports))),
            root_seconds=min(self._root_seconds, self._computing_seconds),
            dialled=tuple(name for name, link in self._links.items() if link.route is Route.DIALLED),
            relayed=tuple(name for name, link in self._links.items() if link.route is Route.RELAYED),
            working=self._computing,
            at_relay=self._routes.at_relay,
        )

    @contextmanager
    def _timing_root(self) -> Iterator[None]:
        began = time.monotonic()
        yield
        self._root_seconds += time.monotonic() - began

    def follow(self, plan: Plan) -> None:
        """Take up the plan's new addresses or, if it has a new generation, its new graph."""
        if not {*plan.place.neighbours, self._settings.name} <= set(self._run.study.agents):
            why = "the coordinator's plan links a site that is not in the study"
            self._audit.refused(why)
            raise public_error(why)
        self._audit.linked(plan)
        if plan.generation != self._generation:
            self._replace_links(plan)
            self._tell_node(partial(self._replace_node, plan.place))
        self._routes.follow(plan, self._links.values())

    def _replace_links(self, plan: Plan) -> None:
        """Close the links of the old graph, and make one for each neighbour in the plan."""
        for link in self._links.values():
            link.close()
        self._generation = plan.generation
        incarnation = uuid.uuid4().hex
        self._links = {}
        for neighbour in plan.place.neighbours:
            hello = Hello(
                protocol=PROTOCOL,
                generation=plan.generation,
                sender=plan.place.name,
                recipient=neighbour,
                incarnation=incarnation,
                revision=REVISION,
            )
            self._links[neighbour] = Link(plan.run, hello, self, self._traffic)
        self._watch = NeighbourWatch(self._settings, self._run.study, plan, self._routes, self._report_loss)
        self._acceptor.expect(plan, self._links)
        log.info("linking to %s", listing(plan.place.neighbours) or "nobody: this is the only agent")

    def _replace_node(self, place: Place) -> None:
        """Start a new node at this place in the graph. If the run has ended, it stays ended."""
        end = self._node.end
        self._run.place = place
        self._node = Node(self._task, self._run)
        if end:
            self._node.finish(end)

    async def close(self) -> None:
        self._round_thread.close()
        for link in self._links.values():
            link.close()
        await self._routes.close()

    def connected(self, name: str, incarnation: str) -> None:
        self._tell_node(lambda: self._node.connected(name, incarnation))

    def receive(self, name: str, message: Message) -> None:
        self._tell_node(lambda: self._node.receive(name, message))

    def blame(self, name: str, fault: str) -> None:
        self._tell_node(lambda: self._node.finish(End(Halt.blaming(name, fault).ending)))

    def refused(self, name: str, reason: str) -> None:
        self._acceptor.record_refusal(name, reason)

    async def wait_for_room(self) -> None:
        """Wait for the step in hand to end if too many events are held, so that they cannot fill memory."""
        if len(self._held_events) > _MOST_HELD * len(self._links):
            await self._step_done.wait()

    def _tell_node(self, event: Callable[[], None]) -> None:
        """Apply an event to the node now, or hold it back if the node is computing."""
        if self._computing:
            self._held_events.append(event)
            return
        event()
        if self._node.outbox or self._node.end or self._node.ready:
            self._node_has_work.set()

    async def run(self) -> End:
        """Step the node until the run ends at this site, and return the end.

        Neighbours are not told of it before `deliver_end`, so the caller can store the answer first.
        """
        next_step_at = 0.0
        while not self._node.end:
            self._send_outbox()
            if not self._node.ready:
                await self._wait_for_work()
            elif (pause := next_step_at - time.monotonic()) > 0:
                await self._wait_for_work(pause)
            else:
                next_step_at = time.monotonic() + self._run.study.pace
                await self._step()
        self._ended = time.monotonic()
        return self._node.end

    async def deliver_end(self, end: End) -> None:
        """Send the end to every neighbour, and stay until they all have it.

        An end with an answer is worth waiting out a slow link or a restart for. Any other gets a moment.
        """
        self._node.finish(end)
        with suppress(TimeoutError):
            async with asyncio.timeout(None if end.model else _LAST_MESSAGE_WAIT):
                await self._exchange_ends()
        if end.model and self._node.awaiting_end_from:
            log.warning("%s did not confirm having the model", listing(sorted(self._node.awaiting_end_from)))

    async def _exchange_ends(self) -> None:
        """Keep sending until each neighbour has finished with this agent, or has been silent for too long."""

        def is_awaited(link: Link) -> bool:
            # A cut can swallow this agent's own End, so a link that has just gone down gets time to return.
            may_return = link.is_up or link.age < _LAST_MESSAGE_WAIT
            unfinished = link.name in self._node.awaiting_end_from or (may_return and not link.is_over)
            return unfinished and link.silence.seconds <= self._settings.peer_timeout

        self._send_outbox()
        while link := next(filter(is_awaited, self._links.values()), None):
            self._node_has_work.clear()
            await race(self._node_has_work.wait(), link.change())
            self._send_outbox()

    async def _step(self) -> None:
        """Compute one round, on the event loop if rounds are known to be short and otherwise in a thread."""
        if not self._links:
            await asyncio.sleep(0)  # a lone agent never waits, and the loop has other work
        if not self._node.ready:
            return
        began = time.monotonic()
        self._began = self._began or began
        self._computing = True
        self._step_done.clear()
        try:
            # The thread adds a fifth to the time of a light round. It is used up to the first check all the
            # same, since only by then has a run shown whether it has long rounds too.
            if self._steps_in_thread or not self._run.history:
                await self._round_thread.do(self._timed_step)
            else:
                self._timed_step()
        except Exception:  # but not a cancellation, after which the round is still running in its thread
            self._after_step()
            raise
        self._computing_seconds += time.monotonic() - began
        self._after_step()

    def _timed_step(self) -> None:
        """Step the node. If that takes long, all later steps go to the thread."""
        began = time.thread_time()
        self._node.step()
        if not self._steps_in_thread:
            self._steps_in_thread = time.thread_time() - began > _LONG_STEP

    def _after_step(self) -> None:
        """Mark the node as free, and apply the events that were held back while it computed."""
        held = self._held_events
        self._held_events = []
        self._computing = False
        self._seconds_since_step = 0.0
        self._step_done.set()
        for event in held:
            event()

    def _send_outbox(self) -> None:
        """Hand the node's messages to the links. Iterates go into the audit log before they leave."""
        outbox = self._node.outbox
        self._node.outbox = []
        for name, message in outbox:
            if isinstance(message, Frame) and message.vectors:
                self._audit.sending_iterates(len(message.vectors) // _BYTES_PER_NUMBER)
            self._links[name].send(message)

    async def _wait_for_work(self, seconds: float | None = None) -> None:
        """Wait until an event gives the node something to do, or for at most that many seconds."""
        self._node_has_work.clear()
        timer = asyncio.get_running_loop().call_later(seconds, self._node_has_work.set) if seconds else None
        await self._node_has_work.wait()
        if timer:
            timer.cancel()

    async def watch(self) -> None:
        """At every tick, check the links. Now and then, log the progress or what holds it up.

        Time is counted in ticks, so an agent that was itself frozen does not wake up and blame everyone.
        """
        last_logged = None
        for tick in count(1):
            await asyncio.sleep(TICK)
            history = self._run.history
            is_progress_due = (tick * TICK) % _PROGRESS_EVERY == 0
            if is_progress_due and history and history[-1] is not last_logged:
                last_logged = history[-1]
                log.info("%s", last_logged)
            self._seconds_since_step += TICK
            if self._seconds_since_step % _REMIND_EVERY == _FIRST_REMINDER:
                self._log_delay()
            self._check_links()

    def _check_links(self) -> None:
        """Tell neighbours that this agent is waiting or working, and blame any that has got nowhere.

        Since every live agent says so, only a lost site's own neighbours time out, and they name that site.
        """
        for link in self._links.values():
            link.tick(self._computing)
            if self._computing or self._node.end:
                continue
            if fault := self._watch.fault(link):
                self.blame(link.name, fault)

    def _log_delay(self) -> None:
        """Log that this agent is still computing, or which neighbours it is waiting for."""
        at = f"round {self._run.rounds:,}"
        if self._computing:
            log.info("%s: still working", at)
            return
        awaited = sorted(self._node.awaiting_end_from) if self._node.end else self._node.awaited
        if awaited:
            names = [f"{name} (working)" if self._links[name].working else name for name in awaited]
            log.info("%s: waiting for %s", at, listing(names))
