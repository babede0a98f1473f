"""The folder that `dnadmm deploy` writes, and may write again without losing anything that a user did.

Each file starts with a checksum of the rest, which tells a file as it was written from an edited one.
"""

import hashlib
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from dnadmm.base.errors import InputError
from dnadmm.base.files import prepare_folder, write_atomically
from dnadmm_cli.deploy import keys
from dnadmm_cli.deploy.deployment import STUDY_FOLDER, Deployment, site_path

CERTS, STUDY, OUT = "certs", STUDY_FOLDER, "out"

log = logging.getLogger("dnadmm")


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


def write(folder: Path, plan: Deployment, files: Mapping[str, str]) -> str:
    """Writes the plan, a platform's files and the keys, or nothing if an edit is in the way.

    Returns the dashboard's token.
    """
    with explaining(folder):
        prepare_folder(folder)
        terms = {site_path(site): text for site, text in plan.terms.items()}
        due = {
            folder / name: text.encode()
            for name, text in {**files, **plan.shared_files, **terms}.items()
            if _is_due(folder / name, text.encode(), is_for_editing=name in terms)
        }
        token = keys.provide(folder / CERTS, plan.services, plan.analysts)
        if not (ignore := folder / CERTS / ".gitignore").exists():
            ignore.write_text("*\n")
        for path, body in due.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(path, _stamp(body) + b"\n" + body)
    return token


@contextmanager
def explaining(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot set up {error.filename or folder} ({error.strerror}): "
            "choose an --out that this user owns"
        ) from None


def _stamp(body: bytes) -> bytes:
    return f"# Written by `dnadmm deploy`, which will not replace it once edited. {checksum(body)}".encode()


def _is_due(path: Path, body: bytes, is_for_editing: bool) -> bool:
    if not path.exists():
        return True
    stamp, _, found = path.read_bytes().replace(b"\r\n", b"\n").partition(b"\n")
    if stamp == _stamp(found):
        return found != body
    if stamp == _stamp(body):
        log.warning("keeping your edits to %s", path)
        return False
    if is_for_editing:
        log.warning("keeping your edits to %s: make any change of members or terms there too", path)
        return False
    raise InputError(
        f"{path} has content of your own, which would be lost: move it away, or give another --out"
    )
