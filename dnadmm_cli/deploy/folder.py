"""Write the folder of `dnadmm deploy`, which may be written again without losing a user's edits.

The first line of each file is a stamp with a checksum of the rest as it was generated. A file whose rest no
longer matches its stamp has been edited.
"""

import hashlib
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from dnadmm.base.errors import InputError
from dnadmm.base.files import prepare_folder, write_atomically
from dnadmm_cli.deploy import keys
from dnadmm_cli.deploy.deployment import Deployment, site_path

CERTS_FOLDER = "certs"
OUT_FOLDER = "out"

log = logging.getLogger("dnadmm")


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


def write(folder: Path, plan: Deployment, platform_files: Mapping[str, str]) -> str:
    """Write the plan's files, the platform's files and the keys, and return the dashboard's token.

    Every file is checked first, so nothing is written if a user's edit is in the way.
    """
    with explaining_os_errors(folder):
        prepare_folder(folder)
        site_files = {site_path(site): text for site, text in plan.site_files.items()}
        to_write = {}
        for name, text in {**platform_files, **plan.shared_files, **site_files}.items():
            body = text.encode()
            if _should_write(folder / name, body, is_for_editing=name in site_files):
                to_write[folder / name] = body

        token = keys.ensure_secrets(folder / CERTS_FOLDER, plan.services, plan.analysts)
        gitignore = folder / CERTS_FOLDER / ".gitignore"
        if not gitignore.exists():
            gitignore.write_text("*\n")
        for path, body in to_write.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(path, _stamp(body) + b"\n" + body)
    return token


@contextmanager
def explaining_os_errors(folder: Path) -> Iterator[None]:
    """Turn an `OSError` in the block into an `InputError` that says what to do about it."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot set up {error.filename or folder} ({error.strerror}): "
            "choose an --out that this user owns"
        ) from None


def _stamp(body: bytes) -> bytes:
    return f"# Written by `dnadmm deploy`, which will not replace it once edited. {checksum(body)}".encode()


def _should_write(path: Path, body: bytes, is_for_editing: bool) -> bool:
    """Return whether `path` is missing, or is unedited and differs from `body`.

    An edited file is kept if it was made from this same `body`, or if it is one that users are meant to
    edit. Any other edited file is an error, since it can be neither kept nor replaced.
    """
    if not path.exists():
        return True
    stamp, _, existing_body = path.read_bytes().replace(b"\r\n", b"\n").partition(b"\n")
    is_unedited = stamp == _stamp(existing_body)
    if is_unedited:
        return existing_body != body
    if stamp == _stamp(body):
        log.warning("keeping your edits to %s", path)
        return False
    if is_for_editing:
        log.warning("keeping your edits to %s: make any change of members or terms there too", path)
        return False
    raise InputError(
        f"{path} has content of your own, which would be lost: move it away, or give another --out"
    )
