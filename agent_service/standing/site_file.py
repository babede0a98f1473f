"""Reads a standing site's own file: where the site is, which tables it offers, to whom, and on what terms."""

import hashlib
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from agent_service.settings import ANY_LOOPBACK_PORT, AgentSettings
from agent_service.table import SiteTable
from dnadmm.base.address import Address
from dnadmm.base.errors import InputError
from dnadmm.base.limits import MAX_TABLES, PEER_TIMEOUT
from dnadmm.base.names import abridged, tidy
from dnadmm.net.consortium.submission import check_table_name
from dnadmm.net.tls import pins
from dnadmm.net.tls.bundle import CA_FILE, CERTIFICATE_FILE, KEY_FILE, Bundle
from dnadmm.net.wire.proxy import Proxy
from dnadmm.net.wire.standing import Offer
from dnadmm.net.wire.transport import Transport
from dnadmm.privacy.policy import Policy
from dnadmm.study import Reading, check_agent_name
from dnadmm.study.advice import Spelling, as_toml
from dnadmm.study.file import read_toml
from dnadmm.study.options import Names, StrictOptions

# These keys say who may run a study and when, and not what it reads or discloses.
_ACCESS_KEYS = {"analysts", "approve", "expires", "studies_per_day"}
_PUBLIC_ERROR = "its own file has an error, which is shown at that site"
_WATCHED_BYTES = 2**16  # at the start of a file


def _as_date(value: object) -> object:
    try:
        return date.fromisoformat(value) if isinstance(value, str) else value
    except ValueError:
        raise ValueError("should be a day, such as 2030-06-30") from None


def _check_members(entries: tuple[str, ...]) -> tuple[str, ...]:
    """Raise unless each entry is a name, with or without the fingerprint of a key."""
    pins.parse(entries)
    return entries


def _check_path(text: str) -> str:
    if not text.isprintable():  # in "C:\temp", TOML reads a tab
        raise ValueError("should be a path, in 'single quotes' if it has a backslash")
    return text


Members = Annotated[Names, AfterValidator(_check_members)]
PathText = Annotated[str, Field(min_length=1), AfterValidator(_check_path)]


class TableKeys(Reading):
    """The keys of one table. Any of them at the top of the file is the default for every table."""

    noun: ClassVar[str] = "table"

    data: PathText
    columns: Annotated[Names, Field(min_length=1)]
    analysts: Members
    approve: Literal["auto", "ask"] = "ask"
    expires: Annotated[date | None, BeforeValidator(_as_date)] = None  # its last day, by the site's clock
    studies_per_day: int | None = Field(None, ge=0)
    require_masked: bool = True
    no_share_curvature: bool = False
    min_rows: int = Field(Policy.min_rows, ge=1, le=10**9)
    min_count: int | None = Field(None, ge=1, le=10**9)
    max_levels: int | None = Field(None, ge=0)


class _SiteKeys(StrictOptions):
    """The keys at the top of the file, other than the defaults for its tables."""

    noun: ClassVar[str] = "site"
    taken_out: ClassVar[tuple[str, ...]] = tuple(TableKeys.model_fields)

    format: Literal[1] = 1
    name: str
    coordinator: str
    listen: str = str(ANY_LOOPBACK_PORT)
    advertise: str | None = None
    outbound_only: bool = False
    proxy: str | None = None
    tls: PathText | None = None
    insecure: bool = False
    state: PathText = "state"
    out: PathText | None = None
    peer_timeout: float = Field(PEER_TIMEOUT, ge=1, le=1e9)
    log_format: Literal["text", "json"] | None = None
    partners: Members
    tables: dict[str, dict[str, Any]] = Field({}, max_length=MAX_TABLES)


SITE_FILE = Spelling(as_toml, keys={*_SiteKeys.model_fields, *TableKeys.model_fields})
"""How advice names an option to someone who edits a site's file."""


