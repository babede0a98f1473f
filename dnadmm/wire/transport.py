"""gRPC servers and channels, with one policy for both: mutual TLS, or loopback, or an explicit waiver."""

import asyncio
import socket
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc

from dnadmm.address import Address
from dnadmm.errors import InputError
from dnadmm.limits import MAX_MESSAGE_BYTES
from dnadmm.tls.bundle import Bundle, authority, is_member, peer_name

PEER_METHOD = "/dnadmm.v1.Peer/Link"
COORDINATOR_METHOD = "/dnadmm.v1.Coordinator/Attend"
REFUSED = grpc.StatusCode.FAILED_PRECONDITION  # with the reason as its details

Context: TypeAlias = "grpc.aio.ServicerContext[bytes, bytes]"
Call: TypeAlias = "grpc.aio.StreamStreamCall[bytes, bytes]"

_BOTH_ENDS = {
    "grpc.max_receive_message_length": MAX_MESSAGE_BYTES,
    "grpc.max_send_message_length": MAX_MESSAGE_BYTES,
    "grpc.keepalive_time_ms": 5_000,
    "grpc.keepalive_timeout_ms": 10_000,
    "grpc.http2.ping_timeout_ms": 10_000,
    "grpc.keepalive_permit_without_calls": 1,
    "grpc.http2.max_pings_without_data": 0,
    "grpc.enable_channelz": 0,
}
_SERVER = _BOTH_ENDS | {
    "grpc.so_reuseport": 0,  # or a second server would silently share the port
    "grpc.http2.min_ping_interval_without_data_ms": 1_000,
    "grpc.max_concurrent_streams": 16,  # on one connection
}
_CLIENT = _BOTH_ENDS | {
    "grpc.enable_http_proxy": 0,
    "grpc.enable_retries": 0,
    "grpc.use_local_subchannel_pool": 1,  # so that a new channel does not inherit an old one's back-off
    "grpc.service_config_disable_resolution": 1,
}


@dataclass(frozen=True)
class Transport:
    bundle: Bundle | None = None
    insecure: bool = False

    def permit(self, address: Address, doing: str) -> None:
        if not (self.bundle or self.insecure or address.is_loopback):
            raise InputError(
                f"refusing to {doing} {address} without TLS: give --tls with a folder from `dnadmm certs`, "
                "or --insecure if everyone on that network may read and forge the traffic",
                public="it has no --tls, and a neighbour is on another machine",
            )

    def impostor(self, context: Context, claimed: str) -> str:
        """Who the caller is, if its certificate shows that it is not who it claims to be."""
        return peer_name(context) if self.bundle and not is_member(context, claimed) else ""

    def channel(self, address: Address, member: str) -> grpc.aio.Channel:
        """To that member, whatever its host is called."""
        self.permit(address, "dial")
        if not self.bundle:
            return grpc.aio.insecure_channel(address.target, list(_CLIENT.items()))
        options = [*_CLIENT.items(), ("grpc.default_authority", authority(member))]
        return grpc.aio.secure_channel(address.target, self.bundle.channel_credentials(), options)

    @asynccontextmanager
    async def call(self, address: Address, member: str, method: str) -> AsyncIterator[Call]:
        """A stream of bytes each way. Each has a new channel, so the host's name is resolved afresh."""
        async with self.channel(address, member) as channel:
            yield channel.stream_stream(method)()

    @asynccontextmanager
    async def serve(
        self, address: Address, method: str, handle: Callable[[Context], Awaitable[None]]
    ) -> AsyncIterator[Address]:
        """Serve one method and the health check. Gives the address with the port that was bound."""

        async def handler(_: Any, context: Context) -> None:
            await handle(context)

        self.permit(address, "listen on")
        _check_free(address)
        _, service, name = method.split("/")
        server, checks = grpc.aio.server(options=list(_SERVER.items())), health.aio.HealthServicer()
        handlers: dict[str, Any] = {name: grpc.stream_stream_rpc_method_handler(handler)}
        server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(service, handlers)])
        health_pb2_grpc.add_HealthServicer_to_server(checks, server)
        await checks.set(service, health_pb2.HealthCheckResponse.SERVING)
        try:
            if self.bundle:
                port = server.add_secure_port(str(address), self.bundle.server_credentials())
            else:
                port = server.add_insecure_port(str(address))
        except RuntimeError:
            raise InputError(f"cannot listen on {address}: choose another address") from None
        await server.start()
        try:
            yield replace(address, port=port)
        finally:
            await asyncio.shield(server.stop(grace=0.2))

    async def is_healthy(self, address: Address, member: str, timeout_seconds: float) -> bool:
        async with self.channel(address, member) as channel:
            try:
                stub: Any = health_pb2_grpc.HealthStub(channel)
                answer = await stub.Check(health_pb2.HealthCheckRequest(), timeout=timeout_seconds)
            except grpc.aio.AioRpcError:
                return False
        return bool(answer.status == health_pb2.HealthCheckResponse.SERVING)


def _check_free(address: Address) -> None:
    """gRPC gives no cause when it cannot bind, and takes binding one of a name's addresses for success."""
    try:
        family, kind, _, _, where = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)[0]
        with socket.socket(family, kind) as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind(where)
    except OSError as error:
        cause = (error.strerror or str(error)).lower()
        raise InputError(f"cannot listen on {address}: {cause}. Choose another address or port") from None
