"""A coordinator, agents and a relay on this process's loop, which a test starts and stops one by one."""

import asyncio
import functools
from contextlib import AsyncExitStack

import numpy as np

from agent_service.service import AgentService
from agent_service.settings import ANY_LOOPBACK_PORT, AgentSettings
from agent_service.table import SiteTable
from coordinator.service import Coordinator
from dnadmm.base.address import Address
from dnadmm.net.tls import issuing
from dnadmm.net.tls.bundle import COORDINATOR, RELAY, Bundle
from dnadmm.net.wire.transport import Transport
from dnadmm.privacy.policy import Policy
from dnadmm.study import Study
from harness.cluster import free_port
from harness.sites import cut, lasso, slopes
from relay.service import Relay
from tests.sites import draw


def on_a_loop(test):
    @functools.wraps(test)
    def run(*arguments, **keywords):
        asyncio.run(asyncio.wait_for(test(*arguments, **keywords), 90))

    return run


async def until(condition):
    while not condition():  # noqa: ASYNC110
        await asyncio.sleep(0.02)


def unused():
    """An address at which nothing listens yet."""
    return Address("127.0.0.1", free_port())


class Consortium(AsyncExitStack):
    """With `certs`, a folder, everyone uses TLS. Each letter of `names` is a site."""

    def __init__(self, names, certs=None, columns=6, rows=240, patience=1e9, edges=None, **study):
        super().__init__()
        self.study = Study.parse({"agents": list(names), "target": "y", "l1": 0.01} | study)
        self.x, self.y = draw(83, rows=rows, columns=columns)
        self.data = dict(zip(names, cut(self.x, self.y, len(names)), strict=True))
        self.certs, self.agents = certs, {}
        if certs:
            issuing.create(certs, list(names), 30, relay=True)
        self.coordinator = Coordinator(self.study, edges, self.transport(COORDINATOR), None, patience)

    async def __aenter__(self):
        self.address = await self.enter_async_context(self.coordinator.serve(ANY_LOOPBACK_PORT))
        return self

    @property
    def board(self):
        return self.coordinator.board

    def transport(self, member, proxy=None):
        folder = self.certs and self.certs / ("relay" if member == RELAY else member)
        return Transport(folder and Bundle.load(folder, member), proxy=proxy)

    def relay(self, address=None):
        return Relay(self.transport(RELAY)).serve(address or Address.parse(self.study.relay))

    def start(self, names, proxy=None, **settings):
        for name in names:
            own = {"coordinator": self.address, "transport": self.transport(name, proxy)} | settings
            table = SiteTable(self.data[name], Policy())
            service = AgentService(AgentSettings(name, **own), table.prepare, table.precheck)
            self.agents[name] = asyncio.create_task(service.run())
            self.push_async_callback(self._stop, service, self.agents[name])

    @staticmethod
    async def _stop(service, task):
        service.stop()
        await asyncio.wait([task])

    async def reaches(self, round_number):
        await until(lambda: any(site.metrics.round >= round_number for site in self.board.sites.values()))

    async def endings(self):
        return [(await agent).ending for agent in self.agents.values()]

    async def assert_pooled(self, names=None):
        """These sites, by default all, end with the optimum of their rows."""
        names = names or self.study.agents
        parts = dict(
            zip(self.study.agents, np.array_split(np.arange(len(self.y)), len(self.data)), strict=True)
        )
        rows = np.concatenate([parts[name] for name in names])
        expected, _ = lasso(self.x[rows], self.y[rows], self.study.l1)
        for name in names:
            outcome = await self.agents[name]
            assert outcome.ending.exit() == 0, outcome
            np.testing.assert_allclose(slopes(outcome.answer), expected, atol=1e-6)
        return outcome.answer

    def routes(self, kind):
        """Such as {"ab"}, if a says so of its link to b."""
        return {
            name + other for name, site in self.board.sites.items() for other in getattr(site.metrics, kind)
        }
