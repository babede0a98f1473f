"""A site's file as bytes, and the record of what was decided while reading it."""

import gzip
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from dnadmm.base.errors import InputError
from dnadmm.base.files import cause_of
from dnadmm.base.names import abridged, column_key
from dnadmm.study import Reading, Study

BLOCK_BYTES = 4 * 2**20
MAX_EXPANSION = 250  # tables shrink by 3 to 100 times, and a file made to fill memory by 1,000
FREE_EXPANSION_BYTES = 128 * 2**20  # below this size any ratio is harmless


@dataclass
class File:
    path: Path
    reading: Reading
    asked: Sequence[str]  # the names of the columns that will be looked for
    aligned: bool = False  # whether a row that is not data keeps its place, as a row of missing values
    only: frozenset[str] | None = None  # the keys of the columns that are not hidden, after any renaming
    facts: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # for the model, so other sites read them
    unreadable: dict[int, str] = field(default_factory=dict)  # by position, why a column cannot be used
    encoding_in_doubt: bool = False
    encoding_note: str = ""  # held back until a level depends on the guess, if columns are hidden

    def __post_init__(self) -> None:
        self.stamp = stamp(self.path)

    @property
    def hides(self) -> bool:
        return self.only is not None

    def allows(self, name: str) -> bool:
        """Whether a study may see a column of that name, if there is one."""
        return self.only is None or column_key(name) in self.only

    def shows(self, column: str) -> bool:
        """Likewise for one of the file's own columns."""
        return self.only is None or self.allows(self._renamed(column))

    def error(self, problem: str, where: str = "", public: str = "its file cannot be read") -> InputError:
        return InputError(f"{self.path}{', ' if where else ''}{where}: {problem}", public=public)

    def naming(self, column: str, public: str) -> str:
        """With the column, if the site offers it, since others then know of it already."""
        return f"{public} (column {abridged(column)})" if column_key(column) in (self.only or ()) else public

    def warn(self, problem: str, note: str = "") -> None:
        """`note` is what other sites are told. It follows "At SITE," and quotes no cell."""
        if (warning := f"{self.path}: {problem}") not in self.warnings:
            self.warnings.append(warning)
        if note:
            self.note(note)

    def note(self, note: str) -> None:
        """For other sites alone, of what `check` shows among the facts."""
        if note not in self.notes:
            self.notes.append(note)

    @cached_property
    def expected(self) -> set[str]:
        """Keys that mark a row as the header. A name without letters might as well be a value."""
        names = (*self.asked, *(self.only or ()))
        return {column_key(name) for name in names if any(map(str.isalpha, name))}

    def named_levels(self, column: str) -> tuple[str, ...]:
        """The values of one of the file's own columns that the study spells out."""
        if not isinstance(study := self.reading, Study):
            return ()
        name = self._renamed(column)
        is_target = column_key(name) in map(column_key, study.targets)
        return (*study.levels_of(name), *(study.positive if is_target else ()))

    def _renamed(self, column: str) -> str:
        key = column_key(column)
        return next((new for own, new in self.reading.rename.items() if column_key(own) == key), column)

    def check_readable(self, names: Mapping[int, str], used: Iterable[int]) -> None:
        for at in sorted(self.unreadable.keys() & used):
            public = "its file has a column of a type that cannot be read"
            raise self.error(f"{self.unreadable[at]}, or --drop it", f"column {quoted(names[at])}", public)

    @property
    def gzipped(self) -> bool:
        with self.path.open("rb") as stream:
            return stream.read(2) == b"\x1f\x8b"

    def chunks(self) -> Iterator[bytes]:
        """The content, unpacked if it is gzipped."""
        try:
            if self.path.is_dir():
                raise self.error("this is a directory: name the file in it that holds the table")
            if self.path.exists() and not self.path.is_file():
                raise self.error("a pipe or device cannot be read twice: save the table to a file")
            size = 0
            with gzip.open(self.path) if self.gzipped else self.path.open("rb") as stream:
                while chunk := stream.read(BLOCK_BYTES):
                    size += len(chunk)
                    self.check_expansion(size)
                    yield chunk
        except FileNotFoundError:
            raise self.error("no such file: check the path", public="its file does not exist") from None
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise self.error("the gzip data is cut short or damaged: copy the file again") from None
        except OSError as error:
            public = f"its data file cannot be read: {cause_of(error)}"
            raise self.error(f"cannot be read: {error.strerror or error}", public=public) from None

    def check_expansion(self, size: int) -> None:
        if size > max(FREE_EXPANSION_BYTES, MAX_EXPANSION * self.path.stat().st_size):
            raise self.error(
                f"it unpacks to over {MAX_EXPANSION} times its size. If that is right, give it as plain CSV"
            )


def stamp(path: Path) -> tuple[int, ...]:
    """Changes when the file is written to or replaced."""
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def quoted(text: str) -> str:
    """A cell or a name as a message shows it: short, and with no control characters."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