@dataclass(frozen=True)
class TableTerms:
    """One table that a site offers, and the terms on which it does."""

    keys: TableKeys
    table: SiteTable
    analysts: Mapping[str, str]  # the fingerprint of each one's key, or empty if it is not pinned

    @property
    def digest(self) -> str:
        """A hash of every key that decides what an allowed study reads and discloses."""
        keys = self.keys.model_dump_json(exclude=_ACCESS_KEYS, exclude_defaults=True)
        return hashlib.sha256(keys.encode()).hexdigest()

    @property
    def min_difference(self) -> int:
        """The least number of rows that two studies may differ by without an approval."""
        return max(self.table.policy.min_rows, self.table.policy.least_count)


@dataclass(frozen=True)
class SiteConfig:
    """All that one version of a site's file says."""

    settings: AgentSettings
    state: Path
    out: Path  # with a folder for each study
    partners: frozenset[str]
    tables: Mapping[str, TableTerms]
    log_format: str | None

    @property
    def offers(self) -> tuple[Offer, ...]:
        """What the coordinator is told of each table."""
        return tuple(
            Offer(
                table=name,
                columns=terms.table.columns or (),
                analysts=tuple(terms.analysts),
                asks=terms.keys.approve == "ask",
                masked_only=terms.keys.require_masked,
                expires=str(terms.keys.expires or ""),
            )
            for name, terms in self.tables.items()
        )

    @property
    def audit_summary(self) -> dict[str, object]:
        """The partners and the terms for the audit log, which must hold no file's name."""
        left_out = {"data", *Reading.model_fields}
        tables = {
            name: terms.keys.model_dump(mode="json", exclude=left_out, exclude_none=True)
            for name, terms in self.tables.items()
        }
        pinned = self.settings.transport.pins
        partners = [f"{name} {pinned.get(name, '')}".strip() for name in sorted(self.partners)]
        return {"partners": partners, "tables": tables}

    def settings_for(self, study_id: str) -> AgentSettings:
        """Return the settings of the agent that runs this study."""
        return replace(self.settings, submission=study_id, out=self.out / study_id)


class SiteFile:
    """A site's file, which is read afresh when it changes, or when the site's certificate does."""

    def __init__(self, path: Path) -> None:
        self.path = path
        file_stamp = _stamp(path)
        self._accept(load_site(path), file_stamp)

    def current(self) -> SiteConfig:
        """Return what the file says now. That is the very same object for as long as nothing changes.

        Raises `InputError` for as long as the file has an error.
        """
        file_stamp = _stamp(self.path)
        if file_stamp != self._file_stamp or _tls_stamps(self._site) != self._tls_stamps:
            site = load_site(self.path)
            if site.settings.name != self._site.settings.name or site.state != self._site.state:
                raise InputError(f"{self.path}: a new name or state needs a restart", public=_PUBLIC_ERROR)
            self._accept(site, file_stamp)
        return self._site

    @property
    def last_good(self) -> SiteConfig:
        """What the file said when it was last read without an error."""
        return self._site

    def _accept(self, site: SiteConfig, file_stamp: bytes) -> None:
        """Put `site` in force. `file_stamp` predates the reading, so that no edit during it is missed."""
        self._site = site
        self._file_stamp = file_stamp
        self._tls_stamps = _tls_stamps(site)


def state_folder_of(path: Path) -> Path:
    """Return the state folder that a site's file names, even if its other keys or its certificate are bad."""
    state = read_toml(path, "site file").get("state", _SiteKeys.model_fields["state"].default)
    return _resolve(path, str(state))


