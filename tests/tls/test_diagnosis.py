import asyncio
import re
import socket

import pytest

from dnadmm.net.tls import diagnosis
from dnadmm.net.tls.diagnosis import diagnose


@pytest.fixture
def examine(serve):
    async def examining(server, client, expected):
        async with serve(server) as port:
            return await diagnose("127.0.0.1", port, client, expected)

    return lambda *arguments: asyncio.run(examining(*arguments))


@pytest.fixture(params=["plaintext", "tls"])
def client(request, north):
    return north if request.param == "tls" else None


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(diagnosis, "_STEP_SECONDS", 0.3)


def test_a_sound_link_has_no_diagnosis(examine, north, south):
    assert examine(south, north, "south") is None
    assert examine(None, None, "south") is None


@pytest.mark.parametrize(
    ("server", "dialler", "expected", "message"),
    [
        (None, "north", "south", "'south' at 127.0.0.1:.* does not use TLS and this side does"),
        ("south", None, "south", "uses TLS and this side does not"),
        ("foreign", "north", "south", "is from another CA"),
        ("stale", "north", "stale", r"certificate of 'stale' at .* expired on \d{4}-.*clock"),
        ("south", "north", "coordinator", "expected the coordinator at .* names 'south'"),
        ("north", "trusting_foreign", "north", "refuses the certificate of 'south'"),
        ("north", "stale", "north", "certificate of 'stale' expired on"),
    ],
)
def test_a_tls_fault_is_named(request, examine, server, dialler, expected, message):
    bundles = [name and request.getfixturevalue(name) for name in (server, dialler)]
    assert re.search(message, examine(*bundles, expected))


def test_a_host_name_that_does_not_resolve(monkeypatch):
    def resolve(*_):
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

    monkeypatch.setattr(socket, "getaddrinfo", resolve)
    assert "does not resolve" in asyncio.run(diagnose("south.invalid", 7000, None, "south"))


def test_a_port_at_which_nothing_listens(client):
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        assert "nothing listens" in asyncio.run(diagnose(*held.getsockname(), client, "south"))


def test_a_host_that_drops_packets(monkeypatch, impatient):
    async def never(*_):
        await asyncio.Event().wait()

    monkeypatch.setattr(asyncio.BaseEventLoop, "create_connection", never)
    assert "no answer from 'south' at [::1]:7000" in asyncio.run(diagnose("[::1]", 7000, None, "south"))


def test_a_frozen_server(client, impatient):
    with socket.create_server(("127.0.0.1", 0)) as frozen:
        assert "does not answer" in asyncio.run(diagnose(*frozen.getsockname(), client, "south"))


@pytest.mark.parametrize("reply", [b"HTTP/1.1 400 Bad Request\r\n\r\n", b""])
def test_another_protocol_is_named_but_hanging_up_proves_nothing(client, reply):
    class Answer(asyncio.Protocol):
        def connection_made(self, transport):
            self.transport = transport

        def data_received(self, data):
            self.transport.write(reply)
            self.transport.close()

    async def scenario():
        async with await asyncio.get_running_loop().create_server(Answer, "127.0.0.1", 0) as server:
            return await diagnose(*server.sockets[0].getsockname(), client, "south")

    found = asyncio.run(scenario())
    assert "not gRPC" in found if reply else found is None


def test_a_probe_that_cannot_run_does_not_raise(examine, north, south):
    (north.folder / "key.pem").unlink()
    assert examine(south, north, "south") is None
