"""Says which rows of a file a study takes, without keeping the value of any cell.

Within one version of a file, a row is known by its line number, and a `RowSet` has a bit for each line.

Across versions, lines can move, so a row is known by a 64-bit digest of its cells. Each cell is encrypted
with a key for its column, the results are added up, and the sum is encrypted again. So the order of the
columns makes no difference, and a digest says nothing to anyone who lacks the site's secret.
"""

import hashlib
import hmac
import zlib
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self, TypeAlias

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats
from dnadmm.base.columns import Categorical, Sparse
from dnadmm.base.limits import MAX_GROUPS
from dnadmm.data import readers
from dnadmm.data.dataset import Dataset
from dnadmm.study import Reading

Digests: TypeAlias = NDArray[np.uint64]  # where they are indexed by line, a line that holds no row has 0
ColumnSet: TypeAlias = frozenset[str]  # columns' names, as `column_key` spells them

DIGEST_DTYPE = np.dtype("<u8")

_CANONICAL_NAN = 0x7FF8 << 48  # NaN has many patterns of bits, and this one stands for them all


@dataclass(frozen=True)
class RowSet:
    """Some of the rows of one version of a file."""

    version: str  # see `file_version`
    size: int  # the number of rows
    packed: bytes  # a bit for each line, compressed

    @classmethod
    def of(cls, version: str, lines: NDArray[np.intp]) -> Self:
        """Make the set of the rows on these lines."""
        is_taken = np.zeros(lines.max(initial=0) + 1, dtype=bool)
        is_taken[lines] = True
        packed = zlib.compress(np.packbits(is_taken, bitorder="little").tobytes())
        return cls(version, len(lines), packed)

    @cached_property
    def bits(self) -> int:
        """The set as one integer, whose bit i is 1 if the row on line i is in it."""
        return int.from_bytes(zlib.decompress(self.packed), "little")

    def distance(self, other: "RowSet") -> int:
        """Return the most rows that either set has and the other lacks. Both must be of the same version."""
        common = (self.bits & other.bits).bit_count()
        return max(self.size, other.size) - common

    def select(self, by_line: Digests) -> Digests:
        """Return the digests of these rows, given those of every line of their version.

        A study may read as a row a last line that otherwise passes for a total. It gets the digest 0.
        """
        is_taken = np.unpackbits(np.frombuffer(zlib.decompress(self.packed), np.uint8), bitorder="little")
        found = by_line[np.flatnonzero(is_taken[: len(by_line)])]
        return np.concatenate([found, np.zeros(self.size - len(found), DIGEST_DTYPE)])


def group_row_sets(
    version: str, lines: NDArray[np.intp], dataset: Dataset, by: str | None
) -> tuple[RowSet, ...]:
    """Return a set for each level of the column `by` that has rows. `lines` has the line of each row.

    There are none if one group is the whole, or if so many groups would end the study before its first sum.
    """
    column = dataset.feature(by) if by else None
    if not isinstance(column, Categorical):
        return ()
    codes = np.unique(column.codes)
    if not 1 < len(codes) <= MAX_GROUPS:
        return ()
    return tuple(RowSet.of(version, lines[column.codes == code]) for code in codes)


def count_common(one: Digests, other: Digests) -> int:
    """Count the rows that two sorted arrays have in common. Equal rows count as often as both have them."""
    # The k-th copy of a digest in `one` can match only the k-th copy in `other`.
    earlier_copies = np.arange(len(one)) - one.searchsorted(one)
    places = other.searchsorted(one) + earlier_copies
    inside = places < len(other)
    return int(np.count_nonzero(other[places[inside]] == one[inside]))


def file_version(path: Path, sheet: str | None, secret: bytes) -> str:
    """Return a keyed hash of the file's content and of the sheet's name, which identifies this version."""
    with path.open("rb") as file:
        content_hash = hashlib.file_digest(file, "sha256").digest()
    return hmac.digest(secret, content_hash + (sheet or "").encode(), "sha256")[:16].hex()


def digests_of(
    path: Path, reading: Reading, column_sets: Collection[ColumnSet], secret: bytes
) -> dict[ColumnSet, Digests]:
    """Digest every row of the file over each set of columns, in one pass. The results are indexed by line."""
    row_key = hmac.digest(secret, b"row", "sha256")
    line_chunks = [np.zeros(0, np.intp)]
    digest_chunks = {columns: [np.zeros(0, DIGEST_DTYPE)] for columns in column_sets}
    for chunk, names in readers.contents(path, reading, frozenset().union(*column_sets)):
        line_chunks.append(chunk.lines)
        row_sums = {columns: np.zeros(len(chunk.lines), DIGEST_DTYPE) for columns in column_sets}
        for position, column in chunk.columns.items():
            assert not isinstance(column, Categorical)
            name = names[position]
            rows, values = (column.rows, column.values) if isinstance(column, Sparse) else (..., column)
            cell_digests = _digest_cells(values, hmac.digest(secret, b"column " + name.encode(), "sha256"))
            for columns in column_sets:
                if name in columns:
                    row_sums[columns][rows] += cell_digests
        for columns in column_sets:
            digest_chunks[columns].append(_keyed_hash(row_sums[columns], row_key))

    lines = np.concatenate(line_chunks)
    by_line = {columns: np.zeros(lines.max(initial=0) + 1, DIGEST_DTYPE) for columns in column_sets}
    for columns in column_sets:
        by_line[columns][lines] = np.concatenate(digest_chunks[columns])
    return by_line


def _digest_cells(values: Floats, key: bytes) -> Digests:
    """Digest each cell of a column. A zero gets the digest 0, so that a sparse file need not spell it out."""
    bits = np.where(np.isnan(values), np.uint64(_CANONICAL_NAN), values.view(np.uint64))
    return np.where(values == 0, np.uint64(0), _keyed_hash(bits, key))


def _keyed_hash(words: Digests, key: bytes) -> Digests:
    """Encrypt each 64-bit word as one AES block, and keep the first half of the block.

    That is a keyed function which is fast on arrays, and the same in every release.
    """
    blocks = np.zeros((len(words), 2), DIGEST_DTYPE)
    blocks[:, 0] = words
    cipher = Cipher(algorithms.AES(key), modes.ECB()).encryptor()
    return np.frombuffer(cipher.update(blocks.tobytes()), DIGEST_DTYPE)[::2]
