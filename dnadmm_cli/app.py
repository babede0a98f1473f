"""The commands, and what becomes of the errors that they raise."""

import io
import logging
import sys
from typing import Annotated

import typer

from dnadmm import __version__
from dnadmm.base.ending import Exit
from dnadmm.base.errors import InputError
from dnadmm.data.capacity import explaining_shortage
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


for command in (demo.demo, run.run, describe.describe, predict.predict):
    app.command(rich_help_panel="On one machine")(command)
_SERVICES = (coordinator.coordinator, agent.agent, relay.relay)
for command in (*_SERVICES, status.status, check.check, audit.audit, probe.probe):
    app.command(rich_help_panel="Between sites")(command)
_OF_ANALYSTS = (analyst.tables, analyst.submit, analyst.studies, analyst.fetch, analyst.cancel)
for command in (practice.practice, *_OF_ANALYSTS):
    app.command(rich_help_panel="In a standing consortium")(command)
app.add_typer(site.app, name="site", rich_help_panel="In a standing consortium")
app.add_typer(certs.app, name="certs", rich_help_panel="Between sites")
app.add_typer(deploy.app, name="deploy", rich_help_panel="Between sites")


def launch() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    logs.configure()
    try:
        with explaining_shortage():
            app(prog_name="dnadmm")
    except InputError as error:
        logging.getLogger("dnadmm").error("%s", error)
        sys.exit(Exit.BAD_INPUT)
