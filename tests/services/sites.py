"""A coordinator and its agents on this process's loop, which is far quicker than a process for each."""

import asyncio
import json

from agent_service.service import AgentService
from agent_service.settings import ANY_LOOPBACK_PORT, AgentSettings
from agent_service.table import SiteTable
from coordinator.service import Coordinator
from dnadmm.net.wire.transport import Transport
from dnadmm.privacy.policy import Policy
from dnadmm.study import Study


def attend(folder, study, edges=None, **policies):
    """Each agent reads `NAME.csv` and writes to `NAME/`. Gives their outcomes, and the board."""
    study = Study.parse(study)

    async def agent(name, address):
        policy = policies.get(name, Policy())
        table = SiteTable(folder / f"{name}.csv", policy)
        settings = AgentSettings(name, address, out=folder / name, state=folder / name)
        return await AgentService(settings, table.prepare, limits=policy.on_studies).run()

    async def run():
        coordinator = Coordinator(study, edges, Transport(), None)
        async with coordinator.serve(ANY_LOOPBACK_PORT) as address:
            outcomes = await asyncio.gather(*(agent(name, address) for name in study.agents))
        return dict(zip(study.agents, outcomes, strict=True)), coordinator.board

    return asyncio.run(run())


def entries(folder, event=None):
    lines = map(json.loads, (folder / "audit.jsonl").read_text().splitlines())
    return [line for line in lines if event in (None, line["event"])]
