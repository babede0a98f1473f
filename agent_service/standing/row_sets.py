"""Which rows of a file a study takes, told without a cell.

Within one version of a file a row is its line. Across versions it is a keyed digest of its cells.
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

Digests: TypeAlias = NDArray[np.uint64]  # by line. A line that holds no row has 0
Keys: TypeAlias = frozenset[str]  # of columns

WORD = np.dtype("<u8")

_NAN = 0x7FF8 << 48  # one of its many patterns of bits


@dataclass(frozen=True)
class RowSet:
    version: str  # of the file
    size: int
    packed: bytes  # a bit for each line, compressed

    @classmethod
    def of(cls, version: str, lines: NDArray[np.intp]) -> Self:
        taken = np.zeros(lines.max(initial=0) + 1, dtype=bool)
        taken[lines] = True
        return cls(version, len(lines), zlib.compress(np.packbits(taken, bitorder="little").tobytes()))

    @cached_property
    def bits(self) -> int:
        return int.from_bytes(zlib.decompress(self.packed), "little")

    def apart(self, other: "RowSet") -> int:
        """The most rows that one has and the other lacks, in the same version."""
        return max(self.size, other.size) - (self.bits & other.bits).bit_count()

    def among(self, digests: Digests) -> Digests:
        """Those of these rows. A study may take for a row what otherwise passes for a total."""
        taken = np.unpackbits(np.frombuffer(zlib.decompress(self.packed), np.uint8), bitorder="little")
        found = digests[np.flatnonzero(taken[: len(digests)])]
        return np.concatenate([found, np.zeros(self.size - len(found), WORD)])


def groups_of(version: str, lines: NDArray[np.intp], dataset: Dataset, by: str | None) -> tuple[RowSet, ...]:
    """The rows of each level that has any. One group is the whole, and too many end a study before a sum."""
    if not (by and isinstance(column := dataset.feature(by), Categorical)):
        return ()
    if not 1 < len(codes := np.unique(column.codes)) <= MAX_GROUPS:
        return ()
    return tuple(RowSet.of(version, lines[column.codes == code]) for code in codes)


def shared(one: Digests, other: Digests) -> int:
    """How many rows two sorted lists have in common. Equal rows count as often as both have them."""
    places = other.searchsorted(one) + np.arange(len(one)) - one.searchsorted(one)  # past its earlier twins
    inside = places < len(other)
    return int(np.count_nonzero(other[places[inside]] == one[inside]))


def version_of(path: Path, sheet: str | None, secret: bytes) -> str:
    with path.open("rb") as file:
        content = hashlib.file_digest(file, "sha256").digest()
    return hmac.digest(secret, content + (sheet or "").encode(), "sha256")[:16].hex()


def digests_of(path: Path, reading: Reading, lists: Collection[Keys], secret: bytes) -> dict[Keys, Digests]:
    """For each list of columns, in one pass. The order of the columns makes no difference."""
    lines = [np.zeros(0, np.intp)]
    parts = {keys: [np.zeros(0, WORD)] for keys in lists}
    for rows, names in readers.contents(path, reading, frozenset().union(*lists)):
        lines.append(rows.lines)
        sums = {keys: np.zeros(len(rows.lines), WORD) for keys in lists}
        for at, column in rows.columns.items():
            assert not isinstance(column, Categorical)
            where, values = (column.rows, column.values) if isinstance(column, Sparse) else (..., column)
            cells = _of_cells(values, hmac.digest(secret, b"column " + names[at].encode(), "sha256"))
            for keys in (keys for keys in lists if names[at] in keys):
                sums[keys][where] += cells
        for keys in lists:
            parts[keys].append(_scrambled(sums[keys], hmac.digest(secret, b"row", "sha256")))
    every = np.concatenate(lines)
    digests = {keys: np.zeros(every.max(initial=0) + 1, WORD) for keys in lists}
    for keys in lists:
        digests[keys][every] = np.concatenate(parts[keys])
    return digests


def _of_cells(values: Floats, key: bytes) -> Digests:
    """A zero adds nothing, so that a sparse file need not spell it out."""
    bits = np.where(np.isnan(values), np.uint64(_NAN), values.view(np.uint64))
    return np.where(values == 0, np.uint64(0), _scrambled(bits, key))


def _scrambled(words: Digests, key: bytes) -> Digests:
    """AES of one block each, as a keyed function that is fast on arrays and the same in every release."""
    blocks = np.zeros((len(words), 2), WORD)
    blocks[:, 0] = words
    cipher = Cipher(algorithms.AES(key), modes.ECB()).encryptor()
    return np.frombuffer(cipher.update(blocks.tobytes()), WORD)[::2]
