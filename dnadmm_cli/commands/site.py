"""The `dnadmm site` commands, for the administrator of a standing site."""

import getpass
import logging
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dnadmm.base.errors import InputError
from dnadmm.base.names import printable
from dnadmm_cli import logs
from dnadmm_cli import service_options as shared
from dnadmm_cli.commands.audit import KeptHash, audit
from dnadmm_cli.stopping import run_until_stopped

if TYPE_CHECKING:
    from agent_service.standing.approvals import Approvals

app = typer.Typer(no_args_is_help=True, help="Run a standing site, and settle the studies that wait there.")

_MAX_REASON_LENGTH = 500

File = Annotated[Path, typer.Argument(metavar="SITE.toml", envvar="DNADMM_SITE", help="The site's file.")]
Id = Annotated[str, typer.Argument(metavar="ID", help="The study's id, or its first characters.")]


@app.command()
def serve(context: typer.Context, file: File, log_format: shared.Logs = logs.LogFormat.TEXT) -> None:
    """Stay up, and take part in each study that the site's file allows."""
    logs.configure(log_format)
    from agent_service.standing.service import StandingSite
    from agent_service.standing.site_file import SiteFile

    site_file = SiteFile(file.absolute())
    format_in_file = site_file.last_good.log_format
    if format_in_file and not shared.is_given(context, "log_format"):
        log_format = logs.LogFormat(format_in_file)
        logs.configure(log_format)
    worker_arguments = [str(site_file.path), log_format.value]
    worker_command = [sys.executable, "-P", "-m", "dnadmm_cli.site_worker", *worker_arguments]
    run_until_stopped(StandingSite(site_file, worker_command).serve)


@app.command()
def pending(file: File) -> None:
    """Show who asks for what, and what it would disclose. This reads the table, and sends nothing."""
    from dnadmm_cli.approval_text import describe_briefly, describe_in_full

    logging.getLogger("dnadmm.site").setLevel(logging.WARNING)
    approvals = _open_approvals(file)
    records = approvals.unfinished_studies()
    asking = [record for record in records if record.step == "asking"]
    for record in asking:
        print(*map(printable, describe_in_full(approvals, record)), "", sep="\n")
    if asking:
        print(f"Settle a study with `dnadmm site approve {printable(str(file))} ID`, or with `deny`.")
    else:
        print("No study waits for approval.")
    for record in records:
        if record not in asking:
            print(printable(describe_briefly(record)))


@app.command()
def approve(file: File, study: Id) -> None:
    """Let a study that waits for approval run."""
    approvals = _open_approvals(file)
    study_id = approvals.find(study).id
    similar_studies = approvals.approve(study_id, by=_account_name())
    print(f"Study {study_id} is approved. It runs once its other sites are ready.")
    for earlier in similar_studies:
        print(
            f"Its totals and those of study {earlier} give their difference away. `deny` can still stop it."
        )


@app.command()
def deny(
    file: File,
    study: Id,
    reason: Annotated[str, typer.Option(metavar="TEXT", help="For the analyst, and the study's sites.")] = "",
) -> None:
    """Refuse a study that waits, or stop one that is running."""
    if len(reason) > _MAX_REASON_LENGTH or not reason.isprintable():
        raise InputError(f"--reason should be one line of up to {_MAX_REASON_LENGTH} characters")
    approvals = _open_approvals(file)
    study_id = approvals.find(study).id
    approvals.deny(study_id, by=_account_name(), reason=reason)
    print(f"Study {study_id} is denied.")


@app.command()
def log(file: File, kept: KeptHash = None) -> None:
    """Print the site's audit log in plain words, and check its chain."""
    from agent_service.standing.site_file import state_folder_of

    audit(state_folder_of(file), kept)


def _open_approvals(file: Path) -> "Approvals":
    from agent_service.standing.approvals import Approvals
    from agent_service.standing.site_file import load_site

    site = load_site(file)
    # The folder is not made here, since it must belong to the account that runs the site.
    if not site.state.is_dir():
        raise InputError(f"the site has no {site.state} yet: start it with `dnadmm site serve`")
    return Approvals(site)


def _account_name() -> str:
    """Return the name of the account that runs this command, for the audit log."""
    with suppress(OSError, KeyError, ImportError):
        return getpass.getuser()
    return "an account with no name"
