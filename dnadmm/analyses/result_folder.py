"""The folder of `--out`, in which a new result never costs an earlier one.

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
from itertools import count
from pathlib import Path

from dnadmm.base import locks
from dnadmm.base.files import drafted, sync_folder, write_atomically, writing

RESULTS = "results.json"
REPORT = "report.html"

_EARLIER = "earlier"
_LOCK = ".model.lock"
_HEAD_BYTES = 200  # of `results.json`, which hold the kind of its analysis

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
        elif not _is_same(path, answer):
            _set_aside([folder / name for name in (*names, RESULTS)], folder, staying=path)
        draft.replace(path)
        sync_folder(folder)
        for name, content in companions.items():
            write_atomically(folder / name, content())


def _is_of_kind(results: Path, kind: str) -> bool:
    with suppress(OSError), results.open("rb") as file:
        return f'"kind": "{kind}"'.encode() in file.read(_HEAD_BYTES)
    return False


def _is_same(path: Path, answer: bytes) -> bool:
    """Compare the text, since a file that this release cannot read in full is no copy of anything."""
    with suppress(OSError), path.open("rb") as file:
        return _untimed(file.read(len(answer) + 100)) == _untimed(answer)
    return False


def _untimed(answer: bytes) -> bytes:
    return re.sub(rb'\n  "solve_seconds": [\d.e+-]{1,30},', b"", answer, count=1)


def _set_aside(paths: Sequence[Path], folder: Path, staying: Path | None = None) -> None:
    """Move those of the files that exist into `earlier`. `staying` is only copied, to be replaced later."""
    files = [path for path in paths if path.is_file()]
    if not files:
        return
    kept = _keep(files, folder / _EARLIER)
    log.info("the earlier %s is now in %s", RESULTS if files == [folder / RESULTS] else "result", kept)
    for file in files:
        if file != staying:
            file.unlink()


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
