"""The main loop of a standing site: follow the coordinator's schedule, as far as the site's own file allows.

Whatever waits for the disk is done by `StateSync`, in a thread. The stream to the coordinator and the pipes
to the worker stay alive meanwhile.
"""

import asyncio
import logging
import uuid
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NoReturn

from agent_service.settings import AgentSettings
from agent_service.standing.coordinator_stream import CoordinatorStream
from agent_service.standing.site_file import SiteConfig, SiteFile, as_site_file_errors
from agent_service.standing.state_sync import StateSync, SyncInput
from agent_service.standing.worker_supervisor import WorkerSupervisor
from dnadmm.base.errors import InputError
from dnadmm.base.files import prepare_folder
from dnadmm.base.limits import MAX_QUEUE
from dnadmm.base.locks import claim_folder
from dnadmm.net.consortium.submission import Signed
from dnadmm.net.tls.expiry import ExpiryWatch
from dnadmm.net.wire import sockets
from dnadmm.net.wire.standing import STANDING_PROTOCOL, Schedule, SiteReport, Step, StudyStatus

_POLL_INTERVAL = 0.25  # seconds between looks for an approval or a change of the site's file

log = logging.getLogger("dnadmm")


class StandingSite:
    def __init__(self, file: SiteFile, worker_command: Sequence[str]) -> None:
        """Open the site's state. That waits for the disk, so do it before the event loop starts."""
        self._file = file
        self._state_sync = StateSync(file)
        self._wake_up = asyncio.Event()
        self._crashed: set[str] = set()  # the studies whose worker died, until that is stored
        self._supervisor = WorkerSupervisor(
            worker_command,
            on_change=self._wake_up.set,
            on_crash=self._crashed.add,
            on_password_refused=self._withhold_password,
        )
        self._report = SiteReport(
            protocol=STANDING_PROTOCOL,
            name=self._settings.name,
            incarnation=uuid.uuid4().hex,
            offers=(),
            stances=(),
        )
        self._schedule: Schedule | None = None  # the last, which holds while the coordinator is away
        self._new_studies: dict[str, Signed] = {}  # by id, until they are accepted or refused
        self._trouble = ""  # why no study can start, as it was last logged
        self._expiry_watch = ExpiryWatch(*self._settings.transport.expiries)

    @property
    def _settings(self) -> AgentSettings:
        return self._file.last_good.settings

    async def serve(self) -> NoReturn:
        """Serve until cancelled. This raises `InputError` only at the start."""
        with as_site_file_errors(str(self._file.path)):
            await _check_startup(self._file.last_good)
        await self._tick()
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._supervisor.keep_alive())
            while True:
                stream = CoordinatorStream(self._settings, self._report, self._take_schedule)
                connection = tasks.create_task(stream.keep_connected())
                await self._serve_until_route_changes(stream)
                connection.cancel()
                self._expiry_watch = ExpiryWatch(*self._settings.transport.expiries)
        raise AssertionError

    async def _serve_until_route_changes(self, stream: CoordinatorStream) -> None:
        """Return once the site's file gives another address or transport for reaching the coordinator."""
        while _is_same_route(stream.settings, self._settings):
            stream.use_settings(self._settings)
            with suppress(TimeoutError):
                async with asyncio.timeout(_POLL_INTERVAL):
                    await self._wake_up.wait()
            self._wake_up.clear()
            await self._tick()
            stream.send(self._report)
            self._expiry_watch.warn()

    def _take_schedule(self, schedule: Schedule) -> None:
        """Keep the schedule and its new studies for the next tick.

        A new study is kept even if a later schedule drops it, as when another site has refused it meanwhile.
        So it is still judged here, and is in the audit log.
        """
        self._schedule = replace(schedule, added=())
        scheduled = set(schedule.open[:MAX_QUEUE])
        self._new_studies |= {signed.id: signed for signed in schedule.added if signed.id in scheduled}
        if self._trouble:  # the site may be unable to judge them, and they must not pile up
            self._new_studies = {
                study_id: signed for study_id, signed in self._new_studies.items() if study_id in scheduled
            }
        self._wake_up.set()

    def _withhold_password(self) -> None:
        if proxy := self._settings.transport.proxy:
            proxy.withhold_password()

    async def _tick(self) -> None:
        """Sync the state on disk, steer the worker, and bring the report for the coordinator up to date.

        With an error in its file, its state or its proxy's password, the site starts no study.
        """
        given = SyncInput(
            schedule=self._schedule,
            new_studies=tuple(self._new_studies.values()),
            crashed=tuple(self._crashed),
            worker_study=self._supervisor.study,
        )
        result = await asyncio.to_thread(self._state_sync.run, given)
        for study_id in result.received:
            self._new_studies.pop(study_id, None)
        self._crashed -= result.failed
        error = result.error or self._proxy_error()
        self._set_trouble(error)
        # If the worker has let go of a study meanwhile, the statuses may be stale, and another tick follows.
        if result.statuses is not None and self._supervisor.study == given.worker_study:
            statuses = self._steer_worker(given.schedule or Schedule(), result.statuses, can_start=not error)
            self._report = replace(self._report, offers=result.offers, stances=statuses)

    def _proxy_error(self) -> InputError | None:
        """Return an error for as long as the site holds back a password that its proxy has refused."""
        proxy = self._settings.transport.proxy
        refusal = proxy.refused_password if proxy else None
        if not refusal:
            return None
        return InputError(
            f"{refusal}. So as not to lock the account, the site tries again only after an hour, or when "
            f"{self._file.path} is saved again",
            refusal.public,
        )

    def _set_trouble(self, error: InputError | None) -> None:
        """Put in the report why no study can start, if none can, and log each change of that."""
        self._report = replace(self._report, trouble=error.public if error else "")
        text = str(error) if error else ""
        if text == self._trouble:
            return
        self._trouble = text
        if error:
            log.warning("%s. No study starts until that is mended", error)
        else:
            log.warning("studies can start again")

    def _steer_worker(
        self, schedule: Schedule, stored: Sequence[StudyStatus], can_start: bool
    ) -> tuple[StudyStatus, ...]:
        """Point the worker at the study whose turn it is, and return the statuses to tell the coordinator.

        A site that cannot start studies does not say that it is willing to, so the coordinator waits for it.
        """
        supervisor = self._supervisor
        statuses = [status for status in stored if can_start or status.step is not Step.WILLING]
        step = next((status.step for status in statuses if status.id == schedule.turn), None)
        is_under_way = schedule.turn == supervisor.study and step in (Step.RUNNING, Step.ENDED)
        is_startable = can_start and step in (Step.WILLING, Step.RUNNING)
        wanted_study = schedule.turn if is_under_way or is_startable else ""
        supervisor.steer(wanted_study, may_start=schedule.go)
        # The step READY is never stored, since it lasts only as long as the worker holds the rows.
        ready_study = supervisor.ready_study if supervisor.study == wanted_study else ""
        return tuple(
            replace(status, step=Step.READY) if status.id == ready_study else status for status in statuses
        )


async def _check_startup(site: SiteConfig) -> None:
    """Claim the state folder, and raise now for whatever would otherwise fail the first study."""
    settings = site.settings
    claim_folder(site.state, "site")
    prepare_folder(site.out)
    settings.transport.permit(settings.coordinator, "dial")
    settings.transport.permit(settings.listen, "listen on")
    await sockets.check_free(settings.listen)


def _is_same_route(one: AgentSettings, other: AgentSettings) -> bool:
    """Say whether both settings reach the coordinator at the same address and by the same transport."""
    return (one.coordinator, one.transport) == (other.coordinator, other.transport)