def load_site(path: Path) -> SiteConfig:
    """Read and check a site's file, and load the certificate that it names."""
    with as_site_file_errors(None):
        given = read_toml(path, "site file")
    with as_site_file_errors(str(path)):
        table_defaults = {key: given.pop(key) for key in TableKeys.model_fields if key in given}
        keys = _SiteKeys.parse(given)
        name = check_agent_name(keys.name)
        partners = pins.parse(keys.partners)
        tables = {}
        for table_name, table_keys in keys.tables.items():
            with as_site_file_errors(f"table {abridged(table_name)}"):
                check_table_name(table_name)
                tables[table_name] = _table_terms(TableKeys.parse(table_defaults | table_keys), name, path)
        # `Transport` refuses a partner's pin without TLS, but never sees an analyst's.
        pins_an_analyst = any(any(terms.analysts.values()) for terms in tables.values())
        if pins_an_analyst and not keys.tls:
            raise InputError("a key's fingerprint can be checked only with TLS: give tls")
        bundle = Bundle.load(_resolve(path, keys.tls), name) if keys.tls else None
        state = _resolve(path, keys.state)
        settings = AgentSettings(
            name=name,
            coordinator=Address.parse(keys.coordinator, "coordinator"),
            listen=Address.parse(keys.listen, "listen"),
            advertise=Address.parse(keys.advertise, "advertise") if keys.advertise else None,
            outbound_only=keys.outbound_only,
            transport=_transport(keys, bundle, partners),
            state=state,
            peer_timeout=keys.peer_timeout,
        )
        return SiteConfig(
            settings=settings,
            state=state,
            out=_resolve(path, keys.out) if keys.out else state / "studies",
            partners=frozenset(partners),
            tables=tables,
            log_format=keys.log_format,
        )


def _transport(keys: _SiteKeys, bundle: Bundle | None, partners: Mapping[str, str]) -> Transport:
    proxy = keys.proxy or os.environ.get("DNADMM_PROXY")
    return Transport(
        bundle=bundle,
        insecure=keys.insecure,
        proxy=Proxy.parse(proxy) if proxy else None,
        pins={partner: fingerprint for partner, fingerprint in partners.items() if fingerprint},
    )


def _table_terms(keys: TableKeys, site_name: str, site_file: Path) -> TableTerms:
    policy = Policy(
        min_rows=keys.min_rows,
        max_levels=keys.max_levels,
        share_curvature=not keys.no_share_curvature,
        min_count=keys.min_count,
        require_masked=keys.require_masked,
    )
    # Only the keys that the file gives are passed on, since those override a study's.
    reading_keys = {key: getattr(keys, key) for key in keys.model_fields_set & Reading.model_fields.keys()}
    table = SiteTable(
        data=_resolve(site_file, keys.data),
        policy=policy,
        reading=Reading.model_construct(**reading_keys),
        site=site_name,
        columns=tuple(map(tidy, keys.columns)),
    )
    return TableTerms(keys, table, analysts=pins.parse(keys.analysts))


def _resolve(site_file: Path, text: str) -> Path:
    """Make a path from the site's file absolute. A relative one starts at that file's folder."""
    expanded = os.path.expanduser(text)  # noqa: PTH111, since `Path.expanduser` can raise
    return (site_file.parent / expanded).absolute()


@contextmanager
def as_site_file_errors(where: str | None) -> Iterator[None]:
    """Reword any `InputError` for someone who edits a site's file.

    The text gets `where` in front, and names keys in place of an agent's flags. Other members are told only
    that the file has an error.
    """
    try:
        yield
    except InputError as error:
        text = SITE_FILE.of(str(error))
        raise InputError(f"{where}: {text}" if where else text, public=_PUBLIC_ERROR) from None


def _tls_stamps(site: SiteConfig) -> list[bytes]:
    bundle = site.settings.transport.bundle
    if not bundle:
        return []
    return [_stamp(bundle.folder / name) for name in (CA_FILE, CERTIFICATE_FILE, KEY_FILE)]


def _stamp(path: Path) -> bytes:
    """Return bytes that change when the file does, or no bytes if it cannot be read.

    They are its start and its time of change, since the time alone can be too coarse to show an edit.
    """
    with suppress(OSError), path.open("rb") as file:
        return file.read(_WATCHED_BYTES) + b"%d" % os.fstat(file.fileno()).st_mtime_ns
    return b""
