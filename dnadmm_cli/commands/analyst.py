"""These are an analyst's commands: `dnadmm submit`, `fetch`, `cancel`, `studies` and `tables`."""

import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dnadmm.base.names import column_key, listing, printable
from dnadmm.study import Study
from dnadmm.study.reading import LAYOUT_OPTIONS
from dnadmm_cli import service_options as shared
from dnadmm_cli.service_options import option
from dnadmm_cli.study_options import with_options

if TYPE_CHECKING:
    from dnadmm.net.wire.analyst import Analyst
    from dnadmm.net.wire.standing import Member, Offer
    from dnadmm_cli.study_follower import StudyFollower

Coordinator = Annotated[str, option("coordinator", "HOST:PORT", "The consortium's coordinator.")]
Name = Annotated[str | None, option("name", "ANALYST", "Who you are, in place of --tls. On loopback only.")]
Out = Annotated[Path, option("out", "DIR", "Where to write the model's files, or the first table's.")]
Id = Annotated[
    str, typer.Argument(metavar="ID", help="The study's id, or its first four or more characters.")
]

# The layout of a file is for its site to say, and an analyst cannot set the relay or how losses are handled.
_ANALYSTS_OPTIONS = Study.model_fields.keys() - {*LAYOUT_OPTIONS, "relay", "on_loss", "min_agents"}
_MAX_SITES_LISTED = 30


@with_options(Study, only=_ANALYSTS_OPTIONS)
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
    from dnadmm_cli.study_follower import run_request

    if table is not None:
        options["table"] = table
    if agents is not None:
        options["agents"] = agents
    request = parse_file(study_file, options, StudyRequest.parse)
    follower = _study_follower(coordinator, out, tls, name, proxy)
    raise typer.Exit(run_request(follower.submit(request)))


def fetch(
    study_id: Id,
    coordinator: Coordinator,
    out: Out = Path("out"),
    tls: shared.Tls = None,
    name: Name = None,
    proxy: shared.ProxyUrl = None,
) -> None:
    """Get the result of a study that you submitted, and wait for it if need be."""
    from dnadmm_cli.study_follower import run_request

    follower = _study_follower(coordinator, out, tls, name, proxy)
    raise typer.Exit(run_request(follower.fetch(study_id)))


def cancel(
    study_id: Id,
    coordinator: Coordinator,
    tls: shared.Tls = None,
    name: Name = None,
    proxy: shared.ProxyUrl = None,
) -> None:
    """Stop a study of yours that waits or runs."""
    from dnadmm.net.wire.standing import Stage
    from dnadmm_cli.study_follower import run_request

    analyst = _analyst(coordinator, tls, name, proxy)
    entry = run_request(analyst.cancel(study_id))
    if entry.stage is Stage.CANCELLED:
        print(printable(f"Study {entry.id} is cancelled."))
    else:
        fate = f"has already ended ({entry.status})" if entry.ending else "already has its result"
        print(printable(f"Study {entry.id} {fate}, so there is nothing to cancel."))


def studies(
    coordinator: Coordinator, tls: shared.Tls = None, name: Name = None, proxy: shared.ProxyUrl = None
) -> None:
    """List your studies, the latest last, with whom each is waiting for."""
    from dnadmm_cli.printing import print_table
    from dnadmm_cli.study_follower import run_request

    analyst = _analyst(coordinator, tls, name, proxy)
    found = run_request(analyst.studies())
    if not found.entries:
        print(f"{analyst.name} has submitted no study.")
        return
    rows = []
    for entry in reversed(found.entries):
        status = entry.status if entry.ending else entry.in_words
        rows.append((entry.id, _local_time(entry.submitted), entry.table, status, entry.title))
    print_table([("id", "submitted", "table", "status", "study"), *rows], left=5)
    if found.total > len(rows):
        print(f"{found.total - len(rows):,} earlier studies are not listed, and can still be fetched by id.")


