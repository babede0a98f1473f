"""Sites that pin each other's keys, against holders of other keys that the same CA has certified."""

import asyncio
from contextlib import AsyncExitStack, suppress

import grpc
import pytest

from agent_service import link, proofs, routes, watch
from agent_service.driver import Driver
from agent_service.settings import ANY_LOOPBACK_PORT
from coordinator import complaints
from dnadmm.base.address import Address
from dnadmm.net.tls import issuing
from dnadmm.net.tls.bundle import COORDINATOR, Bundle, analyst
from dnadmm.net.wire import PROTOCOL
from dnadmm.net.wire.codec import PEER_MESSAGES, REPORTS
from dnadmm.net.wire.messages import Hello, Join, PeerMessage
from dnadmm.net.wire.proxy import Proxy
from dnadmm.net.wire.streams import BROKEN, cause, greet
from dnadmm.net.wire.transport import COORDINATOR_METHOD, PEER_METHOD, Transport
from harness.middleboxes import HttpProxy
from tests.services.consortium import Consortium, on_a_loop, until, unused
from tests.services.sites import entries

pytestmark = pytest.mark.usefixtures("no_stray_errors")

# For the link between a and b: who only dials out, and whether through a proxy.
WAYS = {
    "both listen": ("", False),
    "a dials": ("a", False),
    "b dials": ("b", False),
    "a dials through a proxy": ("a", True),
    "b dials through a proxy": ("b", True),
    "relayed": ("ab", False),
    "relayed through a proxy": ("ab", True),
}


@pytest.fixture
def soon(monkeypatch):
    """The coordinator judges a link that stays down after two seconds, rather than fifteen."""
    monkeypatch.setattr(watch, "_FIRST_STREAM", 0.5)
    monkeypatch.setattr(complaints, "_CONFIRM_EARLY_AFTER", 1.0)
    monkeypatch.setattr(routes, "_HEAD_START", 0.1)


@pytest.fixture
def heard(monkeypatch):
    """Such as "ab", once a has taken any message of the run from b."""
    pairs, receive = set(), Driver.receive

    def noting(driver, name, message):
        pairs.add(driver._settings.name + name)
        receive(driver, name, message)

    monkeypatch.setattr(Driver, "receive", noting)
    return pairs


def another(sites, member):
    """A valid bundle of the same CA and the same name, with a new key."""
    folder = sites.certs / "again" / member
    issuing.sign(sites.certs, issuing.request(folder, member), member, folder, 30)
    return Bundle.load(folder, member)


def true_pins(sites):
    return {name: sites.transport(name).bundle.fingerprint for name in sites.study.agents}


def start(sites, name, pins=None, bundle=None, through=None, **settings):
    transport = Transport(bundle or sites.transport(name).bundle, proxy=through, pins=pins or {})
    sites.start(name, transport=transport, state=sites.certs / "state" / name, **settings)


def refused(sites, name):
    return {
        (line["caller"], line["reason"]) for line in entries(sites.certs / "state" / name, "refused caller")
    }


async def pair(stack, folder, way):
    """The consortium of a and b, and the settings of each."""
    outbound_only, proxied = WAYS[way]
    relay = {"relay": str(unused())} if outbound_only == "ab" else {}
    sites = Consortium("ab", folder, **relay)
    if relay:
        await stack.enter_async_context(sites.relay())
    proxy = Proxy((await stack.enter_async_context(HttpProxy())).address) if proxied else None
    await stack.enter_async_context(sites)
    dialling = {"outbound_only": True, "through": proxy}
    return sites, {name: dialling if name in outbound_only else {} for name in "ab"}


async def say(transport, address, member, method, message, codec):
    """The answer to a first message, or why there is none."""
    try:
        async with transport.call(address, member, method) as call:
            return await greet(call, codec.encode(message), codec)
    except grpc.aio.AioRpcError as error:
        return cause(error)


def call_a(sites, bundle, sender):
    hello = PeerMessage(sites.board.run, Hello(PROTOCOL, sites.board.generation, sender, "a", "new"))
    address = Address.parse(sites.board.sites["a"].address)
    return say(Transport(bundle), address, "a", PEER_METHOD, hello, PEER_MESSAGES)


