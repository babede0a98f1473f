"""A standing consortium of real processes. A site serves `NAME.csv` in the folder as the table `trial`."""

import asyncio
import json

from dnadmm.net.tls import issuing
from dnadmm.net.wire.analyst import Analyst
from harness.cluster import DNADMM, Cluster, dnadmm, free_port, wait_until, write_study

TABLE = "trial"


def write_site(path, tables, **keys):
    """Write a site's TOML file in one step, and return its path. `tables` has each table's keys by name."""
    lines = _toml_lines(keys)
    for name, table in tables.items():
        lines += [f'[tables."{name}"]', *_toml_lines(table)]
    draft = path.with_suffix(".draft")
    draft.write_text("\n".join([*lines, ""]))
    return draft.replace(path)


def _toml_lines(keys):
    """Write a line for each key, but leave out those whose value is None."""
    return [f"{key} = {json.dumps(value)}" for key, value in keys.items() if value is not None]


class Standing(Cluster):
    """A standing consortium, whose files are written at once and whose processes start with `up`.

    With `relayed`, it has a relay and its sites only dial out.
    """

    def __init__(self, folder, sites, columns, analysts=("ana", "ben"), tls=False, relayed=False):
        super().__init__(folder)
        self.sites = list(sites)
        self.columns = list(columns)
        self.analysts = list(analysts)
        self.tls = tls
        self.relay = f"127.0.0.1:{free_port()}" if relayed else None
        self.running = {}  # the latest process of each member, by name

        consortium = {"agents": self.sites, "analysts": self.analysts}
        if relayed:
            consortium["relay"] = self.relay
        self.file = write_study(folder / "consortium.toml", **consortium)
        if tls:
            issuing.create(folder / "certs", self.sites, 30, relay=relayed, analysts=self.analysts)
        for name in self.sites:
            self.terms(name)

    def terms(self, name, table=None, tables=None, **keys):
        """Write the site's file, which by default offers every column to every analyst, with no approval.

        `table` overrides keys of the usual table, and `keys` override those at the top of the file. `tables`
        adds further tables by name, each with the keys in which it differs from the default.
        """
        default = {
            "data": f"{name}.csv",
            "columns": self.columns,
            "analysts": self.analysts,
            "approve": "auto",
        }
        usual = {
            "name": name,
            "coordinator": self.address,
            "state": name,
            "partners": [other for other in self.sites if other != name],
            "tls": f"certs/{name}" if self.tls else None,
            "outbound_only": bool(self.relay),
        }
        offered = {TABLE: default | (table or {})}
        for title, overrides in (tables or {}).items():
            offered[title] = default | overrides
        return write_site(self.folder / f"{name}.toml", offered, **usual | keys)

    def up(self, *members):
        """Start these members, or all. With all, wait until every site is connected."""
        services = ["coordinator", "relay"] if self.relay else ["coordinator"]
        for name in members or [*services, *self.sites]:
            self.running[name] = self.start([*DNADMM, *self._command(name)])
        if not members:
            for name in self.sites:
                self.running[name].says("is connected to the coordinator")
        return self

    def _command(self, name):
        """Return the arguments of `dnadmm` that start this member."""
        tls = ["--tls", self.folder / "certs" / name] if self.tls else []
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
        """Return the options with which an analyst's command reaches the coordinator."""
        identity = ["--tls", self.folder / "certs" / analyst] if self.tls else ["--name", analyst]
        return ["--coordinator", self.address, *identity]

    def analyst(self, name="ana"):
        """Return a client of the coordinator that acts as this analyst."""
        certificates = self.folder / "certs" / name if self.tls else None
        return Analyst.at(self.address, certificates, name)

    def submit(self, analyst="ana", **keys):
        """Submit a study with these keys, by default of the usual table, and return its id."""
        return asyncio.run(self.analyst(analyst).submit({"table": TABLE} | keys)).id

    def entry(self, study_id, analyst="ana"):
        """Return the study's entry in the coordinator's list of studies."""
        studies = asyncio.run(self.analyst(analyst).studies())
        return next(entry for entry in studies.entries if entry.id == study_id)

    def at_stage(self, study_id, stage, analyst="ana"):
        """Wait until the study is at this stage, and return its entry."""

        def reached():
            entry = self.entry(study_id, analyst)
            return entry if entry.stage == stage else None

        return wait_until(reached, lambda: f"{stage}, at {self.entry(study_id, analyst)}\n{self.output}")

    def result(self, study_id, analyst="ana"):
        """Wait for the study to end. Return its entry, and its answer if it has one."""
        client = self.analyst(analyst)

        async def follow():
            async with asyncio.timeout(120):
                return [update async for update in client.follow(study_id)][-1]

        try:
            update = asyncio.run(follow())
        except TimeoutError:
            raise AssertionError(f"{self.entry(study_id, analyst)} did not end:\n{self.output}") from None
        return update.entry, client.answer(update)

    def audit(self, name, study_id=None):
        """Return the entries of the site's audit log: all of them, or those about one study."""
        entries = map(json.loads, (self.folder / name / "audit.jsonl").read_text().splitlines())
        return [entry for entry in entries if study_id in (None, entry.get("run"))]

    @property
    def output(self):
        """The end of what each member has printed, for the message of a failed test."""
        return "\n".join(f"--- {name}\n{process.output[-3000:]}" for name, process in self.running.items())
