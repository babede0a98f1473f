import asyncio
import pickle
import socket
import ssl
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.hashes import SHA256

from dnadmm.base.address import Address
from dnadmm.base.errors import InputError
from dnadmm.net.tls import issuing
from dnadmm.net.tls.bundle import Bundle
from dnadmm.net.tls.diagnosis import LastingCause
from dnadmm.net.wire import proxy_history
from dnadmm.net.wire.http_reply import Reply
from dnadmm.net.wire.proxy import PasswordRefusal, Proxy, ProxyError, ProxyRefusal
from dnadmm.net.wire.transport import Transport
from harness.middleboxes import HttpProxy
from tests.services.consortium import on_a_loop, unused

SOUTH = Address("south.test", 7001)
EAST = Address("east.test", 7001)


@pytest.mark.parametrize(
    ("url", "address", "credentials"),
    [
        ("http://proxy.test:3128/", "proxy.test:3128", b""),
        (" proxy.test:3128\n", "proxy.test:3128", b""),
        ("HTTP://proxy.test", "proxy.test:80", b""),
        ("http://[::1]", "[::1]:80", b""),
        ("http://ann@[::1]:8", "[::1]:8", b"ann:"),
        ("http://WARD%5Cann:s%40me%0A@proxy.test:8", "proxy.test:8", b"WARD\\ann:s@me\n"),
        ("http://ann:s@m/e:#?ü@proxy.test:8", "proxy.test:8", "ann:s@m/e:#?ü".encode()),
    ],
)
def test_a_url_is_read_as_people_write_it(url, address, credentials):
    proxy = Proxy.parse(url)
    assert (str(proxy.address), proxy.credentials) == (address, credentials)
    assert "ann" not in f"{proxy} {proxy!r} {Transport(insecure=True, proxy=proxy)}"


@pytest.mark.parametrize(
    "url",
    [
        "https://ann:sesame@proxy.test:8",
        "socks5://ann:sesame@proxy.test:8",
        "http://ann:sesame",
        "http://ann:sesame@",
        "http://ann:sesame@proxy.test:8/proxy.pac",
        "http://ann:sesame@proxy.test:99999",
        "sesame",
    ],
)
def test_a_wrong_url_is_refused_and_not_repeated(url):
    with pytest.raises(InputError, match="--proxy should be http://") as caught:
        Proxy.parse(url)
    assert "sesame" not in str(caught.value)


def test_it_can_go_to_another_process():
    proxy = Proxy.parse("http://ann:sesame@proxy.test:8")
    assert pickle.loads(pickle.dumps(proxy)) == proxy


def test_plaintext_does_not_go_to_a_proxy_on_another_machine():
    with pytest.raises(InputError, match=r"refusing to dial proxy\.test:8 without TLS"):
        Transport(proxy=Proxy.parse("proxy.test:8"))


@pytest.mark.parametrize(
    ("credentials", "answer", "words", "lasting"),
    [
        (b"", b"HTTP/1.1 407 No\r\n\r\n", "wants a user name and password: set DNADMM_PROXY", True),
        (b"ann:sesame", b"HTTP/1.0 401 Not ann:sesame\n\n", "refuses the user name or password", True),
        (b"ann:sesame", b"HTTP/1.1 407 No\r\nProxy-Authenticate: NTLM\r\n\r\n", "other than Basic", True),
        (
            b"",
            b"HTTP/1.1 403 Forbidden\r\n\r\n<html>",
            "refuses a tunnel to south.test:7001 (HTTP 403)",
            True,
        ),
        (b"", b"HTTP/1.1 503 Down\r\n\r\n", "cannot reach south.test:7001 (HTTP 503)", False),
        (b"", b"SSH-2.0-sesame\r\n", "does not answer as an HTTP proxy does", False),
        (b"", b"HTTP/1.1 200 " + b"long" * 5000, "does not answer as an HTTP proxy does", False),
        (b"", b"HTTP/1.1 100 Continue\r\n\r\n" * 2000, "does not answer as an HTTP proxy does", False),
        (b"", b"HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 403 No\r\n\r\n", "(HTTP 403)", True),
        (b"", b"HTTP/1.1 503 Busy\r\nretry-after: 120\r\n\r\n", "asks for a pause of 120 s", False),
        (b"", b"HTTP/1.1 429 Slow down\r\n\r\n", "too many requests", False),
    ],
    ids=range(11),
)
@on_a_loop
async def test_a_proxys_refusal_is_explained(credentials, answer, words, lasting):
    async with HttpProxy(answer=answer) as proxy:
        transport = Transport(insecure=True, proxy=Proxy(proxy.address, credentials))
        with pytest.raises(ProxyError) as caught:
            await transport.is_healthy(SOUTH, "south", 5)
        cause = await transport.diagnose(SOUTH, "south", caught.value)
    assert (words in cause, isinstance(cause, LastingCause), "sesame" in cause) == (True, lasting, False), (
        cause
    )


