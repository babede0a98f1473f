"""The `dnadmm probe` command checks the health of a service, and says why it cannot be reached."""

import asyncio
import logging
from dataclasses import replace
from typing import Annotated

import typer

from dnadmm.base.ending import Exit
from dnadmm_cli import service_options as shared

_TIMEOUT_SECONDS = 3.0

log = logging.getLogger("dnadmm")


def probe(
    address: Annotated[str, typer.Argument(metavar="HOST:PORT", help="Where the service listens.")],
    tls: shared.Tls = None,
    member: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Who should answer. Default: the owner of --tls, or an analyst's coordinator.",
        ),
    ] = None,
    insecure: shared.Insecure = False,
    proxy: shared.ProxyUrl = None,
) -> None:
    """Ask an agent or the coordinator for its gRPC health. Exits with 0 if it is serving, and otherwise 4."""
    from dnadmm.base.address import Address
    from dnadmm.net.tls.bundle import COORDINATOR, Bundle, is_analyst
    from dnadmm.net.wire.proxy import ProxyError

    target = Address.parse(address)
    owner = Bundle.owner(tls) if tls else "the service"
    transport = shared.transport_for(owner, tls, insecure, proxy)
    expected = member or (COORDINATOR if is_analyst(owner) else owner)
    if transport.proxy and target.is_loopback and not transport.proxy.address.is_loopback:
        # A supervisor's probe inherits the agent's proxy, which cannot reach this machine's loopback.
        transport = replace(transport, proxy=None)
    failure = None
    try:
        if asyncio.run(transport.is_healthy(target, expected, _TIMEOUT_SECONDS)):
            print("serving")
            return
    except ProxyError as error:
        failure = error
    cause = asyncio.run(transport.diagnose(target, expected, failure))
    log.error("%s", cause or f"{target} is not serving")
    if tls and not member:
        log.info("to ask a member other than %s, give --member", expected)
    raise typer.Exit(Exit.PEER_FAILURE)
