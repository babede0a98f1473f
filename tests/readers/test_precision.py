"""The same cell compares alike in every format, however few bits it was stored in."""

import io
import math
import struct
from fractions import Fraction

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from dnadmm.data import readers
from dnadmm.data.dataset import Dataset
from dnadmm.data.readers.columns.codes import ExpectedLevels
from dnadmm.study import Reading, Study

TYPED = [5.7, 1.2, -99.9, 0.1, 5.8]
ROWS = [1.0, 2.0, 3.0, 4.0, 5.0]


def frame(kind):
    return pd.DataFrame({"x": np.array(TYPED, dtype=kind), "y": ROWS})


def stata(table):
    table.to_stata(content := io.BytesIO(), write_index=False)
    return content.getvalue()


def ibm(value, width):
    """As a mainframe has the decimal, cut to so many bytes."""
    size = abs(Fraction(str(value)))
    exponent = math.floor(math.log2(size) / 4) + 1
    fraction = round(size / Fraction(16) ** exponent * 2**56)
    return (bytes([128 * (value < 0) + 64 + exponent]) + fraction.to_bytes(7))[:width]


def transport(width):
    """A file of version 5, in which x has that many bytes."""

    def header(name, counts="0" * 30):
        return f"HEADER RECORD*******{name:8}HEADER RECORD!!!!!!!{counts}  ".encode()

    def padded(content):
        return content + b" " * (-len(content) % 80)

    def variable(number, name, length, start):
        texts = (name.ljust(8) + " " * 48).encode()
        return struct.pack(">4h56s16x4xi52x", 1, 0, length, number, texts, start)[:140]

    stamp = "01JAN20:00:00:00"
    return b"".join(
        [
            header("LIBRARY"),
            f"{'SAS     SAS     SASLIB  9.4':64}{stamp}{stamp:80}".encode(),
            header("MEMBER", "000000000000000001600000000140"),
            header("DSCRPTR"),
            f"{'SAS     TABLE   SASDATA 9.4':64}{stamp}{stamp:80}".encode(),
            header("NAMESTR", "0000000002".ljust(30, "0")),
            padded(variable(1, "x", width, 0) + variable(2, "y", 8, width)),
            header("OBS"),
            padded(b"".join(ibm(x, width) + ibm(y, 8) for x, y in zip(TYPED, ROWS, strict=True))),
        ]
    )


FORMS = {
    "Stata float": lambda: stata(frame("f4")),
    "Stata float, recast": lambda: stata(frame("f4").astype(float)),
    "Parquet float32": lambda: frame("f4").to_parquet(),
    "Parquet float16": lambda: frame("f2").to_parquet(),
    "Parquet, widened": lambda: frame("f4").astype(float).to_parquet(),
    "CSV, widened": lambda: frame("f4").astype(float).to_csv(index=False),
    "CSV of R": lambda: frame("f4").to_csv(index=False, float_format="%.15g"),
    "CSV of Stata": lambda: frame("f4").to_csv(index=False, float_format="%.8g"),
    "CSV with commas": lambda: frame("f4").astype(float).to_csv(index=False, sep=";", decimal=","),
    **{f"SAS, {width} bytes": lambda width=width: transport(width) for width in range(3, 9)},
}


@pytest.mark.parametrize("form", FORMS)
def test_a_cell_means_the_same_in_every_format(read, save, form):
    content = FORMS[form]()
    filters = {"x >= 5.7": [1, 5], "x <= 1.2": [2, 3, 4], "x %in% c(0.1, 5.8)": [4, 5], "x == '5.7'": [1]}
    for where, rows in filters.items():
        assert read(content, formula="y ~ 1", where=where)["y"] == rows
    assert read(content, formula="y ~ I(x > 0.1)")["I(x > 0.1)"] == ["true", "true", "false", "false", "true"]
    for levelled in ({}, {"categorical": "x"}):
        assert read(content, target="y", missing="-99.9", **levelled)["y"] == [1, 2, 4, 5]
        assert float(read(content, target="y", recode="x:5.7=6", **levelled)["x"][0]) == 6
    names = list(map(str, TYPED))
    assert read(content, target="y", levels={"x": names})["x"] == names
    column = readers.load(save(content), Study.parse({"target": "y", "categorical": "x"})).features["x"]
    assert [column.standard_levels[code] for code in column.codes] == names


def test_a_fit_takes_single_precision_as_it_is_stored_so_that_a_checkpoint_holds(save):
    dataset = readers.load(save(stata(frame("f4"))), Study.parse({"target": "y"}))
    stored = Dataset({"x": frame("f4").x.to_numpy(float)}, {"y": np.array(ROWS)})
    assert dataset.checksum == stored.checksum


def test_a_transport_file_of_doubles_is_read_exactly(read, tmp_path):
    computed = (np.arange(30) * 0.7).tolist()
    pyreadstat.write_xport(pd.DataFrame({"x": computed, "y": 1.0}), tmp_path / "written")
    assert read((tmp_path / "written").read_bytes(), target="y")["x"] == computed


def test_codes_with_eight_digits_are_not_taken_for_single_precision(read):
    content = "id,y\n1982.31,1\n1982.3101,2\n1982.3102,3\n"
    assert read(content, formula="y ~ 1", where="id == '1982.31'")["y"] == [1]


def test_digests_take_a_short_variable_as_it_is_stored(save):
    ((rows, _),) = readers.contents(save(transport(3)), Reading(), frozenset({"x"}))
    assert rows.columns[0][0] == 5.699951171875


@pytest.mark.parametrize("levels", [("1.2", "5.7"), ("1.2000000476837158", "5.699999809265137")])
def test_a_model_knows_its_levels_under_either_name(save, levels):
    path = save("x\n5.699999809265137\n1.2000000476837158\n")
    _, columns = readers.load_inputs(path, Reading(), [], ["x"], {"x": ExpectedLevels("input", levels)})
    assert columns["x"].codes.tolist() == [1, 0]
