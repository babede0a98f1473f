"""Drives the I/O-free node over real links, and keeps the clocks that it does not have."""

import asyncio
import logging
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import count

from agent_service.acceptor import Acceptor
from agent_service.audit import Audit
from agent_service.link import Link, Traffic
from agent_service.settings import TICK, Settings
from agent_service.threads import in_thread
from dnadmm.address import Address
from dnadmm.ending import Halt
from dnadmm.errors import InputError
from dnadmm.names import listing
from dnadmm.protocol.agent import Frame, Task
from dnadmm.protocol.node import End, Message, Node
from dnadmm.protocol.run import Run
from dnadmm.wire import PROTOCOL
from dnadmm.wire.messages import Hello, Lost, Metrics, Plan

_LONG_STEP = 0.05  # seconds of work, past which rounds leave the event loop
_FAREWELL = 2.0  # seconds to wait for a last message that nothing depends on
_LEAST_REPAIR = 10.0  # seconds that the coordinator gets to repair the graph
_FIRST_REMINDER, _REMIND_EVERY, _PROGRESS_EVERY = 5.0, 30.0, 5.0

log = logging.getLogger("dnadmm")


class Driver:
    def __init__(
        self,
        settings: Settings,
        task: Task,
        run: Run,
        acceptor: Acceptor,
        audit: Audit,
        report_loss: Callable[[Lost], None],
    ) -> None:
        self._settings, self._task, self._run, self._acceptor = settings, task, run, acceptor
        self._audit, self._report_loss = audit, report_loss
        self.turn, self._stirred = asyncio.Lock(), asyncio.Event()
        self._node = Node(task, run)
        run.on_sum = audit.sending  # only now, since this node gives way to another before it sends
        self._links: dict[str, Link] = {}
        self._traffic, self._generation = Traffic(), 0
        self._off_loop, self._computing = task.heavy, False
        self._began: float | None = None
        self._ended: float | None = None
        self._computed = self._as_root = self._stalled = 0.0
        run.as_root = self._timing_root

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
        )

    @contextmanager
    def _timing_root(self) -> Iterator[None]:
        began = time.monotonic()
        yield
        self._as_root += time.monotonic() - began

    async def follow(self, plan: Plan) -> None:
        """Take up new addresses or, with a new generation, a new graph."""
        if not {*plan.place.neighbours, self._settings.name} <= set(self._run.study.agents):
            why = "the coordinator's plan links a site that is not in the study"
            self._audit.refused(why)
            raise InputError(why, public=why)
        self._audit.linked(plan)
        transport = self._settings.transport
        addresses = {contact.name: Address.parse(contact.address) for contact in plan.contacts}
        for address in addresses.values():
            transport.permit(address, "dial")
        async with self.turn:
            if plan.generation != self._generation:
                self._rewire(plan)
            for name, address in addresses.items():
                self._links[name].dial(transport, address)

    def _rewire(self, plan: Plan) -> None:
        self.close()
        end, self._run.place, self._generation = self._node.end, plan.place, plan.generation
        self._node, incarnation = Node(self._task, self._run), uuid.uuid4().hex
        if end:
            self._node.finish(end)
        hellos = (
            Hello(PROTOCOL, plan.generation, plan.place.name, n, incarnation) for n in plan.place.neighbours
        )
        self._links = {hello.recipient: Link(plan.run, hello, self, self._traffic) for hello in hellos}
        self._acceptor.expect(plan, self._links)
        log.info("linking to %s", listing(plan.place.neighbours) or "nobody: this is the only agent")
        self._stirred.set()

    def close(self) -> None:
        for link in self._links.values():
            link.close()

    def connected(self, name: str, incarnation: str) -> None:
        self._node.connected(name, incarnation)
        self._stirred.set()

    def receive(self, name: str, message: Message) -> None:
        node = self._node
        node.receive(name, message)
        if node.outbox or node.end or node.ready:
            self._stirred.set()

    def blame(self, name: str, fault: str) -> None:
        self._node.finish(End(Halt.blaming(name, fault).ending))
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
        """Stay until every neighbour has the end. For a model, that can mean waiting out a restart."""
        self._node.finish(end)
        deadline = time.monotonic() + (self._settings.peer_timeout if end.model else _FAREWELL)
        while self._node.unended and (left := deadline - time.monotonic()) > 0:
            self._flush()
            await self._wait(left)
        if end.model and self._node.unended:
            log.warning("%s did not confirm having the model", listing(sorted(self._node.unended)))
        self._flush()
        with suppress(TimeoutError):
            async with asyncio.timeout(_FAREWELL):
                for name, link in list(self._links.items()):
                    if link.is_up and name not in self._node.unended:
                        await link.over.wait()

    async def _step(self) -> None:
        if not self._links:
            await asyncio.sleep(0)  # a lone agent never waits, and the loop has other work
        async with self.turn:
            if not self._node.ready:
                return
            began, worked = time.monotonic(), time.thread_time()
            self._began, self._computing = self._began or began, True
            try:
                await in_thread(self._node.step) if self._off_loop else self._node.step()
            finally:
                self._computing, self._stalled = False, 0.0
            self._off_loop = self._off_loop or time.thread_time() - worked > _LONG_STEP
            self._computed += time.monotonic() - began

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
        """Tell neighbours that this agent is only waiting, and notice those that say nothing at all.

        So only the lost site's own neighbours time out, and they name the right one. Time is counted in
        ticks, so an agent that was itself frozen does not wake up and blame everyone.
        """
        shown = None
        for tick in count(1):
            await asyncio.sleep(TICK)
            history = self._run.history
            if tick * TICK % _PROGRESS_EVERY == 0 and history and history[-1] is not shown:
                log.info("%s", shown := history[-1])
            if self._computing:
                continue
            self._stalled += TICK
            awaited = sorted(self._node.unended) if self._node.end else self._node.awaited
            if awaited and self._stalled % _REMIND_EVERY == _FIRST_REMINDER:
                log.info("round %s: waiting for %s", f"{self._run.rounds:,}", listing(awaited))
            for link in self._links.values():
                link.pulse()
                link.silence += TICK
                if link.silence > self._settings.peer_timeout and not self._node.end:
                    self._lose(link)

    def _lose(self, link: Link) -> None:
        timeout = self._settings.peer_timeout
        if self._run.study.on_loss == "continue" and link.silence < timeout + max(timeout, _LEAST_REPAIR):
            self._report_loss(Lost(link.name, self._generation))
        else:
            fault = f"was not heard by {self._settings.name} for {link.silence - TICK:g} s (--peer-timeout)"
            self.blame(link.name, fault)
