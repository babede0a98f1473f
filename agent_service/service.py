"""This module takes an agent through one run.

The agent listens for neighbours, joins the coordinator, and reads its data for the study that it is sent.
Once it has a plan, it iterates with its neighbours. Then it writes the answer, reports the outcome, and
leaves. An interruption can end this at any point: a stop, an ending from the coordinator, or an error here.
"""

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
"""This reads the site's data for a study. It runs in a thread."""

log = logging.getLogger("dnadmm")


@dataclass(frozen=True)
class Outcome:
    """This is how a run ended at one site. The error and the site's values never leave it."""

    ending: Ending
    answer: Answer | None = None
    error: Exception | None = None  # what went wrong at this site itself; it may quote the site's data
    site_values: SiteValues = field(default_factory=dict)  # such as its own intercept, which is not sent


def failed_outcome(site: str, error: Exception, problem: str = "cannot take part") -> Outcome:
    """Return the outcome of an error at this site.

    Its ending, which others learn, says only what is safe to tell: an error's own text may quote a row.
    """
    if isinstance(error, MemoryError):
        error = OutOfMemory.after(error)
    if isinstance(error, InputError):
        why = error.public
    elif isinstance(error, OSError) and error.errno in NO_ROOM:
        why = "its disk is full"
    else:
        why = f"it hit {type(error).__name__}, which is shown at that site"
    return Outcome(Halt.blaming(site, f"{problem}: {why}").ending, error=error)


