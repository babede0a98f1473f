"""The text in the files of SAS, SPSS and Stata."""

import struct
import unicodedata
from functools import partial

import pandas as pd
import pyreadstat
import pytest

from dnadmm.data import readers
from dnadmm.data.readers.columns.fingerprints import _word_fingerprint
from dnadmm.study import Reading

WORDS = {
    "cp1255": ["פלסבו", "תרופה"],
    "cp1258": ["gia\u0309 dươ\u0323c", "thuô\u0301c"],
    "cp1251": ["плацебо", "препарат"],
    "cp1250": ["Plzeň", "Łódź"],
    "cp1252": ["Zürich", "café"],
    "euc-jp": ["偽薬", "治療"],
    "euc-kr": ["위약", "치료"],
    "shift_jis": ["ソフト", "治療"],
    "big5": ["安慰劑", "治療"],
    "koi8-r": ["плацебо", "препарат"],
    "mac-roman": ["Zürich", "café"],
    "utf-8": ["Zürich", "治療"],
}
WRITERS = {
    "Stata 12": partial(pyreadstat.write_dta, version=12),
    "Stata 13": partial(pyreadstat.write_dta, version=13),
    "Stata 14": partial(pyreadstat.write_dta, version=14),
    "SPSS": pyreadstat.write_sav,
    "SAS transport": pyreadstat.write_xport,
}
UNDECLARED = ["Stata 12", "Stata 13", "SAS transport"]
ARMS = {"target": "y", "categorical": "arm"}


@pytest.fixture
def export(tmp_path):
    """The writers know only UTF-8, so the bytes take the place of letters afterwards."""

    def export(form, encoding, words=None, as_labels=False):
        encoded = [word.encode(encoding) for word in words or WORDS[encoding]]
        places = [letter * len(word) for letter, word in zip("QZ", encoded, strict=True)]
        labels = {"variable_value_labels": {"arm": dict(enumerate(places))}} if as_labels else {}
        table = pd.DataFrame({"arm": [0, 1] if as_labels else places, "y": [1, 2]})
        WRITERS[form](table, tmp_path / "written", **labels)
        content = (tmp_path / "written").read_bytes()
        for place, word in zip(places, encoded, strict=True):
            content = content.replace(place.encode(), word)
        return content

    return export


def composed(encoding):
    return [unicodedata.normalize("NFC", word) for word in WORDS[encoding]]


def declaring(content, code):
    """An SPSS file that names this code page, and has no record of the encoding's name."""
    content = content.replace(struct.pack("<4i", 7, 20, 1, 5) + b"UTF-8", b"")
    return content.replace(struct.pack("<i", 65001), struct.pack("<i", code))


@pytest.mark.parametrize("encoding", WORDS)
@pytest.mark.parametrize("form", WRITERS)
def test_text_is_read_in_the_encoding_that_is_given(read, export, notes, form, encoding):
    assert read(export(form, encoding), encoding=encoding, **ARMS)["arm"] == composed(encoding)
    assert not notes


@pytest.mark.parametrize("encoding", ["cp1255", "cp1258", "euc-kr"])
@pytest.mark.parametrize("form", ["Stata 12", "SPSS"])
def test_so_are_value_labels(read, export, form, encoding):
    content = export(form, encoding, as_labels=True)
    table = read(content, target="y", levels={"arm": composed(encoding)}, encoding=encoding)
    assert table["arm"] == composed(encoding)


@pytest.mark.parametrize(("encoding", "code"), [("cp1255", 1255), ("cp1258", 1258), ("euc-jp", 51932)])
def test_text_is_read_in_the_encoding_that_is_declared(read, export, encoding, code):
    assert read(declaring(export("SPSS", encoding), code), **ARMS)["arm"] == composed(encoding)


@pytest.mark.parametrize("form", UNDECLARED)
def test_an_undeclared_encoding_is_guessed_as_for_a_text_file(read, refusal, export, notes, form):
    assert read(export(form, "utf-8"), **ARMS)["arm"] == WORDS["utf-8"]
    assert not notes
    assert read(export(form, "cp1252", ["café", "thé"]), **ARMS)["arm"] == ["café", "thé"]
    assert set(notes) == {"the file's encoding was guessed to be cp1252"}
    for encoding in ("cp1251", "cp1255", "euc-kr"):
        assert "the encoding is in doubt" in refusal(export(form, encoding), **ARMS)
        assert read(export(form, encoding), target="y", drop="arm") == {"y": [1, 2]}


def test_what_an_old_spss_calls_ascii_is_undeclared(refusal, export):
    assert "the encoding is in doubt" in refusal(declaring(export("SPSS", "cp1251"), 2), **ARMS)


@pytest.mark.parametrize("form", ["Stata 14", "SPSS"])
def test_a_file_in_utf8_outranks_the_option(read, export, form):
    assert read(export(form, "utf-8"), encoding="cp1251", **ARMS)["arm"] == WORDS["utf-8"]


def test_a_letter_that_the_width_cut_in_two_is_dropped(read, export):
    content = export("Stata 12", "euc-kr").replace(
        "치료".encode("euc-kr"), "치료".encode("euc-kr")[:3] + b"\0"
    )
    assert read(content, encoding="euc-kr", **ARMS)["arm"] == ["위약", "치"]


@pytest.mark.parametrize(
    ("encoding", "problem"),
    [("utf-8", "is not utf-8"), ("ascii", "is not ascii"), ("utf-16", "no text as utf-16"), ("x", "unknown")],
)
def test_a_wrong_encoding_is_refused_by_name(refusal, export, encoding, problem):
    assert problem in refusal(export("Stata 12", "cp1251"), encoding=encoding, **ARMS)


def test_stored_digests_still_recognise_a_cell(save, export):
    ((rows, _),) = readers.contents(save(export("Stata 12", "cp1251")), Reading(), frozenset({"arm"}))
    assert rows.columns[0][0] == _word_fingerprint("плацебо".encode("cp1251").decode("cp1252"))
