"""The `dnadmm practice` command, which lets an analyst try a standing consortium alone."""

from pathlib import Path
from typing import Annotated

import typer

from dnadmm.base.ending import Halt
from dnadmm_cli.stopping import run_until_stopped


def practice(
    folder: Annotated[
        Path, typer.Argument(metavar="[DIR]", help="For its files. A second start goes on from the first.")
    ] = Path("practice"),
) -> None:
    """Start a standing consortium on this machine, with made-up patients, and say what to try."""
    from dnadmm_cli.practice.consortium import PracticeConsortium
    from dnadmm_cli.practice.folder import PracticeFolder
    from dnadmm_cli.printing import explain_ending

    try:
        with PracticeConsortium(PracticeFolder(folder)) as consortium:
            run_until_stopped(consortium.serve)
    except Halt as halt:
        raise typer.Exit(explain_ending(halt.ending, None, printed=False)) from None
