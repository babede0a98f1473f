"""A standing consortium of real processes. A site serves `NAME.csv` in the folder as the table `trial`."""

import asyncio
import json

from dnadmm.net.tls import issuing
from dnadmm.net.wire.analyst import Analyst
from harness.cluster import DNADMM, Cluster, dnadmm, free_port, wait_until, write_study

TABLE = "trial"


def write_site(path, tables, **keys):
    """A key whose value is None is left out."""

    def lines(given):
        return [f"{key} = {json.dumps(value)}" for key, value in given.items() if value is not None]

    sections = [line for name, own in tables.items() for line in (f'[tables."{name}"]', *lines(own))]
    draft = path.with_suffix(".draft")
    draft.write_text("\n".join([*lines(keys), *sections, ""]))
    return draft.replace(path)


class Standing(Cluster):
    """With `relayed`, its sites only dial out. `running` has the latest process of each member."""

    def __init__(self, folder, sites, columns, analysts=("ana", "ben"), tls=False, relayed=False):
        super().__init__(folder)
        self.sites, self.columns, self.analysts, self.tls = list(sites), list(columns), list(analysts), tls
        self.relay, self.running = f"127.0.0.1:{free_port()}" if relayed else None, {}
        relay = {"relay": self.relay} if relayed else {}
        self.file = write_study(
            folder / "consortium.toml", agents=self.sites, analysts=self.analysts, **relay
        )
        if tls:
            issuing.create(folder / "certs", self.sites, 30, relay=relayed, analysts=self.analysts)
        for name in self.sites:
            self.terms(name)

    def terms(self, name, table=None, tables=None, **keys):
        """Write the site's file: the usual, but for these keys of its table, more tables, and other keys."""
        own = {"data": f"{name}.csv", "columns": self.columns, "analysts": self.analysts, "approve": "auto"}
        usual = {
            "name": name,
            "coordinator": self.address,
            "state": name,
            "partners": [other for other in self.sites if other != name],
            "tls": f"certs/{name}" if self.tls else None,
            "outbound_only": bool(self.relay),
        }
        offered = {TABLE: own | (table or {})} | {title: own | more for title, more in (tables or {}).items()}
        return write_site(self.folder / f"{name}.toml", offered, **usual | keys)

    def up(self, *members):
        """Start these members, or all. With all, wait until every site is connected."""
        for name in members or ["coordinator", *["relay"] * bool(self.relay), *self.sites]:
            self.running[name] = self.start([*DNADMM, *self._command(name)])
        if not members:
            for name in self.sites:
                self.running[name].says("is connected to the coordinator")
        return self

    def _command(self, name):
        tls = ["--tls", self.folder / "certs" / name] * self.tls
        if name == "coordinator":
            addresses = ["--listen", self.address, "--dashboard", self.dashboard]
            return [name, self.file, "--standing", *addresses, "--state", self.folder / "state", *tls]
        if name == "relay":
            return [name, "--listen", self.relay, "--study", self.file, *tls]
        return ["site", "serve", self.folder / f"{name}.toml"]

    def site(self, command, name, *arguments):
        """Run `dnadmm site COMMAND` to its end."""
        return dnadmm("site", command, self.folder / f"{name}.toml", *arguments)

    def options(self, analyst="ana"):
        """For an analyst's command."""
        known = ["--tls", self.folder / "certs" / analyst] if self.tls else ["--name", analyst]
        return ["--coordinator", self.address, *known]

    def analyst(self, name="ana"):
        return Analyst.at(self.address, self.folder / "certs" / name if self.tls else None, name)

    def submit(self, analyst="ana", **keys):
        """Gives the study's id."""
        return asyncio.run(self.analyst(analyst).submit({"table": TABLE} | keys)).id

    def entry(self, study_id, analyst="ana"):
        return next(
            each for each in asyncio.run(self.analyst(analyst).studies()).entries if each.id == study_id
        )

    def at_stage(self, study_id, stage, analyst="ana"):
        def reached():
            return (entry := self.entry(study_id, analyst)).stage == stage and entry

        return wait_until(reached, lambda: f"{stage}, at {self.entry(study_id, analyst)}\n{self.output}")

    def result(self, study_id, analyst="ana"):
        """Wait for the end. Gives the study's entry, and its model or table if it has one."""

        async def follow():
            async with asyncio.timeout(120):
                return [update async for update in client.follow(study_id)][-1]

        client = self.analyst(analyst)
        try:
            update = asyncio.run(follow())
        except TimeoutError:
            raise AssertionError(f"{self.entry(study_id, analyst)} did not end:\n{self.output}") from None
        return update.entry, client.answer(update)

    def audit(self, name, study_id=None):
        """The site's log, or its lines on one study."""
        entries = map(json.loads, (self.folder / name / "audit.jsonl").read_text().splitlines())
        return [entry for entry in entries if study_id in (None, entry.get("run"))]

    @property
    def output(self):
        return "\n".join(f"--- {name}\n{process.output[-3000:]}" for name, process in self.running.items())