@on_a_loop
async def test_a_proxy_that_is_not_there():
    transport = Transport(insecure=True, proxy=Proxy(address := unused()))
    assert f"cannot reach the proxy at {address}" in await transport.diagnose(SOUTH, "south")


@pytest.mark.parametrize(
    "interim",
    [b"", b"HTTP/1.1 100 Continue\r\n\r\n", b"HTTP/1.1 102 Wait\n\nHTTP/1.1 103 Hints\r\nLink: </>\r\n\r\n"],
    ids=["none", "one", "two"],
)
@on_a_loop
async def test_what_follows_the_proxys_final_answer_is_the_targets(interim):
    async with HttpProxy(answer=interim + b"HTTP/1.1 200 OK\r\n\r\nfirst") as proxy:
        with await Proxy(proxy.address).tunnel(SOUTH) as connection:
            assert await asyncio.get_running_loop().sock_recv(connection, 99) == b"first"


@pytest.mark.parametrize(
    ("value", "seconds"),
    [
        ("120", 120),
        ("Sun, 06 Nov 1994 08:51:07 GMT", 90),
        ("Sunday, 06-Nov-94 08:51:07 GMT", 90),
        ("Sun Nov  6 08:51:07 1994", 90),
        ("Sun, 06 Nov 1994 08:00:00 GMT", 0),
        ("9" * 5000, 86_400),
        ("-5", 0),
        ("soon", 0),
        ("", 0),
    ],
    ids=range(9),
)
def test_retry_after_is_seconds_or_a_date_by_the_proxys_own_clock(value, seconds):
    head = f"HTTP/1.1 503 Busy\r\nDate: Sun, 06 Nov 1994 08:49:37 GMT\r\nRetry-After: {value}\r\n\r\n"
    assert Reply(503, head).retry_after == seconds


@pytest.fixture
def clock(monkeypatch):
    """The proxy's history is `ahead` of the real time by as many seconds as a test says."""
    clock = SimpleNamespace(ahead=0.0)
    clock.monotonic = lambda: time.monotonic() + clock.ahead
    monkeypatch.setattr(proxy_history, "time", clock)
    return clock


async def error_of(proxy, target=SOUTH):
    with pytest.raises(ProxyError) as caught:
        await proxy.tunnel(target)
    return caught.value


@pytest.mark.parametrize(
    ("credentials", "answer", "seconds", "is_for_every_target"),
    [
        (b"ann:sesame", "407 No", 3600, True),
        (b"ann:sesame", "401 No", 3600, True),
        (b"ann:sesame", "407 No\r\nRetry-After: 1", 3600, True),
        (b"ann:sesame", "407 No\r\nRetry-After: 7200", 7200, True),
        (b"ann:sesame", "403 No", 3600, False),
        (b"", "407 No", 30, True),
        (b"", "403 No", 30, False),
        (b"", "429 Slow down\r\nRetry-After: 120", 120, True),
        (b"", "503 Busy\r\nRetry-After: 120", 120, True),
        (b"", "502 No route\r\nRetry-After: 120", 120, False),
    ],
)
@on_a_loop
async def test_a_proxy_is_left_alone_for_as_long_as_its_answer_calls_for(
    clock, credentials, answer, seconds, is_for_every_target
):
    async with HttpProxy(answer=f"HTTP/1.1 {answer}\r\n\r\n".encode()) as server:
        proxy = Proxy(server.address, credentials)
        first = await error_of(proxy)
        clock.ahead = seconds - 20
        again = await error_of(proxy)
        assert (type(again), str(again), server.connections) == (type(first), str(first), 1)
        await error_of(proxy, EAST)
        assert (EAST not in server.asked) == is_for_every_target
        clock.ahead, server.answer = seconds, b"HTTP/1.1 200 OK\r\n\r\n"
        (await proxy.tunnel(SOUTH)).close()


@on_a_loop
async def test_a_target_that_is_down_holds_nothing_up():
    async with HttpProxy("ann:sesame", names=[EAST.host]) as server:
        proxy = Proxy(server.address, b"ann:sesame")
        for _ in range(2):
            assert "HTTP 503" in str(await error_of(proxy))
        (await proxy.tunnel(EAST)).close()
    assert server.asked == [SOUTH, SOUTH, EAST]


