"""A Compose project for a user's study or consortium, whose files stay where they are on this host."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dnadmm.base.address import Address
from dnadmm.base.errors import InputError
from dnadmm.net.tls.bundle import COORDINATOR
from dnadmm_cli.deploy import compose, folder
from dnadmm_cli.deploy.accounts import Account
from dnadmm_cli.deploy.deployment import Deployment, site_folder, site_path
from dnadmm_cli.deploy.notation import to_yaml
from dnadmm_cli.deploy.services import DATA, OUT, PORT, SITE, STUDY, TABLE_FILE, TLS, Service, label

_MANY_NETWORKS = 25  # Docker's default pools have addresses for about 30, in all projects together

log = logging.getLogger("dnadmm")


def analysts_address(text: str | None) -> Address:
    """Docker publishes a port only at an IP address."""
    address = Address.parse(f"127.0.0.1:{PORT}" if text is None else text, "--listen")
    if not (address.ip and address.port):
        raise InputError(f"--listen should be an IP address and a port, such as 0.0.0.0:{PORT}, not {text!r}")
    return address


def write(out: Path, plan: Deployment, data: Mapping[str, Path], image: str, for_analysts: Address) -> str:
    """`data` has each agent's table. Returns the token."""
    tables = {name: _mountable(file) for name, file in data.items()}
    accounts = {
        service: Account.reading(tables[service.member]) if service.is_agent else Account.own()
        for service in plan.services
    }
    # Compose makes a container anew when its label changes, so none goes on with an earlier study.
    labels = {"labels": {"dn-admm.study": folder.checksum("".join(plan.shared.values()).encode())}}
    particulars: dict[Service, dict[str, Any]] = {}
    for service, account in accounts.items():
        particulars[service] = own = _identity(account) | ({} if service.is_site else labels)
        own["volumes"] = _mounts(service, tables.get(service.member))
        if service.standing and service.member == COORDINATOR:
            own["ports"] = [compose.DASHBOARD, f"{for_analysts}:{PORT}"]
    if len(apart := plan.dialling_out) > _MANY_NETWORKS:
        log.warning("these sites need %d networks: widen Docker's default-address-pools", len(apart))
    # Left to itself, Compose would take two folders of the same name for one project.
    place = out.resolve()
    project = f"dn-admm-{label(place.name).partition('--')[0]}-{folder.checksum(bytes(place))[:6]}"
    files = {
        compose.FILE: to_yaml(compose.document(compose.literal(image), particulars, apart)),
        ".env": f"COMPOSE_PROJECT_NAME={project}\n",
    }
    token = folder.write(out, plan, files)
    with folder.explaining(out):
        for service, account in accounts.items():
            if not service.is_relay:
                (out / folder.OUT / service.host).mkdir(parents=True, exist_ok=True)
                account.take(out / folder.OUT / service.host)
            account.take(out / folder.CERTS / service.host)
        Account.own().take(out / folder.STUDY)
        # Every account reads the study or its site's file, whatever the umask.
        for name in (*plan.shared_files, *map(site_path, plan.terms)):
            for path, bits in (((out / name).parent, 0o055), (out / name, 0o044)):
                path.chmod(path.stat().st_mode | bits)
    return token


def _mountable(file: Path) -> Path:
    path = file.resolve()
    if not path.is_file():
        raise InputError(f"{file} is not a regular file: give each agent's table")
    try:
        str(path).encode()
    except UnicodeEncodeError:
        raise InputError(f"Compose cannot mount {str(path)!r}, which is not UTF-8: rename it") from None
    return path


def _identity(account: Account) -> dict[str, Any]:
    user = {"user": f"{account.user}:{account.group}"}
    return user if account.extra_group is None else user | {"group_add": [str(account.extra_group)]}


def _mounts(service: Service, table: Path | None) -> list[dict[str, Any]]:
    """Paths may have colons. Compose 2.40 keeps a mount in the long syntax only if it has a `bind` option."""
    data = [(str(table), f"{DATA}/{TABLE_FILE}")] if table else []
    # A site's folder and not its file, since many editors save by putting a new file in the old one's place.
    terms = (f"./{site_folder(service)}", SITE) if service.is_site else (f"./{folder.STUDY}", STUDY)
    key = (f"./{folder.CERTS}/{service.host}", TLS)
    output = [] if service.is_relay else [(f"./{folder.OUT}/{service.host}", OUT)]
    return [
        {
            "type": "bind",
            "source": compose.literal(source),
            "target": target,
            "read_only": target != OUT,
            "bind": {"propagation": "rprivate"},
        }
        for source, target in (*data, terms, key, *output)
    ]
