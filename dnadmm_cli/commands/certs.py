"""The `dnadmm certs` commands make the keys and certificates for mutual TLS."""

from pathlib import Path
from typing import Annotated

import typer

from dnadmm.base.errors import InputError

app = typer.Typer(no_args_is_help=True, help="Make the certificates for mutual TLS.")

_CERTS = Path("certs")
Days = Annotated[int, typer.Option(metavar="N", help="How long certificates last.")]
Name = Annotated[str, typer.Option(metavar="NAME", help="The site's or analyst's name, or 'the relay'.")]
Analyst = Annotated[bool, typer.Option("--analyst", help="For an analyst, who can only submit studies.")]


@app.command()
def create(
    study_file: Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study, or a consortium.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Gets the CA and a folder per member.")] = _CERTS,
    skip: Annotated[
        list[str] | None, typer.Option(metavar="A,B", help="Members that make their own key, with `request`.")
    ] = None,
    days: Days = 365,
) -> None:
    """For the organiser: make the CA, and bundles for agents, analysts, the coordinator and any relay."""
    from dnadmm.net.consortium.members import Consortium, load_members
    from dnadmm.net.tls import issuing
    from dnadmm.net.tls.bundle import RELAY

    members = load_members(study_file)
    analysts = members.analysts if isinstance(members, Consortium) else ()
    skipped = {name.strip() for names in skip or () for name in names.split(",")}
    unknown = sorted(skipped - {*members.agents, *analysts, RELAY})
    if unknown:
        kind = "an agent or an analyst" if analysts else "an agent"
        raise InputError(f"--skip names {unknown[0]!r}, which is not {kind} of {study_file}")
    made = issuing.create(
        out,
        [name for name in members.agents if name not in skipped],
        days,
        relay=bool(members.relay) and RELAY not in skipped,
        analysts=[name for name in analysts if name not in skipped],
    )
    print("\n".join(map(str, made)) or "Every member already has a bundle.")
    print(f"Give each member its own folder and no other. Keep {out / 'ca'} to yourself.")


@app.command()
def request(
    name: Name,
    out: Annotated[Path, typer.Option(metavar="DIR", help="This member's folder for --tls.")],
    analyst: Analyst = False,
) -> None:
    """For a site or an analyst: make a key that stays at home, and a request for the organiser to sign."""
    from dnadmm.net.tls import issuing

    path = issuing.request(out, _name_in_certificate(name, analyst))
    print(f"Send {path} to the organiser, and put the two files that come back in {out}.")


@app.command()
def sign(
    request_file: Annotated[Path, typer.Argument(metavar="REQUEST.pem", help="From the site or analyst.")],
    name: Name,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Gets cert.pem and ca.pem.")],
    certs: Annotated[Path, typer.Option(metavar="DIR", help="The folder that `create` made.")] = _CERTS,
    days: Days = 365,
    analyst: Analyst = False,
) -> None:
    """For the organiser: sign a site's or an analyst's request."""
    from dnadmm.net.tls import issuing

    issuing.sign(certs, request_file, _name_in_certificate(name, analyst), out, days)
    print(f"Send cert.pem and ca.pem from {out} to {name}.")


@app.command()
def fingerprint(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A site's or an analyst's folder for --tls.")],
) -> None:
    """Print the entry that pins this member's key, for other sites to paste into their files."""
    from dnadmm.net.tls.bundle import COORDINATOR, RELAY, Bundle, plain_name

    owner = Bundle.owner(folder)
    if owner in (COORDINATOR, RELAY):
        raise InputError(f"{folder} is the folder of {owner!r}, and only sites and analysts are pinned")
    # Loading checks the certificate against the key, so the organiser cannot slip in another to be pinned.
    print(plain_name(owner), Bundle.load(folder, owner).fingerprint)


def _name_in_certificate(name: str, is_analyst: bool) -> str:
    """Return the name that a certificate carries. An analyst's is marked, so it cannot pass for a site's."""
    from dnadmm.net.tls.bundle import analyst

    return analyst(name) if is_analyst else name
