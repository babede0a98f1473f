"""A `File` supplies the bytes of a site's file, and records what was decided while reading it."""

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

_GZIP_SIGNATURE = b"\x1f\x8b"
_LONGEST_QUOTE = 60  # in characters


@dataclass
class File:
    """Holds a file's path and options, and everything that there is to say of how it was read.

    There are two audiences. `facts`, `warnings` and the text of an error are for the site, and may quote
    cells. `notes` and the `public` part of an error go to other sites, and quote none.

    A site may offer only some of its columns, which `only` lists. The others are hidden: a study is to see a
    file that does not have them.
    """

    path: Path
    reading: Reading
    asked: Sequence[str]  # the names of the columns that will be looked for
    aligned: bool = False  # whether a row that is not data keeps its place, as a row of missing values
    only: frozenset[str] | None = None  # the keys of the columns that are not hidden, after any renaming
    facts: dict[str, str] = field(default_factory=dict)  # by label, what `check` shows
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # for the model, so other sites read them
    unreadable: dict[int, str] = field(default_factory=dict)  # by position, why a column cannot be used
    encoding_in_doubt: bool = False  # whether the encoding is a guess that nothing confirms
    encoding_note: str = ""  # held back until a level depends on the guess, if columns are hidden

    def __post_init__(self) -> None:
        self.stamp = stamp(self.path)

    @property
    def hides_columns(self) -> bool:
        return self.only is not None

    def allows_name(self, name: str) -> bool:
        """Tell whether a study may see the column that has this name after any renaming, if there is one."""
        return self.only is None or column_key(name) in self.only

    def shows_column(self, column: str) -> bool:
        """Tell whether a study may see the column that has this name in the file itself."""
        return self.only is None or self.allows_name(self._renamed(column))

    def error(self, problem: str, where: str = "", public: str = "its file cannot be read") -> InputError:
        """Make an error about the file. `where` is a line or a column, and `public` is for other sites."""
        place = f"{self.path}, {where}" if where else str(self.path)
        return InputError(f"{place}: {problem}", public=public)

    def with_column_name(self, column: str, public: str) -> str:
        """Add the column's name to a public message if the site offers it, since others then know of it."""
        return f"{public} (column {abridged(column)})" if column_key(column) in (self.only or ()) else public

    def warn(self, problem: str, note: str = "") -> None:
        """Warn the site of a problem, once.

        `note` is what other sites are told. It follows "At SITE," and quotes no cell.
        """
        if (warning := f"{self.path}: {problem}") not in self.warnings:
            self.warnings.append(warning)
        if note:
            self.note(note)

    def note(self, note: str) -> None:
        """Add a note for other sites, with no warning. The site itself sees the matter among the facts."""
        if note not in self.notes:
            self.notes.append(note)

    @cached_property
    def expected(self) -> set[str]:
        """Return the keys of the names that mark a row as the header.

        A name without letters does not count, since it might as well be a value.
        """
        names = (*self.asked, *(self.only or ()))
        return {column_key(name) for name in names if any(map(str.isalpha, name))}

    def named_levels(self, column: str) -> tuple[str, ...]:
        """Return the values that the study spells out for a column, given its name in the file itself."""
        study = self.reading
        if not isinstance(study, Study):
            return ()
        name = self._renamed(column)
        is_target = column_key(name) in map(column_key, study.targets)
        return (*study.levels_of(name), *(study.positive if is_target else ()))

    def _renamed(self, column: str) -> str:
        key = column_key(column)
        return next((new for own, new in self.reading.rename.items() if column_key(own) == key), column)

    def check_readable(self, names: Mapping[int, str], used: Iterable[int]) -> None:
        """Raise an error if a column at one of the positions in `used` cannot be read."""
        if unreadable := self.unreadable.keys() & used:
            at = min(unreadable)
            public = "its file has a column of a type that cannot be read"
            raise self.error(f"{self.unreadable[at]}, or --drop it", f"column {quoted(names[at])}", public)

    @property
    def gzipped(self) -> bool:
        with self.path.open("rb") as stream:
            return stream.read(2) == _GZIP_SIGNATURE

    def chunks(self) -> Iterator[bytes]:
        """Yield the file's content from the start, unpacked if it is gzipped."""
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
        """Raise an error if the file unpacks to so many bytes that it may have been made to fill memory."""
        if size > max(FREE_EXPANSION_BYTES, MAX_EXPANSION * self.path.stat().st_size):
            raise self.error(
                f"it unpacks to over {MAX_EXPANSION} times its size. If that is right, give it as plain CSV"
            )


def stamp(path: Path) -> tuple[int, ...]:
    """Return a value that changes when the file is written to or replaced, or () if there is no file."""
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def quoted(text: str) -> str:
    """Quote a cell or a name for a message: short, and with no control characters."""
    if len(text) > _LONGEST_QUOTE:
        text = text[: _LONGEST_QUOTE - len("...")] + "..."
    return repr(text)
