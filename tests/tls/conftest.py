from contextlib import asynccontextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import grpc
import pytest

from dnadmm.net.tls import issuing
from dnadmm.net.tls.bundle import Bundle, is_member, peer_name


@pytest.fixture
def study(tmp_path):
    """Bundles for `north`, `south` and the coordinator, and one for `stale` that has expired."""
    folder = tmp_path / "study"
    issuing.create(folder, ["north", "south"], 400, now=datetime.now(UTC) - timedelta(days=100))
    issuing.create(folder, ["stale"], 30, now=datetime.now(UTC) - timedelta(days=100))
    return folder


@pytest.fixture
def north(study):
    return Bundle.load(study / "north", "north")


@pytest.fixture
def south(study):
    return Bundle.load(study / "south", "south")


@pytest.fixture
def stale(study):
    """What a process holds once its certificate has expired under it."""
    files = [(study / "stale" / file).read_bytes() for file in ("ca.pem", "cert.pem", "key.pem")]
    return Bundle("stale", *files, study / "stale")


@pytest.fixture
def foreign(tmp_path):
    """The `south` of another study."""
    issuing.create(tmp_path / "other", ["south"], 30)
    return Bundle.load(tmp_path / "other" / "south", "south")


@pytest.fixture
def trusting_foreign(foreign, north):
    """It accepts this study's servers, so that it is they who refuse."""
    return replace(foreign, ca=north.ca)


@pytest.fixture
def serve():
    """A loopback server whose one method takes a name, and says who calls and whether it is that member."""

    async def who(claim, context):
        return f"{peer_name(context)}: {is_member(context, claim.decode())}".encode()

    @asynccontextmanager
    async def serving(bundle):
        handler = grpc.method_handlers_generic_handler(
            "Test", {"Who": grpc.unary_unary_rpc_method_handler(who)}
        )
        server = grpc.aio.server(handlers=[handler], options=[("grpc.so_reuseport", 0)])
        if bundle is None:
            port = server.add_insecure_port("127.0.0.1:0")
        else:
            port = server.add_secure_port("127.0.0.1:0", bundle.server_credentials())
        await server.start()
        try:
            yield port
        finally:
            await server.stop(None)

    return serving
