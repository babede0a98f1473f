"""Agents that leave only through a proxy, which alone can resolve the others' names."""

import asyncio

import pytest

from dnadmm.base.address import Address
from dnadmm.net.wire.proxy import Proxy
from harness.cluster import DNADMM
from harness.middleboxes import HttpProxy
from tests.services.consortium import Consortium, on_a_loop, until, unused
from tests.services.study import QUICK


@on_a_loop
async def test_the_coordinator_a_neighbour_and_the_relay_are_all_reached_through_it(tmp_path):
    sites, listen = Consortium("abc", tmp_path, topology="path", relay=str(unused())), unused()
    async with sites, sites.relay(), HttpProxy("ann:sesame", names=["organiser.test"]) as proxy:
        organiser = Address("organiser.test", sites.address.port)
        sites.start("a", listen=listen)
        sites.start("b", Proxy(proxy.address, b"ann:sesame"), coordinator=organiser, outbound_only=True)
        sites.start("c", outbound_only=True)
        await sites.assert_pooled()
    assert set(proxy.asked) == {organiser, listen, Address.parse(sites.study.relay)}
    assert b"dnadmm.v1" not in proxy.seen


@on_a_loop
async def test_a_password_that_expires_in_mid_run_is_sent_once_for_all_links_and_the_relay(tmp_path, caplog):
    sites = Consortium("abcd", tmp_path, topology="complete", relay=str(unused()), pace=0.2)
    async with sites, sites.relay(), HttpProxy("ann:sesame", delay=0.05) as proxy:
        sites.start("a")
        sites.start("bc", outbound_only=True)
        sites.start("d", Proxy(proxy.address, b"ann:sesame"), outbound_only=True)
        await sites.reaches(2)
        proxy.credentials = "ann:changed"
        proxy.cut()
        await until(lambda: caplog.text.count("refuses the user name or password") >= 4)  # one for each way
    assert proxy.refused == 1


@pytest.mark.slow
@on_a_loop
async def test_the_commands_take_a_password_from_the_variable_and_write_it_nowhere(cluster):
    cluster.coordinator("--stay", **QUICK | {"agents": ["a"]}).says("listens")
    async with HttpProxy("ann:sesame") as proxy:

        def signed(password):
            return ["env", f"DNADMM_PROXY=http://ann:{password}@{proxy.address}"]

        wrong = cluster.agent("a", prefix=signed("sesamoid"))
        assert (await asyncio.to_thread(wrong.status), proxy.connections) == (2, 1)
        assert f"the proxy at {proxy.address} refuses the user name or password" in wrong.output
        probes = [
            cluster.start([*signed(word), *DNADMM, "probe", cluster.address]) for word in ("sesame", "")
        ]
        right = cluster.agent("a", prefix=signed("sesame"))
        assert [await asyncio.to_thread(each.status) for each in (*probes, right)] == [0, 4, 0]
    assert "refuses the user name or password" in probes[1].output
    assert proxy.refused == 2  # the agent's and the probe's
    for file in filter(lambda path: path.is_file(), cluster.folder.rglob("*")):
        assert b"sesam" not in file.read_bytes(), file
        assert b"YW5uOnNlc2F" not in file.read_bytes(), file  # in base64
