"""The address that an agent gives its neighbours. A mistake in it is caught here, where it can be mended."""

import logging
from contextlib import suppress
from dataclasses import replace

from agent_service.settings import Settings
from dnadmm.base.address import Address
from dnadmm.base.errors import InputError
from dnadmm.net.wire.sockets import resolve

_SECONDS = 3.0
_CURE = "give --listen 0.0.0.0:PORT, or use --outbound-only"

log = logging.getLogger("dnadmm")


async def advertised(settings: Settings, bound: Address) -> str:
    """Empty for an agent that only dials. Its server must be up."""
    if settings.outbound_only:
        return ""
    advertise = settings.advertise or bound
    address = replace(advertise, port=advertise.port or bound.port)
    if bound.is_loopback and not address.is_loopback and not await _leads_here(settings, address):
        raise InputError(
            f"this agent advertises {address}, but listens only on loopback, at {bound}, and nothing "
            f"forwards the one to the other: {_CURE}"
        )
    if not settings.coordinator.is_loopback and address.host == bound.host and await _is_local(bound):
        log.warning("only this machine can dial %s: for neighbours elsewhere, %s", address, _CURE)
    return str(address)


async def _leads_here(settings: Settings, address: Address) -> bool:
    """As it can through a tunnel or a sidecar, if the port to forward to is known."""
    direct = replace(settings.transport, proxy=None)
    return bool(settings.listen.port) and await direct.is_healthy(address, settings.name, _SECONDS)


async def _is_local(address: Address) -> bool:
    """Many systems resolve their own name to loopback."""
    with suppress(OSError):
        return all(each.is_loopback for each in await resolve(address))
    return False