@pytest.mark.parametrize(
    ("way", "pinning"), [*((way, "ab") for way in WAYS), ("a dials", "a"), ("b dials", "a")]
)
@on_a_loop
async def test_sites_that_hold_their_pinned_keys_link_as_usual(tmp_path, heard, way, pinning):
    async with AsyncExitStack() as stack:
        sites, settings = await pair(stack, tmp_path, way)
        for name in "ab":
            start(sites, name, true_pins(sites) if name in pinning else {}, **settings[name])
        await sites.assert_pooled()
    assert heard == {"ab", "ba"}
    assert not refused(sites, "a") | refused(sites, "b")


@pytest.mark.parametrize(
    ("way", "pinning", "other", "in_return"),
    [*((way, "a", "b", at % 2) for at, way in enumerate(WAYS)), ("relayed", "b", "a", False)],
)
@on_a_loop
async def test_a_site_exchanges_nothing_with_another_key_and_the_ending_says_why(
    tmp_path, soon, heard, caplog, way, pinning, other, in_return
):
    async with AsyncExitStack() as stack:
        sites, settings = await pair(stack, tmp_path, way)
        pins = true_pins(sites)
        start(sites, pinning, pins, **settings[pinning])
        start(sites, other, pins if in_return else {}, another(sites, other), **settings[other])
        endings = await sites.endings()
    assert not heard
    for ending in (*endings, sites.board.ending):
        assert (ending.site, ending.exit()) == (other, 4)
        assert ending.reason.startswith(f"{other} did not show the key that is pinned for it at {pinning}: ")
    assert refused(sites, pinning)
    for name, reason in refused(sites, pinning):
        assert (name, f"that {pinning} pins for it" in reason) == (other, True)
        assert caplog.messages.count(f"refused a stream from '{other}': {reason}") == 1


@on_a_loop
async def test_a_holder_of_the_ca_cannot_pass_on_the_true_sites_answer(tmp_path, soon, heard):
    """b pins nothing, so it answers the one in the middle, and signs a's own challenge."""
    passed_on, port = [], unused()

    async def middle(context):
        with suppress(*BROKEN):
            async with as_a.call(port, "b", PEER_METHOD) as call:
                await call.write(await context.read())
                passed_on.append(PEER_MESSAGES.decode(answer := await call.read()).content)
                await context.write(answer)
                while isinstance(data := await context.read(), bytes):
                    await call.write(data)

    async with Consortium("ab", tmp_path) as sites:
        as_a, as_b = Transport(another(sites, "a")), Transport(another(sites, "b"))
        async with as_b.serve(ANY_LOOPBACK_PORT, {PEER_METHOD: middle}) as between:
            start(sites, "a", true_pins(sites), outbound_only=True)
            start(sites, "b", listen=port, advertise=between)
            endings = await sites.endings()
    assert (bool(passed_on[0].signature), heard) == (True, set())
    assert all("did not show the key that is pinned" in ending.reason for ending in endings)
    ((_, reason),) = refused(sites, "a")
    assert reason.endswith("the signature does not match the text")


@on_a_loop
async def test_an_answer_without_a_proof_is_not_taken_for_one(tmp_path, soon, heard, monkeypatch):
    monkeypatch.setattr(proofs, "with_proof", lambda *arguments: arguments[-1])  # as the first release does
    async with Consortium("ab", tmp_path) as sites:
        start(sites, "a", true_pins(sites), outbound_only=True)
        start(sites, "b")
        assert {ending.site for ending in await sites.endings()} == {"b"}
    ((_, reason),) = refused(sites, "a")
    assert ("it signed nothing" in reason, heard) == (True, set())


@on_a_loop
async def test_nothing_is_signed_for_a_caller_that_does_not_ask(tmp_path):
    async with Consortium("ab", tmp_path, pace=0.1) as sites:
        start(sites, "a", true_pins(sites))
        start(sites, "b")
        await sites.reaches(1)
        hello = (await call_a(sites, sites.transport("b").bundle, "b")).content
    assert (hello.sender, hello.signature, hello.certificate) == ("a", b"", b"")


@on_a_loop
async def test_the_graph_is_not_led_round_a_pin(tmp_path, soon, heard):
    async with Consortium("abc", tmp_path) as sites:
        start(sites, "a", true_pins(sites))
        start(sites, "b", bundle=another(sites, "b"))
        start(sites, "c")
        assert {ending.site for ending in await sites.endings()} == {"b"}
    assert (sites.board.generation, heard & {"ab", "ba"}) == (1, set())


