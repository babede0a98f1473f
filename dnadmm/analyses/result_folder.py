"""Write to the folder of `--out`, so that a new result never costs an earlier one.

At every moment, a crash included, the answer's own file is whole, and the files beside it are of
that answer.
"""

import logging
import math
import os
import re
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from dnadmm.base import locks
from dnadmm.base.files import drafted, sync_folder, write_atomically, writing

RESULTS = "results.json"
REPORT = "report.html"

_EARLIER = "earlier"
_LOCK = ".model.lock"
_HEAD_BYTES = 200  # of `results.json`, which hold the kind of its analysis
_TIMING_BYTES = 100  # more than the lengths of two answers differ by, if only their timings do

log = logging.getLogger("dnadmm")


def save(
    folder: Path,
    kind: str,
    names: Sequence[str],
    answer: bytes,
    companions: Mapping[str, Callable[[], bytes]],
) -> None:
    """Write an answer and the files that go with it, and move another answer's into `earlier`.

    `kind` is the name of the analysis. `names` are all the files that it can have beside `results.json`, the
    answer's own first. The companions are made only once the answer is safe, so nothing that befalls them
    can lose it.
    """
    path = folder / names[0]
    with writing(path), drafted(path, answer) as draft, _locked(folder / _LOCK):
        # Analyses of different kinds may share the folder, and this is the one name that they all use.
        results = folder / RESULTS
        if results.is_file() and not _is_of_kind(results, kind):
            _set_aside([results], folder)
        if not path.is_file():
            _set_aside([folder / name for name in companions], folder)
        elif not _holds_same_answer(path, answer):
            _set_aside([folder / name for name in (*names, RESULTS)], folder, staying=path)
        draft.replace(path)
        sync_folder(folder)
        for name, content in companions.items():
            write_atomically(folder / name, content())


def _is_of_kind(results: Path, kind: str) -> bool:
    """Say whether this `results.json` is of that kind of analysis. One that cannot be read is not."""
    with suppress(OSError), results.open("rb") as file:
        return f'"kind":"{kind}"'.encode() in file.read(_HEAD_BYTES).replace(b" ", b"")
    return False


def _holds_same_answer(path: Path, answer: bytes) -> bool:
    """Say whether the file holds this answer already, apart from how long it took.

    The text is compared, since a file that this release cannot read in full is no copy of anything.
    """
    with suppress(OSError), path.open("rb") as file:
        return _without_timing(file.read(len(answer) + _TIMING_BYTES)) == _without_timing(answer)
    return False


def _without_timing(answer: bytes) -> bytes:
    return re.sub(rb'\n  "solve_seconds": [\d.e+-]{1,30},', b"", answer, count=1)


def _set_aside(paths: Sequence[Path], folder: Path, staying: Path | None = None) -> None:
    """Move those of the files that exist into `earlier`. `staying` is only copied, to be replaced later."""
    files = [path for path in paths if path.is_file()]
    if not files:
        return
    kept = _copy_to_new_folder(files, folder / _EARLIER)
    log.info("the earlier %s is now in %s", RESULTS if files == [folder / RESULTS] else "result", kept)
    for file in files:
        if file != staying:
            file.unlink()


def _copy_to_new_folder(files: list[Path], parent: Path) -> Path:
    """Copy the files durably into a new folder under `parent`, named for when the first was written."""
    written = datetime.fromtimestamp(files[0].stat().st_mtime, UTC).strftime("%Y-%m-%dT%H%M%SZ")
    with writing(parent):
        parent.mkdir(exist_ok=True)
        folder = _unused_path(parent, written)
        folder.mkdir()
        for file in files:
            _link_or_copy(file, folder / file.name)
        for changed in (folder, parent, parent.parent):
            sync_folder(changed)
    return folder


def _unused_path(parent: Path, name: str) -> Path:
    """Return the first of `name`, `name-2`, `name-3` and so on that `parent` does not hold."""
    path = parent / name
    number = 1
    while os.path.lexists(path):
        number += 1
        path = parent / f"{name}-{number}"
    return path


def _link_or_copy(file: Path, destination: Path) -> None:
    """Make a hard link, which takes no room on the disk, or a copy where that is not possible."""
    try:
        os.link(file.resolve(), destination)
    except OSError:
        with file.open("rb") as source, destination.open("xb") as copy:
            shutil.copyfileobj(source, copy)
            copy.flush()
            os.fsync(copy.fileno())
        with suppress(OSError):
            shutil.copystat(file, destination)


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Keep other writers out by locking the file at `path`, which is removed afterwards.

    The folder's own lock will not do, since a coordinator may hold that for days.
    """
    while True:
        with path.open("ab") as lock:
            with suppress(OSError):  # a file system that has no locks
                locks.lock(lock.fileno(), math.inf)
            if _is_still_at(path, lock.fileno()):  # or else its last holder has removed it meanwhile
                try:
                    yield
                finally:
                    with suppress(FileNotFoundError, PermissionError):  # Windows removes no open file
                        path.unlink()
                return


def _is_still_at(path: Path, descriptor: int) -> bool:
    """Say whether the path still leads to the file that is open under this descriptor."""
    try:
        return os.path.samestat(path.stat(), os.fstat(descriptor))
    except FileNotFoundError:
        return False
