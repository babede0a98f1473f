"""Drives the I/O-free node over real links, and keeps the clocks that it does not have."""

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
_FAREWELL = 2.0  # seconds to wait for a last message that nothing depends on
_MOST_HELD = 16  # events for each link, while a round computes
_FIRST_REMINDER, _REMIND_EVERY, _PROGRESS_EVERY = 5.0, 30.0, 5.0

log = logging.getLogger("dnadmm")


class Driver:
    """Links stay alive during a long round, but what they bring is held back until the node is free."""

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
        self._settings, self._task, self._run, self._acceptor = settings, task, run, acceptor
        self._routes, self._audit, self._report_loss = routes, audit, report_loss
        self._stirred, self._stepped = asyncio.Event(), asyncio.Event()
        self._held: list[Callable[[], None]] = []
        self._node = Node(task, run)
        run.on_sum = audit.sending  # only now, since this node gives way to another before it sends
        self._links: dict[str, Link] = {}
        self._traffic, self._generation = Traffic(), 0
        self._round_thread, self._computing = RoundThread(), False
        # No round of a light task comes near the usual timeout.
        self._off_loop = task.is_heavy(run.study) or settings.peer_timeout < PEER_TIMEOUT
        self._began: float | None = None
        self._ended: float | None = None
        self._computed = self._as_root = self._stalled = 0.0
        run.as_root, run.parallel_map = self._timing_root, parallel_map

    @property
    def seconds(self) -> float:
        """From the first round to the last, or to now."""
        return (self._ended or time.monotonic()) - self._began if self._began else 0.0

    @property
    def error(self) -> Exception | None:
        return self._node.error

    def metrics(self) -> Metrics:
        reports, idle = self._run.reports, not (self._computing or self._node.end)
        return Metrics(
            self._run.rounds,
            self._computed,
            max(0.0, self.seconds - self._computed),
            self._traffic.bytes_sent,
            waiting_for=tuple(self._node.awaited) if idle else (),
            links_down=tuple(name for name, link in self._links.items() if idle and not link.is_up),
            checks=tuple(reports.popleft() for _ in range(len(reports))),
            root_seconds=min(self._as_root, self._computed),
            dialled=tuple(name for name, link in self._links.items() if link.route is Route.DIALLED),
            relayed=tuple(name for name, link in self._links.items() if link.route is Route.RELAYED),
            working=self._computing,
            at_relay=self._routes.at_relay,
        )

    @contextmanager
    def _timing_root(self) -> Iterator[None]:
        began = time.monotonic()
        yield
        self._as_root += time.monotonic() - began

    def follow(self, plan: Plan) -> None:
        """Take up new addresses or, with a new generation, a new graph."""
        if not {*plan.place.neighbours, self._settings.name} <= set(self._run.study.agents):
            why = "the coordinator's plan links a site that is not in the study"
            self._audit.refused(why)
            raise public_error(why)
        self._audit.linked(plan)
        if plan.generation != self._generation:
            self._relink(plan)
            self._tell(partial(self._move_to, plan.place))
        self._routes.follow(plan, self._links.values())

    def _relink(self, plan: Plan) -> None:
        for link in self._links.values():
            link.close()
        self._generation, place, incarnation = plan.generation, plan.place, uuid.uuid4().hex
        hellos = (
            Hello(PROTOCOL, plan.generation, place.name, n, incarnation, REVISION) for n in place.neighbours
        )
        self._links = {hello.recipient: Link(plan.run, hello, self, self._traffic) for hello in hellos}
        self._watch = NeighbourWatch(self._settings, self._run.study, plan, self._routes, self._report_loss)
        self._acceptor.expect(plan, self._links)
        log.info("linking to %s", listing(place.neighbours) or "nobody: this is the only agent")

    def _move_to(self, place: Place) -> None:
        end, self._run.place = self._node.end, place
        self._node = Node(self._task, self._run)
        if end:
            self._node.finish(end)

    async def close(self) -> None:
        self._round_thread.close()
        for link in self._links.values():
            link.close()
        await self._routes.close()

    def connected(self, name: str, incarnation: str) -> None:
        self._tell(lambda: self._node.connected(name, incarnation))

    def receive(self, name: str, message: Message) -> None:
        self._tell(lambda: self._node.receive(name, message))

    def blame(self, name: str, fault: str) -> None:
        self._tell(lambda: self._node.finish(End(Halt.blaming(name, fault).ending)))

    def refused(self, name: str, reason: str) -> None:
        self._acceptor.record_refusal(name, reason)

    async def room(self) -> None:
        if len(self._held) > _MOST_HELD * len(self._links):
            await self._stepped.wait()

    def _tell(self, event: Callable[[], None]) -> None:
        if self._computing:
            self._held.append(event)
            return
        event()
        if self._node.outbox or self._node.end or self._node.ready:
            self._stirred.set()

    async def run(self) -> End:
        """Until the run ends here. Neighbours are not told before `see_off`, so the model is stored first."""
        due = 0.0
        while not self._node.end:
            self._flush()
            if not self._node.ready:
                await self._wait()
            elif (left := due - time.monotonic()) > 0:
                await self._wait(left)
            else:
                due = time.monotonic() + self._run.study.pace
                await self._step()
        self._ended = time.monotonic()
        return self._node.end

    async def see_off(self, end: End) -> None:
        """Stay until every neighbour has the end. For a model, that can mean a slow link or a restart."""
        self._node.finish(end)
        with suppress(TimeoutError):
            async with asyncio.timeout(None if end.model else _FAREWELL):
                await self._exchange_ends()
        if end.model and self._node.unended:
            log.warning("%s did not confirm having the model", listing(sorted(self._node.unended)))

    async def _exchange_ends(self) -> None:
        def is_awaited(link: Link) -> bool:
            may_return = link.is_up or link.age < _FAREWELL  # a cut can swallow this agent's own End
            unfinished = link.name in self._node.unended or (may_return and not link.is_over)
            return unfinished and link.silence.seconds <= self._settings.peer_timeout

        self._flush()
        while link := next(filter(is_awaited, self._links.values()), None):
            self._stirred.clear()
            await race(self._stirred.wait(), link.change())
            self._flush()

    async def _step(self) -> None:
        if not self._links:
            await asyncio.sleep(0)  # a lone agent never waits, and the loop has other work
        if not self._node.ready:
            return
        began = time.monotonic()
        self._began, self._computing = self._began or began, True
        self._stepped.clear()
        try:
            # The thread adds a fifth to a light round. By its first check, a run has shown if it has others.
            if self._off_loop or not self._run.history:
                await self._round_thread.do(self._timed_step)
            else:
                self._timed_step()
        except Exception:  # but not a cancellation, after which the round is still running in its thread
            self._release()
            raise
        self._computed += time.monotonic() - began
        self._release()

    def _timed_step(self) -> None:
        began = time.thread_time()
        self._node.step()
        # No round of a light task comes near the usual timeout.
        self._off_loop = self._off_loop or time.thread_time() - began > _LONG_STEP

    def _release(self) -> None:
        held, self._held, self._computing, self._stalled = self._held, [], False, 0.0
        self._stepped.set()
        for event in held:
            event()

    def _flush(self) -> None:
        outbox, self._node.outbox = self._node.outbox, []
        for name, message in outbox:
            if isinstance(message, Frame) and message.vectors:
                self._audit.sending_iterates(len(message.vectors) // 8)
            self._links[name].send(message)

    async def _wait(self, seconds: float | None = None) -> None:
        self._stirred.clear()
        timer = asyncio.get_running_loop().call_later(seconds, self._stirred.set) if seconds else None
        await self._stirred.wait()
        if timer:
            timer.cancel()

    async def watch(self) -> None:
        """Tell neighbours that this agent is waiting or working, and notice those that get nowhere.

        So only the lost site's own neighbours time out, and they name the right one. Time is counted in
        ticks, so an agent that was itself frozen does not wake up and blame everyone.
        """
        shown = None
        for tick in count(1):
            await asyncio.sleep(TICK)
            history = self._run.history
            if tick * TICK % _PROGRESS_EVERY == 0 and history and history[-1] is not shown:
                log.info("%s", shown := history[-1])
            self._stalled += TICK
            if self._stalled % _REMIND_EVERY == _FIRST_REMINDER:
                self._remind()
            for link in self._links.values():
                link.tick(self._computing)
                if not (self._computing or self._node.end) and (fault := self._watch.fault(link)):
                    self.blame(link.name, fault)

    def _remind(self) -> None:
        at = f"round {self._run.rounds:,}"
        if self._computing:
            log.info("%s: still working", at)
        elif awaited := sorted(self._node.unended) if self._node.end else self._node.awaited:
            names = [f"{name} (working)" if self._links[name].working else name for name in awaited]
            log.info("%s: waiting for %s", at, listing(names))
