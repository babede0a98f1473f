"""The `dnadmm demo` command runs a small study on real data that needs no files from the user."""

import tempfile
from pathlib import Path
from typing import Annotated

import typer

from dnadmm.base.limits import PEER_TIMEOUT
from dnadmm.privacy.policy import Policy
from dnadmm_cli import service_options as shared
from dnadmm_cli.commands.run import InProcess


def demo(
    pace: Annotated[
        float, typer.Option(metavar="SECONDS", help="Least time per round, to watch it live.")
    ] = 0.0,
    dashboard: shared.Dashboard = "127.0.0.1:0",
    token_file: shared.TokenFile = None,
    stay: shared.Stay = False,
    in_process: InProcess = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the model and the report here.")
    ] = None,
) -> None:
    """Fit a lasso across four clinics on real data, and compare it with the pooled fit."""
    from dnadmm.study import Study
    from dnadmm_cli import diabetes
    from dnadmm_cli.local.fork_server import fork_server

    study = Study.parse({**diabetes.STUDY, "pace": pace})
    with (
        fork_server(0 if in_process else len(study.agents)) as can_fork,
        tempfile.TemporaryDirectory() as folder,
    ):
        from dnadmm_cli.local.launcher import Launcher
        from dnadmm_cli.local.sites import assign_files

        files = [Path(folder, f"{name}.csv") for name in study.agents]
        diabetes.write_sites(files)
        study, sites = assign_files(study, files, Policy())
        launcher = Launcher(
            in_process=not can_fork,
            out=out,
            dashboard=dashboard,
            stay=stay,
            peer_timeout=PEER_TIMEOUT,
            token_file=token_file,
        )
        status = launcher.run(study, sites, show=diabetes.print_beside_pooled)
    raise typer.Exit(status)
