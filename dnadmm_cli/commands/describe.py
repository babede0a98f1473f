"""The `dnadmm describe` command makes a paper's first table from files on this machine."""

from pathlib import Path
from typing import Annotated, Any

import typer

from dnadmm.base.limits import MAX_DISCLOSED_LEVELS, MIN_COUNT, PEER_TIMEOUT
from dnadmm.privacy.policy import Policy
from dnadmm.study import Study
from dnadmm.study.declaration import COLUMN_OPTIONS
from dnadmm_cli import service_options as shared
from dnadmm_cli.commands import run
from dnadmm_cli.study_options import with_options


@with_options(Study, only=COLUMN_OPTIONS | {"by", "topology", "relay", "masked"})
def describe(
    files: run.Files,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Where to write table.json, table.csv and results.json.")
    ] = Path("out"),
    study_file: run.StudyFile = None,
    agents: run.Agents = None,
    in_process: run.InProcess = False,
    peer_timeout: shared.PeerTimeout = PEER_TIMEOUT,
    min_rows: shared.MinRows = Policy.min_rows,
    max_levels: shared.MaxLevels = MAX_DISCLOSED_LEVELS,
    min_count: Annotated[
        int, typer.Option(metavar="N", min=1, help="Withhold counts under this. 1 shows everything.")
    ] = MIN_COUNT,
    *,
    options: dict[str, Any],
) -> None:
    """Make a paper's first table: pooled counts, missing values, means and deviations, perhaps by a group."""
    run.run_study(
        files,
        study_file,
        options | {"describe": True},
        agents,
        Policy(min_rows=min_rows, max_levels=max_levels, min_count=min_count, local=True),
        in_process=in_process,
        out=out,
        dashboard=None,
        stay=False,
        peer_timeout=peer_timeout,
        token_file=None,
    )
