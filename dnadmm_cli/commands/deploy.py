"""The `dnadmm deploy` commands write a deployment for Compose or Kubernetes, and say how to use it."""

import logging
import re
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dnadmm.base.errors import InputError
from dnadmm.base.names import listing, printable
from dnadmm.study.agent_names import no_agents_error

if TYPE_CHECKING:
    from dnadmm.net.consortium.members import Consortium
    from dnadmm.study import Study
    from dnadmm_cli.deploy.deployment import Deployment

_MIN_SITES_FOR_MASKS = 3

app = typer.Typer(
    no_args_is_help=True, help="Write the files that run a study, or a standing consortium, in containers."
)


def _standing_option(text: str, *names: str, metavar: str | None = None) -> Any:
    """Declare an option that applies only to a standing consortium."""
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel="A standing consortium")


StudyFile = Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study, or the consortium.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="Gets the files, a copy of the study, and the keys.")]
Image = Annotated[str, typer.Option(metavar="NAME", help="The image built from dn-admm's Dockerfile.")]
Standing = Annotated[
    bool, _standing_option("The file is a consortium's. Implied if it lists analysts.", "--standing")
]
TableName = Annotated[
    str | None, _standing_option("What analysts call the table.", "--table", metavar="NAME")
]
Columns = Annotated[str | None, _standing_option("The only columns that sites offer.", metavar="A,B")]
Approve = Annotated[
    str | None,
    _standing_option("Whether each study waits for each site's approval. Default: ask.", metavar="ask|auto"),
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
        _standing_option("Where analysts reach the coordinator. Default: 127.0.0.1:7000.", metavar="IP:PORT"),
    ] = None,
) -> None:
    """For Docker Compose on this machine: a container for the coordinator, each agent and any relay."""
    from dnadmm.privacy.policy import Policy
    from dnadmm.study import Study
    from dnadmm_cli.deploy import compose_project
    from dnadmm_cli.deploy.services import dashboard_link
    from dnadmm_cli.local.sites import assign_files

    members = _load_members(
        study_file, standing, table=table, columns=columns, approve=approve, listen=listen
    )
    if members.agents:
        _check_table_count(members, files)
    if isinstance(members, Study):
        members, _ = assign_files(members, files, Policy())
    else:
        # Files that are named after the sites go to them. In the order that `*.csv` gives, one site's terms
        # could come to cover another's rows.
        _, sites = assign_files(Study(agents=members.agents), files, Policy())
        files = [site.data for site in sites.values() if isinstance(site.data, Path)]
    file_by_agent = dict(zip(members.agents, files, strict=True))
    address = compose_project.analysts_address(listen)
    plan = _plan(members, table, columns, approve)
    token = compose_project.write(out, plan, file_by_agent, _checked_image(image), address)

    _print_members(members, plan, file_by_agent, out)
    start = f"cd {shlex.quote(str(out))} && docker compose up"
    if plan.is_standing:
        _say(f"Read each site's terms, then start it with: {start} --detach --remove-orphans")
    else:
        _say(f"Start it with: {start}")
    _say(f"Then watch it at {dashboard_link(token)}")
    if plan.is_standing:
        _print_consortium_commands(
            plan,
            table,
            coordinator=str(address.from_here),
            out=Path(),
            exec_template="docker compose exec {host}",
        )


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
    from dnadmm_cli.deploy.kubernetes import ManifestWriter
    from dnadmm_cli.deploy.services import DASHBOARD_PORT, PORT, dashboard_link
    from dnadmm_cli.deploy.table_location import TableLocation, check_namespace

    members = _load_members(study_file, standing, table=table, columns=columns, approve=approve)
    if not members.agents:
        raise no_agents_error(study_file)
    _check_table_count(members, tables)
    text_by_agent = dict(zip(members.agents, tables, strict=True))
    locations: dict[str, TableLocation] = {}
    for name, text in text_by_agent.items():
        location = TableLocation.parse(text)
        if location in locations.values():
            raise InputError(f"{text} is given twice, so its rows would count twice")
        locations[name] = location
    writer = ManifestWriter(check_namespace(namespace), _checked_image(image))
    plan = _plan(members, table, columns, approve)
    token = writer.write(out, plan, locations)

    _print_members(members, plan, text_by_agent, out)
    start = f"kubectl apply -k {shlex.quote(str(out))}"
    kubectl = f"kubectl -n {namespace}"
    if plan.is_standing:
        _say(f"Read each site's terms, then start it with: {start}")
        _say(f"Then run: {kubectl} port-forward coordinator-0 {PORT} {DASHBOARD_PORT}")
    else:
        _say(f"Start it with: {start}")
        _say(f"Then run: {kubectl} port-forward deployment/coordinator {DASHBOARD_PORT}")
    _say(f"and watch it at {dashboard_link(token)}")
    if plan.is_standing:
        _print_consortium_commands(
            plan,
            table,
            coordinator=f"127.0.0.1:{PORT}",
            out=out,
            exec_template=f"{kubectl} exec {{host}}-0 --",
        )


