"""What crosses real sockets. The services run on this process's loop, so that the test can listen in."""

import asyncio
import re
import struct
from collections import defaultdict

import numpy as np
import pytest

from agent_service.service import AgentService
from agent_service.settings import ANY_LOOPBACK_PORT, AgentSettings
from agent_service.table import SiteTable
from coordinator.service import Coordinator
from dnadmm.data.dataset import Dataset
from dnadmm.net.wire.codec import PEER_MESSAGES, REPORTS
from dnadmm.net.wire.messages import Finish, Metrics, PeerMessage
from dnadmm.net.wire.transport import Transport
from dnadmm.privacy.policy import Policy
from dnadmm.protocol.agent import Frame
from dnadmm.protocol.node import Node
from dnadmm.study import Study
from harness.sites import cut, simulator
from tests.sites import draw
from tests.wire.test_codec import arrays


def over_grpc(datasets, **options):
    study = Study.parse({"agents": [f"s{at}" for at in range(len(datasets))], "target": "y", **options})

    async def run():
        async with Coordinator(study, None, Transport(), None).serve(ANY_LOOPBACK_PORT) as address:
            services = (
                AgentService(AgentSettings(name, address), SiteTable(dataset, Policy()).prepare)
                for name, dataset in zip(study.agents, datasets, strict=True)
            )
            return await asyncio.gather(*(service.run() for service in services))

    return [outcome.answer for outcome in asyncio.run(run())]


@pytest.fixture
def frames(monkeypatch):
    """By sender and recipient, as they came off the network."""
    received, receive = defaultdict(dict), Node.receive

    def record(node, sender, message):
        if isinstance(message, Frame):
            received[sender, node._run.place.name][message.round] = message
        receive(node, sender, message)

    monkeypatch.setattr(Node, "receive", record)
    return received


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"l1": 0.05},
        {"l1": 0.05, "method": "paper", "k": 2},
        {"l1": 0.01, "loss": "logistic", "k": 1, "share_curvature": True},
        {"group_lasso": 0.05, "loss": "poisson"},
        {"nonnegative": True, "loss": "huber", "k": 1},
        {"share_curvature": True},
    ],
    ids=str,
)
def test_the_network_and_the_simulator_produce_the_same_iterates(frames, options):
    x, y = draw(81, loss=options.get("loss", "squared"))
    datasets = cut(x - x.mean(axis=0), y, 4)
    models = over_grpc(datasets, topology="ring", **options)
    run, simulated, compared = simulator(datasets, topology="ring", **options), None, 0
    while not simulated:
        for name, agent in run.agents.items():
            for neighbour, frame in agent.frames.items():
                if received := frames[name, neighbour].get(frame.round):  # the last may give way to the end
                    assert PEER_MESSAGES.encode(PeerMessage("", received)) == PEER_MESSAGES.encode(
                        PeerMessage("", frame)
                    )
                    compared += 1
        simulated = run.step()
    assert compared >= 8 * (simulated.rounds - 1)
    assert all(model.timed(0) == simulated for model in models)


@pytest.mark.parametrize("publish", [False, True])
def test_the_coordinator_receives_no_data_gradient_or_iterate(frames, monkeypatch, publish):
    received, decode = [], REPORTS.decode
    monkeypatch.setattr(REPORTS, "decode", lambda data: received.append(data) or decode(data))
    x, y = draw(82)
    # Names long enough not to turn up by chance among the bytes of timings.
    table = Dataset({f"column-name-{at}": column for at, column in enumerate(x.T)}, {"y": y})
    model, *_ = over_grpc(table.split(3), l1=0.05, publish=publish, pace=0.03)

    sent = [frame for link in frames.values() for frame in link.values()]
    shared = [np.frombuffer(frame.vectors) for frame in sent] + [a.ravel() for f in sent for a in arrays(f)]
    fitted = [value for value in (model.intercept, *model.coefficients.values()) if value]
    secrets = {value for value in np.concatenate([x.ravel(), y, *shared]).tolist() if value % 1}
    everything = b"".join(received)
    as_text = {float(number) for number in re.findall(rb"-?\d+\.\d{6,}(?:e-?\d+)?", everything)}
    assert len(secrets) > x.size + y.size + 100
    assert not [value for value in secrets if struct.pack("<d", value) in everything or value in as_text]
    assert [value in as_text for value in fitted] == [publish] * len(fitted)
    assert (b"column-name" in everything) == publish

    reports = list(map(decode, received))
    assert any(isinstance(report, Metrics) and report.checks for report in reports)
    assert [bool(report.model) for report in reports if isinstance(report, Finish)] == [publish] * 3
    assert not list(arrays(tuple(reports)))
