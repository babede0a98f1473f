"""The address that an agent gives its neighbours. A mistake in it is caught here, where it can be mended."""

import logging
from contextlib import suppress
from dataclasses import replace

from agent_service.settings import AgentSettings
from dnadmm.base.address import Address
from dnadmm.base.errors import InputError
from dnadmm.net.wire.sockets import resolve

_PROBE_SECONDS = 3.0
_CURE = "give --listen 0.0.0.0:PORT, or use --outbound-only"

log = logging.getLogger("dnadmm")


async def advertised(settings: AgentSettings, bound: Address) -> str:
    """Return the address for neighbours to dial, or "" for an agent that only dials.

    The agent's server must already be listening, at `bound`.
    """
    if settings.outbound_only:
        return ""
    advertise = settings.advertise or bound
    address = replace(advertise, port=advertise.port or bound.port)
    if bound.is_loopback and not address.is_loopback and not await _leads_here(settings, address):
        raise InputError(
            f"this agent advertises {address}, but listens only on loopback, at {bound}, and nothing "
            f"forwards the one to the other: {_CURE}"
        )
    if (
        not settings.coordinator.is_loopback
        and address.host == bound.host
        and await _resolves_to_loopback(bound)
    ):
        log.warning("only this machine can dial %s: for neighbours elsewhere, %s", address, _CURE)
    return str(address)


async def _leads_here(settings: AgentSettings, address: Address) -> bool:
    """Tell whether dialling the address reaches this agent, as it can through a tunnel or a sidecar.

    That takes a fixed --listen port, since otherwise nothing could know where to forward to.
    """
    direct = replace(settings.transport, proxy=None)
    return bool(settings.listen.port) and await direct.is_healthy(address, settings.name, _PROBE_SECONDS)


async def _resolves_to_loopback(address: Address) -> bool:
    """Tell whether the host has only loopback addresses, as a machine's own name does on many systems."""
    with suppress(OSError):
        return all(each.is_loopback for each in await resolve(address))
    return False
