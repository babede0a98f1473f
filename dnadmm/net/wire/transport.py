"""gRPC servers and channels, with one policy for both: mutual TLS, or loopback, or an explicit waiver."""

import asyncio
import socket
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeAlias

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc

from dnadmm.base.address import Address
from dnadmm.base.errors import InputError
from dnadmm.base.limits import MAX_MESSAGE_BYTES
from dnadmm.net.tls.bundle import Bundle, authority, is_member, peer_fingerprint, peer_name
from dnadmm.net.tls.diagnosis import LastingCause, diagnose
from dnadmm.net.tls.expiry import Expiry, ExpiryWatch
from dnadmm.net.wire import sockets
from dnadmm.net.wire.proxy import Proxy, ProxyError, ProxyRefusal, unused_variable

PEER_METHOD = "/dnadmm.v1.Peer/Link"
COORDINATOR_METHOD = "/dnadmm.v1.Coordinator/Attend"
SITE_METHOD = "/dnadmm.v1.Standing/Serve"
ANALYST_METHOD = "/dnadmm.v1.Standing/Ask"
REFUSED = grpc.StatusCode.FAILED_PRECONDITION  # with the reason as its details

Context: TypeAlias = "grpc.aio.ServicerContext[bytes, bytes]"
Call: TypeAlias = "grpc.aio.StreamStreamCall[bytes, bytes]"
Handlers: TypeAlias = Mapping[str, Callable[[Context], Awaitable[None]]]  # by method

_SHARED_OPTIONS = {
    "grpc.max_receive_message_length": MAX_MESSAGE_BYTES,
    "grpc.max_send_message_length": MAX_MESSAGE_BYTES,
    "grpc.keepalive_time_ms": 5_000,
    "grpc.keepalive_permit_without_calls": 1,
    "grpc.http2.max_pings_without_data": 0,
    "grpc.enable_channelz": 0,
}
_SERVER_OPTIONS = _SHARED_OPTIONS | {
    "grpc.so_reuseport": 0,  # or a second server would silently share the port
    "grpc.http2.min_ping_interval_without_data_ms": 1_000,
    "grpc.max_concurrent_streams": 16,  # on one connection
}
_CLIENT_OPTIONS = _SHARED_OPTIONS | {
    "grpc.enable_http_proxy": 0,
    "grpc.enable_retries": 0,
    "grpc.use_local_subchannel_pool": 1,  # so that a new channel does not inherit an old one's back-off
    "grpc.service_config_disable_resolution": 1,
}


