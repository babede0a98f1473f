import codecs
import csv
import gzip
import io
import random

import pytest

from dnadmm.data import readers
from dnadmm.study import Study

CLEAN = "größe,city,y\n1234.5,Zürich,1\n-0.25,Málaga,2\n3,Zürich,3\n"
TABLE = {"größe": [1234.5, -0.25, 3], "city": ["Zürich", "Málaga", "Zürich"], "y": [1, 2, 3]}
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def each_line(pattern):
    return "".join(pattern.format(line) + "\n" for line in CLEAN.splitlines())


def indexed(heading):
    header, *rows = CLEAN.splitlines(keepends=True)
    return heading + header + "".join(f'"{at}",{row}' for at, row in enumerate(rows, 1))


FORMS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "aligned with spaces": each_line(" {}").replace(",", "   "),
    "padded cells": CLEAN.replace(",", " , ").replace("Málaga", '"Málaga"'),
    "gzip": gzip.compress(CLEAN.encode()),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows code page": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("ö", "o\u0308").replace("ü", "u\u0308"),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": CLEAN.replace("1234.5", '"1234,5"').replace("-0.25", '"-0,25"'),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands points": EUROPEAN.replace("1234", "1.234"),
    "thousands spaces": EUROPEAN.replace("1234", "1\u202f234"),
    "thousands apostrophes": CLEAN.replace("1234", "1'234"),
    "typeset minus": CLEAN.replace("-", "−"),
    "sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "titles": "Survey, second wave\nYear,2020\n\n" + CLEAN,
    "padded title": "Survey,,\n,,\n" + CLEAN,
    "comments": "# by a, b, c\n" + CLEAN.replace("\n3,", "\n# checked\n3,"),
    "footer": CLEAN + "\nSource: the registry\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "totals": CLEAN + "Total,,6\n",
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,\n"),
    "empty columns": each_line(",{},,"),
    "delimiter after rows only": each_line("{},").replace(",y,", ",y"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "index of pandas": indexed(","),
    "index of pandas saved twice": indexed("Unnamed: 0,"),
    "index of write.csv": indexed('"",'),
    "index of write.table": indexed("").replace(",", " "),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_as_people_save_it_reads_as_the_clean_one(read, form):
    assert read(FORMS[form], target="y", categorical="city") == TABLE


@pytest.mark.parametrize("words", ["Besançon|São Paulo|Århus", "männlich|groß", "élevé|très", "°C", "€ 5"])
def test_the_western_code_page_is_assumed_with_a_warning(read, caplog, words):
    content = ("kind,y\n" + "".join(f"{word},1\n" for word in words.split("|"))).encode("cp1252")
    assert read(content, target="y", categorical="kind")["kind"] == words.split("|")
    assert "--encoding" in caplog.text


@pytest.mark.parametrize(
    ("page", "word"), [("cp1250", "Wrocław"), ("cp1251", "да"), ("gb18030", "北京"), ("mac_roman", "Zürich")]
)
def test_another_code_page_must_be_named_if_a_level_depends_on_it(read, refusal, page, word):
    content = f"kind,y\n{word},1\n".encode(page)
    assert read(content, target="y", drop="kind") == {"y": [1]}
    assert "--encoding" in refusal(content, target="y", categorical="kind")
    assert read(content, target="y", categorical="kind", encoding=page)["kind"] == [word]


def test_the_names_in_the_study_settle_the_code_page(read):
    assert read(CLEAN.encode("mac_roman"), target="y", features="größe,city", categorical="city") == TABLE


def test_columns_without_a_header_are_numbered_by_position(read):
    assert read("a,5,,1.5\nb,?,,2\nc,7,,3\n", target="4", drop="1") == {"2": [5, 7], "4": [1.5, 3]}


def test_a_table_of_words_without_a_header_keeps_its_first_row(read):
    assert read("a,x\nb,x\na,y\n", target="2", categorical="1", loss="logistic")["1"] == ["a", "b", "a"]


@pytest.mark.parametrize(
    ("content", "options", "cause", "settled", "first"),
    [
        ("x;y\n1.234;1\n2.500;2\n", {"target": "y"}, "--decimal", {"decimal": ","}, [1234, 2500]),
        ("x\ty\n1,234\t1\n2,500\t2\n", {"target": "y"}, "--decimal", {"decimal": ","}, [1.234, 2.5]),
        ('x,y\n"1,234",1\n7,2\n', {"target": "y"}, "--decimal", {"decimal": "."}, [1234, 7]),
        ("0,1\n0.5,2\n1.5,3\n", {"target": "1"}, "--header", {"header": True}, [0.5, 1.5]),
        ("5,-\n6,1\n7,2\n", {"target": "2"}, "--no-header", {"header": False, "missing": "-"}, [6, 7]),
        (
            b"x,y\n\xff,1\n",
            {"target": "y", "encoding": "ascii"},
            "line 2",
            {"encoding": "cp1252", "categorical": "x"},
            ["ÿ"],
        ),
    ],
)
def test_an_ambiguous_file_is_refused_until_an_option_settles_it(
    read, refusal, content, options, cause, settled, first
):
    assert cause in refusal(content, **options)
    assert next(iter(read(content, **options | settled).values())) == first


def test_one_mistyped_comma_does_not_turn_decimals_into_thousands(refusal):
    assert "--decimal" in refusal("x;y\n" + "1.234;1\n" * 9 + "1,5;1\n", target="y")


def test_the_decimal_mark_may_show_late(read, small_blocks):
    assert read("x;y\n" + "1;2\n" * 300 + "1,5;2\n", target="y")["x"][-1] == 1.5


def test_numeric_levels_do_not_depend_on_the_decimal_mark(read):
    assert read("dose;y\n0,50;1\n2;2\n", target="y", categorical="dose")["dose"] == ["0.5", "2"]


@pytest.mark.parametrize(
    ("row", "problem"),
    [
        ("1,2", "line 304: the table has 3 columns and this row 2"),
        ('1,"2,a"', "line 304: the table has 3 columns and this row 2"),
        ("1,5,2,a", "line 304: the table has 3 columns and this row 4"),
        ('1,2,"a', "line 304: a quote is not closed"),
        ("12 kg,2,a", "line 304, column 'x': '12 kg' is not a number"),
        ("1,-inf,a", "line 304, column 'y': '-inf' is infinite"),
        ("1e200,2,a", "line 304, column 'x'"),
        ('"1,5",2,a', "line 304, column 'x': '1,5' does not fit a decimal point"),
    ],
)
@pytest.mark.parametrize("block_bytes", [1000, 2**20])
def test_a_bad_row_is_refused_by_its_line(refusal, monkeypatch, row, problem, block_bytes):
    monkeypatch.setattr("dnadmm.data.readers.file.BLOCK_BYTES", block_bytes)
    content = 'x,y,note\n1,2,"two\nlines"\n' + "1.5,2,a\n" * 300 + row + "\n1.5,2,a\n"
    assert problem in refusal(content, target="y", drop="note")


def test_a_value_far_down_an_unnamed_column_is_refused(refusal):
    assert "line 302, column 3" in refusal("x,y,\n" + "1,2,\n" * 300 + "1,5,2\n", target="y")


def test_unquoted_decimal_commas_are_not_taken_for_row_names(refusal):
    assert "line 2: it has more cells than the header" in refusal("id,y\n1,7,5\n2,8,5\n", target="y")


def test_a_lone_name_beside_an_index_is_a_header(read):
    assert read(",y\n0,1.5\n1,2\n", target="y") == {"y": [1.5, 2]}


def test_a_quote_inside_a_cell_swallows_no_rows(read):
    content = 'size,y\n5" pipe,1\nnone,2\n7" pipe,3\n'
    assert read(content, target="y", categorical="size")["size"] == ['5" pipe', "none", '7" pipe']


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(150))
def test_a_table_in_a_random_dialect_reads_back(read, monkeypatch, seed):
    rng = random.Random(seed)
    monkeypatch.setattr("dnadmm.data.readers.file.BLOCK_BYTES", rng.choice([211, 2**20]))
    point, group = rng.choice([(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\u00a0")])
    delimiter, header, index = rng.choice(",;\t|"), rng.random() < 0.7, rng.random() < 0.3
    width = rng.randint(2, 6)
    names = (
        ["kind", *(f"größe {at}" for at in range(width))]
        if header
        else [str(at + 1) for at in range(width + 1)]
    )
    levels = ["plain", "a, b", "c;d", 'say "hi"', "two\nlines", "Zürich"]
    lines, complete = [names] if header else [], []
    for number in range(rng.randint(6, 40)):
        level, values = (
            rng.choice(levels),
            [round(rng.gauss(0, 10 ** rng.randint(0, 6)), 2) for _ in range(width)],
        )
        cells = [f"{value:,}".translate({ord(","): group, ord("."): point}) for value in values]
        if number and rng.random() < 0.15:
            cells[rng.randrange(width)] = rng.choice(["", "NA", "NaN", "N/A", "NULL", "?", "-200"])
        elif -200 not in values:
            complete.append([level.replace("\n", " "), *values])
        lines.append([level, *cells])
    if header and index:
        lines = [[str(at - 1) if at else "", *cells] for at, cells in enumerate(lines)]
    lines = [cells + [""] * (seed % 3) for cells in lines]
    for _ in range(rng.randint(0, 2)):
        lines.insert(rng.randint(0, len(lines)), [""] * rng.choice([0, len(lines[-1])]))
    lines[:0] = rng.choice([[], [["Quarterly export"]], [["Export"], [], ["All wards"]]])
    text = io.StringIO()
    text.write(rng.choice(["", "", f"sep={delimiter}\n"]))
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator="\n").writerows(lines)
    content = text.getvalue().replace("\n", rng.choice(["\n", "\r\n", "\r"]))
    packed = rng.choice([bytes, gzip.compress])(
        content.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    )

    table = read(packed, target=names[-1], categorical=names[0], missing="-200")

    assert table == dict(zip(names, map(list, zip(*complete, strict=True)), strict=True))


@pytest.mark.parametrize("block", [97, 98, 99, 2**20])
def test_a_doubled_carriage_return_adds_no_row_to_predict(save, monkeypatch, block):
    monkeypatch.setattr("dnadmm.data.readers.file.BLOCK_BYTES", block)
    path = save("x,y\r\r\n" + "".join(f"{at},{at % 7}\r\r\n" for at in range(200)))
    _, columns = readers.load_inputs(path, Study.parse({}), ["x"], [])
    assert columns["x"].tolist() == list(range(200))


@pytest.mark.parametrize("delimiter", ",;\t|")
def test_spaces_within_cells_do_not_pass_for_the_delimiter(read, delimiter):
    rows = [["quarter", "origin", "y"], *([f"{1981 + at} Q1", "New Zealand", f"{at}"] for at in range(9))]
    content = "".join(delimiter.join(row) + "\n" for row in rows)
    assert read(content, target="y", drop="quarter,origin") == {"y": list(range(9))}
