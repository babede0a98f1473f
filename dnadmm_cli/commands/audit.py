"""`dnadmm audit`"""

import logging
from pathlib import Path
from typing import Annotated

import typer

from dnadmm.base.errors import InputError
from dnadmm.base.names import listing, printable

KeptHash = Annotated[
    str | None,
    typer.Option("--hash", metavar="HASH", help="A last hash kept from earlier, which a line must have."),
]

log = logging.getLogger("dnadmm")


def audit(
    path: Annotated[Path, typer.Argument(metavar="DIR|FILE", help="An agent's --state, or its audit.jsonl.")],
    kept: KeptHash = None,
) -> None:
    """Print a site's audit log in plain words, and check its chain. Exits with 2 if that is broken."""
    from agent_service import chain
    from agent_service.audit import FILE
    from dnadmm_cli.audit_wording import describe

    path, kept = path / FILE if path.is_dir() else path, kept if kept is None else kept.strip().lower()
    broken, last, vouched = list[str](), None, 0
    try:
        for line in chain.read(path):
            if line.torn:
                log.warning(
                    "line %d is cut short, as by a crash. The next agent will record that", line.number
                )
                break
            print(*map(printable, describe(line)), sep="\n")
            broken += [] if line.follows else [str(line.number)]
            last, vouched = line, line.number if line.hash == kept else vouched
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot read the audit log {path}: {(error.strerror or '').lower()}") from None
    if broken:
        raise InputError(
            f"{path}: the chain is broken at line {listing(broken)}. That line or the one before it was "
            "changed, or lines between them were removed or added"
        )
    if not last:
        raise InputError(f"{path} has no line of an audit log")
    if kept is not None and not vouched:
        raise InputError(f"no line of {path} has the hash {kept}: it was rewritten, or its end was cut off")
    print(f"\nThe chain holds from line 1 to line {last.number:,}. Last hash: {last.hash}")
    if vouched:
        print(f"Lines 1 to {vouched:,} are as they were when the given hash was kept.")
    else:
        print("A rewritten log or a cut end shows only against a hash kept elsewhere: give that as --hash.")
