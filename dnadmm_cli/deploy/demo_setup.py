"""The demo's one-shot service. It runs at every `up`, perhaps beside a run, and so changes no key."""

import os
import sys
from contextlib import suppress
from pathlib import Path, PurePosixPath

from dnadmm.base.ending import Exit
from dnadmm.base.errors import InputError
from dnadmm.base.files import write_atomically
from dnadmm.study import Study
from dnadmm_cli import diabetes
from dnadmm_cli.deploy import compose, folder, keys
from dnadmm_cli.deploy.accounts import Account
from dnadmm_cli.deploy.notation import study_files
from dnadmm_cli.deploy.services import IMAGE_USER, TABLE_FILE, dashboard_link, services

ROOT, TABLES = PurePosixPath("/setup"), "data"
SERVICES = services(diabetes.STUDY["agents"])

_PACE = 1.0  # seconds a round, of which there are about 36


def set_up(root: Path) -> str:
    """Returns the dashboard's token."""
    for name, text in study_files(Study.parse({**diabetes.STUDY, "pace": _PACE})).items():
        write_atomically(root / folder.STUDY / name, text.encode())
    diabetes.write_sites([root / TABLES / each.host / TABLE_FILE for each in SERVICES if each.is_agent])
    token = keys.provide(root / folder.CERTS, SERVICES)
    for service in SERVICES:
        Account().take(root / folder.CERTS / service.host)
    _share_outputs(root / folder.OUT, (root / compose.FILE).stat())
    return token


def _share_outputs(out: Path, checkout: os.stat_result) -> None:
    """The folders belong to the checkout's owner, who can then delete them. Services write by their group."""
    with suppress(PermissionError):  # a folder shared with a virtual machine may have no owners to change
        if out.stat().st_uid == 0:
            os.chown(out, checkout.st_uid, checkout.st_gid)
    for service in SERVICES:
        (own := out / service.host).mkdir(exist_ok=True)
        with suppress(PermissionError):
            os.chown(own, checkout.st_uid, IMAGE_USER)
            own.chmod(0o775)


if __name__ == "__main__":
    try:
        print(f"dashboard: {dashboard_link(set_up(Path(ROOT)), port=sys.argv[1])}")
        print(f"models: {folder.OUT}/agent-*/model.json, once the run has ended")
    except InputError as error:
        print(f"{error}. `docker compose down --volumes` starts afresh", file=sys.stderr)
        sys.exit(Exit.BAD_INPUT)
