"""The files of SAS, SPSS and Stata, whose columns come named and typed, with their own missing values."""

import codecs
import io
import re
import warnings
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import polars as pl

from dnadmm.errors import InputError
from dnadmm.names import column_key, level_name, listing, tidy
from dnadmm.tables.file import File, quoted
from dnadmm.tables.layout import check_width
from dnadmm.tables.table import Table
from dnadmm.tables.text import known_encoding
from dnadmm.tables.typed import typed_table

_DAY = 86_400
_DAMAGE = ValueError, OverflowError, IndexError, KeyError, TypeError, OSError
_TYPES = {"string": pl.String, "float": pl.Float32, "double": pl.Float64}


@dataclass(frozen=True)
class Calendar:
    """Dates are numbers, which only a column's display format tells from others."""

    origin: datetime
    times: str  # the pattern of the formats for a time of day
    moments: dict[str, float]  # by the pattern of its formats, the seconds in a unit


_SAS = Calendar(
    datetime(1960, 1, 1),
    r"(TIME|TIMEAMPM|TOD|HHMM|(IS|[BE])8601TM)[\d.]*$",
    {
        r"DATETIME|DATEAMPM|MDYAMPM|DTDATE|NLDATM|(IS|[BE])8601D[NTZ]": 1,
        r"DATE|DDMMYY|MMDDYY|YYMM|MONYY|WEEKDAT|WORDDAT|NLDATE|EURDFD[DE]|JULIAN|(IS|[BE])8601DA": _DAY,
    },
)
_SPSS = Calendar(datetime(1582, 10, 14), r"[DM]?TIME", {r"[AEJS]?DATE|YMDHMS|MOYR|QYR|WKYR": 1})
_STATA = Calendar(
    datetime(1960, 1, 1), r"%-?t[cC]_?[Hh][Hh]:MM[:S.s_apmAPM]*$", {r"%-?t[cC]": 1e-3, r"%-?t?d": _DAY}
)


@dataclass(frozen=True)
class Package:
    name: str
    signature: bytes  # the pattern of a file's start
    reader: str  # in pyreadstat
    calendar: Calendar


_PACKAGES = (
    Package("SAS", rb"\0{12}\xc2\xea\x81\x60", "read_sas7bdat", _SAS),
    Package("SAS transport", rb"HEADER RECORD\*{7}LIB", "read_xport", _SAS),
    Package("SPSS", rb"\$FL[23]@\(#\)", "read_sav", _SPSS),
    Package("SPSS portable", rb".{456,480}SPSSPORT", "read_por", _SPSS),
    Package("Stata", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", "read_dta", _STATA),
)


def recognise(start: bytes) -> Package | None:
    return next((package for package in _PACKAGES if re.match(package.signature, start, re.DOTALL)), None)


def read_statistical(file: File, package: Package) -> Table:
    content = b"".join(file.chunks())
    _check_whole(file, package, content)
    options = {"user_missing": True} if package.reader == "read_sav" else {}
    _, about = _read(file, package, content, row_limit=1, **options)
    check_width(file, len(about.column_names))
    names = {at: tidy(name or "") for at, name in enumerate(about.column_names) if file.shows(name or "")}
    _report_missing(file, list(filter(file.shows, about.missing_ranges)))
    labelled = about.variable_value_labels
    labels = _labels_in_use(file, {name: labelled[name] for name in filter(file.shows, labelled)})

    def columns(start: int, length: int) -> dict[int, pl.Series]:
        stored, _ = _read(file, package, content, row_offset=start, row_limit=length)
        found = {}
        for at, (name, values) in enumerate(stored.items()):
            if at not in names:
                continue
            cells = pl.Series(values, dtype=_TYPES.get(about.readstat_variable_types[name], pl.Int64))
            if name in labels:
                spelled = [
                    value if value is None else labels[name].get(value, level_name(str(value)))
                    for value in values
                ]
                cells = pl.Series(spelled, dtype=pl.String)
            found[at] = _dated(cells, about.original_variable_types[name] or "", package.calendar)
        return found

    return typed_table(file, names, columns)


def _read(file: File, package: Package, content: bytes, **options: Any) -> tuple[dict[str, list[Any]], Any]:
    import pyreadstat

    if file.reading.encoding and package.reader != "read_por":
        options["encoding"] = _for_iconv(file, file.reading.encoding)
    try:
        with warnings.catch_warnings(action="ignore"):
            read = getattr(pyreadstat, package.reader)
            found: tuple[dict[str, list[Any]], Any] = read(
                io.BytesIO(content), output_format="dict", disable_datetime_conversion=True, **options
            )
            return found
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, *_DAMAGE) as error:
        if isinstance(error, UnicodeError) or re.search("encoding|character set", str(error)):
            raise file.error(
                f"its text is not in the encoding that {package.name} noted: give --encoding, such as cp1252",
                public="its file needs --encoding",
            ) from None
        raise _damaged(file, package) from None