def tables(
    coordinator: Coordinator, tls: shared.Tls = None, name: Name = None, proxy: shared.ProxyUrl = None
) -> None:
    """List the tables and columns that you may use, at which sites, and on what terms."""
    from dnadmm_cli.study_follower import run_request

    analyst = _analyst(coordinator, tls, name, proxy)
    members = run_request(analyst.sites()).members
    offers_by_table: dict[str, list[tuple[Member, Offer]]] = defaultdict(list)
    for member in members:
        for offer in member.offers:
            offers_by_table[offer.table].append((member, offer))
    seen_sites = [member.name for member in members if member.last_seen]
    for table in sorted(offers_by_table):
        _print_offers(table, offers_by_table[table], seen_sites)
    if not offers_by_table:
        print(f"No site offers {analyst.name} a table: ask the sites' administrators.")
    unseen_sites = [member.name for member in members if not (member.connected or member.last_seen)]
    if unseen_sites:
        names = listing(unseen_sites, _MAX_SITES_LISTED)
        print(printable(f"Not yet connected, so that their tables are unknown: {names}"))


def _print_offers(table: str, offers: list[tuple["Member", "Offer"]], seen_sites: list[str]) -> None:
    """Print the columns that all offers of a table share, each site's terms, and the sites that lack it."""
    from dnadmm.analyses.rendering import aligned

    shared_keys = set.intersection(*(set(map(column_key, offer.columns)) for _, offer in offers))
    _, first_offer = offers[0]
    shared_columns = [column for column in first_offer.columns if column_key(column) in shared_keys]
    rows = [_offer_row(member, offer, shared_keys) for member, offer in offers]
    last_heading = "more columns" if any(row[-1] for row in rows) else ""
    lines = [
        f"columns: {', '.join(shared_columns) or 'none that all these sites offer'}",
        *aligned([("site", "connected", "approval", "studies", "expires", last_heading), *rows], left=6),
    ]
    offering = {member.name for member, _ in offers}
    not_offering = [name for name in seen_sites if name not in offering]
    if not_offering:
        lines.append(f"not offered at {listing(not_offering)}: name the study's sites with --agents")
    print(printable(table))
    for line in lines:
        print(f"  {printable(line)}")
    print()


def _offer_row(member: "Member", offer: "Offer", shared_keys: set[str]) -> tuple[str, ...]:
    """Return one site's terms for a table. The last cell has its columns that not every site offers."""
    return (
        member.name,
        "yes" if member.connected else f"last at {_local_time(member.last_seen)}",
        "asked" if offer.asks else "automatic",
        "masked only" if offer.masked_only else "masked or unmasked",
        offer.expires or "never",
        ", ".join(column for column in offer.columns if column_key(column) not in shared_keys),
    )


def _local_time(seconds: float) -> str:
    """Write a Unix time in this machine's time zone, or `?` if it is out of range."""
    with suppress(OverflowError, OSError, ValueError):
        return time.strftime("%Y-%m-%d %H:%M", time.localtime(seconds))
    return "?"


def _analyst(coordinator: str, tls: Path | None, name: str | None, proxy: str | None) -> "Analyst":
    from dnadmm.net.wire.analyst import Analyst

    return Analyst.at(coordinator, tls, name, proxy)


def _study_follower(
    coordinator: str, out: Path, tls: Path | None, name: str | None, proxy: str | None
) -> "StudyFollower":
    """Make the folder for the results, and return a follower that saves them there."""
    from dnadmm.base.files import prepare_folder
    from dnadmm_cli.study_follower import StudyFollower

    analyst = _analyst(coordinator, tls, name, proxy)
    prepare_folder(out)
    flags = ["--coordinator", coordinator]
    if tls:
        flags += ["--tls", str(tls)]
    else:
        flags += ["--name", analyst.name]
    if proxy and "@" not in proxy:  # these flags are printed, and a password never is
        flags += ["--proxy", proxy]
    return StudyFollower(analyst, out, connection_flags=flags)
