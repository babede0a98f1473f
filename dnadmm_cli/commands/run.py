"""The `dnadmm run` command runs a whole study on this machine, with one file for each site."""

from pathlib import Path
from typing import Annotated, Any

import typer

from dnadmm.base.limits import MAX_DISCLOSED_LEVELS, PEER_TIMEOUT
from dnadmm.privacy.policy import Policy
from dnadmm.study import Study
from dnadmm_cli import service_options as shared
from dnadmm_cli.study_options import with_options

Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="One file for each site.")]
StudyFile = Annotated[
    Path | None, typer.Option("--study", metavar="FILE", help="A study file. Options given here override it.")
]
Agents = Annotated[int | None, typer.Option(metavar="N", help="Cut a single file into N sites.")]
InProcess = Annotated[
    bool, typer.Option("--in-process", help="Simulate the agents, with no processes or sockets.")
]


@with_options(Study)
def run(
    files: Files,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Where to write results.json and the analysis's other files.")
    ] = Path("out"),
    study_file: StudyFile = None,
    agents: Agents = None,
    in_process: InProcess = False,
    dashboard: shared.Dashboard = "127.0.0.1:0",
    token_file: shared.TokenFile = None,
    stay: shared.Stay = False,
    peer_timeout: shared.PeerTimeout = PEER_TIMEOUT,
    min_rows: shared.MinRows = Policy.min_rows,
    max_levels: shared.MaxLevels = MAX_DISCLOSED_LEVELS,
    min_count: shared.MinCount = None,
    *,
    options: dict[str, Any],
) -> None:
    """Fit a model with a coordinator and one agent process per file, all on this machine."""
    run_study(
        files,
        study_file,
        options,
        agents,
        Policy(min_rows=min_rows, max_levels=max_levels, min_count=min_count, local=True),
        in_process=in_process,
        out=out,
        dashboard=dashboard,
        stay=stay,
        peer_timeout=peer_timeout,
        token_file=token_file,
    )


def run_study(
    files: list[Path],
    study_file: Path | None,
    options: dict[str, Any],
    agents: int | None,
    policy: Policy,
    *,
    in_process: bool,
    out: Path,
    dashboard: str | None,
    stay: bool,
    peer_timeout: float,
    token_file: Path | None,
) -> None:
    """Run a study on this machine, and exit with its status. `run` and `describe` both end here."""
    from dnadmm.study.file import load_study
    from dnadmm_cli.local.fork_server import fork_server

    if agents is not None:
        options = options | {"agents": agents}
    study = load_study(study_file, options)
    agent_processes = 0 if in_process else max(len(files), len(study.agents))
    with fork_server(agent_processes) as can_fork:
        # These are imported only now, so that the fork server does its own imports at the same time.
        from dnadmm_cli.local.launcher import Launcher
        from dnadmm_cli.local.sites import assign_files
        from dnadmm_cli.printing import print_result

        study, sites = assign_files(study, files, policy)
        launcher = Launcher(
            in_process=not can_fork,
            out=out,
            dashboard=dashboard,
            stay=stay,
            peer_timeout=peer_timeout,
            token_file=token_file,
        )
        status = launcher.run(study, sites, show=print_result)
    raise typer.Exit(status)
