import asyncio

import grpc
import pytest

from dnadmm.net.tls import issuing
from dnadmm.net.tls.bundle import Bundle, authority


async def ask(port, credentials, server_name, claim):
    target = f"127.0.0.1:{port}"
    options = [("grpc.default_authority", authority(server_name)), ("grpc.enable_http_proxy", 0)]
    if credentials is None:
        channel = grpc.aio.insecure_channel(target, options)
    else:
        channel = grpc.aio.secure_channel(target, credentials, options)
    async with channel:
        try:
            return (await channel.unary_unary("/Test/Who")(claim.encode(), timeout=10)).decode()
        except grpc.aio.AioRpcError as error:
            return error.code()


@pytest.fixture
def call(serve):
    async def calling(server, *arguments):
        async with serve(server) as port:
            return await ask(port, *arguments)

    return lambda *arguments: asyncio.run(calling(*arguments))


@pytest.mark.parametrize("name", ["site-1", "Zürich_2.b", "院" * 63])
def test_a_member_is_known_by_name_as_client_and_as_server(study, call, name):
    (folder,) = issuing.create(study, [name], 30)
    bundle = Bundle.load(folder, name)
    assert call(bundle, bundle.channel_credentials(), name, name) == f"{name}: True"


@pytest.mark.parametrize("claim", ["north", "South", "coordinator", ""])
def test_a_member_does_not_pass_under_another_name(call, north, south, claim):
    assert call(north, south.channel_credentials(), "north", claim) == "south: False"


def test_nobody_is_a_member_without_tls(call):
    assert call(None, None, "north", "south") == "a peer without a certificate: False"


def test_a_client_refuses_a_wrong_foreign_expired_or_plaintext_server(call, north, south, foreign, stale):
    for server, name in [(south, "coordinator"), (foreign, "south"), (stale, "stale"), (None, "south")]:
        assert call(server, north.channel_credentials(), name, "north") == grpc.StatusCode.UNAVAILABLE


def test_a_server_refuses_strangers_and_goes_on_serving(serve, north, south, trusting_foreign, stale):
    strangers = [
        None,
        grpc.ssl_channel_credentials(north.ca),
        trusting_foreign.channel_credentials(),
        stale.channel_credentials(),
    ]

    async def scenario():
        async with serve(north) as port:
            for credentials in strangers:
                assert await ask(port, credentials, "north", "south") == grpc.StatusCode.UNAVAILABLE
            assert await ask(port, south.channel_credentials(), "north", "south") == "south: True"

    asyncio.run(scenario())
