"""`dnadmm deploy`"""

import re
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dnadmm.errors import InputError
from dnadmm.names import listing
from dnadmm_cli.logs import printable

if TYPE_CHECKING:
    from dnadmm.study import Study

app = typer.Typer(no_args_is_help=True, help="Write the files that run a study in containers.")

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="Gets the files, a copy of the study, and the keys.")]
Image = Annotated[str, typer.Option(metavar="NAME", help="The image built from dn-admm's Dockerfile.")]


@app.command()
def compose(
    study_file: StudyFile,
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Each agent's table, in the study's order.")
    ],
    out: Out = Path("deployment"),
    image: Image = "dn-admm",
) -> None:
    """For Docker Compose on this machine: a container for the coordinator, each agent and any relay."""
    from dnadmm.policy import Policy
    from dnadmm.study_file import load_study
    from dnadmm_cli.deploy import one_host
    from dnadmm_cli.deploy.services import dashboard_link
    from dnadmm_cli.local.sites import assign

    study = load_study(study_file)
    if study.agents:
        _check_count(study, files)
    study, _ = assign(study, files, Policy())
    data = dict(zip(study.agents, files, strict=True))
    token = one_host.write(out, _portable(study), data, _checked_image(image), bool(study.relay))
    _print_agents(study, files)
    print(printable(f"Start it with: cd {shlex.quote(str(out))} && docker compose up"))
    print(f"Then watch it at {dashboard_link(token)}")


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
    namespace: Annotated[str, typer.Option(metavar="NAME", help="One for each study.")] = "dn-admm",
) -> None:
    """For a cluster: a Job for each agent, which runs where its data is."""
    from dnadmm.study_file import load_study
    from dnadmm_cli.deploy.kubernetes import Cluster
    from dnadmm_cli.deploy.services import DASHBOARD_PORT, dashboard_link
    from dnadmm_cli.deploy.storage import Storage, check_namespace

    study = load_study(study_file)
    if not study.agents:
        raise InputError(f'{study_file} names no agents: add a line such as agents = ["north", "south"]')
    _check_count(study, tables)
    data: dict[str, Storage] = {}
    for name, text in zip(study.agents, tables, strict=True):
        if (table := Storage.parse(text)) in data.values():
            raise InputError(f"{text} is given twice, so its rows would count twice")
        data[name] = table
    cluster = Cluster(check_namespace(namespace), _checked_image(image))
    token = cluster.write(out, _portable(study), data, bool(study.relay))
    _print_agents(study, tables)
    print(printable(f"Start it with: kubectl apply -k {shlex.quote(str(out))}"))
    print(f"Then run: kubectl -n {namespace} port-forward deployment/coordinator {DASHBOARD_PORT}")
    print(f"and watch it at {dashboard_link(token)}")


def _check_count(study: "Study", tables: Sequence[object]) -> None:
    if len(tables) != len(study.agents):
        raise InputError(
            f"the study has {len(study.agents)} agents, so it needs as many tables, not {len(tables)}: "
            f"give one each for {listing(study.agents)}, in that order"
        )


def _checked_image(image: str) -> str:
    if not re.fullmatch(r"[\w\[][\w.:/@\[\]-]*", image, re.ASCII):
        raise InputError(f"--image should be a name such as registry.example/dn-admm:1, not {image!r}")
    return image


def _portable(study: "Study") -> dict[str, str]:
    """The study's files. A graph that cannot work is refused here, rather than in a container's log."""
    from dnadmm import graphs
    from dnadmm.study_file import load_edges
    from dnadmm_cli.deploy.notation import study_files
    from dnadmm_cli.deploy.services import RELAY_ADDRESS

    _, edges = load_edges(study)
    graphs.build(study.topology if edges is None else edges, study.agents)
    if study.relay:  # one elsewhere would be out of reach, and would not know this deployment's CA
        study = study.model_copy(update={"relay": RELAY_ADDRESS})
    return study_files(study, edges)


def _print_agents(study: "Study", tables: Sequence[object]) -> None:
    from dnadmm_cli.deploy.services import RELAY_ADDRESS, Service

    for name, table in zip(study.agents, tables, strict=True):
        print(printable(f"{name} runs as {Service(name).host} and reads {table}"))
    if study.relay:
        print(printable(f"the deployment runs its own relay at {RELAY_ADDRESS}, in place of {study.relay}"))
