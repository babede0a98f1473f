"""An analyst's commands: `dnadmm submit`, `fetch`, `cancel`, `studies` and `tables`."""

import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dnadmm.base.names import listing, printable
from dnadmm.study import Study
from dnadmm.study.reading import LAYOUT_OPTIONS
from dnadmm_cli import service_options as shared
from dnadmm_cli.service_options import option
from dnadmm_cli.study_options import with_options

if TYPE_CHECKING:
    from dnadmm.net.wire.analyst import Analyst
    from dnadmm.net.wire.standing import Member, Offer
    from dnadmm_cli.following import Follower

Coordinator = Annotated[str, option("coordinator", "HOST:PORT", "The consortium's coordinator.")]
Name = Annotated[str | None, option("name", "ANALYST", "Who you are, in place of --tls. On loopback only.")]
Out = Annotated[Path, option("out", "DIR", "Where to write the model's files, or the first table's.")]
Id = Annotated[
    str, typer.Argument(metavar="ID", help="The study's id, or its first four or more characters.")
]


@with_options(Study, only=Study.model_fields.keys() - {*LAYOUT_OPTIONS, "relay", "on_loss", "min_agents"})
def submit(
    coordinator: Coordinator,
    study_file: Annotated[
        Path | None, typer.Argument(metavar="[STUDY.toml]", help="Options given here override it.")
    ] = None,
    table: Annotated[str | None, typer.Option(metavar="NAME", help="One of `dnadmm tables`.")] = None,
    agents: Annotated[str | None, typer.Option(metavar="A,B,C", help="The sites. Default: all.")] = None,
    out: Out = Path("out"),
    tls: shared.Tls = None,
    name: Name = None,
    proxy: shared.ProxyUrl = None,
    *,
    options: dict[str, Any],
) -> None:
    """Ask standing sites for a model or a first table, and wait for it. It is masked unless you say not."""
    from dnadmm.net.wire.analyst import StudyRequest
    from dnadmm.study.file import parse_file
    from dnadmm_cli.following import asked

    own = {key: value for key, value in {"table": table, "agents": agents}.items() if value is not None}
    request = parse_file(study_file, options | own, StudyRequest.parse)
    raise typer.Exit(asked(_follower(coordinator, out, tls, name, proxy).submit(request)))


def fetch(
    study: Id,
    coordinator: Coordinator,
    out: Out = Path("out"),
    tls: shared.Tls = None,
    name: Name = None,
    proxy: shared.ProxyUrl = None,
) -> None:
    """Get the result of a study that you submitted, and wait for it if need be."""
    from dnadmm_cli.following import asked

    raise typer.Exit(asked(_follower(coordinator, out, tls, name, proxy).fetch(study)))


def cancel(
    study: Id,
    coordinator: Coordinator,
    tls: shared.Tls = None,
    name: Name = None,
    proxy: shared.ProxyUrl = None,
) -> None:
    """Stop a study of yours that waits or runs."""
    from dnadmm.net.wire.standing import Stage
    from dnadmm_cli.following import asked

    entry = asked(_analyst(coordinator, tls, name, proxy).cancel(study))
    if entry.stage is Stage.CANCELLED:
        print(printable(f"Study {entry.id} is cancelled."))
    else:
        fate = f"has already ended ({entry.status})" if entry.ending else "already has its result"
        print(printable(f"Study {entry.id} {fate}, so there is nothing to cancel."))


def studies(
    coordinator: Coordinator, tls: shared.Tls = None, name: Name = None, proxy: shared.ProxyUrl = None
) -> None:
    """List your studies, the latest last, with whom each is waiting for."""
    from dnadmm_cli.following import asked
    from dnadmm_cli.results import print_table

    found = asked((analyst := _analyst(coordinator, tls, name, proxy)).studies())
    if not found.entries:
        print(f"{analyst.name} has submitted no study.")
        return
    rows = [
        (
            each.id,
            _local(each.submitted),
            each.table,
            each.status if each.ending else each.in_words,
            each.title,
        )
        for each in reversed(found.entries)
    ]
    print_table([("id", "submitted", "table", "status", "study"), *rows], left=5)
    if found.total > len(rows):
        print(f"{found.total - len(rows):,} earlier studies are not listed, and can still be fetched by id.")


def tables(
    coordinator: Coordinator, tls: shared.Tls = None, name: Name = None, proxy: shared.ProxyUrl = None
) -> None:
    """List the tables and columns that you may use, at which sites, and on what terms."""
    from dnadmm_cli.following import asked

    members = asked((analyst := _analyst(coordinator, tls, name, proxy)).sites()).members
    offers = defaultdict[str, list[tuple["Member", "Offer"]]](list)
    for member in members:
        for offer in member.offers:
            offers[offer.table].append((member, offer))
    for table in sorted(offers):
        _print_offers(table, offers[table], [member.name for member in members if member.last_seen])
    if not offers:
        print(f"No site offers {analyst.name} a table: ask the sites' administrators.")
    if unseen := [member.name for member in members if not (member.connected or member.last_seen)]:
        print(printable(f"Not yet connected, so that their tables are unknown: {listing(unseen, 30)}"))


def _print_offers(table: str, offers: list[tuple["Member", "Offer"]], everyone: list[str]) -> None:
    from dnadmm.analyses.rendering import aligned
    from dnadmm.base.names import column_key

    common = set.intersection(*(set(map(column_key, offer.columns)) for _, offer in offers))
    rows = [
        (
            member.name,
            "yes" if member.connected else f"last at {_local(member.last_seen)}",
            "asked" if offer.asks else "automatic",
            "masked only" if offer.masked_only else "masked or unmasked",
            offer.expires or "never",
            ", ".join(column for column in offer.columns if column_key(column) not in common),
        )
        for member, offer in offers
    ]
    more = "more columns" if any(row[-1] for row in rows) else ""
    columns = [column for column in offers[0][1].columns if column_key(column) in common]
    lines = [
        f"columns: {', '.join(columns) or 'none that all these sites offer'}",
        *aligned([("site", "connected", "approval", "studies", "expires", more), *rows], left=6),
    ]
    offering = {member.name for member, _ in offers}
    if others := [name for name in everyone if name not in offering]:
        lines.append(f"not offered at {listing(others)}: name the study's sites with --agents")
    print(printable(table), *(f"  {printable(line)}" for line in lines), "", sep="\n")


def _local(seconds: float) -> str:
    with suppress(OverflowError, OSError, ValueError):
        return time.strftime("%Y-%m-%d %H:%M", time.localtime(seconds))
    return "?"


def _analyst(coordinator: str, tls: Path | None, name: str | None, proxy: str | None) -> "Analyst":
    from dnadmm.net.wire.analyst import Analyst

    return Analyst.at(coordinator, tls, name, proxy)


def _follower(
    coordinator: str, out: Path, tls: Path | None, name: str | None, proxy: str | None
) -> "Follower":
    from dnadmm.base.files import prepare_folder
    from dnadmm_cli.following import Follower

    analyst = _analyst(coordinator, tls, name, proxy)
    prepare_folder(out)
    words = ["--coordinator", coordinator, *(["--tls", str(tls)] if tls else ["--name", analyst.name])]
    words += ["--proxy", proxy] if proxy and "@" not in proxy else []  # a password is never printed
    return Follower(analyst, out, words)
