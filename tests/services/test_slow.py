"""Slow links and slow sites are waited for. Those that get nowhere are not."""

import logging
import time

import pytest

from agent_service import coordinator_client, driver, link, routes
from agent_service.silence import Silence
from dnadmm.net.wire.codec import PEER_MESSAGES, Malformed
from dnadmm.net.wire.fragments import Assembly, in_fragments
from dnadmm.net.wire.messages import Fragment, PeerMessage
from dnadmm.protocol.agent import Frame
from dnadmm.protocol.node import Node
from harness.middleboxes import Tunnel
from tests.services.consortium import Consortium, on_a_loop, until, unused

pytestmark = pytest.mark.usefixtures("no_stray_errors")

WIDE = {
    "columns": 400,
    "rows": 1000,
    "share_curvature": True,
    "l1": 0.0,
    "l2": 0.1,
}  # a Hessian of 640 kB at least


async def through_a_tunnel(sites, tunnel, peer_timeout):
    tunnel.target = unused()
    await sites.enter_async_context(tunnel)
    sites.start("a", listen=tunnel.target, advertise=tunnel.address, peer_timeout=peer_timeout)
    sites.start("b", outbound_only=True, peer_timeout=peer_timeout)


@on_a_loop
async def test_a_message_may_take_longer_than_every_timeout(monkeypatch, caplog):
    monkeypatch.setattr(link, "_PATIENCE", 2.0)
    async with Consortium("ab", **WIDE) as sites:
        await through_a_tunnel(sites, tunnel := Tunnel(rate=200_000), peer_timeout=2)
        outcomes = [await agent for agent in sites.agents.values()]
    assert [outcome.ending.exit() for outcome in outcomes] == [0, 0]
    assert (tunnel.connections, len(tunnel.seen) > 3 * tunnel.rate) == (1, True)
    assert "did not confirm" not in caplog.text


@on_a_loop
async def test_a_link_that_is_always_cut_too_soon_times_out_and_says_why(caplog):
    async with Consortium("ab", **WIDE) as sites:
        await through_a_tunnel(sites, Tunnel(rate=500_000, most=300_000), peer_timeout=2)
        endings = await sites.endings()
    assert [ending.exit() for ending in endings] == [4, 4]
    assert "link" in endings[0].reason
    assert all(f"the link to {name} was cut 4 times in one round" in caplog.text for name in "ab")
    assert "262,144 bytes into a message of" in caplog.text
    assert "the connection broke (" in caplog.text


@on_a_loop
async def test_such_a_link_gives_way_to_the_relay_for_good(monkeypatch):
    monkeypatch.setattr(routes, "_LOOK_AGAIN", 0.5)
    async with Consortium("ab", relay=str(unused()), pace=0.2, **WIDE) as sites, sites.relay():
        await through_a_tunnel(sites, tunnel := Tunnel(most=300_000), peer_timeout=10)
        assert [ending.exit() for ending in await sites.endings()] == [0, 0]
    assert (sites.routes("relayed"), tunnel.connections < 5) == ({"ab", "ba"}, True)


@pytest.mark.slow
@pytest.mark.parametrize("relayed", [False, True])
@on_a_loop
async def test_a_connection_that_dies_in_silence_is_replaced(monkeypatch, relayed):
    monkeypatch.setattr(link, "_PATIENCE", 1.5)
    async with Tunnel(unused()) as tunnel, Consortium("ab", pace=0.1, relay=str(tunnel.address)) as sites:
        if relayed:
            await sites.enter_async_context(sites.relay(tunnel.target))
            sites.start("a", outbound_only=True)
        else:
            sites.start("a", listen=tunnel.target, advertise=tunnel.address)
        sites.start("b", outbound_only=True)
        await sites.reaches(1)
        tunnel.swallow()
        await sites.assert_pooled()
    assert tunnel.connections == (4 if relayed else 2)


@pytest.mark.slow
@on_a_loop
async def test_a_site_that_computes_past_the_timeout_says_so_even_on_a_new_stream(monkeypatch, caplog):
    step = Node.step

    def slow(node):
        time.sleep(8 * (node._run.place.name == "b" and node._run.rounds == 9))
        step(node)

    monkeypatch.setattr(Node, "step", slow)
    monkeypatch.setattr(link, "_PATIENCE", 1.5)
    caplog.set_level(logging.INFO, "dnadmm")
    async with Consortium("ab") as sites:
        await through_a_tunnel(sites, tunnel := Tunnel(), peer_timeout=3)
        await until(lambda: sites.board.sites["b"].metrics.working)
        tunnel.swallow()
        await sites.assert_pooled()
    assert "waiting for b (working)" in caplog.text


@on_a_loop
async def test_a_published_model_reaches_the_coordinator_over_a_slow_link(monkeypatch):
    monkeypatch.setattr(coordinator_client, "_LEAVING_SECONDS", 0.5)
    monkeypatch.setattr(coordinator_client, "_BYTES_PER_EXTRA_WAIT", 1000)
    async with Consortium("a", columns=200, rows=900, publish=True, l1=0.0) as sites:
        async with Tunnel(sites.address, rate=4000) as tunnel:
            sites.start("a", coordinator=tunnel.address)
            await sites.endings()
        assert len(sites.board.model.coefficients) == 200


@on_a_loop
async def test_an_agent_of_the_first_revision_is_sent_whole_messages(monkeypatch):
    monkeypatch.setattr(driver, "REVISION", 0)
    monkeypatch.delattr(Assembly, "add")
    async with Consortium("ab", **WIDE | {"columns": 150}) as sites:
        sites.start("ab")
        assert [ending.exit() for ending in await sites.endings()] == [0, 0]


def receive(silence, fragments):
    """On a new stream, one a second."""
    silence.new_stream()
    for _ in range(fragments):
        silence.tick(1)
        silence.fragment(100)
    return silence.seconds


def test_repeating_is_excused_only_until_the_stream_is_cut_short_again():
    silence = Silence()
    assert [receive(silence, fragments) for fragments in (5, 4, 5, 0, 6, 0)] == [0, 0, 4, 9, 0, 0]


def test_fragments_make_the_message_again():
    message, assembly = PeerMessage("run", Frame(0, 1, bytes(range(256)) * 1000, None)), Assembly()
    fragments = [
        PEER_MESSAGES.decode(data).content for data in in_fragments("run", PEER_MESSAGES.encode(message))
    ]
    assert [assembly.add(fragment) for fragment in fragments * 2] == [None, None, None, message] * 2


@pytest.mark.slow
@pytest.mark.parametrize("fragments", [[(b"", 1)], [(b"ab", 1)], [(b"a", 2**40)], [(b"a", 3), (b"b", 2)]])
def test_fragments_that_do_not_add_up_are_refused(fragments):
    assembly = Assembly()
    with pytest.raises(Malformed):
        list(map(assembly.add, (Fragment(*fragment) for fragment in fragments)))
