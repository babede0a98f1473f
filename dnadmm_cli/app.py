"""Register the commands, and turn the errors that they raise into a message and an exit status."""

import io
import logging
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from dnadmm import __version__
from dnadmm.base.ending import Exit
from dnadmm.base.errors import InputError
from dnadmm.data.capacity import reporting_out_of_memory
from dnadmm_cli import logs
from dnadmm_cli.commands import (
    agent,
    analyst,
    audit,
    certs,
    check,
    coordinator,
    demo,
    deploy,
    describe,
    practice,
    predict,
    probe,
    relay,
    run,
    site,
    status,
)

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"dn-admm {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Fit the model that pooled data would give, without pooling the rows. Start with `dnadmm demo`."""


def _add_commands(panel: str, *commands: Callable[..., None]) -> None:
    """Register the commands, which `--help` lists in this order under the heading `panel`."""
    for command in commands:
        app.command(rich_help_panel=panel)(command)


_add_commands("On one machine", demo.demo, run.run, describe.describe, predict.predict)
_add_commands(
    "Between sites",
    coordinator.coordinator,
    agent.agent,
    relay.relay,
    status.status,
    check.check,
    audit.audit,
    probe.probe,
)
_add_commands(
    "In a standing consortium",
    practice.practice,
    analyst.tables,
    analyst.submit,
    analyst.studies,
    analyst.fetch,
    analyst.cancel,
)
app.add_typer(site.app, name="site", rich_help_panel="In a standing consortium")
app.add_typer(certs.app, name="certs", rich_help_panel="Between sites")
app.add_typer(deploy.app, name="deploy", rich_help_panel="Between sites")


def launch() -> None:
    """Run the command that `sys.argv` names. Bad input ends it with a message and no traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    logs.configure()
    try:
        with reporting_out_of_memory():
            app(prog_name="dnadmm")
    except InputError as error:
        logging.getLogger("dnadmm").error("%s", error)
        sys.exit(Exit.BAD_INPUT)
