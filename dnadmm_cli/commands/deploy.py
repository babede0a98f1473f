"""`dnadmm deploy`"""

import logging
import re
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dnadmm.base.errors import InputError
from dnadmm.base.names import listing, printable

if TYPE_CHECKING:
    from dnadmm.net.consortium.members import Consortium
    from dnadmm.study import Study
    from dnadmm_cli.deploy.deployment import Deployment

app = typer.Typer(
    no_args_is_help=True, help="Write the files that run a study, or a standing consortium, in containers."
)


def _standing(text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel="A standing consortium")


StudyFile = Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study, or the consortium.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="Gets the files, a copy of the study, and the keys.")]
Image = Annotated[str, typer.Option(metavar="NAME", help="The image built from dn-admm's Dockerfile.")]
Standing = Annotated[
    bool, _standing("The file is a consortium's. Implied if it lists analysts.", "--standing")
]
TableName = Annotated[str | None, _standing("What analysts call the table.", "--table", metavar="NAME")]
Columns = Annotated[str | None, _standing("The only columns that sites offer.", metavar="A,B")]
Approve = Annotated[
    str | None,
    _standing("Whether each study waits for each site's approval. Default: ask.", metavar="ask|auto"),
]


@app.command()
def compose(
    study_file: StudyFile,
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Each agent's table, in the study's order.")
    ],
    out: Out = Path("deployment"),
    image: Image = "dn-admm",
    standing: Standing = False,
    table: TableName = None,
    columns: Columns = None,
    approve: Approve = None,
    listen: Annotated[
        str | None,
        _standing("Where analysts reach the coordinator. Default: 127.0.0.1:7000.", metavar="IP:PORT"),
    ] = None,
) -> None:
    """For Docker Compose on this machine: a container for the coordinator, each agent and any relay."""
    from dnadmm.privacy.policy import Policy
    from dnadmm.study import Study
    from dnadmm_cli.deploy import one_host
    from dnadmm_cli.deploy.services import dashboard_link
    from dnadmm_cli.local.sites import assign

    members = _load(study_file, standing, table=table, columns=columns, approve=approve, listen=listen)
    if members.agents:
        _check_count(members, files)
    if isinstance(members, Study):
        members, _ = assign(members, files, Policy())
    else:  # a site's terms must not come to cover another's rows, as they would after `*.csv`
        _, sites = assign(Study(agents=members.agents), files, Policy())
        files = [site.data for site in sites.values() if isinstance(site.data, Path)]
    data, address = dict(zip(members.agents, files, strict=True)), one_host.analysts_address(listen)
    plan = _plan(members, table, columns, approve)
    link = dashboard_link(one_host.write(out, plan, data, _checked_image(image), address))
    _print_members(members, plan, data, out)
    start = f"cd {shlex.quote(str(out))} && docker compose up"
    if plan.terms:
        _say(f"Read each site's terms, then start it with: {start} --detach --remove-orphans")
    else:
        _say(f"Start it with: {start}")
    _say(f"Then watch it at {link}")
    if plan.terms:
        _print_use(plan, table, str(address.from_here), Path(), "docker compose exec {host}")


@app.command()
def kubernetes(
    study_file: StudyFile,
    tables: Annotated[
        list[str],
        typer.Argument(
            metavar="TABLE...",
            help="Each agent's table, in the study's order: claim:NAME/PATH or node:NAME/PATH.",
        ),
    ],
    image: Image,
    out: Out = Path("deployment"),
    namespace: Annotated[str, typer.Option(metavar="NAME", help="One for each deployment.")] = "dn-admm",
    standing: Standing = False,
    table: TableName = None,
    columns: Columns = None,
    approve: Approve = None,
) -> None:
    """For a cluster: a Job for each agent, or a StatefulSet for each standing site, where its data is."""
    from dnadmm_cli.deploy.kubernetes import Cluster
    from dnadmm_cli.deploy.services import DASHBOARD_PORT, PORT, dashboard_link
    from dnadmm_cli.deploy.storage import Storage, check_namespace

    members = _load(study_file, standing, table=table, columns=columns, approve=approve)
    if not members.agents:
        raise InputError(f'{study_file} names no agents: add a line such as agents = ["north", "south"]')
    _check_count(members, tables)
    data: dict[str, Storage] = {}
    for name, text in zip(members.agents, tables, strict=True):
        if (storage := Storage.parse(text)) in data.values():
            raise InputError(f"{text} is given twice, so its rows would count twice")
        data[name] = storage
    cluster = Cluster(check_namespace(namespace), _checked_image(image))
    token = cluster.write(out, plan := _plan(members, table, columns, approve), data)
    _print_members(members, plan, dict(zip(members.agents, tables, strict=True)), out)
    start, kubectl = f"kubectl apply -k {shlex.quote(str(out))}", f"kubectl -n {namespace}"
    if plan.terms:
        _say(f"Read each site's terms, then start it with: {start}")
        _say(f"Then run: {kubectl} port-forward coordinator-0 {PORT} {DASHBOARD_PORT}")
    else:
        _say(f"Start it with: {start}")
        _say(f"Then run: {kubectl} port-forward deployment/coordinator {DASHBOARD_PORT}")
    _say(f"and watch it at {dashboard_link(token)}")
    if plan.terms:
        _print_use(plan, table, f"127.0.0.1:{PORT}", out, f"{kubectl} exec {{host}}-0 --")


