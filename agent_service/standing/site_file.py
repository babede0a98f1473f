"""A standing site's own file: where it is, which tables it offers, to whom, and on what terms."""

import hashlib
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from agent_service.settings import ANY_LOOPBACK_PORT, Settings
from agent_service.table import Table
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
from dnadmm.study.file import read_toml
from dnadmm.study.options import Keys, Names

_WHO_AND_WHEN = {"analysts", "approve", "expires", "studies_per_day"}
_FLAG = re.compile(r"(?<= )--(tls|insecure|advertise|outbound-only|proxy)\b")
_BROKEN = "its own file has an error, which is shown at that site"


def _as_date(value: object) -> object:
    try:
        return date.fromisoformat(value) if isinstance(value, str) else value
    except ValueError:
        raise ValueError("should be a day, such as 2030-06-30") from None


def _check_members(entries: tuple[str, ...]) -> tuple[str, ...]:
    pins.parse(entries)
    return entries


def _check_path(text: str) -> str:
    if not text.isprintable():  # as "C:\temp" is not
        raise ValueError("should be a path, in 'single quotes' if it has a backslash")
    return text


Members = Annotated[Names, AfterValidator(_check_members)]
PathText = Annotated[str, Field(min_length=1), AfterValidator(_check_path)]


class TableKeys(Reading):
    """Any of these at the top of the file is the default for every table."""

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


class _SiteKeys(Keys):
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


@dataclass(frozen=True)
class TableTerms:
    """For one table."""

    keys: TableKeys
    table: Table
    analysts: Mapping[str, str]  # each one's key, if it is pinned

    @property
    def digest(self) -> str:
        """Of all that decides what an allowed study reads and discloses."""
        keys = self.keys.model_dump_json(exclude=_WHO_AND_WHEN, exclude_defaults=True)
        return hashlib.sha256(keys.encode()).hexdigest()

    @property
    def few(self) -> int:
        """The least number of rows that two studies may differ by."""
        return max(self.table.policy.min_rows, self.table.policy.least_count)


@dataclass(frozen=True)
class SiteConfig:
    settings: Settings
    state: Path
    out: Path  # with a folder for each study
    partners: frozenset[str]
    tables: Mapping[str, TableTerms]
    log_format: str | None

    @property
    def offers(self) -> tuple[Offer, ...]:
        return tuple(
            Offer(
                name,
                terms.table.columns or (),
                tuple(terms.analysts),
                asks=terms.keys.approve == "ask",
                masked_only=terms.keys.require_masked,
                expires=str(terms.keys.expires or ""),
            )
            for name, terms in self.tables.items()
        )

    @property
    def in_short(self) -> dict[str, object]:
        """For the audit log, which holds no file's name."""
        left_out = {"data", *Reading.model_fields}
        tables = {
            name: terms.keys.model_dump(mode="json", exclude=left_out, exclude_none=True)
            for name, terms in self.tables.items()
        }
        pinned = self.settings.transport.pins
        partners = [f"{name} {pinned.get(name, '')}".strip() for name in sorted(self.partners)]
        return {"partners": partners, "tables": tables}

    def settings_for(self, study_id: str) -> Settings:
        return replace(self.settings, submission=study_id, out=self.out / study_id)


class SiteFile:
    """Read afresh when it changes, or when the site's certificate does."""

    def __init__(self, path: Path) -> None:
        self.path, self._watched = path, [path]
        stamp, self._site = self._stamp(), load_site(path)
        self._home = self._site.settings.name, self._site.state
        self._watch(stamp)

    def current(self) -> SiteConfig:
        """The same object until then. Raises `InputError` for as long as the file has an error."""
        if (stamp := self._stamp()) != self._seen:
            site = load_site(self.path)
            if (site.settings.name, site.state) != self._home:
                raise InputError(f"{self.path}: a new name or state needs a restart", public=_BROKEN)
            self._site = site
            self._watch(stamp)
        return self._site

    @property
    def last_good(self) -> SiteConfig:
        return self._site

    def _watch(self, stamp: list[bytes]) -> None:
        bundle = self._site.settings.transport.bundle
        files = [bundle.folder / name for name in (CA_FILE, CERTIFICATE_FILE, KEY_FILE)] if bundle else []
        self._watched = [self.path, *files]
        self._seen = [stamp[0], *self._stamp()[1:]]

    def _stamp(self) -> list[bytes]:
        return [_content(path) for path in self._watched]


def state_of(path: Path) -> Path:
    """Whatever else is wrong with the file, or with the site's certificate."""
    state = read_toml(path, "site file").get("state", _SiteKeys.model_fields["state"].default)
    return _beside(path, str(state))


def load_site(path: Path) -> SiteConfig:
    with in_terms_of_keys(None):
        given = read_toml(path, "site file")
    with in_terms_of_keys(str(path)):
        shared = {key: given.pop(key) for key in TableKeys.model_fields if key in given}
        keys = _SiteKeys.parse(given)
        name, partners = check_agent_name(keys.name), pins.parse(keys.partners)
        tables = {}
        for title, own in keys.tables.items():
            with in_terms_of_keys(f"table {abridged(title)}"):
                check_table_name(title)
                tables[title] = _terms(TableKeys.parse(shared | own), name, path)
        pinned = {partner: key for partner, key in partners.items() if key}
        if not keys.tls and (pinned or any(any(terms.analysts.values()) for terms in tables.values())):
            raise InputError("a key's fingerprint can be checked only with TLS: give tls")
        bundle = Bundle.load(_beside(path, keys.tls), name) if keys.tls else None
        proxy, state = keys.proxy or os.environ.get("DNADMM_PROXY"), _beside(path, keys.state)
        settings = Settings(
            name=name,
            coordinator=Address.parse(keys.coordinator, "coordinator"),
            listen=Address.parse(keys.listen, "listen"),
            advertise=Address.parse(keys.advertise, "advertise") if keys.advertise else None,
            outbound_only=keys.outbound_only,
            transport=Transport(bundle, keys.insecure, Proxy.parse(proxy) if proxy else None, pinned),
            state=state,
            peer_timeout=keys.peer_timeout,
        )
        out = _beside(path, keys.out) if keys.out else state / "studies"
        return SiteConfig(settings, state, out, frozenset(partners), tables, keys.log_format)


def _terms(keys: TableKeys, site: str, path: Path) -> TableTerms:
    policy = Policy(
        keys.min_rows, keys.max_levels, not keys.no_share_curvature, keys.min_count, keys.require_masked
    )
    own = {key: getattr(keys, key) for key in keys.model_fields_set & Reading.model_fields.keys()}
    table = Table(
        _beside(path, keys.data), policy, Reading.model_construct(**own), site, tuple(map(tidy, keys.columns))
    )
    return TableTerms(keys, table, pins.parse(keys.analysts))


def _beside(path: Path, text: str) -> Path:
    return (path.parent / os.path.expanduser(text)).absolute()  # noqa: PTH111, since this one never raises


@contextmanager
def in_terms_of_keys(where: str | None) -> Iterator[None]:
    """An agent's options are keys here."""
    try:
        yield
    except InputError as error:
        text = _FLAG.sub(lambda flag: f"the key {flag[1].replace('-', '_')}", str(error))
        raise InputError(f"{where}: {text}" if where else text, public=_BROKEN) from None


def _content(path: Path) -> bytes:
    """Its start and its time. The time alone can be too coarse to show an edit."""
    with suppress(OSError), path.open("rb") as file:
        return file.read(2**16) + b"%d" % os.fstat(file.fileno()).st_mtime_ns
    return b""
