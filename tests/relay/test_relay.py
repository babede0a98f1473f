import asyncio
import math
import random
import signal
import socket
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import replace

import grpc
import pytest

from dnadmm.base.address import Address
from dnadmm.net.tls import issuing
from dnadmm.net.tls.bundle import COORDINATOR, RELAY, Bundle, analyst, peer_name
from dnadmm.net.wire.relay import PIECE_BYTES, PIECES, RELAY_METHOD, HungUp, Piece, Request, relayed
from dnadmm.net.wire.streams import BROKEN
from dnadmm.net.wire.transport import PEER_METHOD, REFUSED, Transport
from harness.cluster import DNADMM, Cluster, dnadmm, write_study
from relay.service import WINDOW_BYTES, Relay

DIAL = Request("run", "north", "south", dials=True)
ANSWER = DIAL.counterpart
LOOPBACK = Address("127.0.0.1", 0)


def run(scenario):
    return asyncio.run(asyncio.wait_for(scenario, 60))


@asynccontextmanager
async def pair(members, address, request=DIAL):
    async with (
        relayed(members[request.sender], address, request) as one,
        relayed(members[request.recipient], address, request.counterpart) as other,
    ):
        await asyncio.gather(one.joined(), other.joined())
        yield one, other


async def refusal(transport, address, request):
    """gRPC says INTERNAL where a refusal overtakes the end of the write. Then a member dials again too."""
    for _ in range(5):
        with pytest.raises(grpc.aio.AioRpcError) as caught:
            async with relayed(transport, address, request):
                pass
        if caught.value.code() is not grpc.StatusCode.INTERNAL:
            break
    return caught.value.details() if caught.value.code() is REFUSED else caught.value.code()


async def read_exactly(pipe, size):
    data = bytearray()
    while len(data) < size and (piece := await pipe.read()):
        data += piece
    return bytes(data)


class Recording(Relay):
    """It keeps every message as the relay has it, with the relay's own TLS taken off."""

    seen = bytearray()

    async def _answer(self, context):
        class Tapped:
            def __getattr__(self, name):
                return getattr(context, name)

            async def read(self):
                if isinstance(message := await context.read(), bytes):
                    Recording.seen += message
                return message

        await super()._answer(Tapped())


@pytest.mark.parametrize("inner_tls", [True, False])
def test_the_relay_sees_no_plaintext_of_members_who_know_each_other_by_name(members, serving, inner_tls):
    """Without the members' own TLS the same recording has it all, so the search would find it."""
    secret = b"the gradient of north " * 50
    north, south = (members["north"], members["south"]) if inner_tls else (Transport(), Transport())

    async def echo(context):
        await context.write(await context.read() + peer_name(context).encode())

    async def scenario():
        async with (
            serving(Recording) as address,
            south.serve(LOOPBACK, {PEER_METHOD: echo}) as server,
            pair(members, address) as (dialled, answered),
        ):
            inwards = await asyncio.open_connection(server.host, server.port)
            answering = asyncio.create_task(answered.splice(*inwards))
            async with north.call_over(dialled.splice, "south", PEER_METHOD) as call:
                await call.write(secret)
                answer = await call.read()
            with suppress(*BROKEN):
                await answering
            return answer

    Recording.seen.clear()
    assert run(scenario()) == secret + (b"north" if inner_tls else b"a peer without a certificate")
    assert len(Recording.seen) > 2 * len(secret)
    for plain in (b"gradient", PEER_METHOD.encode(), b"PRI * HTTP/2.0"):
        assert (plain in Recording.seen) != inner_tls


def test_the_relay_cannot_stand_in_for_a_site_or_the_coordinator(members):
    async def who(context):
        await context.write(members["south"].impostor(context, (await context.read()).decode()).encode())

    async def scenario():
        async with members[RELAY].serve(LOOPBACK, {PEER_METHOD: who}) as address:
            assert await members["north"].is_healthy(address, RELAY, 10)
            for name in ("south", "relay", COORDINATOR):
                assert not await members["north"].is_healthy(address, name, 10)
        async with members["south"].serve(LOOPBACK, {PEER_METHOD: who}) as address:
            for name in ("north", "relay", COORDINATOR):
                async with members[RELAY].call(address, "south", PEER_METHOD) as call:
                    await call.write(name.encode())
                    assert await call.read() == RELAY.encode()

    run(scenario())