def _load_members(file: Path, standing: bool, **consortium_options: str | None) -> "Study | Consortium":
    """Read a study or a consortium, and refuse a study that comes with any of `consortium_options`."""
    from dnadmm.net.consortium.members import Consortium, load_consortium, load_members

    members = load_consortium(file) if standing else load_members(file)
    given = [f"--{name}" for name, value in consortium_options.items() if value is not None]
    if given and not isinstance(members, Consortium):
        raise InputError(
            f"{file} is one study, and not a consortium with analysts: leave out {listing(given)}"
        )
    return members


def _check_table_count(members: "Study | Consortium", tables: Sequence[object]) -> None:
    agents = members.agents
    if len(tables) != len(agents):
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
    """Work out the services and files of the deployment. The options are the terms of standing sites."""
    from dnadmm.study import Study
    from dnadmm_cli.deploy.deployment import Deployment
    from dnadmm_cli.deploy.site_file import InitialTerms

    if isinstance(members, Study):
        return Deployment.of_study(members)
    plan = Deployment.of_consortium(members, InitialTerms.parse(table, columns, approve))
    if len(members.agents) < _MIN_SITES_FOR_MASKS:
        logging.getLogger("dnadmm").warning(
            "masks need three sites, so these refuse every study until their files say require_masked = false"
        )
    return plan


def _print_members(
    members: "Study | Consortium", plan: "Deployment", tables: Mapping[str, object], out: Path
) -> None:
    """Print each agent's container and table, any relay, and where each analyst's key is."""
    from dnadmm_cli.deploy.deployment import site_path
    from dnadmm_cli.deploy.folder import CERTS_FOLDER
    from dnadmm_cli.deploy.keys import analyst_folder
    from dnadmm_cli.deploy.services import RELAY_ADDRESS

    agents = [service for service in plan.services if service.is_agent]
    for agent in agents:
        terms = f", on the terms in {out / site_path(agent)}" if agent.is_standing_site else ""
        _say(f"{agent.member} runs as {agent.host} and reads {tables[agent.member]}{terms}")
    if members.relay:
        _say(f"the deployment runs its own relay at {RELAY_ADDRESS}, in place of {members.relay}")
    for name in plan.analysts:
        bundle = out / CERTS_FOLDER / analyst_folder(name)
        _say(f"{name} signs studies with {bundle}, which is for nobody else")


def _print_consortium_commands(
    plan: "Deployment", table: str | None, *, coordinator: str, out: Path, exec_template: str
) -> None:
    """Print how the first analyst submits a study, and how the first site approves it.

    `out` is the deployment's folder as seen from where the commands are typed. `exec_template` is the start
    of a command that runs inside the container `{host}`.
    """
    from dnadmm_cli.deploy.folder import CERTS_FOLDER
    from dnadmm_cli.deploy.keys import analyst_folder
    from dnadmm_cli.deploy.services import SITE_PATH

    bundle = out / CERTS_FOLDER / analyst_folder(plan.analysts[0])
    site = next(iter(plan.site_files))
    options = shlex.join(["--coordinator", coordinator, "--tls", str(bundle), "--out", "results"])
    at_site = f"{exec_template.format(host=site.host)} dnadmm site"
    _say(f'Submit a study that says table = "{table}": dnadmm submit STUDY.toml {options}')
    _say(f"See what waits at a site: {at_site} pending")
    _say(f"Let it run: {at_site} approve {SITE_PATH} ID")


def _say(line: str) -> None:
    print(printable(line))
