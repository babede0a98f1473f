"""The life of a practice consortium: start its processes, say what to try, and stop them."""

import asyncio
import logging
import os
import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from agent_service.settings import ANY_LOOPBACK_PORT
from agent_service.standing.site_file import load_site
from dnadmm.base.address import Address
from dnadmm.base.ending import Halt
from dnadmm.base.errors import InputError
from dnadmm.base.files import writing
from dnadmm.base.names import listing, printable
from dnadmm.net.consortium.members import Consortium, load_consortium
from dnadmm.net.wire import sockets
from dnadmm.net.wire.analyst import Analyst
from dnadmm_cli.pasting import dnadmm_command
from dnadmm_cli.practice import member
from dnadmm_cli.practice.folder import ASKING, CONSORTIUM, Folder

_LOOK_EVERY = 0.1  # seconds

log = logging.getLogger("dnadmm")


class _Process:
    def __init__(self, name: str, output: Path, *arguments: object) -> None:
        """With no `DNADMM_*` variable, since those may be meant for a real consortium."""
        self._name, self._output = name, output
        own = {key: value for key, value in os.environ.items() if not key.startswith("DNADMM_")}
        with writing(output), output.open("wb") as file:
            self.popen = subprocess.Popen(
                [sys.executable, "-P", "-m", member.__name__, *map(str, arguments)],
                stdin=subprocess.PIPE,
                stdout=file,
                stderr=file,
                env=own,
                start_new_session=True,  # so that Ctrl-C reaches it only through the starter
            )

    def said(self, before: str) -> str:
        """The rest of the last whole line that begins so."""
        with suppress(OSError, IndexError):
            text = self._output.read_text("utf-8", errors="replace")
            return str(re.findall(f"^{re.escape(before)}(.*)\n", text, re.MULTILINE)[-1])
        return ""

    def check(self) -> None:
        if self.popen.poll() is None:
            return
        if error := self.said("error: "):
            raise InputError(f"{self._name} has stopped: {error}")
        raise Halt.blaming(self._name, f"has stopped, and so has the practice: see {self._output}")


class Practice:
    """A context manager, which leaves no process behind."""

    def __init__(self, folder: Folder) -> None:
        self._folder, self._processes = folder, list[_Process]()

    def __enter__(self) -> "Practice":
        return self

    def __exit__(self, *_: object) -> None:
        for process in self._processes:
            assert process.popen.stdin
            process.popen.stdin.close()
        for process in self._processes:
            with suppress(subprocess.TimeoutExpired):
                process.popen.wait(member.PARTING)
            process.popen.kill()
            process.popen.wait()

    async def serve(self) -> NoReturn:
        """Until it is cancelled, or one of its processes ends."""
        members = load_consortium(self._folder.path / CONSORTIUM)
        log.info("starting a coordinator and the sites %s", listing(members.agents))
        coordinator, address = await self._start_coordinator()
        self._start_sites(members.agents, address)
        analyst = Analyst.at(str(address), None, members.analysts[0])
        while not all(site.connected for site in (await analyst.sites()).members):
            await self._pause()
        lines = _welcome(self._folder, members, address, coordinator.said("dashboard: "))
        print(*map(printable, lines), sep="\n", flush=True)
        while True:
            await self._pause()

    async def _start_coordinator(self) -> tuple[_Process, Address]:
        """At its last address, if that is still free."""
        path, last = self._folder.path.absolute(), self._folder.address
        listen = last if last and await _is_free(last) else ANY_LOOPBACK_PORT
        options = "--standing", "--listen", listen, "--state", path / "queue"
        process = _Process(
            "the coordinator", path / "coordinator.log", "coordinator", path / CONSORTIUM, *options
        )
        self._processes.append(process)
        while not (bound := process.said("the coordinator listens on ")):
            await self._pause()
        if last and listen != last:
            log.info("%s is taken, so the sites' files now have the coordinator at %s", last, bound)
        return process, Address.parse(bound)

    def _start_sites(self, names: tuple[str, ...], address: Address) -> None:
        self._folder.settle_at(address, names)
        files = {name: self._folder.site_file(name) for name in names}
        for name, file in files.items():
            settings = load_site(file).settings
            if (settings.name, settings.coordinator, settings.transport.bundle) != (name, address, None):
                raise InputError(f'{file} should have name = "{name}", coordinator = "{address}" and no tls')
        for name, file in files.items():
            self._processes.append(_Process(name, file.with_suffix(".log"), "site", "serve", file.absolute()))

    async def _pause(self) -> None:
        await asyncio.sleep(_LOOK_EVERY)
        for process in self._processes:
            process.check()


async def _is_free(address: Address) -> bool:
    try:
        await sockets.check_free(address)
    except InputError:
        return False
    return True


def _welcome(folder: Folder, members: Consortium, address: Address, dashboard: str) -> Iterator[str]:
    name, (site, table) = members.analysts[0], ASKING
    known = "--coordinator", address, "--name", name

    def submit(study: str) -> str:
        out = folder.path / "results" / study
        return "    " + dnadmm_command("submit", folder.path / f"{study}.toml", *known, "--out", out)

    yield f"A practice consortium is up, with made-up patients at {listing(members.agents)}. You are {name}."
    yield from [f"dashboard: {dashboard}"] if dashboard else []
    yield from ("", "In another terminal, from this folder, list the tables, describe one and fit a model:")
    yield from ("    " + dnadmm_command("tables", *known), submit("first-table"), submit("readmission"))
    yield from ("", "Or in Python:", "    import dnadmm")
    yield f'    consortium = dnadmm.connect("{address}", name="{name}")'
    yield '    print(consortium.fit("heart", "Surv(months, died) ~ age + factor(treatment)", loss="cox"))'
    yield from ("", f"A study of {table} waits for approval at {site}. Submit one, leave it with Ctrl-C,")
    yield "and then play that site's administrator:"
    yield from (submit("cholesterol"), "    " + dnadmm_command("site", "pending", folder.site_file(site)))
    yield from ("", f"Ctrl-C here stops the consortium. Its files and its queue stay in {folder.path}.")
