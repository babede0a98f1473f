"""`dnadmm coordinator`"""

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
from dnadmm_cli import logs
from dnadmm_cli import service_options as shared
from dnadmm_cli.service_options import option

if TYPE_CHECKING:
    from coordinator.service import Coordinator
    from coordinator.standing.service import StandingCoordinator

_LAST_LOOK = 5.0  # seconds for open pages and scrapers to see the end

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
    from coordinator.dashboard import serve_dashboard
    from coordinator.service import Coordinator
    from coordinator.store import Store
    from dnadmm.net.consortium.members import Consortium, load_consortium, load_members
    from dnadmm.net.tls.bundle import COORDINATOR
    from dnadmm.study.file import load_edges
    from dnadmm_cli.progress import showing

    address, page = Address.parse(listen, "--listen"), Address.parse(dashboard, "--dashboard")
    members = load_consortium(study_file) if standing else load_members(study_file)
    if not members.agents:
        raise InputError(f'{study_file} names no agents: add a line such as agents = ["north", "south"]')
    transport = shared.transport_for(COORDINATOR, tls, insecure)
    transport.permit(address, "listen on")
    if isinstance(members, Consortium):
        if not (standing and state):
            raise InputError(f"{study_file} is a consortium: give --standing, and --state for its queue")
        from coordinator.standing.service import StandingCoordinator

        _stand(
            StandingCoordinator(members, transport, Store(state).claim(), peer_timeout),
            address,
            page,
            token_file,
        )
        return
    service = Coordinator(
        *load_edges(members), transport, Store(state).claim() if state else None, peer_timeout
    )

    endings: list[Ending] = []

    async def attend() -> None:
        async with (
            service.serve(address) as bound,
            serve_dashboard(lambda: service.board, page, token_file) as url,
        ):
            log.info("the coordinator listens on %s", bound)
            log.info("dashboard: %s", url)
            while True:
                async with showing(lambda: service.board, live=log_format is logs.LogFormat.TEXT):
                    endings.append(await service.until_over(math.inf if stay else peer_timeout))
                _leave_report(service, state)
                if not await service.is_needed_within(math.inf if stay else _LAST_LOOK):
                    return
                endings.clear()

    shared.run_until_stopped(attend)
    raise typer.Exit(
        _conclude(endings[0] if endings else service.board.ending, logged=bool(service.board.ending))
    )


def _stand(service: "StandingCoordinator", address: Address, page: Address, token_file: Path | None) -> None:
    from coordinator.dashboard import serve_dashboard

    async def attend() -> None:
        async with service.serve(address) as bound, serve_dashboard(service, page, token_file) as url:
            log.info("the coordinator listens on %s", bound)
            log.info("dashboard: %s", url)
            await asyncio.Event().wait()

    shared.run_until_stopped(attend)


def _leave_report(service: "Coordinator", state: Path | None) -> None:
    from coordinator.dashboard.report import save_report
    from coordinator.dashboard.snapshot import published
    from dnadmm.analyses.saving import save_answer
    from dnadmm_cli.results import print_result

    answer = published(service.board)
    if answer:
        print_result(answer)
    if not state:
        return
    try:
        if answer:
            save_answer(answer, state)
        save_report(service.board, answer, state)
    except InputError as error:
        log.warning("%s", error)


def _conclude(ending: Ending | None, logged: bool) -> Exit:
    if not ending:
        log.info("stopped. Agents that have started go on without the coordinator")
        return Exit.NOT_CONVERGED
    if not (logged and sys.stdout.isatty()):
        print(printable(f"{ending.status.value}: {ending.reason}"))
    return ending.exit()