def _load(file: Path, standing: bool, **for_consortia: str | None) -> "Study | Consortium":
    from dnadmm.net.consortium.members import Consortium, load_consortium, load_members

    members = load_consortium(file) if standing else load_members(file)
    given = [f"--{name}" for name, value in for_consortia.items() if value is not None]
    if given and not isinstance(members, Consortium):
        raise InputError(
            f"{file} is one study, and not a consortium with analysts: leave out {listing(given)}"
        )
    return members


def _check_count(members: "Study | Consortium", tables: Sequence[object]) -> None:
    if len(tables) != len(agents := members.agents):
        raise InputError(
            f"the {members.noun} has {len(agents)} agents, so it needs as many tables, not {len(tables)}: "
            f"give one each for {listing(agents)}, in that order"
        )


def _checked_image(image: str) -> str:
    if not re.fullmatch(r"[\w\[][\w.:/@\[\]-]*", image, re.ASCII):
        raise InputError(f"--image should be a name such as registry.example/dn-admm:1, not {image!r}")
    return image


def _plan(
    members: "Study | Consortium", table: str | None, columns: str | None, approve: str | None
) -> "Deployment":
    from dnadmm.study import Study
    from dnadmm_cli.deploy.deployment import Deployment
    from dnadmm_cli.deploy.site_file import FirstTerms

    if isinstance(members, Study):
        return Deployment.of_study(members)
    plan = Deployment.of_consortium(members, FirstTerms.parse(table, columns, approve))
    if len(members.agents) < 3:
        logging.getLogger("dnadmm").warning(
            "masks need three sites, so these refuse every study until their files say require_masked = false"
        )
    return plan


def _print_members(
    members: "Study | Consortium", plan: "Deployment", tables: Mapping[str, object], out: Path
) -> None:
    from dnadmm_cli.deploy.deployment import site_path
    from dnadmm_cli.deploy.folder import CERTS
    from dnadmm_cli.deploy.keys import analyst_folder
    from dnadmm_cli.deploy.services import RELAY_ADDRESS

    for agent in (service for service in plan.services if service.is_agent):
        terms = f", on the terms in {out / site_path(agent)}" if agent.is_site else ""
        _say(f"{agent.member} runs as {agent.host} and reads {tables[agent.member]}{terms}")
    if members.relay:
        _say(f"the deployment runs its own relay at {RELAY_ADDRESS}, in place of {members.relay}")
    for name in plan.analysts:
        _say(f"{name} signs studies with {out / CERTS / analyst_folder(name)}, which is for nobody else")


def _print_use(plan: "Deployment", table: str | None, coordinator: str, out: Path, entering: str) -> None:
    """`out` is the folder as seen from where these are typed, and `entering` runs a command at `{host}`."""
    from dnadmm_cli.deploy.folder import CERTS
    from dnadmm_cli.deploy.keys import analyst_folder
    from dnadmm_cli.deploy.services import SITE_PATH

    bundle, site = out / CERTS / analyst_folder(plan.analysts[0]), next(iter(plan.terms))
    options = shlex.join(["--coordinator", coordinator, "--tls", str(bundle), "--out", "results"])
    at_site = f"{entering.format(host=site.host)} dnadmm site"
    _say(f'Submit a study that says table = "{table}": dnadmm submit STUDY.toml {options}')
    _say(f"See what waits at a site: {at_site} pending")
    _say(f"Let it run: {at_site} approve {SITE_PATH} ID")


def _say(line: str) -> None:
    print(printable(line))
