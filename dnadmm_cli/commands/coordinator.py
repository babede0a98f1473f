"""The `dnadmm coordinator` command coordinates one study, or the queue of a standing consortium."""

import asyncio
import logging
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dnadmm.base.address import Address
from dnadmm.base.ending import Ending, Exit
from dnadmm.base.errors import InputError
from dnadmm.base.limits import PEER_TIMEOUT
from dnadmm.base.names import printable
from dnadmm.study.agent_names import no_agents_error
from dnadmm_cli import logs
from dnadmm_cli import service_options as shared
from dnadmm_cli.service_options import option
from dnadmm_cli.stopping import run_until_stopped

if TYPE_CHECKING:
    from coordinator.service import Coordinator
    from coordinator.standing.service import StandingCoordinator

_LINGER_SECONDS = 5.0  # after the end of a run, so that open pages and scrapers see it

log = logging.getLogger("dnadmm")


def coordinator(
    study_file: Annotated[
        Path,
        typer.Argument(
            metavar="STUDY.toml", envvar="DNADMM_STUDY", help="The study, or with --standing the consortium."
        ),
    ],
    standing: Annotated[
        bool, option("standing", None, "Stay up, and queue analysts' studies for standing sites.")
    ] = False,
    listen: Annotated[str, option("listen", "HOST:PORT", "Where agents reach it.")] = "127.0.0.1:7000",
    dashboard: shared.Dashboard = "127.0.0.1:0",
    token_file: shared.TokenFile = None,
    state: Annotated[
        Path | None, option("state", "DIR", "Where to keep the run, to survive a restart.")
    ] = None,
    tls: shared.Tls = None,
    insecure: shared.Insecure = False,
    stay: shared.Stay = False,
    peer_timeout: shared.PeerTimeout = PEER_TIMEOUT,
    log_format: shared.Logs = logs.LogFormat.TEXT,
) -> None:
    """Register a study's agents, hand out the graph, and serve the dashboard."""
    logs.configure(log_format)
    from coordinator.service import Coordinator
    from coordinator.store import Store
    from dnadmm.net.consortium.members import Consortium, load_consortium, load_members
    from dnadmm.net.tls.bundle import COORDINATOR
    from dnadmm.study.file import load_edges

    address = Address.parse(listen, "--listen")
    dashboard_address = Address.parse(dashboard, "--dashboard")
    members = load_consortium(study_file) if standing else load_members(study_file)
    if not members.agents:
        raise no_agents_error(study_file)
    transport = shared.transport_for(COORDINATOR, tls, insecure)
    transport.permit(address, "listen on")

    if isinstance(members, Consortium):
        if not (standing and state):
            raise InputError(f"{study_file} is a consortium: give --standing, and --state for its queue")
        from coordinator.standing.service import StandingCoordinator

        standing_service = StandingCoordinator(members, transport, Store(state).claim(), peer_timeout)
        _serve_consortium(standing_service, address, dashboard_address, token_file)
        return

    study, edges = load_edges(members)
    store = Store(state).claim() if state else None
    service = Coordinator(study, edges, transport, store, peer_timeout)
    ending = _serve_study(
        service,
        address,
        dashboard_address,
        token_file,
        state=state,
        stay=stay,
        peer_timeout=peer_timeout,
        live_progress=log_format is logs.LogFormat.TEXT,
    )
    raise typer.Exit(_print_ending(ending, already_logged=bool(service.board.ending)))


def _serve_study(
    service: "Coordinator",
    address: Address,
    dashboard_address: Address,
    token_file: Path | None,
    *,
    state: Path | None,
    stay: bool,
    peer_timeout: float,
    live_progress: bool,
) -> Ending | None:
    """Coordinate one study, and return how its run ended, or None if this was stopped before the end.

    After a run the coordinator lingers, for ever with `stay`. If an agent joins in that time, to retry a
    failed run or to begin the next, that run is coordinated too.
    """
    from coordinator.dashboard import serve_dashboard
    from dnadmm_cli.progress import showing_progress

    ending: Ending | None = None

    async def serve() -> None:
        nonlocal ending
        async with (
            service.serve(address) as bound,
            serve_dashboard(lambda: service.board, dashboard_address, token_file) as url,
        ):
            log.info("the coordinator listens on %s", bound)
            log.info("dashboard: %s", url)
            while True:
                async with showing_progress(lambda: service.board, live=live_progress):
                    ending = await service.until_over(math.inf if stay else peer_timeout)
                _print_and_save(service, state)
                if not await service.agent_joins_within(math.inf if stay else _LINGER_SECONDS):
                    return
                ending = None

    run_until_stopped(serve)
    return ending or service.board.ending


def _serve_consortium(
    service: "StandingCoordinator", address: Address, dashboard_address: Address, token_file: Path | None
) -> None:
    """Serve a standing consortium and its dashboard until stopped."""
    from coordinator.dashboard import serve_dashboard

    async def serve() -> None:
        async with (
            service.serve(address) as bound,
            serve_dashboard(service, dashboard_address, token_file) as url,
        ):
            log.info("the coordinator listens on %s", bound)
            log.info("dashboard: %s", url)
            await asyncio.Event().wait()

    run_until_stopped(serve)


def _print_and_save(service: "Coordinator", state: Path | None) -> None:
    """Save the run's report in `state`, if that is given, with the answer if the sites published it.

    An answer whose files have no place for a report is also printed, and saved in files of its own.
    """
    from coordinator.dashboard.report import save_report
    from coordinator.dashboard.snapshot import published
    from dnadmm.analyses.analysis import analysis_of
    from dnadmm.analyses.result_folder import REPORT
    from dnadmm.analyses.saving import save_answer
    from dnadmm_cli.printing import print_result

    answer = published(service.board)
    try:
        if answer and REPORT not in analysis_of(answer.study).file_names:
            print_result(answer)
            if state:
                save_answer(answer, state)
        if state:
            save_report(service.board, answer, state)
    except InputError as error:
        log.warning("%s", error)


def _print_ending(ending: Ending | None, already_logged: bool) -> Exit:
    """Say how the run ended, unless the terminal shows that already, and return the exit status."""
    if not ending:
        log.info("stopped. Agents that have started go on without the coordinator")
        return Exit.NOT_CONVERGED
    if not (already_logged and sys.stdout.isatty()):
        print(printable(f"{ending.status.value}: {ending.reason}"))
    return ending.exit()
