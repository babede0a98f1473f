"""A Compose project for a user's own study, whose files are on this host and stay where they are."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dnadmm.errors import InputError
from dnadmm_cli.deploy import compose, folder
from dnadmm_cli.deploy.accounts import Account
from dnadmm_cli.deploy.notation import to_yaml
from dnadmm_cli.deploy.services import DATA, OUT, STUDY, STUDY_FILE, TABLE_FILE, TLS, Service, label, services


def write(out: Path, study: Mapping[str, str], data: Mapping[str, Path], image: str, relay: bool) -> str:
    """`study` has the texts of the study's files, and `data` each agent's table. Returns the token."""
    tables = {Service(name): _mountable(file) for name, file in data.items()}
    accounts = {
        service: Account.reading(tables[service]) if service.is_agent else Account.own()
        for service in services(list(data), relay)
    }
    # Compose makes a container anew when its label changes, so none goes on with an earlier study.
    labels = {"labels": {"dn-admm.study": folder.checksum("".join(study.values()).encode())}}
    particulars = {
        service: _identity(account) | labels | {"volumes": _mounts(service, tables.get(service))}
        for service, account in accounts.items()
    }
    # Left to itself, Compose would take two folders of the same name for one project.
    place = out.resolve()
    project = f"dn-admm-{label(place.name).partition('--')[0]}-{folder.checksum(bytes(place))[:6]}"
    files = {
        compose.FILE: to_yaml(compose.document(compose.literal(image), particulars)),
        ".env": f"COMPOSE_PROJECT_NAME={project}\n",
        **{f"{folder.STUDY}/{name}": text for name, text in study.items()},
    }
    token = folder.write(out, files, list(accounts))
    with folder.explaining(out):
        for service, account in accounts.items():
            if not service.is_relay:
                (out / folder.OUT / service.host).mkdir(parents=True, exist_ok=True)
                account.take(out / folder.OUT / service.host)
            account.take(out / folder.CERTS / service.host)
        Account.own().take(out / folder.STUDY)
        # Every account reads the study, whatever the umask.
        for path, bits in ((out / folder.STUDY, 0o055), (out / folder.STUDY / STUDY_FILE, 0o044)):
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
        for source, target in (*data, (f"./{folder.STUDY}", STUDY), key, *output)
    ]
