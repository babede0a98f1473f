"""Writes the files of a practice consortium. A file that exists is the user's, and is not written again."""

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

SITES = ("north", "south", "east")
ANALYST = "ana"
# Only this table, and only at this site, needs approval for every study.
APPROVAL_SITE = SITES[0]
APPROVAL_TABLE = "biobank"
CONSORTIUM_FILE = "consortium.toml"

_MARKER_FILE = "practice.toml"  # marks the folder as a practice's, and keeps the coordinator's last address
_FORMAT = 1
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


class PracticeFolder:
    def __init__(self, path: Path) -> None:
        """Claim the folder for as long as this process lives, and write the files that it lacks.

        The sites' own files need the coordinator's address, so `point_sites_at` writes those.
        """
        self.path = path
        self._marker = path / _MARKER_FILE
        self._check_is_empty_or_ours()
        prepare_folder(path)
        claim_folder(path, "practice consortium")
        self._write_if_missing(_MARKER_FILE, _marker_text(None))
        self.address = self._last_address()
        self._write_if_missing(CONSORTIUM_FILE, f'agents = {json.dumps(SITES)}\nanalysts = ["{ANALYST}"]\n')
        for name, text in _STUDIES.items():
            self._write_if_missing(name, text)
        for site_number, site in enumerate(SITES):
            for table, make_columns in TABLES.items():
                columns = make_columns(site_number)
                rows = zip(*columns.values(), strict=True)
                self._write_if_missing(f"{site}/{table}.csv", to_csv([list(columns), *rows]))

    def site_file(self, site: str) -> Path:
        return self.path / site / "site.toml"

    def point_sites_at(self, address: Address, sites: tuple[str, ...]) -> None:
        """Write any missing site's file for a coordinator at `address`.

        If the coordinator has had to move, its old address is all that changes in the files of `sites`.
        """
        for site in SITES:
            self._write_if_missing(
                self.site_file(site).relative_to(self.path), _site_file_text(site, address)
            )
        if address == self.address:
            return
        if self.address:
            for site in sites:
                _replace_address(self.site_file(site), self.address, address)
        write_atomically(self._marker, _marker_text(address).encode())
        self.address = address

    def _check_is_empty_or_ours(self) -> None:
        """Refuse a folder that has files, other than hidden ones, unless this format of practice made it."""
        with writing(self.path):
            if not self.path.is_dir() or all(file.name.startswith(".") for file in self.path.iterdir()):
                return
            has_marker = self._marker.is_file()
        found_format = read_toml(self._marker, "practice file").get("practice") if has_marker else None
        if not found_format:
            raise InputError(f"{self.path} holds other files: name a new or empty folder for the practice")
        if found_format != _FORMAT:
            raise InputError(f"{self.path} needs a newer dn-admm")

    def _last_address(self) -> Address | None:
        """Return where the coordinator listened last time, if that is known and is on loopback."""
        with suppress(InputError):
            address = Address.parse(str(read_toml(self._marker, "practice file").get("coordinator", "")))
            return address if address.is_loopback else None
        return None

    def _write_if_missing(self, name: str | Path, text: str) -> None:
        file = self.path / name
        with writing(file):
            if not file.exists():
                file.parent.mkdir(exist_ok=True)
                write_atomically(file, text.encode())


def _replace_address(file: Path, old: Address, new: Address) -> None:
    if not file.is_file():
        return
    with writing(file):
        text = file.read_bytes()
    write_atomically(file, text.replace(f'"{old}"'.encode(), f'"{new}"'.encode()))


def _marker_text(address: Address | None) -> str:
    text = f"# `dnadmm practice` keeps this file. The patients are made up.\npractice = {_FORMAT}\n"
    if address:
        text += f'coordinator = "{address}"\n'
    return text


def _site_file_text(site: str, address: Address) -> str:
    lines = [
        "# Edit this as the site's administrator would. The site reads it afresh when it changes.",
        f'name = "{site}"',
        f'coordinator = "{address}"',
        'state = "state"',
        f"partners = {json.dumps([other for other in SITES if other != site])}",
    ]
    for table, make_columns in TABLES.items():
        identifier, *offered = make_columns(0).keys()
        approve = "ask" if site == APPROVAL_SITE and table == APPROVAL_TABLE else "auto"
        lines += [
            f"\n[tables.{table}]",
            f'data = "{table}.csv"',
            f"columns = {json.dumps(offered)}  # not {identifier}",
            f'analysts = ["{ANALYST}"]',
            f'approve = "{approve}"',
        ]
    return "\n".join([*lines, ""])
