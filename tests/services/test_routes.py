"""How an edge is made, and who is named when it cannot be. An unused address stands for a closed port."""

import asyncio
import random
import socket
import threading
from contextlib import AsyncExitStack
from pathlib import Path

import pytest

from agent_service import routes
from coordinator import complaints
from dnadmm.base.address import Address
from dnadmm.base.errors import InputError
from dnadmm.net.wire.proxy import Proxy
from harness.middleboxes import HttpProxy, Tunnel
from harness.sites import simulator
from tests.services.consortium import Consortium, on_a_loop, until, unused

pytestmark = pytest.mark.usefixtures("no_stray_errors")


@on_a_loop
async def test_if_one_direction_fails_the_other_end_dials():
    async with Consortium("abc", topology="path") as sites:
        sites.start("a", advertise=unused(), peer_timeout=5)
        sites.start("bc", peer_timeout=5)
        await sites.assert_pooled()
    assert (sites.routes("dialled"), sites.board.generation) == ({"ab", "cb"}, 1)


@on_a_loop
async def test_only_the_edges_that_neither_end_can_dial_are_relayed(tmp_path):
    async with Consortium("abcd", tmp_path, topology="ring", relay=str(unused())) as sites, sites.relay():
        sites.start("a", peer_timeout=8)
        sites.start("bc", outbound_only=True, peer_timeout=8)
        sites.start("d", advertise=unused(), peer_timeout=8)
        await sites.assert_pooled()
    assert (sites.routes("dialled"), sites.routes("relayed")) == ({"ba", "da"}, {"bc", "cb", "cd", "dc"})


@pytest.mark.slow
@pytest.mark.parametrize("masked", [False, True])
@on_a_loop
async def test_a_relay_that_comes_late_and_restarts_is_only_a_broken_link(tmp_path, masked):
    async with Consortium(
        "abc", tmp_path, relay=str(unused()), masked=masked, pace=0.25 if masked else 0.1
    ) as sites:
        sites.start("abc", outbound_only=True)
        await until(lambda: sites.board.started)
        async with sites.relay():
            await sites.reaches(2)
        await until(lambda: sites.routes("links_down"))
        async with sites.relay():
            model = await sites.assert_pooled()
    undisturbed = simulator(list(sites.data.values()), l1=0.01, masked=masked).run()
    assert (model.rounds, len(sites.routes("relayed"))) == (undisturbed.rounds, 4 if masked else 6)


@on_a_loop
async def test_a_relayed_link_turns_direct_when_the_port_opens(monkeypatch):
    monkeypatch.setattr(routes, "_LOOK_AGAIN", 1.0)
    port = unused()
    async with (
        Consortium("ab", relay=str(unused()), pace=0.3) as sites,
        sites.relay(),
        Tunnel(unused()) as gate,
    ):
        sites.start("a", listen=port, advertise=gate.address, peer_timeout=5)
        sites.start("b", outbound_only=True, peer_timeout=5)
        await until(lambda: sites.routes("relayed"))
        gate.target = port
        await sites.assert_pooled()
    assert (sites.routes("dialled"), sites.routes("relayed")) == ({"ba"}, set())


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@on_a_loop
async def test_ways_that_open_close_and_cross_at_random_change_nothing(monkeypatch, seed):
    monkeypatch.setattr(routes, "_HEAD_START", 0.01)
    monkeypatch.setattr(routes, "_LOOK_AGAIN", 0.5)
    rng, ports = random.Random(seed), {name: unused() for name in ("a", "b", "c", "relay")}
    async with AsyncExitStack() as stack:
        gates = {name: await stack.enter_async_context(Tunnel(port)) for name, port in ports.items()}
        sites = await stack.enter_async_context(
            Consortium("abc", relay=str(gates["relay"].address), pace=0.1)
        )
        await stack.enter_async_context(sites.relay(ports["relay"]))
        for name in "abc":
            sites.start(name, listen=ports[name], advertise=gates[name].address, peer_timeout=30)
        while not sites.board.ending:
            name = rng.choice(list(gates))
            gates[name].target = rng.choice([ports[name], None])
            gates[name].cut()
            await asyncio.sleep(rng.uniform(0, 0.2))
        for name, gate in gates.items():
            gate.target = ports[name]
        model = await sites.assert_pooled()
    undisturbed = simulator(list(sites.data.values()), l1=0.01).run()
    assert (model.rounds, model.coefficients) == (undisturbed.rounds, undisturbed.coefficients)
    assert sum(gate.connections for gate in gates.values()) > 10


@on_a_loop
async def test_inside_the_relay_names_are_checked_as_on_a_direct_link(tmp_path, monkeypatch, caplog):
    """Where b expects a, the pipe leads to c."""
    elsewhere, connect = unused(), routes.sockets.connect
    async with Consortium("abc", tmp_path, topology="path", relay=str(unused())) as sites, sites.relay():
        own = unused()
        monkeypatch.setattr(routes.sockets, "connect", lambda to: connect(elsewhere if to == own else to))
        sites.start("a", outbound_only=True, listen=own)
        sites.start("b", outbound_only=True)
        sites.start("c", outbound_only=True, listen=elsewhere)
        await until(lambda: "the relay reaches 'a', but no link comes of it" in caplog.text)
        await until(lambda: sites.routes("relayed") == {"bc", "cb"})
    assert "refused a stream" not in caplog.text  # the handshake failed first


