"""A number for every cell, which is the same however a format or a program spells the cell.

Stored digests rest on these numbers, so a change here makes them incomparable with new ones.
"""

import hashlib
from collections.abc import Sequence

import numpy as np
import polars as pl

from dnadmm.base.arrays import Floats
from dnadmm.base.names import level_name
from dnadmm.data.readers import notation
from dnadmm.data.readers.codes import Codes
from dnadmm.data.readers.table import Batch

_PLAIN = Codes()


def values(batch: Batch, columns: Sequence[int], mark: str) -> dict[int, Floats]:
    """NaN is missing. `mark` decides only for cells such as 1,234, which fit either decimal mark."""
    found = {at: np.full(len(batch), np.nan) for at in columns}
    if written := [at for at in columns if at in batch.text]:
        cells = pl.concat([batch.text[at] for at in written], rechunk=True).str.strip_chars()
        found.update(zip(written, _parsed(cells, mark).reshape(len(written), -1), strict=True))
    for at in batch.numbers.keys() & columns:
        found[at] = np.fmax(found[at], rounded(batch.numbers[at].cast(pl.Float64).to_numpy()))
    return found


def rounded(numbers: Floats) -> Floats:
    """To single precision, in which some formats store them. Whole numbers may be ids, and stay exact."""
    with np.errstate(all="ignore"):
        fraction, exponent = np.frexp(numbers)
        short = np.ldexp(fraction.astype(np.float32).astype(float), exponent)
        return np.where((numbers == np.floor(numbers)) & (np.abs(numbers) < 1e15), numbers, short)


def _parsed(cells: pl.Series, mark: str) -> Floats:
    numbers = notation.parse(cells, mark)
    found = rounded(numbers.to_numpy())
    if len(rest := (numbers.is_null() & cells.is_not_null()).arg_true()):
        words = cells.gather(rest)
        distinct = words.unique()
        known = rounded(notation.parse(distinct, "," if mark == "." else ".").to_numpy())
        gaps = np.flatnonzero(np.isnan(known))
        known[gaps] = list(map(_of_word, distinct.gather(gaps).to_list()))
        found[rest.to_numpy()] = words.replace_strict(distinct, pl.Series(known)).to_numpy()
    return found


def _of_word(word: str) -> float:
    if _PLAIN.is_default(word):
        return np.nan
    return float(int.from_bytes(hashlib.blake2b(level_name(word).encode(), digest_size=6).digest()))
