"""Write a Compose project for a user's study or consortium. Its tables stay where they are on this host."""

import logging
import stat
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dnadmm.base.address import Address
from dnadmm.base.errors import InputError
from dnadmm_cli.deploy import compose, folder
from dnadmm_cli.deploy.accounts import Account
from dnadmm_cli.deploy.deployment import STUDY_FOLDER, Deployment, site_folder, site_path
from dnadmm_cli.deploy.file_formats import to_yaml
from dnadmm_cli.deploy.services import (
    DATA_MOUNT,
    OUT_MOUNT,
    PORT,
    SITE_MOUNT,
    STUDY_MOUNT,
    TABLE_FILE,
    TLS_MOUNT,
    Service,
    dns_label,
)

_MANY_NETWORKS = 25  # Docker's default pools have addresses for about 30, in all projects together

log = logging.getLogger("dnadmm")


def analysts_address(text: str | None) -> Address:
    """Parse `--listen`, where analysts reach the coordinator. Docker can publish only at an IP address."""
    address = Address.parse(f"127.0.0.1:{PORT}" if text is None else text, "--listen")
    if not (address.ip and address.port):
        raise InputError(f"--listen should be an IP address and a port, such as 0.0.0.0:{PORT}, not {text!r}")
    return address


def write(out: Path, plan: Deployment, files: Mapping[str, Path], image: str, for_analysts: Address) -> str:
    """Write the project to `out`, and return the dashboard's token. `files` has each agent's table."""
    tables = {name: _mountable_path(file) for name, file in files.items()}
    accounts = {
        service: Account.reading(tables[service.member]) if service.is_agent else Account.own()
        for service in plan.services
    }
    study_checksum = folder.checksum("".join(plan.shared_texts.values()).encode())
    extra_settings = {}
    for service, account in accounts.items():
        settings = _user_settings(account)
        if not service.is_standing_site:
            # Compose makes a container anew when its label changes, so none goes on with an earlier study.
            settings["labels"] = {"dn-admm.study": study_checksum}
        settings["volumes"] = _mounts(service, tables.get(service.member))
        if service.standing and service.is_coordinator:
            settings["ports"] = [compose.DASHBOARD_MAPPING, f"{for_analysts}:{PORT}"]
        extra_settings[service] = settings

    isolated_sites = plan.outbound_only_sites
    if len(isolated_sites) > _MANY_NETWORKS:
        log.warning("these sites need %d networks: widen Docker's default-address-pools", len(isolated_sites))
    document = compose.document(compose.escape_variables(image), extra_settings, isolated_sites)
    project_files = {compose.FILE: to_yaml(document), ".env": f"COMPOSE_PROJECT_NAME={_project_name(out)}\n"}
    token = folder.write(out, plan, project_files)
    with folder.explaining_os_errors(out):
        _grant_access(out, plan, accounts)
    return token


def _project_name(out: Path) -> str:
    """Name the project after its folder and a checksum of the whole path.

    Left to itself, Compose would take two folders of the same name for one project.
    """
    path = out.resolve()
    readable_part, _, _ = dns_label(path.name).partition("--")
    return f"dn-admm-{readable_part}-{folder.checksum(bytes(path))[:6]}"


def _grant_access(out: Path, plan: Deployment, accounts: Mapping[Service, Account]) -> None:
    """Give each account its service's key and output folder, and let all read the study or site files."""
    for service, account in accounts.items():
        if not service.is_relay:
            output = out / folder.OUT_FOLDER / service.host
            output.mkdir(parents=True, exist_ok=True)
            account.take_ownership(output)
        account.take_ownership(out / folder.CERTS_FOLDER / service.host)
    Account.own().take_ownership(out / STUDY_FOLDER)

    # The umask may have kept other accounts out.
    read = stat.S_IRGRP | stat.S_IROTH
    enter = stat.S_IXGRP | stat.S_IXOTH
    for name in (*plan.shared_files, *map(site_path, plan.site_files)):
        file = out / name
        file.parent.chmod(file.parent.stat().st_mode | read | enter)
        file.chmod(file.stat().st_mode | read)


def _mountable_path(file: Path) -> Path:
    """Return the absolute path of a table, and refuse one that Compose cannot mount."""
    path = file.resolve()
    if not path.is_file():
        raise InputError(f"{file} is not a regular file: give each agent's table")
    try:
        str(path).encode()
    except UnicodeEncodeError:
        raise InputError(f"Compose cannot mount {str(path)!r}, which is not UTF-8: rename it") from None
    return path


def _user_settings(account: Account) -> dict[str, Any]:
    """Return the settings that make a container run as `account`."""
    settings: dict[str, Any] = {"user": f"{account.user}:{account.group}"}
    if account.extra_group is not None:
        settings["group_add"] = [str(account.extra_group)]
    return settings


def _mounts(service: Service, table: Path | None) -> list[dict[str, Any]]:
    """Return a service's mounts: any table, its site's file or else the study, its key, and any output."""
    mounts = []
    if table:
        mounts.append(_bind_mount(str(table), f"{DATA_MOUNT}/{TABLE_FILE}"))
    if service.is_standing_site:
        # This mounts the folder, since many editors save by putting a new file in the old one's place.
        mounts.append(_bind_mount(f"./{site_folder(service)}", SITE_MOUNT))
    else:
        mounts.append(_bind_mount(f"./{STUDY_FOLDER}", STUDY_MOUNT))
    mounts.append(_bind_mount(f"./{folder.CERTS_FOLDER}/{service.host}", TLS_MOUNT))
    if not service.is_relay:
        mounts.append(_bind_mount(f"./{folder.OUT_FOLDER}/{service.host}", OUT_MOUNT, read_only=False))
    return mounts


def _bind_mount(source: str, target: str, read_only: bool = True) -> dict[str, Any]:
    """Return a mount in Compose's long syntax, which allows a colon in a path.

    Compose 2.40 keeps a mount in that syntax only if it has a `bind` option.
    """
    return {
        "type": "bind",
        "source": compose.escape_variables(source),
        "target": target,
        "read_only": read_only,
        "bind": {"propagation": "rprivate"},
    }