def _for_iconv(file: File, encoding: str) -> str:
    name = codecs.lookup(known_encoding(file, encoding)).name
    return name.replace("iso8859", "iso-8859").replace("mac-roman", "macintosh").removesuffix("-sig")


def _damaged(file: File, package: Package) -> InputError:
    return file.error(f"the {package.name} data is cut short or damaged: copy or export the file again")


def _check_whole(file: File, package: Package, content: bytes) -> None:
    """These two formats do not say how many rows they have, so the reader would take what there is."""
    if package.reader == "read_xport":
        if len(content) % 80:
            raise _damaged(file, package)
        if len(re.findall(rb"HEADER RECORD\*{7}MEMB", content)) > 1:
            raise file.error("it holds several data sets: export the table alone")
    if package.reader == "read_por" and not content.rstrip(b"\x1a\r\n ").endswith(b"Z"):
        raise _damaged(file, package)


def _report_missing(file: File, columns: list[str]) -> None:
    if columns:
        file.warn(
            f"the codes that it declares as missing in {listing([*map(quoted, columns)])} count as missing. "
            "A site that exported CSV needs them in --missing",
            note="the file's own codes for missing values were applied, which in CSV takes --missing",
        )


def _labels_in_use(file: File, labels: dict[str, dict[Any, str]]) -> dict[str, dict[Any, str]]:
    """Values are read as their codes, except in a column of which the study names only labels."""
    chosen, recoded = {}, set(map(column_key, file.reading.recode))
    for name, meanings in labels.items():
        levels = set(map(level_name, file.named_levels(name)))
        codes = {level_name(str(code)) for code in meanings}
        if (
            column_key(name) not in recoded
            and levels.isdisjoint(codes)
            and not levels.isdisjoint(map(level_name, meanings.values()))
        ):
            chosen[name] = meanings
    if chosen:
        file.warn(
            f"the study names value labels of {listing([*map(quoted, chosen)])}, so they stand for the codes",
            note="value labels that the study names were read in place of their codes",
        )
    if coded := [quoted(name) for name in labels if name not in chosen]:
        file.warn(
            f"{listing(coded)} have value labels, but are read as their codes. If other sites have the "
            "labels, name them with --levels, or give --recode",
            note="columns with value labels were read as their codes",
        )
    return chosen


def _dated(cells: pl.Series, shown: str, calendar: Calendar) -> pl.Series:
    if not cells.dtype.is_numeric():
        return cells
    units = [unit for pattern, unit in calendar.moments.items() if re.match(pattern, shown)]
    is_time = re.match(calendar.times, shown)
    if not (units or is_time):
        return cells
    seconds = cells.cast(pl.Float64) * (units[0] if units else 1)
    ticks = (seconds * 1000).round().cast(pl.Int64, strict=False)  # doubles hold no finer time so far back
    if is_time:
        return ticks.cast(pl.Duration("ms"))
    return (ticks + (calendar.origin - datetime(1970, 1, 1)).days * _DAY * 1000).cast(pl.Datetime("ms"))