@on_a_loop
async def test_a_password_that_works_is_not_blamed_for_a_forbidden_target(clock):
    async with HttpProxy("ann:sesame", names=[EAST.host], only=EAST) as server:
        proxy = Proxy(server.address, b"ann:sesame")
        (await proxy.tunnel(EAST)).close()
        assert type(await error_of(proxy)) is ProxyRefusal
        clock.ahead = 30
        await error_of(proxy)
    assert server.asked == [EAST, SOUTH, SOUTH]


@pytest.mark.parametrize("has_worked", [False, True])
@on_a_loop
async def test_dials_at_the_same_moment_send_a_bad_password_once_even_from_threads(has_worked):
    async with HttpProxy("ann:sesame", names=[SOUTH.host], delay=0.05) as server:
        proxy = Proxy(server.address, b"ann:sesame")
        if has_worked:
            for connection in await asyncio.gather(*(proxy.tunnel(SOUTH) for _ in range(4))):
                connection.close()
        server.credentials = "ann:changed"
        targets = [Address(SOUTH.host, port) for port in range(7001, 7005)]
        here = [error_of(proxy, target) for target in targets]
        elsewhere = [asyncio.to_thread(asyncio.run, error_of(proxy, target)) for target in targets]
        errors = await asyncio.gather(*here, *elsewhere)
    assert ({type(error) for error in errors}, server.refused) == ({PasswordRefusal}, 1)


@pytest.fixture
def north(tmp_path):
    issuing.create(tmp_path / "certs", ["north"], 30)
    return Bundle.load(tmp_path / "certs/north", "north")


@pytest.fixture
def inspecting(tmp_path):
    """The TLS of a hospital's web filter."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name.from_rfc4514_string("CN=Web Filter")
    draft = x509.CertificateBuilder(name, name, key.public_key(), 1, now - timedelta(1), now + timedelta(1))
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    (tmp_path / "filter.pem").write_bytes(draft.sign(key, SHA256()).public_bytes(pem) + secret)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "filter.pem")
    return context


@pytest.mark.parametrize("shows_certificate", [True, False])
@on_a_loop
async def test_a_proxy_that_inspects_tls_is_named(north, inspecting, shows_certificate):
    listener, tls = socket.create_server(("127.0.0.1", 0)), inspecting if shows_certificate else None
    server = await asyncio.start_server(lambda _, writer: writer.close(), sock=listener, ssl=tls)
    async with server, HttpProxy(names=[SOUTH.host], target=Address(*listener.getsockname())) as proxy:
        cause = await Transport(north, proxy=Proxy(proxy.address)).diagnose(SOUTH, "south")
    assert "the proxy inspects TLS" in cause
    assert ("Web Filter" in cause) == isinstance(cause, LastingCause) == shows_certificate


@on_a_loop
async def test_a_failed_dial_mentions_the_option_if_other_programs_use_a_proxy(monkeypatch):
    monkeypatch.setattr("os.environ", {"no_proxy": "localhost", "http_proxy": ""})
    assert "--proxy" not in await Transport().diagnose(unused(), "south")
    monkeypatch.setattr("os.environ", {"HTTPS_PROXY": "http://ann:sesame@proxy.test:8"})
    cause = await Transport().diagnose(unused(), "south")
    assert cause.endswith("HTTPS_PROXY is set, but is not used: to dial through a proxy, give --proxy")
    assert "sesame" not in cause


@on_a_loop
async def test_a_refusal_of_a_target_that_has_worked_may_be_of_the_password(clock):
    async with HttpProxy(answer=b"HTTP/1.1 200 OK\r\n\r\n") as server:
        proxy = Proxy(server.address, b"ann:sesame")
        (await proxy.tunnel(SOUTH)).close()
        server.answer = b"HTTP/1.1 403 No\r\n\r\n"
        assert "only after an hour" in str(await error_of(proxy))
        clock.ahead = 3000
        await error_of(proxy)
    assert server.connections == 2


@on_a_loop
async def test_when_the_first_dial_fails_the_next_goes_alone():
    history, events = proxy_history.ProxyHistory(), []

    async def dial():
        with suppress(OSError):
            async with history.first_goes_alone(patience=60):
                events.append("asks")
                await asyncio.sleep(0.05)
                events.append("fails")
                raise OSError

    await asyncio.gather(*(dial() for _ in range(4)))
    assert events == ["asks", "fails"] * 4
