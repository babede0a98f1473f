"""The `dnadmm audit` command prints a site's audit log and checks its chain of hashes."""

import logging
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dnadmm.base.errors import InputError
from dnadmm.base.names import listing, printable

if TYPE_CHECKING:
    from agent_service.chain import ChainLine

KeptHash = Annotated[
    str | None,
    typer.Option("--hash", metavar="HASH", help="A last hash kept from earlier, which a line must have."),
]

log = logging.getLogger("dnadmm")


@dataclass
class _ChainCheck:
    """This is what reading a log found out about its chain."""

    last_line: "ChainLine | None" = None
    broken_at: list[int] = field(default_factory=list)  # the lines that lack the hash of the line before
    kept_hash_at: int | None = None  # the line that has the hash given as --hash


def audit(
    path: Annotated[Path, typer.Argument(metavar="DIR|FILE", help="An agent's --state, or its audit.jsonl.")],
    kept: KeptHash = None,
) -> None:
    """Print a site's audit log in plain words, and check its chain. Exits with 2 if that is broken."""
    from agent_service.audit import AUDIT_FILE

    if path.is_dir():
        path = path / AUDIT_FILE
    if kept is not None:
        kept = kept.strip().lower()
    try:
        check = _print_and_check(path, kept)
    except BrokenPipeError:  # the fault is with stdout, not with the log
        raise
    except OSError as error:
        raise InputError(f"cannot read the audit log {path}: {(error.strerror or '').lower()}") from None

    if check.broken_at:
        numbers = listing([str(number) for number in check.broken_at])
        raise InputError(
            f"{path}: the chain is broken at line {numbers}. That line or the one before it was "
            "changed, or lines between them were removed or added"
        )
    if not check.last_line:
        raise InputError(f"{path} has no line of an audit log")
    if kept is not None and not check.kept_hash_at:
        raise InputError(f"no line of {path} has the hash {kept}: it was rewritten, or its end was cut off")
    print(
        f"\nThe chain holds from line 1 to line {check.last_line.number:,}. Last hash: {check.last_line.hash}"
    )
    if check.kept_hash_at:
        print(f"Lines 1 to {check.kept_hash_at:,} are as they were when the given hash was kept.")
    else:
        print("A rewritten log or a cut end shows only against a hash kept elsewhere: give that as --hash.")


def _print_and_check(path: Path, kept_hash: str | None) -> _ChainCheck:
    """Print every complete line of the log, and note where the chain breaks and where `kept_hash` is."""
    from agent_service import chain
    from dnadmm_cli.audit_text import describe_line

    check = _ChainCheck()
    for line in chain.read(path):
        if line.torn:
            log.warning("line %d is cut short, as by a crash. The next agent will record that", line.number)
            break
        print(*map(printable, describe_line(line)), sep="\n")
        check.last_line = line
        if not line.follows:
            check.broken_at.append(line.number)
        if line.hash == kept_hash:
            check.kept_hash_at = line.number
    return check