@pytest.mark.slow
@pytest.mark.parametrize(
    "study",
    [
        {"topology": "ring"},
        {"topology": "ring", "masked": True},
        {"topology": "path", "on_loss": "continue", "min_agents": 2},
    ],
    ids=str,
)
@on_a_loop
async def test_the_run_goes_round_a_closed_port_with_every_site(study):
    async with Consortium("abc", **study) as sites:
        sites.start("a", outbound_only=True, peer_timeout=2)
        sites.start("b", advertise=unused(), peer_timeout=2)
        sites.start("c", peer_timeout=2)
        await sites.assert_pooled()
    assert (sites.board.broken, sites.board.edges) == ([("a", "b")], [("a", "c"), ("b", "c")])


@pytest.mark.slow
@on_a_loop
async def test_going_round_does_not_wait_for_the_timeout(monkeypatch):
    monkeypatch.setattr(complaints, "_CONFIRM_EARLY_AFTER", 1.0)
    async with Consortium("abc") as sites:
        sites.start("a", outbound_only=True)
        sites.start("b", advertise=unused())
        sites.start("c")
        await sites.assert_pooled()


@on_a_loop
async def test_if_the_studys_own_graph_falls_apart_everyone_names_the_closed_port():
    async with Consortium("abc", topology="path") as sites:
        sites.start("a", outbound_only=True, peer_timeout=1)
        sites.start("b", advertise=(closed := unused()), peer_timeout=1)
        sites.start("c", peer_timeout=1)
        (ending,) = set(await sites.endings())
    assert (ending.site, ending.exit()) == ("b", 4)
    assert f"no working link with a: check that it accepts connections at {closed}" in ending.reason


@on_a_loop
async def test_a_missing_relay_is_named_and_no_site_is(caplog):
    async with Consortium("abc", relay=str(unused()), on_loss="continue", min_agents=1) as sites:
        sites.start("abc", outbound_only=True, peer_timeout=4)
        (ending,) = set(await sites.endings())
    assert (ending.site, ending.exit()) == ("", 4)
    assert ending.reason.startswith(f"a, b, c cannot reach the relay at {sites.study.relay}")
    assert f"nothing listens for the relay at {sites.study.relay}" in caplog.text


@pytest.mark.slow
@on_a_loop
async def test_a_site_that_alone_cannot_reach_the_relay_or_whose_proxy_refuses_is_named():
    for relay, words in ((str(unused()), "it cannot reach the relay"), (None, "its own proxy refuses")):
        async with Consortium("ab", relay=relay) as sites, HttpProxy(only=sites.address) as proxy:
            if relay:
                await sites.enter_async_context(sites.relay())
            sites.start("a", peer_timeout=2)
            sites.start("b", Proxy(proxy.address), outbound_only=True, peer_timeout=2)
            (ending,) = set(await sites.endings())
        assert (ending.site, words in ending.reason) == ("b", True), ending


@on_a_loop
async def test_with_no_relay_sites_that_all_only_dial_are_told_of_one():
    async with Consortium("ab") as sites:
        sites.start("ab", outbound_only=True)
        (ending,) = set(await sites.endings())
    assert (ending.exit(), "must name a relay" in ending.reason) == (2, True)


@pytest.fixture
def known_names(monkeypatch):
    """Names that only the system knows, as through NSS."""
    names, resolve = {}, socket.getaddrinfo

    def getaddrinfo(host, *rest, **named):
        return [entry for each in names.get(host, [host]) for entry in resolve(each, *rest, **named)]

    monkeypatch.setattr(socket, "getaddrinfo", getaddrinfo)
    return names


@on_a_loop
async def test_a_name_that_only_the_system_resolves_is_dialled_and_listened_on(tmp_path, known_names):
    known_names |= {"organiser.test": ["::1", "127.0.0.2", "127.0.0.1"], "a.test": ["127.0.0.1"]}
    async with Consortium("ab", tmp_path) as sites:
        coordinator = Address("organiser.test", sites.address.port)
        sites.start("a", coordinator=coordinator, listen=Address("a.test", 0))
        sites.start("b", coordinator=coordinator, outbound_only=True)
        await sites.assert_pooled()


@on_a_loop
async def test_an_advertised_address_must_lead_to_a_listener_on_loopback(tmp_path, known_names):
    known_names["a.test"], own = ["127.0.0.1"], unused()
    async with Consortium("ab", tmp_path) as sites, Tunnel(own) as forwarder:
        for listen in ({}, {"listen": own}):
            sites.start("a", advertise=Address("a.test", unused().port), **listen)
            with pytest.raises(InputError, match=r"listens only on loopback.*give --listen"):
                await sites.agents["a"]
        sites.start("a", listen=own, advertise=Address("a.test", forwarder.address.port))
        sites.start("b", outbound_only=True)
        await sites.assert_pooled()


@on_a_loop
async def test_runs_in_one_process_leave_no_task_thread_or_socket_behind(tmp_path):
    def held():
        rounds = [thread for thread in threading.enumerate() if thread.name == "rounds"]
        return len(asyncio.all_tasks()), len(rounds), len(list(Path("/proc/self/fd").iterdir()))

    async def run(number):
        sites = Consortium("abc", tmp_path / str(number), relay=str(unused()))
        async with sites, sites.relay(), HttpProxy() as proxy:
            sites.start("abc", Proxy(proxy.address), outbound_only=True)
            await sites.assert_pooled()

    own_tasks = len(asyncio.all_tasks())  # before Python 3.12, the time limit is one more
    await run(0)
    await asyncio.sleep(0.5)
    before = held()
    for number in (1, 2):
        await run(number)
    async with asyncio.timeout(5):
        await until(lambda: all(now <= then for now, then in zip(held(), before, strict=True)))
    assert before[:2] == (own_tasks, 0)
