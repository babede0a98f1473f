"""A cell's fingerprint is a number that is the same however a format or a program spells the cell.

That of a number is its value in single precision, that of a word is a hash, and that of a missing cell is
NaN. Stored digests rest on these numbers, so a change here makes them incomparable with new ones.
"""

import hashlib
from collections.abc import Sequence

import numpy as np
import polars as pl

from dnadmm.base.arrays import Floats
from dnadmm.base.names import level_name
from dnadmm.data.readers.columns import notation
from dnadmm.data.readers.columns.codes import Codes
from dnadmm.data.readers.table import Batch

_DEFAULT_CODES = Codes()
_LARGEST_EXACT = 1e15  # whole numbers below this are not rounded
_HASH_BYTES = 6  # a double holds so many exactly


def of_columns(batch: Batch, columns: Sequence[int], mark: str) -> dict[int, Floats]:
    """Return the fingerprints of these columns, by position.

    `mark` decides only for cells such as 1,234, which fit either decimal mark.
    """
    found = {at: np.full(len(batch), np.nan) for at in columns}
    if with_text := [at for at in columns if at in batch.text]:
        cells = pl.concat([batch.text[at] for at in with_text], rechunk=True).str.strip_chars()
        found.update(zip(with_text, _text_fingerprints(cells, mark).reshape(len(with_text), -1), strict=True))
    for at in batch.numbers.keys() & columns:
        found[at] = np.fmax(found[at], rounded(batch.numbers[at].cast(pl.Float64).to_numpy()))
    return found


def rounded(numbers: Floats) -> Floats:
    """Round to single precision, in which some formats store numbers.

    Whole numbers may be ids, and stay exact.
    """
    with np.errstate(all="ignore"):
        fraction, exponent = np.frexp(numbers)
        short = np.ldexp(fraction.astype(np.float32).astype(float), exponent)
        return np.where((numbers == np.floor(numbers)) & (np.abs(numbers) < _LARGEST_EXACT), numbers, short)


def _text_fingerprints(cells: pl.Series, mark: str) -> Floats:
    """Read each cell as a number with this decimal mark, or else with the other mark, or else as a word."""
    numbers = notation.parse(cells, mark)
    found = rounded(numbers.to_numpy())
    unparsed = (numbers.is_null() & cells.is_not_null()).arg_true()
    if len(unparsed):
        words = cells.gather(unparsed)
        distinct = words.unique()
        of_distinct = rounded(notation.parse(distinct, "," if mark == "." else ".").to_numpy())
        no_numbers = np.flatnonzero(np.isnan(of_distinct))
        of_distinct[no_numbers] = list(map(_word_fingerprint, distinct.gather(no_numbers).to_list()))
        found[unparsed.to_numpy()] = words.replace_strict(distinct, pl.Series(of_distinct)).to_numpy()
    return found


def _word_fingerprint(word: str) -> float:
    if _DEFAULT_CODES.is_default(word):
        return np.nan
    digest = hashlib.blake2b(level_name(word).encode(), digest_size=_HASH_BYTES).digest()
    return float(int.from_bytes(digest))
