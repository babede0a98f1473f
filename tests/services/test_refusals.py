"""Callers that must not get in, and frames that must not be taken. The test plays the other side."""

import asyncio
import contextlib
import socket
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import grpc
import numpy as np
import pytest

from agent_service.link import Link
from agent_service.service import AgentService
from agent_service.settings import ANY_LOOPBACK_PORT, AgentSettings
from agent_service.table import SiteTable
from coordinator.service import Coordinator
from dnadmm.base.address import Address
from dnadmm.net.tls import issuing
from dnadmm.net.tls.bundle import Bundle, authority
from dnadmm.net.wire import PROTOCOL
from dnadmm.net.wire.codec import PEER_MESSAGES, REPORTS
from dnadmm.net.wire.messages import Hello, Join, PeerMessage
from dnadmm.net.wire.transport import COORDINATOR_METHOD, PEER_METHOD, Transport
from dnadmm.privacy.policy import Policy
from dnadmm.protocol.agent import Frame
from dnadmm.protocol.fitting import Evaluations
from dnadmm.study import Study
from harness.cluster import dnadmm, write_study
from harness.sites import cut, simulator
from tests.services.consortium import on_a_loop
from tests.services.sites import entries
from tests.services.study import NAMES, QUICK, X, Y

DATASETS = cut(X, Y, 3)


@pytest.fixture(scope="module")
def certs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certs")
    earlier = datetime.now(UTC) - timedelta(days=3)
    issuing.create(folder / "study", NAMES, 30, now=earlier)
    issuing.create(folder / "foreign", NAMES, 30)
    request = issuing.request(folder / "expired", "b")
    issuing.sign(folder / "study", request, "b", folder / "expired", 1, now=earlier)
    return folder


@contextlib.asynccontextmanager
async def running(certs, folder=None, **options):
    def transport(name):
        return Transport(Bundle.load(certs / "study" / name, name))

    coordinator = Coordinator(Study.parse(QUICK | options), None, transport("coordinator"), None)
    async with coordinator.serve(ANY_LOOPBACK_PORT) as address:
        services = (
            AgentService(
                AgentSettings(name, address, transport=transport(name), state=folder and folder / name),
                SiteTable(dataset, Policy()).prepare,
            )
            for name, dataset in zip(NAMES, DATASETS, strict=True)
        )
        yield coordinator.board, address, asyncio.gather(*(service.run() for service in services))


async def attempt(address, member, method, message, credentials):
    """What the server says, or the kind of error if the handshake fails."""
    options = [("grpc.default_authority", authority(member)), ("grpc.enable_http_proxy", 0)]
    channel = (
        grpc.aio.secure_channel(str(address), credentials, options)
        if credentials
        else grpc.aio.insecure_channel(str(address), options)
    )
    async with channel:
        try:
            return [answer async for answer in channel.stream_stream(method)(iter([message]), timeout=20)]
        except grpc.aio.AioRpcError as error:
            return (
                error.details() if error.code() is grpc.StatusCode.FAILED_PRECONDITION else error.code().name
            )


def test_strangers_and_impostors_are_refused_and_do_not_disturb_the_run(certs, caplog, tmp_path):
    ca = (certs / "study/a/ca.pem").read_bytes()

    def holding(folder):
        return grpc.ssl_channel_credentials(
            ca, *((certs / folder / f).read_bytes() for f in ("key.pem", "cert.pem"))
        )

    async def run():
        async with running(certs, tmp_path, pace=0.1) as (board, coordinator, outcomes):
            for _ in range(3000):
                if not board.history:
                    await asyncio.sleep(0.02)
            a, hello = Address.parse(board.sites["a"].address), Hello(PROTOCOL, 1, "b", "a", "new")

            def to_a(credentials, run=board.run, **changes):
                message = PEER_MESSAGES.encode(PeerMessage(run, replace(hello, **changes)))
                return attempt(a, "a", PEER_METHOD, message, credentials)

            def to_coordinator(credentials, protocol=PROTOCOL):
                join = REPORTS.encode(Join(protocol, "b", "", "new", ""))
                return attempt(coordinator, "coordinator", COORDINATOR_METHOD, join, credentials)

            outsiders = [None, grpc.ssl_channel_credentials(ca), holding("foreign/b"), holding("expired")]
            attempts = [
                *((knock(who), "UNAVAILABLE") for who in outsiders for knock in (to_a, to_coordinator)),
                (to_a(holding("study/c")), "its certificate is that of c"),
                (to_coordinator(holding("study/c")), "its certificate is that of c"),
                (to_a(holding("study/c"), sender="c"), "it is not a neighbour of a"),
                (to_a(holding("study/b"), run="other"), "it is from another run"),
                (to_a(holding("study/b"), protocol=99), "it speaks protocol 99"),
                (to_coordinator(holding("study/b"), protocol=99), "it speaks protocol 99"),
                (attempt(a, "c", PEER_METHOD, b"", holding("study/b")), "UNAVAILABLE"),  # a cannot pose as c
            ]
            answers = await asyncio.gather(*(knock for knock, _ in attempts))
            assert [
                answer[: len(expected)] for answer, (_, expected) in zip(answers, attempts, strict=True)
            ] == [expected for _, expected in attempts]
            return await outcomes

    undisturbed = simulator(DATASETS, topology="path", l1=QUICK["l1"]).run()
    for outcome in asyncio.run(run()):
        assert (outcome.answer.rounds, outcome.answer.coefficients) == (
            undisturbed.rounds,
            undisturbed.coefficients,
        )
    assert "refused a stream from 'b': it speaks protocol 99" in caplog.text
    assert sorted(line["caller"] for line in entries(tmp_path / "a", "refused caller")) == list("bbbc")


