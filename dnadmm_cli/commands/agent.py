"""The `dnadmm agent` command takes part in one study with one site's file."""

import asyncio
import logging
import os
from pathlib import Path
from typing import Annotated, Any

import typer

from dnadmm.base.limits import MAX_DISCLOSED_LEVELS, PEER_TIMEOUT
from dnadmm.privacy.policy import Policy
from dnadmm.study import Reading
from dnadmm_cli import logs
from dnadmm_cli import service_options as shared
from dnadmm_cli.service_options import option
from dnadmm_cli.stopping import on_stop
from dnadmm_cli.study_options import with_options


@with_options(Reading)
def agent(
    context: typer.Context,
    name: Annotated[str, option("name", "NAME", "This site's name in the study.")],
    data: Annotated[
        Path, option("data", "FILE", "This site's table. `dnadmm check` says what a study discloses.")
    ],
    coordinator: Annotated[str, option("coordinator", "HOST:PORT", "Where the coordinator listens.")],
    out: Annotated[Path, option("out", "DIR", "Where to write model.json, or table.json.")],
    listen: Annotated[str, option("listen", "HOST:PORT", "Where to listen; port 0 is any.")] = "127.0.0.1:0",
    advertise: Annotated[
        str | None, option("advertise", "HOST:PORT", "What neighbours dial, if not the --listen address.")
    ] = None,
    outbound_only: Annotated[
        bool, option("outbound-only", None, "Behind a firewall: dial every link.")
    ] = False,
    proxy: shared.ProxyUrl = None,
    tls: shared.Tls = None,
    insecure: shared.Insecure = False,
    state: Annotated[
        Path | None, option("state", "DIR", "Where to keep the audit log and a checkpoint. Default: --out.")
    ] = None,
    peer_timeout: shared.PeerTimeout = PEER_TIMEOUT,
    keep_waiting: Annotated[
        bool, option("keep-waiting", None, "If another site fails before the start, wait for it to return.")
    ] = False,
    log_format: shared.Logs = logs.LogFormat.TEXT,
    study_file: shared.PinnedStudy = None,
    require_masked: shared.RequireMasked = False,
    min_rows: shared.MinRows = Policy.min_rows,
    max_levels: shared.MaxLevels = MAX_DISCLOSED_LEVELS,
    min_count: shared.MinCount = None,
    no_share_curvature: shared.NoShareCurvature = False,
    *,
    options: dict[str, Any],
) -> None:
    """Take part in a study with one site's file."""
    logs.configure(log_format)
    from agent_service.service import AgentService, Outcome
    from agent_service.settings import AgentSettings
    from agent_service.table import SiteTable
    from dnadmm.base.address import Address
    from dnadmm.study.file import load_study
    from dnadmm_cli.printing import explain_ending, print_result

    settings = AgentSettings(
        name=name,
        coordinator=Address.parse(coordinator, "--coordinator"),
        listen=Address.parse(listen, "--listen"),
        advertise=Address.parse(advertise, "--advertise") if advertise else None,
        outbound_only=outbound_only,
        transport=shared.transport_for(name, tls, insecure, proxy),
        out=out,
        state=state or out,
        peer_timeout=peer_timeout,
        keep_waiting=keep_waiting,
    )
    reading = Reading.parse(options)
    pinned = load_study(study_file) if study_file else None
    if not pinned and os.environ.get("DNADMM_STUDY"):
        logging.getLogger("dnadmm").warning("DNADMM_STUDY pins no study here: set DNADMM_PINNED_STUDY")
    policy = Policy(
        min_rows=min_rows,
        max_levels=max_levels if shared.is_given(context, "max_levels") else None,
        share_curvature=not no_share_curvature,
        min_count=min_count,
        require_masked=require_masked,
        pinned=pinned,
    )
    table = SiteTable(data, policy, reading, name)

    async def serve() -> Outcome:
        limits = policy.on_studies | policy.on_rows
        service = AgentService(settings, table.prepare, table.precheck, limits)
        on_stop(service.stop)
        return await service.run()

    outcome = asyncio.run(serve())
    if outcome.answer:
        print_result(outcome.answer)
    raise typer.Exit(explain_ending(outcome.ending, outcome.error, printed=bool(outcome.answer)))