def test_bytes_cross_whole_and_in_order_both_ways_at_once(members, serving):
    up, down = (random.Random(seed).randbytes(5 * WINDOW_BYTES + seed) for seed in (1, 2))

    async def scenario():
        async with serving() as address, pair(members, address) as (north, south):
            reads = read_exactly(south, len(up)), read_exactly(north, len(down))
            return await asyncio.gather(*reads, north.write(up), south.write(down))

    assert run(scenario())[:2] == [up, down]


def test_what_a_socket_sent_before_its_end_arrives_though_the_other_side_is_writing(members, serving):
    last_words = random.Random(0).randbytes(3 * WINDOW_BYTES)

    async def scenario():
        near, far = socket.socketpair()
        async with serving() as address, pair(members, address) as (north, south):
            splicing = asyncio.create_task(north.splice(*await asyncio.open_connection(sock=near)))
            _, writer = await asyncio.open_connection(sock=far)
            writer.write(last_words)
            writer.write_eof()
            heard = bytearray()
            while piece := await south.read():
                heard += piece
                await south.write(b"a reply that nobody reads")
            splicing.cancel()
            writer.close()
            return heard

    assert run(scenario()) == last_words


def test_a_stranger_is_refused(members, serving, tmp_path):
    issuing.create(tmp_path / "other", ["north"], 30)
    foreign = replace(Bundle.load(tmp_path / "other/north", "north"), ca=members["north"].bundle.ca)

    async def scenario():
        async with serving() as address:
            for stranger in (Transport(foreign), Transport()):
                assert await refusal(stranger, address, DIAL) is grpc.StatusCode.UNAVAILABLE
            async with pair(members, address) as (north, south):
                await north.write(b"still serving")
                assert await south.read() == b"still serving"

    run(scenario())


def test_a_site_that_has_left_the_study_is_refused_though_its_certificate_holds(members, serving):
    async def scenario():
        async with serving(sites=["north", "south"]) as address, pair(members, address):
            for request in (replace(DIAL, sender="east"), replace(DIAL, recipient="east")):
                assert "'east' is not one of" in await refusal(members[request.sender], address, request)

    run(scenario())


def test_a_stream_expires_if_it_waits_too_long_but_not_once_it_is_joined(members, serving, monkeypatch):
    monkeypatch.setattr("relay.service._LONGEST_WAIT", 2.0)

    async def scenario():
        async with serving() as address, pair(members, address) as (north, south):
            async with relayed(members["north"], address, DIAL) as lonely:
                with pytest.raises(HungUp):
                    await lonely.joined()
            await north.write(b"older than that")
            assert await south.read() == b"older than that"

    run(scenario())


def test_a_member_cannot_take_anothers_stream(members, serving, caplog):
    async def scenario():
        async with serving() as address, relayed(members["north"], address, DIAL) as north:
            for claim in (ANSWER, DIAL):
                assert await refusal(members["east"], address, claim) == "its certificate is that of east"
            async with (
                relayed(members["east"], address, replace(ANSWER, sender="east")),
                relayed(members["south"], address, replace(ANSWER, run="another")),
                relayed(members["south"], address, replace(ANSWER, dials=True)),
                relayed(members["south"], address, ANSWER) as south,
            ):
                await asyncio.gather(north.joined(), south.joined())
                await north.write(b"for south")
                assert await south.read() == b"for south"

    run(scenario())
    assert "refused a stream from 'south': its certificate is that of east" in caplog.text


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"sender": COORDINATOR}, "only one site with another"),
        ({"sender": RELAY}, "only one site with another"),
        ({"recipient": COORDINATOR}, "only one site with another"),
        ({"recipient": "north"}, "only one site with another"),
        ({"recipient": "127.0.0.1:22"}, "only one site with another"),
        ({"run": "r" * 1000}, "too long"),
        ({"protocol": 2}, "protocol 2, not 1"),
    ],
)
def test_a_request_that_is_not_for_an_edge_is_refused(members, serving, change, reason):
    async def scenario(request):
        async with serving() as address:
            return await refusal(members[request.sender], address, request)

    assert reason in run(scenario(replace(DIAL, **change)))


def test_a_newer_stream_takes_the_place_of_one_that_waits_but_not_of_one_in_use(members, serving):
    async def scenario():
        async with serving() as address, relayed(members["north"], address, DIAL) as stale:
            async with pair(members, address) as (north, south), pair(members, address):
                await north.write(b"undisturbed")
                assert await south.read() == b"undisturbed"
            with pytest.raises(HungUp):
                await stale.joined()

    run(scenario())


def test_one_end_leaving_ends_the_other(members, serving):
    async def scenario():
        async with serving() as address, relayed(members["south"], address, ANSWER) as south:
            async with relayed(members["north"], address, DIAL):
                await south.joined()
            return await south.read()

    assert run(scenario()) == b""


