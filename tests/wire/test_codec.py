import dataclasses
import random

import numpy as np
import pytest

from dnadmm.base.address import Address
from dnadmm.base.errors import InputError
from dnadmm.net.wire.codec import PEER_MESSAGES, Malformed
from dnadmm.net.wire.messages import PeerMessage
from dnadmm.net.wire.stubs import coordinator_pb2
from dnadmm.protocol.node import End
from harness.sites import cut, simulator
from tests.sites import draw


def messages(**options):
    """All that the agents of a run send."""
    run, model = simulator(cut(*draw(70, loss=options.get("loss", "squared")), 3), **options), None
    while not model:
        yield from (
            PeerMessage("run", frame) for agent in run.agents.values() for frame in agent.frames.values()
        )
        model = run.step()
    yield PeerMessage("run", End(model.ending, model))


def arrays(value):
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, tuple):
        yield from (array for item in value for array in arrays(item))
    elif dataclasses.is_dataclass(value):
        yield from arrays(tuple(getattr(value, field.name) for field in dataclasses.fields(value)))


@pytest.mark.parametrize("options", [{"share_curvature": True}, {"l1": "auto", "path_points": 2}])
def test_everything_an_agent_sends_survives_the_wire(options):
    for message in messages(**options):
        back = PEER_MESSAGES.decode(data := PEER_MESSAGES.encode(message))
        assert PEER_MESSAGES.encode(back) == data
        assert all(np.array_equal(*pair) for pair in zip(arrays(message), arrays(back), strict=True))
    assert back == message


@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("share_curvature", [False, True])
def test_a_hessian_leaves_a_site_only_if_the_study_shares_curvature(loss, share_curvature):
    sent = messages(loss=loss, l1=0.01, share_curvature=share_curvature)
    assert (
        any(array.size == 6 * 7 // 2 or array.size >= 6 * 6 for message in sent for array in arrays(message))
        == share_curvature
    )


def test_damaged_bytes_raise_nothing_but_malformed():
    rng, refused = random.Random(0), 0
    for message in messages(l1=0.1):
        for _ in range(10):
            data = bytearray(PEER_MESSAGES.encode(message))
            data[rng.randrange(len(data))] = rng.randrange(256)
            try:
                PEER_MESSAGES.decode(bytes(data[: rng.choice([len(data), rng.randrange(len(data))])]))
            except Malformed:
                refused += 1
    assert refused > 100


def test_no_message_to_the_coordinator_has_room_for_an_array():
    def fields(message):
        for field in message.fields:
            yield from fields(field.message_type) if field.message_type else [field]

    for field in fields(coordinator_pb2.Report.DESCRIPTOR):
        assert field.type != field.TYPE_BYTES
        assert field.type == field.TYPE_STRING or not field.is_repeated


@pytest.mark.parametrize(
    ("text", "loopback"),
    [
        ("127.0.0.1:80", True),
        ("[::1]:80", True),
        ("localhost:80", True),
        ("localhost.example:80", False),
        ("0.0.0.0:80", False),
        ("unix:80", False),
    ],
)
def test_addresses(text, loopback):
    address = Address.parse(text)
    assert (str(address), address.is_loopback) == (text, loopback)


@pytest.mark.parametrize(
    "text", ["", "host", "host:", ":80", "::1:80", "host:65536", "unix:/run/x", "[1:2]:80"]
)
def test_what_is_no_address_is_refused(text):
    with pytest.raises(InputError, match="HOST:PORT"):
        Address.parse(text)
