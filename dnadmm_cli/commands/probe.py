"""`dnadmm probe`"""

import asyncio
import logging
from typing import Annotated

import typer

from dnadmm.ending import Exit
from dnadmm_cli import service_options as shared

_SECONDS = 3.0


def probe(
    address: Annotated[str, typer.Argument(metavar="HOST:PORT", help="Where the service listens.")],
    tls: shared.Tls = None,
    member: Annotated[
        str | None, typer.Option(metavar="NAME", help="Who should answer. Default: the owner of --tls.")
    ] = None,
    insecure: shared.Insecure = False,
) -> None:
    """Ask an agent or the coordinator for its gRPC health. Exits with 0 if it is serving, and otherwise 4."""
    from dnadmm.address import Address
    from dnadmm.tls.bundle import Bundle
    from dnadmm.tls.diagnosis import diagnose

    target, owner = Address.parse(address), Bundle.owner(tls) if tls else "the service"
    transport, expected = shared.transport_for(owner, tls, insecure), member or owner
    if asyncio.run(transport.is_healthy(target, expected, _SECONDS)):
        return print("serving")
    cause = asyncio.run(diagnose(target.host, target.port, transport.bundle, expected))
    log = logging.getLogger("dnadmm")
    log.error("%s", cause or f"{target} is not serving")
    if tls and not member:
        log.info("to ask a member other than %s, give --member", owner)
    raise typer.Exit(Exit.PEER_FAILURE)