@dataclass(frozen=True)
class Transport:
    """A transport is how one member dials and listens: its TLS bundle, its proxy, and the keys that it pins.

    Without a bundle it keeps to loopback, unless it is `insecure`.
    """

    bundle: Bundle | None = None
    insecure: bool = False
    proxy: Proxy | None = None  # for every dial
    pins: Mapping[str, str] = field(default_factory=dict, hash=False)  # members' fingerprints, or ""

    def __post_init__(self) -> None:
        if any(self.pins.values()) and not self.bundle:
            raise InputError("a pinned key cannot be checked without TLS: give tls, or drop the fingerprints")
        if self.proxy:
            self.permit(self.proxy.address, "dial")

    @property
    def expiries(self) -> tuple[Expiry, ...]:
        """Return the expiries of this member's certificate and of its CA, or none without TLS."""
        return self.bundle.expiries if self.bundle else ()

    @property
    def expires(self) -> float | None:
        """Return the time from which this member can open no connection, or None without TLS."""
        return min((expiry.time for expiry in self.expiries), default=None)

    def allows(self, address: Address) -> bool:
        return bool(self.bundle or self.insecure or address.is_loopback)

    def permit(self, address: Address, doing: str) -> None:
        """Raise `InputError` unless the address is allowed. `doing` is the message's verb, such as "dial"."""
        if not self.allows(address):
            raise InputError(
                f"refusing to {doing} {address} without TLS: give --tls with a folder from `dnadmm certs`, "
                "or --insecure if everyone on that network may read and forge the traffic",
                public="it has no --tls, and a neighbour is on another machine",
            )

    def impostor(self, context: Context, claimed: str) -> str:
        """Return the caller's real name if its certificate is not that of `claimed`, and otherwise ""."""
        return peer_name(context) if self.bundle and not is_member(context, claimed) else ""

    def has_wrong_key(self, context: Context, claimed: str) -> bool:
        """Tell whether that member's key is pinned, and the caller holds another."""
        pin = self.pins.get(claimed)
        return bool(pin) and peer_fingerprint(context) != pin

    @asynccontextmanager
    async def call(self, address: Address, member: str, method: str) -> AsyncIterator[Call]:
        """Call a member's method, and yield a stream of bytes each way.

        Each call has a new channel, so the host's name is resolved afresh. It raises `OSError` if the name
        does not resolve, or if the proxy opens no tunnel.
        """
        async with self._channel(address, member, method) as channel:
            yield channel.stream_stream(method)()

    @asynccontextmanager
    async def call_over(self, splice: sockets.Splice, member: str, method: str) -> AsyncIterator[Call]:
        """Make a call inside a stream that is already open, with the TLS and the check of names of `call`."""
        async with sockets.bridge(splice) as near, self._open_channel([near], member, method) as channel:
            yield channel.stream_stream(method)()

    @asynccontextmanager
    async def _channel(self, address: Address, member: str, method: str) -> AsyncIterator[grpc.aio.Channel]:
        self.permit(address, "dial")
        async with AsyncExitStack() as stack:
            if self.proxy:
                tunnel = await self.proxy.tunnel(address)
                addresses = [await stack.enter_async_context(sockets.bridge_to(tunnel))]
            else:
                addresses = await sockets.resolve(address)
            yield await stack.enter_async_context(self._open_channel(addresses, member, method))

    def _open_channel(self, addresses: list[Address], member: str, method: str) -> grpc.aio.Channel:
        """Open a channel to these IP addresses. With TLS, only `member` may answer there."""
        target = sockets.grpc_target(addresses)
        options = list((_CLIENT_OPTIONS | _ping_timeouts(method)).items())
        if not self.bundle:
            return grpc.aio.insecure_channel(target, options)
        pinned = [*options, ("grpc.default_authority", authority(member))]
        return grpc.aio.secure_channel(target, self.bundle.channel_credentials(), pinned)

    @asynccontextmanager
    async def serve(
        self, address: Address, handlers: Handlers, options: Mapping[str, int] | None = None
    ) -> AsyncIterator[Address]:
        """Serve these methods and the health check. Yield the address with the port that was bound.

        For as long as it serves, it warns if its certificate or its CA's is about to expire.
        """
        self.permit(address, "listen on")
        first, *others = await _bindable_addresses(address)
        server = await _new_server(handlers, options or {})
        try:
            port = self._bind(server, first)
        except RuntimeError:
            raise InputError(f"cannot listen on {address}: choose another address", sockets.NO_PORT) from None
        for other in others:
            with suppress(RuntimeError):
                self._bind(server, replace(other, port=port))
        await server.start()
        watching = asyncio.create_task(ExpiryWatch(*self.expiries).keep_warning())
        try:
            yield replace(address, port=port)
        finally:
            watching.cancel()
            await asyncio.shield(server.stop(grace=0.2))

    def _bind(self, server: grpc.aio.Server, address: Address) -> int:
        if self.bundle:
            return server.add_secure_port(str(address), self.bundle.server_credentials())
        return server.add_insecure_port(str(address))

    async def is_healthy(self, address: Address, member: str, timeout_seconds: float) -> bool:
        """Tell whether the member passes gRPC's health check. A proxy that fails raises `ProxyError`."""
        try:
            async with self._channel(address, member, "") as channel:
                stub: Any = health_pb2_grpc.HealthStub(channel)
                answer = await stub.Check(health_pb2.HealthCheckRequest(), timeout=timeout_seconds)
        except (grpc.aio.AioRpcError, socket.gaierror):
            return False
        return bool(answer.status == health_pb2.HealthCheckResponse.SERVING)

    async def diagnose(self, address: Address, member: str, error: BaseException | None = None) -> str | None:
        """Say why a dial failed, or return None if nothing is conclusive. `error` is what the dial raised."""
        if isinstance(error, ProxyError):
            return LastingCause(error) if isinstance(error, ProxyRefusal) else str(error)
        tunnel = partial(self.proxy.tunnel_at_once, address) if self.proxy else None
        cause = await diagnose(address.host, address.port, self.bundle, member, tunnel)
        may_need_proxy = cause and not tunnel and not isinstance(cause, LastingCause)
        if may_need_proxy and (variable := unused_variable()):
            return f"{cause}. {variable} is set, but is not used: to dial through a proxy, give --proxy"
        return cause


async def _new_server(handlers: Handlers, options: Mapping[str, int]) -> grpc.aio.Server:
    """Make a server for these methods and the health check. It is not yet bound or started."""

    async def handle(method: str, _requests: Any, context: Context) -> None:
        await handlers[method](context)

    any_method = min(handlers)  # the methods of one server all have the same timeouts
    all_options = {**_SERVER_OPTIONS, **_ping_timeouts(any_method), **options}
    server = grpc.aio.server(options=list(all_options.items()))
    health_check = health.aio.HealthServicer()
    for method in handlers:
        _, service, name = method.split("/")
        by_name: dict[str, Any] = {name: grpc.stream_stream_rpc_method_handler(partial(handle, method))}
        server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(service, by_name)])
        await health_check.set(service, health_pb2.HealthCheckResponse.SERVING)
    health_pb2_grpc.add_HealthServicer_to_server(health_check, server)
    return server


def _ping_timeouts(method: str) -> dict[str, int]:
    """Return the options that say how long a connection for this method waits for the answer to a ping.

    Between agents, a ping may queue behind megabytes of a run's data on a slow link. So the wait is long
    there, and each link notices a dead stream by itself.
    """
    is_to_coordinator = method in (COORDINATOR_METHOD, SITE_METHOD, ANALYST_METHOD)
    milliseconds = 10_000 if is_to_coordinator else 600_000
    return {"grpc.keepalive_timeout_ms": milliseconds, "grpc.http2.ping_timeout_ms": milliseconds}


async def _bindable_addresses(address: Address) -> list[Address]:
    """Return those of the host's IP addresses that can be bound, or raise an `InputError` with the cause.

    They are tried with plain sockets first, because gRPC gives no cause when it cannot bind.
    """
    free = []
    for listener in await sockets.listen(address):
        with listener:
            free.append(address if address.ip else Address(listener.getsockname()[0], address.port))
    return free
