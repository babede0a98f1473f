"""Runs a practice consortium: starts its processes, says what to try, and stops them."""

import asyncio
import logging
from typing import NoReturn, Self

from agent_service.settings import ANY_LOOPBACK_PORT
from agent_service.standing.site_file import load_site
from dnadmm.base.address import Address
from dnadmm.base.errors import InputError
from dnadmm.base.names import listing, printable
from dnadmm.net.consortium.members import Consortium, load_consortium
from dnadmm.net.wire import sockets
from dnadmm.net.wire.analyst import Analyst
from dnadmm_cli.practice.folder import APPROVAL_SITE, APPROVAL_TABLE, CONSORTIUM_FILE, PracticeFolder
from dnadmm_cli.practice.process import MemberProcess
from dnadmm_cli.shell_commands import dnadmm_command

_POLL_INTERVAL = 0.1  # seconds

log = logging.getLogger("dnadmm")


class PracticeConsortium:
    """Runs a coordinator and its sites as processes. Leaving the `with` block stops them all."""

    def __init__(self, folder: PracticeFolder) -> None:
        self._folder = folder
        self._processes: list[MemberProcess] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for process in self._processes:
            process.ask_to_stop()
        for process in self._processes:
            process.wait_or_kill()

    async def serve(self) -> NoReturn:
        """Start the consortium, and keep it up until this is cancelled or one of its processes ends."""
        members = load_consortium(self._folder.path / CONSORTIUM_FILE)
        log.info("starting a coordinator and the sites %s", listing(members.agents))
        coordinator, address = await self._start_coordinator()
        self._start_sites(members.agents, address)
        analyst = Analyst.at(str(address), None, members.analysts[0])
        while not all(site.connected for site in (await analyst.sites()).members):
            await self._pause_and_check()
        lines = _welcome(self._folder, members, address, coordinator.logged_after("dashboard: "))
        print(*map(printable, lines), sep="\n", flush=True)
        while True:
            await self._pause_and_check()

    async def _start_coordinator(self) -> tuple[MemberProcess, Address]:
        """Start the coordinator, at its last address if that is still free, and wait until it listens."""
        path = self._folder.path.absolute()
        last = self._folder.address
        listen = last if last and await _is_free(last) else ANY_LOOPBACK_PORT
        arguments = [
            "coordinator",
            path / CONSORTIUM_FILE,
            "--standing",
            "--listen",
            listen,
            "--state",
            path / "queue",
        ]
        process = MemberProcess("the coordinator", path / "coordinator.log", arguments)
        self._processes.append(process)
        while not (bound := process.logged_after("the coordinator listens on ")):
            await self._pause_and_check()
        if last and listen != last:
            log.info("%s is taken, so the sites' files now have the coordinator at %s", last, bound)
        return process, Address.parse(bound)

    def _start_sites(self, names: tuple[str, ...], address: Address) -> None:
        """Start the sites, once it is clear that the file of each one points at this coordinator."""
        self._folder.point_sites_at(address, names)
        files = {name: self._folder.site_file(name) for name in names}
        for name, file in files.items():
            settings = load_site(file).settings
            if settings.name != name or settings.coordinator != address or settings.transport.bundle:
                raise InputError(f'{file} should have name = "{name}", coordinator = "{address}" and no tls')
        for name, file in files.items():
            arguments = ["site", "serve", file.absolute()]
            self._processes.append(MemberProcess(name, file.with_suffix(".log"), arguments))

    async def _pause_and_check(self) -> None:
        """Sleep briefly, and raise if any process has ended."""
        await asyncio.sleep(_POLL_INTERVAL)
        for process in self._processes:
            process.check_alive()


async def _is_free(address: Address) -> bool:
    try:
        await sockets.check_free(address)
    except InputError:
        return False
    return True


def _welcome(folder: PracticeFolder, members: Consortium, address: Address, dashboard: str) -> list[str]:
    """Return the lines that say that the consortium is up, with commands to paste."""
    name = members.analysts[0]
    connection = "--coordinator", address, "--name", name

    def submit(study: str) -> str:
        out = folder.path / "results" / study
        return dnadmm_command("submit", folder.path / f"{study}.toml", *connection, "--out", out)

    lines = [
        f"A practice consortium is up, with made-up patients at {listing(members.agents)}. You are {name}."
    ]
    if dashboard:
        lines.append(f"dashboard: {dashboard}")
    return [
        *lines,
        "",
        "In another terminal, from this folder, list the tables, describe one and fit a model:",
        "    " + dnadmm_command("tables", *connection),
        "    " + submit("first-table"),
        "    " + submit("readmission"),
        "",
        "Or in Python:",
        "    import dnadmm",
        f'    consortium = dnadmm.connect("{address}", name="{name}")',
        '    print(consortium.fit("heart", "Surv(months, died) ~ age + factor(treatment)", loss="cox"))',
        "",
        f"A study of {APPROVAL_TABLE} will wait for approval at {APPROVAL_SITE}. "
        "Submit one, leave it with Ctrl-C,",
        "and then play that site's administrator:",
        "    " + submit("cholesterol"),
        "    " + dnadmm_command("site", "pending", folder.site_file(APPROVAL_SITE)),
        "",
        f"Ctrl-C here stops the consortium. Its files and its queue stay in {folder.path}.",
    ]