@on_a_loop
async def test_a_study_that_can_lose_a_site_goes_on_without_the_wrong_key(tmp_path, soon):
    async with Consortium("abc", tmp_path, on_loss="continue", min_agents=2) as sites:
        for name in "abc":
            start(sites, name, true_pins(sites), another(sites, "b") if name == "b" else None)
        await sites.assert_pooled("ac")
        assert "did not show the key that is pinned" in (await sites.agents["b"]).ending.reason


@on_a_loop
async def test_a_mask_key_is_held_to_its_pin_where_the_two_sites_have_no_link(tmp_path):
    async with Consortium("abc", tmp_path, topology="path", masked=True) as sites:
        start(sites, "a", true_pins(sites))
        start(sites, "b")
        start(sites, "c", bundle=another(sites, "c"))
        for ending in await sites.endings():
            assert ending.site == "c"
            assert ending.reason.endswith("as a finds: the key is not the one that is pinned for 'c'")


@on_a_loop
async def test_a_stranger_who_keeps_calling_does_not_end_the_run(tmp_path, soon):
    async with Consortium("ab", tmp_path, pace=0.15) as sites:
        stranger, answers = another(sites, "b"), set()
        start(sites, "a", true_pins(sites))
        start(sites, "b")
        await sites.reaches(1)
        while not sites.board.ending:
            answers.add(await call_a(sites, stranger, "b"))
            await asyncio.sleep(0.1)
        await sites.assert_pooled()
    assert "its key is not the one that a pins for it" in answers
    assert refused(sites, "a") == {("b", "its key is not the one that a pins for it")}


@on_a_loop
async def test_a_stray_call_is_not_taken_for_the_cause_of_a_closed_port(tmp_path, soon, monkeypatch):
    monkeypatch.setattr(link, "_WRONG_KEY_LAPSE", 1.0)
    monkeypatch.setattr(complaints, "_CONFIRM_EARLY_AFTER", 3.0)
    async with Consortium("abc", tmp_path) as sites:
        port = unused()
        start(sites, "a", true_pins(sites), listen=port, advertise=unused())
        start(sites, "b", advertise=unused())
        start(sites, "c")
        await until(lambda: "b" in sites.board.sites["a"].metrics.links_down)
        hello = PeerMessage(sites.board.run, Hello(PROTOCOL, 1, "b", "a", "new"))
        said = await say(Transport(another(sites, "b")), port, "a", PEER_METHOD, hello, PEER_MESSAGES)
        assert said == "its key is not the one that a pins for it"
        await sites.assert_pooled()
    assert sites.board.broken == [("a", "b")]


@on_a_loop
async def test_an_analyst_can_neither_join_nor_call_as_the_site_of_the_same_name(tmp_path):
    async with Consortium("ab", tmp_path, pace=0.1) as sites:
        b = another(sites, analyst("b"))

        def join(name):
            report = Join(PROTOCOL, name, "", "new", "")
            return say(Transport(b), sites.address, COORDINATOR, COORDINATOR_METHOD, report, REPORTS)

        assert await join("b") == "its certificate is that of analyst b"
        assert "no agent called 'analyst b'" in await join(b.name)
        sites.start("ab")
        await sites.reaches(1)
        assert await call_a(sites, b, "b") == "its certificate is that of analyst b"
        assert await call_a(sites, b, b.name) == "it is not a neighbour of a"
        await sites.assert_pooled()


@on_a_loop
async def test_an_analyst_cannot_answer_a_link_under_any_name(tmp_path):
    async def echo(context):
        await context.write(await context.read())

    sites = Consortium("ab", tmp_path)
    hello = PeerMessage("run", Hello(PROTOCOL, 1, "a", "b", "new"))
    site, b = sites.transport("b").bundle, another(sites, analyst("b"))
    for bundle, name in ((site, "b"), (b, "b"), (b, b.name)):
        async with Transport(bundle).serve(ANY_LOOPBACK_PORT, {PEER_METHOD: echo}) as at:
            answer = await say(sites.transport("a"), at, name, PEER_METHOD, hello, PEER_MESSAGES)
        assert (answer == hello) == (bundle is site), answer
