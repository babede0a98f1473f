"""A standing site and its analysts behind a proxy, which locks an account after a few bad passwords."""

import asyncio

import pytest

import dnadmm
from dnadmm.net.wire.analyst import Analyst
from harness import cluster
from harness.middleboxes import HttpProxy
from tests.services.consortium import on_a_loop, until, unused
from tests.standing.consortium import PLAIN, assert_pooled, consortium, events, worker_of

REFUSED = "refuses the user name or password"


def url(proxy, password):
    return f"http://ann:{password}@{proxy.address}"


@on_a_loop
async def test_connect_sends_a_bad_password_once():
    async with HttpProxy("ann:sesame") as proxy:
        with pytest.raises(ValueError, match=REFUSED):
            await asyncio.to_thread(dnadmm.connect, str(unused()), name="ana", proxy=url(proxy, "wrong"))
    assert proxy.refused == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "command", ["tables", "studies", "fetch abcd", "cancel abcd", "submit --table trial --target y"]
)
@on_a_loop
async def test_an_analysts_command_sends_a_bad_password_once(tmp_path, command):
    async with HttpProxy("ann:sesame") as proxy:
        options = ["--coordinator", unused(), "--name", "ana", "--proxy", url(proxy, "wrong")]
        done = await asyncio.to_thread(cluster.dnadmm, *command.split(), *options, cwd=tmp_path)
    assert (done.returncode, REFUSED in done.stderr, proxy.refused) == (2, True, 1)


@pytest.mark.slow
@on_a_loop
async def test_an_analyst_waits_out_a_busy_proxy_and_asks_it_nothing_meanwhile(tmp_path):
    with consortium(tmp_path) as standing:
        await asyncio.to_thread(standing.up("coordinator").running["coordinator"].says, "listens")
        async with HttpProxy(answer=b"HTTP/1.1 503 Busy\r\nRetry-After: 2\r\n\r\n") as proxy:
            clock = asyncio.get_running_loop().time
            began = clock()
            analyst = Analyst.at(standing.address, None, "ana", str(proxy.address))
            asking = asyncio.create_task(analyst.studies())
            await until(lambda: proxy.asked)
            proxy.answer = None
            assert (await asking).total == 0
    assert (proxy.connections, clock() - began >= 2) == (2, True)


@pytest.mark.slow
@on_a_loop
async def test_a_site_sends_a_bad_password_once_and_again_only_when_its_file_is_saved(tmp_path):
    async with HttpProxy("ann:sesame") as proxy:
        with consortium(tmp_path) as standing:
            standing.terms("north", proxy=url(proxy, "locked"))
            north = standing.up("coordinator", "north").running["north"]
            await asyncio.to_thread(north.says, "only after an hour, or when")
            await asyncio.sleep(5)  # in which it must do nothing
            assert (proxy.connections, proxy.refused) == (1, 1)

            proxy.credentials = "ann:locked"
            standing.terms("north", proxy=url(proxy, "locked"))
            await asyncio.to_thread(north.says, "is connected to the coordinator")
    assert proxy.refused == 1


@pytest.mark.slow
@on_a_loop
async def test_a_password_that_expires_under_a_connected_site_is_sent_once_whatever_comes(tmp_path):
    def play(standing, proxy):
        standing.terms("north", proxy=url(proxy, "sesame"))
        standing.up()
        proxy.credentials = "ann:changed"
        ending = standing.result(standing.submit(**PLAIN))[0].ending

        worker_of(standing, "north").kill()
        study_id, told = standing.submit(**PLAIN), "at north, its proxy refuses its user name or password"
        cluster.wait_until(lambda: told in standing.entry(study_id).in_words, lambda: standing.output)
        assert "started" not in events(standing, "north", study_id)

        standing.terms("north", proxy=url(proxy, "changed"))
        assert_pooled(standing.result(study_id)[1])
        return ending

    async with HttpProxy("ann:sesame") as proxy:
        with consortium(tmp_path) as standing:
            ending = await asyncio.to_thread(play, standing, proxy)
    assert ending.reason == "north cannot take part: its proxy refuses its user name or password"
    assert proxy.refused == 1