def test_streams_are_limited_for_each_member_and_in_all_and_freed_when_they_end(members, serving):
    def request(name, number):
        return Request(str(number), name, "east", dials=True)

    async def scenario():
        async with serving(max_streams=3, max_streams_each=2) as address:
            async with AsyncExitStack() as held:
                for number in range(2):
                    await held.enter_async_context(
                        relayed(members["north"], address, request("north", number))
                    )
                assert "2 streams at most" in await refusal(members["north"], address, request("north", 2))
                await held.enter_async_context(relayed(members["south"], address, request("south", 0)))
                assert "is full" in await refusal(members["south"], address, request("south", 1))
            for _ in range(1000):
                with suppress(*BROKEN):
                    async with pair(members, address):
                        return True
            return False

    assert run(scenario())


@pytest.mark.parametrize("joined", [True, False])
def test_a_writer_is_held_up_when_nobody_reads(members, serving, joined):
    """After a fast start, which would have widened a window that could grow."""

    async def scenario():
        async with serving() as address, AsyncExitStack() as held:
            north = await held.enter_async_context(relayed(members["north"], address, DIAL))
            if joined:
                south = await held.enter_async_context(relayed(members["south"], address, ANSWER))
                await south.joined()
                await asyncio.gather(north.write(bytes(2**24)), read_exactly(south, 2**24))
            for pieces in range(2**12):
                writing = asyncio.ensure_future(north.write(bytes(PIECE_BYTES)))
                if not (await asyncio.wait([writing], timeout=1))[0]:
                    writing.cancel()
                    return pieces * PIECE_BYTES
            return math.inf

    beyond_the_relay = 2**25 * joined  # in the window of the member who does not read
    assert run(scenario()) <= WINDOW_BYTES + 4 * PIECE_BYTES + beyond_the_relay


def test_a_piece_that_is_too_large_ends_its_stream_and_is_not_passed_on(members, serving):
    async def scenario():
        async with (
            serving() as address,
            relayed(members["south"], address, ANSWER) as south,
            members["north"].call(address, RELAY, RELAY_METHOD) as call,
        ):
            await call.write(PIECES.encode(Piece(DIAL)))
            await south.joined()
            with suppress(*BROKEN):
                await call.write(PIECES.encode(Piece(data=bytes(2 * PIECE_BYTES))))
            return await south.read()

    assert run(scenario()) == b""


def test_an_analyst_cannot_use_the_relay(members, serving, tmp_path):
    member, folder = analyst("north"), tmp_path / "analyst"
    issuing.sign(tmp_path / "certs", issuing.request(folder, member), member, folder, 30)
    transport = Transport(Bundle.load(folder, member))

    async def scenario():
        async with serving() as address:
            return [
                await refusal(transport, address, replace(DIAL, sender=name)) for name in ("north", member)
            ]

    assert run(scenario()) == [
        "its certificate is that of analyst north",
        "the relay joins only one site with another",
    ]


@pytest.mark.parametrize("keys", [{"target": "y"}, {"analysts": ["ana"]}], ids=["study", "consortium"])
def test_the_command_serves_until_it_is_stopped(members, tmp_path, keys):
    certs = tmp_path / "certs"
    with Cluster(tmp_path) as cluster:
        study = write_study(tmp_path / "study.toml", agents=["north", "south"], **keys)
        options = ["--listen", cluster.address, "--tls", certs / "relay", "--study", study]
        relay = cluster.start([*DNADMM, "relay", *options])
        relay.says(f"the relay listens on {cluster.address}")
        assert dnadmm("probe", cluster.address, "--tls", certs / "relay").returncode == 0

        async def scenario():
            async with pair(members, address := Address.parse(cluster.address)) as (north, _):
                await refusal(members["east"], address, replace(DIAL, sender="east"))
                relay.signal(signal.SIGTERM)
                with suppress(*BROKEN):
                    assert await north.read() == b""

        run(scenario())
        assert relay.status() == 0
        _, joined, refused = relay.output.splitlines()
        assert (joined, "'east' is not one of the agents" in refused) == ("joined north with south", True)


@pytest.mark.parametrize(
    ("options", "error"),
    [(["--listen", "0.0.0.0:0"], "without TLS"), (["--tls", "certs/north"], "not of 'the relay'")],
)
def test_the_command_refuses_to_start_unsafely(members, tmp_path, options, error):
    done = dnadmm("relay", *options, cwd=tmp_path)
    assert (done.returncode, error in done.stderr) == (2, True)
