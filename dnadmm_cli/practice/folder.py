"""The files of a practice consortium. One that is there is the user's, and is never written again."""

import json
from contextlib import suppress
from pathlib import Path

from dnadmm.base.address import Address
from dnadmm.base.errors import InputError
from dnadmm.base.files import prepare_folder, write_atomically, writing
from dnadmm.base.locks import claim_folder
from dnadmm.base.spreadsheets import to_csv
from dnadmm.study.file import read_toml
from dnadmm_cli.practice.patients import TABLES

SITES, ANALYST = ("north", "south", "east"), "ana"
ASKING = SITES[0], "biobank"  # the site and the table that need approval
CONSORTIUM = "consortium.toml"

_MARK, _FORMAT = "practice.toml", 1
_STUDIES = {
    "readmission.toml": """\
table = "heart"
loss = "logistic"
formula = "readmitted ~ age + sex + smoker + bmi + treatment"
levels = { sex = ["female", "male"], smoker = ["never", "former", "current"], treatment = ["control", "new"] }
""",
    "first-table.toml": """\
table = "heart"
describe = true
by = "treatment"
categorical = ["sex", "smoker", "readmitted", "died"]
""",
    "cholesterol.toml": """\
table = "biobank"
formula = "ldl ~ age + factor(sex) + factor(carrier)"
""",
}


class Folder:
    def __init__(self, path: Path) -> None:
        """Takes it for as long as this process lives, and writes what is missing but for the sites' files."""
        self.path, self._mark = path, path / _MARK
        self._check_is_ours()
        prepare_folder(path)
        claim_folder(path, "practice consortium")
        self._provide(_MARK, _marking(None))
        self.address = self._last_address()
        self._provide(CONSORTIUM, f'agents = {json.dumps(SITES)}\nanalysts = ["{ANALYST}"]\n')
        for name, text in _STUDIES.items():
            self._provide(name, text)
        for number, site in enumerate(SITES):
            for table, make in TABLES.items():
                columns = make(number)
                self._provide(f"{site}/{table}.csv", to_csv([columns, *zip(*columns.values(), strict=True)]))

    def site_file(self, site: str) -> Path:
        return self.path / site / "site.toml"

    def settle_at(self, address: Address, sites: tuple[str, ...]) -> None:
        """If the coordinator has had to move, its old address is all that changes in the sites' files."""
        for site in SITES:
            self._provide(self.site_file(site).relative_to(self.path), _terms(site, address))
        if address == self.address:
            return
        for file in filter(Path.is_file, map(self.site_file, sites)) if self.address else ():
            with writing(file):
                text = file.read_bytes()
            write_atomically(file, text.replace(f'"{self.address}"'.encode(), f'"{address}"'.encode()))
        write_atomically(self._mark, _marking(address).encode())
        self.address = address

    def _check_is_ours(self) -> None:
        with writing(self.path):
            held = self.path.is_dir() and any(not each.name.startswith(".") for each in self.path.iterdir())
            if held and not self._mark.is_file():
                raise self._foreign()
        if held and (version := read_toml(self._mark, "practice file").get("practice")) != _FORMAT:
            raise InputError(f"{self.path} needs a newer dn-admm") if version else self._foreign()

    def _foreign(self) -> InputError:
        return InputError(f"{self.path} holds other files: name a new or empty folder for the practice")

    def _last_address(self) -> Address | None:
        with suppress(InputError):
            address = Address.parse(str(read_toml(self._mark, "practice file").get("coordinator", "")))
            return address if address.is_loopback else None
        return None

    def _provide(self, name: str | Path, text: str) -> None:
        with writing(file := self.path / name):
            if not file.exists():
                file.parent.mkdir(exist_ok=True)
                write_atomically(file, text.encode())


def _marking(address: Address | None) -> str:
    last = f'coordinator = "{address}"\n' if address else ""
    return f"# `dnadmm practice` keeps this file. The patients are made up.\npractice = {_FORMAT}\n{last}"


def _terms(site: str, address: Address) -> str:
    lines = [
        "# Edit this as the site's administrator would. The site reads it afresh when it changes.",
        f'name = "{site}"',
        f'coordinator = "{address}"',
        'state = "state"',
        f"partners = {json.dumps([other for other in SITES if other != site])}",
    ]
    for table, make in TABLES.items():
        identifier, *offered = make(0)
        lines += [
            f"\n[tables.{table}]",
            f'data = "{table}.csv"',
            f"columns = {json.dumps(offered)}  # not {identifier}",
            f'analysts = ["{ANALYST}"]',
            f'approve = "{"ask" if (site, table) == ASKING else "auto"}"',
        ]
    return "\n".join([*lines, ""])