@pytest.mark.parametrize(
    ("caller", "cause"),
    [
        ("study/b", None),
        ("expired", "the TLS handshake failed"),
        ("foreign/b", "the TLS handshake failed"),
        (None, "it does not use TLS"),
    ],
)
@on_a_loop
async def test_the_coordinator_logs_once_whom_it_turns_away(certs, caplog, caller, cause):
    files = caller and [(certs / caller / file).read_bytes() for file in ("ca.pem", "cert.pem", "key.pem")]
    calling = Transport(files and Bundle("b", *files, certs / caller))
    transport = Transport(Bundle.load(certs / "study/coordinator", "coordinator"))
    async with Coordinator(Study.parse(QUICK), None, transport, None).serve(ANY_LOOPBACK_PORT) as address:
        socket.create_connection((address.host, address.port)).close()  # as a load balancer does
        assert [await calling.is_healthy(address, "coordinator", 20) for _ in range(3)] == [not cause] * 3
        assert cause or not await calling.diagnose(address, "coordinator")
    assert len(caplog.messages) == bool(cause)
    assert not cause or f"turned away a caller at 127.0.0.1: {cause}" in caplog.text


def with_nan(frame):
    own, nan = frame.payload.each[0], np.float64("nan")
    return replace(frame, payload=Evaluations((replace(own, gradients=own.gradients * nan),)))


def too_short(frame):
    own = frame.payload.each[0]
    return replace(frame, payload=Evaluations((replace(own, gradients=own.gradients[:, 1:]),)))


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda frame: replace(frame, vectors=frame.vectors[:-8]), "a frame of the wrong size"),
        (lambda frame: replace(frame, vectors=np.full(41, np.inf).tobytes()), "a value that is not finite"),
        (with_nan, "a sum that is out of turn, of the wrong size or not finite"),
        (too_short, "a sum that is out of turn, of the wrong size or not finite"),
        (lambda frame: replace(frame, payload=None), "a sum that is out of turn"),
        (lambda frame: replace(frame, round=frame.round + 5), "a frame out of turn"),
        (lambda frame: PEER_MESSAGES.encode(PeerMessage("another", frame)), "a frame from another run"),
        (lambda frame: b"\xff\xff\xff", "a message that cannot be read"),
    ],
)
def test_a_bad_frame_ends_the_run_and_names_its_sender(certs, monkeypatch, spoil, fault):
    send = Link.send

    def spoiling(link, content):
        if link.hello.sender == "c" and isinstance(content, Frame) and content.vectors and content.payload:
            content = spoil(content)
        return link._outbox.put(content) if isinstance(content, bytes) else send(link, content)

    async def run():
        async with running(certs) as (_, _, outcomes):
            return await outcomes

    monkeypatch.setattr(Link, "send", spoiling)
    for outcome in asyncio.run(run()):
        assert (outcome.answer, outcome.ending.site, outcome.ending.exit()) == (None, "c", 4)
        assert outcome.ending.reason.startswith(f"c sent {fault}")


@pytest.mark.slow
def test_tls_that_does_not_match_gets_a_plain_diagnosis(cluster, certs):
    cluster.coordinator("--tls", certs / "study/coordinator", **QUICK).says("listens")
    diagnoses = {
        "uses TLS and this side does not": cluster.agent("b"),
        "is from another CA": cluster.agent("b", "--tls", certs / "foreign/b"),
        "expired on": cluster.agent("b", "--tls", certs / "expired"),
        "is the certificate of 'a', not of 'b'": cluster.agent("b", "--tls", certs / "study/a"),
    }
    for diagnosis, agent in diagnoses.items():
        assert (agent.status(), diagnosis in agent.output) == (2, True), agent.output
    assert dnadmm("probe", cluster.address, "--tls", certs / "study/coordinator").returncode == 0


@pytest.mark.slow
def test_an_agent_with_tls_never_falls_back_to_plaintext(cluster, certs):
    cluster.coordinator(**QUICK).says("listens")
    agent = cluster.agent("b", "--tls", certs / "study/b")
    assert (agent.status(), "does not use TLS and this side does" in agent.output) == (2, True)
    assert cluster.board()["sites"]["b"]["state"] == "awaited"


@pytest.mark.slow
def test_listening_beyond_loopback_without_tls_is_refused_at_the_start(cluster):
    study = write_study(cluster.folder / "study.toml", **QUICK)
    agent, coordinator = (
        cluster.agent("a", "--listen", "0.0.0.0:0"),
        dnadmm("coordinator", study, "--listen", "[::]:0"),
    )
    assert (agent.status(), coordinator.returncode) == (2, 2)
    assert "refusing to listen on 0.0.0.0:0 without TLS" in agent.output
    assert "--insecure" in coordinator.stderr