class AgentService:
    """This is one agent for one run. It must be made on the event loop that runs it."""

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
        before the agent delivers the end to its neighbours, which can take long.
        """
        self._settings = settings
        self._prepare = prepare
        self._precheck = precheck
        self._limits = limits or {}
        self._on_outcome = on_outcome
        self._audit = Audit(settings)
        self._acceptor = Acceptor(settings, self._audit)
        self._cleanup = AsyncExitStack()
        loop = asyncio.get_running_loop()
        self._study: asyncio.Future[Study] = loop.create_future()
        self._interruption: asyncio.Future[Outcome] = loop.create_future()
        self._plans: asyncio.Queue[Plan] = asyncio.Queue(maxsize=1)  # only the latest matters
        self._announcing: asyncio.Task[Outcome] | None = None  # once the run has an outcome of its own

    def stop(self) -> None:
        """Stop this agent. Neighbours are not told: they wait for it to come back, as after a crash."""
        name = self._settings.name
        self._interrupt(Outcome(Ending(Status.STOPPED, f"{name} was stopped", site=name)))

    async def run(self) -> Outcome:
        """Take part in the run, and return how it ended. Most errors are returned in the outcome.

        Raise `InputError` only if the agent cannot listen or be dialled, which concerns nobody else.
        """
        settings = self._settings
        transport = settings.transport
        transport.permit(settings.coordinator, "dial")
        if settings.advertise:
            transport.permit(settings.advertise, "advertise")
        async with (
            transport.serve(settings.listen, {PEER_METHOD: self._acceptor.answer}) as bound,
            self._cleanup,
        ):
            reach = (
                ", for this machine's own connections only"
                if settings.outbound_only and bound.is_loopback
                else ""
            )
            log.info("%s listens on %s%s", settings.name, bound, reach)
            address = await advertised(settings, bound)
            self._client = CoordinatorClient(settings, address, self._on_notice)
            connection = self._spawn(self._client.stay_connected())
            outcome = await self._work_until_interrupted(bound)
            published = bool(outcome.answer and outcome.answer.study.publish)
            self._audit.ended(outcome.ending, published=published)
            was_stopped = outcome.ending.status is Status.STOPPED
            await self._client.leave(insist=not connection.done() and not was_stopped)
        return outcome

    async def _work_until_interrupted(self, bound: Address) -> Outcome:
        """Do the work, and return the outcome that was announced: the run's own, or an interruption's."""
        work = self._spawn(self._work(bound))
        either: list[asyncio.Future[Any]] = [work, self._interruption]
        await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
        work.cancel()
        if self._announcing:
            return await self._announcing
        return await self._announce(self._interruption.result())

    async def _on_notice(self, notice: Notice) -> None:
        """Act on a notice from the coordinator."""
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
                why = "the coordinator's plan is for another study"
                self._audit.refused(why)
                raise public_error(why)
            case Plan():
                self._client.run = notice.run
                if self._plans.full():
                    self._plans.get_nowait()
                self._plans.put_nowait(notice)
            case Ending():
                self._interrupt(Outcome(notice))

    async def _work(self, bound: Address) -> None:
        """Go through a run from start to end. `bound` is the address at which this agent listens."""
        settings = self._settings
        self._start_up()
        study = await asyncio.shield(self._study)
        task, ready = await self._accept_or_refuse(study)
        checkpoints = Checkpoints(settings.state, study, settings.submission) if settings.state else None
        memory = checkpoints.load() if checkpoints else None
        identity = await in_thread(lambda: load_identity(settings)) if study.masked else Identity()
        self._client.send_reliably(ready)

        plan = await self._plans.get()
        self._reserve_connections(study, plan)
        run = Run(study, plan.place, memory, replace(identity, run=plan.run))
        driver = self._new_driver(task, run, bound)
        if checkpoints:
            self._keep_checkpoints(checkpoints, run)
        outcome = await self._iterate(driver, plan)
        if outcome.answer:
            outcome = self._store(outcome.answer.timed(driver.seconds), task)
            if checkpoints and not outcome.error:
                checkpoints.discard()

        self._announcing = asyncio.create_task(self._announce(outcome))
        await asyncio.shield(self._announcing)  # the outcome stands, even if the agent is stopped meanwhile
        # If only this site failed to store the answer, its neighbours still get the answer's own ending.
        ending = outcome.answer.ending if outcome.answer else outcome.ending
        await driver.deliver_end(End(ending, outcome.answer))

    def _start_up(self) -> None:
        """Do what needs no study: make the folders, begin the audit log and run the precheck."""
        for folder in (self._settings.out, self._settings.state):
            if folder:
                prepare_folder(folder)
        self._audit.started(self._limits)
        self._precheck()

    async def _accept_or_refuse(self, study: Study) -> tuple[SiteTask, Ready]:
        """Prepare the site's data for the study, and record in the audit log whether that was refused."""
        self._audit.offered(study)
        try:
            task, ready = await in_thread(lambda: self._prepare(study))
        except InputError as error:
            self._audit.refused(error.public)
            raise
        self._audit.accepted(ready)
        return task, ready

    def _reserve_connections(self, study: Study, plan: Plan) -> None:
        """Make sure that this process may open enough sockets for its links."""
        sockets_per_link = 1
        if study.relay:
            sockets_per_link += 2
        if self._settings.transport.proxy:
            sockets_per_link += 2
        machine.reserve_connections(len(plan.place.neighbours) * sockets_per_link, "its links")

    def _new_driver(self, task: SiteTask, run: Run, bound: Address) -> Driver:
        """Make the run's driver, whose metrics go to the coordinator and which closes with the service."""
        driver = Driver(
            self._settings,
            task,
            run,
            acceptor=self._acceptor,
            routes=NeighbourRoutes(self._settings, run.study, bound.from_here),
            audit=self._audit,
            report_loss=self._client.send_if_connected,
        )
        self._client.metrics = driver.metrics
        self._cleanup.push_async_callback(driver.close)
        return driver

    def _keep_checkpoints(self, checkpoints: Checkpoints, run: Run) -> None:
        """Save the run's memory when the service ends, when it binds a masked run, and periodically."""
        self._cleanup.callback(lambda: checkpoints.save(run.memory))
        run.on_binding = lambda memory: checkpoints.save(memory, binding=True)
        self._spawn(checkpoints.save_periodically(run))

    async def _iterate(self, driver: Driver, first_plan: Plan) -> Outcome:
        """Run the rounds to the end, and follow any new plan that the coordinator sends meanwhile."""

        async def follow_plans() -> None:
            while True:
                driver.follow(await self._plans.get())

        driver.follow(first_plan)
        self._spawn(follow_plans())
        self._spawn(driver.watch())
        try:
            end = await driver.run()
        except Exception as error:
            return failed_outcome(self._settings.name, error)
        return Outcome(end.ending, answer=end.model, error=driver.error)

    def _store(self, answer: Answer, task: SiteTask) -> Outcome:
        """Write the answer and this site's own values. If that fails, the outcome still has the answer."""
        name = self._settings.name
        try:
            site_values = site_values_of(answer, {name: task})
            if self._settings.out:
                save_answer(answer, self._settings.out, site_values)
        except (InputError, MemoryError) as error:
            problem = f"has no copy of the {analysis_of(answer.study).product}"
            return replace(failed_outcome(name, error, problem), answer=answer)
        return Outcome(answer.ending, answer, site_values=site_values)

    async def _announce(self, outcome: Outcome) -> Outcome:
        """Give the outcome to `on_outcome`, report it to the coordinator, and return it."""
        if self._on_outcome:
            await asyncio.to_thread(self._on_outcome, outcome)
        finish = Finish.of(outcome.answer) if outcome.answer else Finish(outcome.ending)
        self._client.send_reliably(replace(finish, ending=outcome.ending))
        return outcome

    def _interrupt(self, outcome: Outcome) -> None:
        """End the work early with this outcome. Only the first interruption counts."""
        if not self._interruption.done():
            self._interruption.set_result(outcome)

    def _spawn(self, job: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """Start a task that is cancelled when the service ends. An error in it ends the service."""

        def interrupt_on_error(task: asyncio.Task[None]) -> None:
            if task.cancelled():
                return
            error = task.exception()
            if isinstance(error, Exception):
                self._interrupt(failed_outcome(self._settings.name, error))

        task = asyncio.create_task(job)
        task.add_done_callback(interrupt_on_error)
        self._cleanup.callback(task.cancel)
        return task
