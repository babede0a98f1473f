"""Fill the demo's volumes before its other containers start.

This runs at every `docker compose up`, perhaps while a run is going on, and so it never changes a key.
"""

import os
import sys
from contextlib import suppress
from pathlib import Path, PurePosixPath

from dnadmm.base.ending import Exit
from dnadmm.base.errors import InputError
from dnadmm.base.files import write_atomically
from dnadmm.study import Study
from dnadmm_cli import diabetes
from dnadmm_cli.deploy import compose, keys
from dnadmm_cli.deploy.accounts import Account
from dnadmm_cli.deploy.deployment import STUDY_FOLDER
from dnadmm_cli.deploy.file_formats import study_files
from dnadmm_cli.deploy.folder import CERTS_FOLDER, OUT_FOLDER
from dnadmm_cli.deploy.services import IMAGE_USER, TABLE_FILE, dashboard_link, services_for

ROOT = PurePosixPath("/setup")  # every volume is mounted below this
TABLES_FOLDER = "data"
SERVICES = services_for(diabetes.STUDY["agents"])

_PACE = 1.0  # seconds a round, of which there are about 36


def set_up(root: Path) -> str:
    """Write the study, the tables and the keys, make the output folders, and return the dashboard's token."""
    study = Study.parse({**diabetes.STUDY, "pace": _PACE})
    for name, text in study_files(study).items():
        write_atomically(root / STUDY_FOLDER / name, text.encode())
    agents = [service for service in SERVICES if service.is_agent]
    diabetes.write_sites([root / TABLES_FOLDER / agent.host / TABLE_FILE for agent in agents])
    token = keys.ensure_secrets(root / CERTS_FOLDER, SERVICES)
    for service in SERVICES:
        Account().take_ownership(root / CERTS_FOLDER / service.host)
    _share_outputs(root / OUT_FOLDER, checkout=(root / compose.FILE).stat())
    return token


def _share_outputs(out: Path, checkout: os.stat_result) -> None:
    """Make an output folder for each service, which the service can write through its group.

    The folders belong to the owner of the checkout, who can then delete them.
    """
    with suppress(PermissionError):  # a folder shared with a virtual machine may have no owners to change
        if out.stat().st_uid == 0:
            os.chown(out, checkout.st_uid, checkout.st_gid)
    for service in SERVICES:
        folder = out / service.host
        folder.mkdir(exist_ok=True)
        with suppress(PermissionError):
            os.chown(folder, checkout.st_uid, IMAGE_USER)
            folder.chmod(0o775)


if __name__ == "__main__":
    try:
        dashboard_token = set_up(Path(ROOT))
        print(f"dashboard: {dashboard_link(dashboard_token, port=sys.argv[1])}")
        print(f"models: {OUT_FOLDER}/agent-*/model.json, once the run has ended")
    except InputError as error:
        print(f"{error}. `docker compose down --volumes` starts afresh", file=sys.stderr)
        sys.exit(Exit.BAD_INPUT)
