"""The life of an agent: listen, join, read, iterate, write, leave."""

import asyncio
import logging
from collections.abc import Callable, Coroutine, Mapping
from contextlib import AsyncExitStack
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

from agent_service.acceptor import Acceptor
from agent_service.advertising import advertised
from agent_service.audit import Audit
from agent_service.checkpoints import Checkpoints
from agent_service.coordinator_client import CoordinatorClient
from agent_service.driver import Driver
from agent_service.identity import load_identity
from agent_service.routes import NeighbourRoutes
from agent_service.settings import AgentSettings
from agent_service.threads import in_thread
from dnadmm.analyses.analysis import SiteValues, analysis_of
from dnadmm.analyses.runner import SiteTask, site_values_of
from dnadmm.analyses.saving import save_answer
from dnadmm.base import machine
from dnadmm.base.address import Address
from dnadmm.base.ending import Ending, Halt, Status
from dnadmm.base.errors import InputError, public_error
from dnadmm.base.files import NO_ROOM, prepare_folder
from dnadmm.base.names import listing
from dnadmm.data.capacity import OutOfMemory
from dnadmm.net.wire.messages import Awaiting, Finish, Notice, Plan, Ready, Welcome
from dnadmm.net.wire.transport import PEER_METHOD
from dnadmm.protocol.answer import Answer
from dnadmm.protocol.identity import Identity
from dnadmm.protocol.node import End
from dnadmm.protocol.run import Run
from dnadmm.study import Study

Prepare: TypeAlias = Callable[[Study], tuple[SiteTask, Ready]]
"""Reads the site's data for a study. It runs in a thread."""

log = logging.getLogger("dnadmm")


@dataclass(frozen=True)
class Outcome:
    ending: Ending
    answer: Answer | None = None
    error: Exception | None = None  # what went wrong at this site itself; it may quote the site's data
    site_values: SiteValues = field(default_factory=dict)  # such as its own intercept, which is not sent


def failure(site: str, error: Exception, what: str = "cannot take part") -> Outcome:
    """Others learn only what is safe to tell: an error's own text may quote a row."""
    error = OutOfMemory.after(error) if isinstance(error, MemoryError) else error
    unforeseen = f"it hit {type(error).__name__}, which is shown at that site"
    if isinstance(error, OSError) and error.errno in NO_ROOM:
        unforeseen = "its disk is full"
    why = error.public if isinstance(error, InputError) else unforeseen
    return Outcome(Halt.blaming(site, f"{what}: {why}").ending, error=error)


