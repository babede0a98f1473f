"""The folder of `--out`, in which a new result never costs an earlier one.

At every moment, a crash included, the model's file is whole, and the files beside it are of that model.
"""

import logging
import math
import os
import re
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from functools import partial
from itertools import count
from pathlib import Path

from dnadmm.base import locks
from dnadmm.base.files import drafted, sync_folder, write_atomically, writing

MODEL, COEFFICIENTS, REPORT = "model.json", "coefficients.csv", "report.html"
SITES = "model.sites.json"
MODEL_FILES = (MODEL, COEFFICIENTS, REPORT, SITES)

_EARLIER, _LOCK = "earlier", ".model.lock"


log = logging.getLogger("dnadmm")


def save(
    folder: Path, files: Sequence[str], content: bytes, companions: Mapping[str, Callable[[], bytes]]
) -> None:
    """As `store`, for a document in JSON that is the same result whatever its `solve_seconds`."""

    def is_same(path: Path) -> bool:
        """By the text, since a file that this release cannot read in full is no copy of anything."""
        with suppress(OSError), path.open("rb") as file:
            return _untimed(file.read(len(content) + 100)) == _untimed(content)
        return False

    store(folder, content, companions, is_same, partial(log.info, "the earlier result is now in %s"), files)


def _untimed(content: bytes) -> bytes:
    return re.sub(rb'\n  "solve_seconds": [\d.e+-]{1,30},', b"", content, count=1)


def store(
    folder: Path,
    model: bytes,
    companions: Mapping[str, Callable[[], bytes]],
    is_same: Callable[[Path], bool],
    on_kept: Callable[[Path], None],
    files: Sequence[str] = MODEL_FILES,
) -> None:
    """`is_same` judges the model that is there. If it is another, `on_kept` is told its new folder.

    The companions are made only once the model is safe, so nothing that befalls them can lose it. `files`
    are all that a result of its kind can have, its own first.
    """
    path = folder / files[0]
    with writing(path), drafted(path, model) as draft, _locked(folder / _LOCK):
        if not (path.is_file() and is_same(path)):
            names = files if path.is_file() else companions
            if earlier := [folder / name for name in names if (folder / name).is_file()]:
                on_kept(_keep(earlier, folder / _EARLIER))
            for file in earlier:
                if file != path:
                    file.unlink()
        draft.replace(path)
        sync_folder(folder)
        for name, content in companions.items():
            write_atomically(folder / name, content())


def _keep(files: list[Path], home: Path) -> Path:
    """Into a new folder, named for when the first of them was written."""
    written = datetime.fromtimestamp(files[0].stat().st_mtime, UTC).strftime("%Y-%m-%dT%H%M%SZ")
    with writing(home):
        home.mkdir(exist_ok=True)
        places = (home / (f"{written}-{number}" if number > 1 else written) for number in count(1))
        kept = next(place for place in places if not os.path.lexists(place))
        kept.mkdir()
        for file in files:
            try:
                os.link(file.resolve(), kept / file.name)  # which takes no room on the disk
            except OSError:
                with file.open("rb") as source, (kept / file.name).open("xb") as copy:
                    shutil.copyfileobj(source, copy)
                    copy.flush()
                    os.fsync(copy.fileno())
                with suppress(OSError):
                    shutil.copystat(file, kept / file.name)
        for changed in (kept, home, home.parent):
            sync_folder(changed)
    return kept


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """By a file of its own, since a coordinator may hold the lock of the folder itself for days."""
    while True:
        with path.open("ab") as lock:
            with suppress(OSError):  # a file system that has no locks
                locks.lock(lock.fileno(), math.inf)
            if _is_at(path, lock.fileno()):  # or else its last holder has removed it meanwhile
                try:
                    yield
                finally:
                    with suppress(FileNotFoundError, PermissionError):  # Windows removes no open file
                        path.unlink()
                return


def _is_at(path: Path, descriptor: int) -> bool:
    try:
        return os.path.samestat(path.stat(), os.fstat(descriptor))
    except FileNotFoundError:
        return False
