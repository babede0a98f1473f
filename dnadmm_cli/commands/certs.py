"""`dnadmm certs`"""

from pathlib import Path
from typing import Annotated

import typer

from dnadmm.errors import InputError

app = typer.Typer(no_args_is_help=True, help="Make the certificates for mutual TLS.")

_CERTS = Path("certs")
Days = Annotated[int, typer.Option(metavar="N", help="How long certificates last.")]
Name = Annotated[str, typer.Option(metavar="NAME", help="The site's name in the study, or 'the relay'.")]


@app.command()
def create(
    study_file: Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Gets the CA and a folder per member.")] = _CERTS,
    skip: Annotated[
        list[str] | None, typer.Option(metavar="A,B", help="Sites that make their own key, with `request`.")
    ] = None,
    days: Days = 365,
) -> None:
    """For the organiser: make the study's CA, and a bundle for each agent, the coordinator and any relay."""
    from dnadmm.study_file import load_study
    from dnadmm.tls import issuing
    from dnadmm.tls.bundle import RELAY

    study = load_study(study_file)
    skipped = {name.strip() for names in skip or () for name in names.split(",")}
    if unknown := sorted(skipped - {*study.agents, RELAY}):
        raise InputError(f"--skip names {unknown[0]!r}, which is not an agent of {study_file}")
    agents = [name for name in study.agents if name not in skipped]
    made = issuing.create(out, agents, days, relay=bool(study.relay) and RELAY not in skipped)
    print("\n".join(map(str, made)) or "Every member already has a bundle.")
    print(f"Give each member its own folder and no other. Keep {out / 'ca'} to yourself.")


@app.command()
def request(
    name: Name, out: Annotated[Path, typer.Option(metavar="DIR", help="This site's folder for --tls.")]
) -> None:
    """For a site: make a key that stays at home, and a request for the organiser to sign."""
    from dnadmm.tls import issuing

    print(
        f"Send {issuing.request(out, name)} to the organiser, and put the two files that come back in {out}."
    )


@app.command()
def sign(
    request_file: Annotated[Path, typer.Argument(metavar="REQUEST.pem", help="From the site.")],
    name: Name,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Gets cert.pem and ca.pem.")],
    certs: Annotated[Path, typer.Option(metavar="DIR", help="The folder that `create` made.")] = _CERTS,
    days: Days = 365,
) -> None:
    """For the organiser: sign a site's request."""
    from dnadmm.tls import issuing

    issuing.sign(certs, request_file, name, out, days)
    print(f"Send cert.pem and ca.pem from {out} to {name}.")