class AgentService:
    def __init__(
        self,
        settings: AgentSettings,
        prepare: Prepare,
        precheck: Callable[[], None] = lambda: None,
        limits: Mapping[str, object] | None = None,
        on_outcome: Callable[[Outcome], object] | None = None,
    ) -> None:
        """`precheck` raises for what is wrong whatever the study, such as a missing file.

        `limits` are those that `prepare` applies, for the audit log. `on_outcome` is called in a thread,
        before the agent sees its neighbours off, which can take long.
        """
        self._settings, self._prepare, self._precheck = settings, prepare, precheck
        self._audit, self._limits = Audit(settings), limits or {}
        self._on_outcome = on_outcome
        self._acceptor, self._cleanup = Acceptor(settings, self._audit), AsyncExitStack()
        loop = asyncio.get_running_loop()
        self._study: asyncio.Future[Study] = loop.create_future()
        self._interruption: asyncio.Future[Outcome] = loop.create_future()
        self._plans: asyncio.Queue[Plan] = asyncio.Queue(maxsize=1)
        self._conclusion: asyncio.Task[Outcome] | None = None

    def stop(self) -> None:
        """Neighbours are not told: they wait for this agent to come back, as after a crash."""
        name = self._settings.name
        self._interrupt(Outcome(Ending(Status.STOPPED, f"{name} was stopped", name)))

    async def run(self) -> Outcome:
        """Raises `InputError` only if the agent cannot listen or be dialled, which concerns nobody else."""
        settings, transport = self._settings, self._settings.transport
        transport.permit(settings.coordinator, "dial")
        if settings.advertise:
            transport.permit(settings.advertise, "advertise")
        async with (
            transport.serve(settings.listen, {PEER_METHOD: self._acceptor.answer}) as bound,
            self._cleanup,
        ):
            log.info("%s listens on %s", settings.name, bound)
            self._client = CoordinatorClient(settings, await advertised(settings, bound), self._notice)
            attending = self._spawn(self._client.keep())
            work = self._spawn(self._work(bound))
            either: list[asyncio.Future[Any]] = [work, self._interruption]
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
            work.cancel()
            outcome = await (self._conclusion or self._conclude(self._interruption.result()))
            self._audit.ended(outcome.ending, published=bool(outcome.answer and outcome.answer.study.publish))
            await self._client.leave(not attending.done() and outcome.ending.status is not Status.STOPPED)
        return outcome

    async def _notice(self, notice: Notice) -> None:
        match notice:
            case Welcome() if not self._study.done():
                self._study.set_result(notice.study)
            case Welcome() if notice.study != self._study.result():
                why = "the coordinator came back with another study"
                self._audit.offered(notice.study)
                self._audit.refused(why)
                raise InputError(f"{why}: start this agent again", public=why)
            case Awaiting():
                log.info("waiting for %s", listing(notice.names))
            case Plan() if self._settings.submission not in ("", notice.run):
                self._audit.refused(why := "the coordinator's plan is for another study")
                raise public_error(why)
            case Plan():
                self._client.run = notice.run
                if self._plans.full():
                    self._plans.get_nowait()
                self._plans.put_nowait(notice)
            case Ending():
                self._interrupt(Outcome(notice))

    async def _work(self, bound: Address) -> None:
        settings = self._settings
        for folder in filter(None, (settings.out, settings.state)):
            prepare_folder(folder)
        self._audit.started(self._limits)
        self._precheck()
        study = await asyncio.shield(self._study)
        task, ready = await self._consider(study)
        checkpoints = Checkpoints(settings.state, study, settings.submission) if settings.state else None
        memory = checkpoints.load() if checkpoints else None
        identity = await in_thread(lambda: load_identity(settings)) if study.masked else Identity()
        self._client.declare(ready)

        plan = await self._plans.get()
        bridges = bool(study.relay) + bool(settings.transport.proxy)  # each is two more sockets for a link
        machine.reserve_connections(len(plan.place.neighbours) * (1 + 2 * bridges), "its links")
        run = Run(study, plan.place, memory, replace(identity, run=plan.run))
        routes = NeighbourRoutes(settings, study, bound.from_here)
        driver = Driver(settings, task, run, self._acceptor, routes, self._audit, self._client.mention)
        self._client.metrics = driver.metrics
        self._cleanup.push_async_callback(driver.close)
        if checkpoints:
            self._cleanup.callback(lambda: checkpoints.save(run.memory))
            run.on_binding = lambda memory: checkpoints.save(memory, binding=True)
            self._spawn(checkpoints.keep(run))
        outcome = await self._iterate(driver, plan)
        if outcome.answer:
            outcome = self._store(outcome.answer.timed(driver.seconds), task)
            if checkpoints and not outcome.error:
                checkpoints.discard()
        self._conclusion = asyncio.create_task(self._conclude(outcome))
        await asyncio.shield(self._conclusion)  # the outcome stands, even if the agent is stopped meanwhile
        await driver.see_off(End(outcome.answer.ending if outcome.answer else outcome.ending, outcome.answer))

    async def _consider(self, study: Study) -> tuple[SiteTask, Ready]:
        self._audit.offered(study)
        try:
            task, ready = await in_thread(lambda: self._prepare(study))
        except InputError as error:
            self._audit.refused(error.public)
            raise
        self._audit.accepted(ready)
        return task, ready

    async def _iterate(self, driver: Driver, plan: Plan) -> Outcome:
        async def follow_plans() -> None:
            while True:
                driver.follow(await self._plans.get())

        driver.follow(plan)
        self._spawn(follow_plans())
        self._spawn(driver.watch())
        try:
            end = await driver.run()
        except Exception as error:
            return failure(self._settings.name, error)
        return Outcome(end.ending, end.model, driver.error)

    def _store(self, answer: Answer, task: SiteTask) -> Outcome:
        name = self._settings.name
        try:
            site_values = site_values_of(answer, {name: task})
            if self._settings.out:
                save_answer(answer, self._settings.out, site_values)
        except (InputError, MemoryError) as error:
            problem = f"has no copy of the {analysis_of(answer.study).product}"
            return replace(failure(name, error, problem), answer=answer)
        return Outcome(answer.ending, answer, site_values=site_values)

    async def _conclude(self, outcome: Outcome) -> Outcome:
        if self._on_outcome:
            await asyncio.to_thread(self._on_outcome, outcome)
        finish = Finish.of(outcome.answer) if outcome.answer else Finish(outcome.ending)
        self._client.declare(replace(finish, ending=outcome.ending))
        return outcome

    def _interrupt(self, outcome: Outcome) -> None:
        if not self._interruption.done():
            self._interruption.set_result(outcome)

    def _spawn(self, job: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """A task whose error ends the service, and that ends with it."""

        def check(task: asyncio.Task[None]) -> None:
            if not task.cancelled() and isinstance(error := task.exception(), Exception):
                self._interrupt(failure(self._settings.name, error))

        task = asyncio.create_task(job)
        task.add_done_callback(check)
        self._cleanup.callback(task.cancel)
        return task
