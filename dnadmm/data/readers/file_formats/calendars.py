"""SAS, SPSS and Stata store dates as numbers, which only a column's display format tells from other numbers.

This module lists those formats, and converts the numbers. A format is known by its whole name, since users
give theirs names such as `DATEGRP`.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import partial

import polars as pl

Conversion = Callable[[pl.Series], pl.Series]  # from doubles to timestamps or durations

_SECOND = 1000  # in milliseconds, since doubles hold no finer time so far from their origins
_DAY = 86_400 * _SECOND
_UNIX = date(1970, 1, 1)
_SAS_ORIGIN = _STATA_ORIGIN = date(1960, 1, 1)
_SPSS_ORIGIN = date(1582, 10, 14)
_LAST_YEAR = 9999
_WEEKS_A_YEAR = 52  # in Stata

# The days that began after a leap second, as the IERS lists them.
_AFTER_LEAP_SECONDS = sorted(
    [date(year, 1, 1) for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)]
    + [date(year, 7, 1) for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)]
)


@dataclass(frozen=True)
class Calendar:
    """Holds a package's conversions, by the pattern of the formats that call for them. The first match holds.

    A column of `dates` is text. One of `periods`, such as months, may also serve as the count that it is.
    """

    dates: dict[str, Conversion]
    periods: dict[str, Conversion]
    for_digests: dict[str, Conversion]  # what stands for `dates` in stored digests, and so may never change


def conversion_for(display_format: str, conversions: dict[str, Conversion]) -> Conversion | None:
    return next(
        (found for pattern, found in conversions.items() if re.fullmatch(pattern, display_format)), None
    )


def _milliseconds(counts: pl.Series, unit: int) -> pl.Series:
    """Turn counts of a unit, whose length is given in milliseconds, into whole milliseconds."""
    return (counts * unit).round().cast(pl.Int64, strict=False)


def _durations(unit: int, counts: pl.Series) -> pl.Series:
    return _milliseconds(counts, unit).cast(pl.Duration("ms"))


def _timestamps_since(origin: date, unit: int, counts: pl.Series) -> pl.Series:
    return (_milliseconds(counts, unit) + (origin - _UNIX).days * _DAY).cast(pl.Datetime("ms"))


def _sas_timestamps(unit: int, counts: pl.Series) -> pl.Series:
    """Turn SAS's counts of days or seconds since 1960 into timestamps.

    SAS has no 29 February in 4000 and 8000, so its 31DEC9999 is two days short of the usual count.
    Other programs write the usual count, which for that day is past the end of SAS's calendar.
    """
    days = counts * unit / _DAY
    skipped = (days >= (date(4000, 2, 29) - _SAS_ORIGIN).days).cast(pl.Float64)
    skipped += (days >= (date(8000, 2, 28) - _SAS_ORIGIN).days).cast(pl.Float64)
    skipped *= (days < (date(_LAST_YEAR, 12, 30) - _SAS_ORIGIN).days).cast(pl.Float64)
    return _timestamps_since(_SAS_ORIGIN, unit, counts + skipped * (_DAY // unit))


def _with_leap_seconds(counts: pl.Series) -> pl.Series:
    """Turn Stata's `%tC`, which counts milliseconds with the leap seconds, into timestamps.

    A leap second is read as the second before it, and so stays in its day.
    """
    days = [(day - _STATA_ORIGIN).days for day in _AFTER_LEAP_SECONDS]
    starts = pl.Series([day * _DAY + earlier * _SECOND for earlier, day in enumerate(days)], dtype=pl.Float64)
    passed = starts.search_sorted(counts.fill_null(0), side="right").cast(pl.Float64)
    return _timestamps_since(_STATA_ORIGIN, 1, counts - passed * _SECOND)


def _period_starts(in_a_year: int, counts: pl.Series) -> pl.Series:
    """Turn Stata's counts of weeks, months, quarters or half-years since 1960 into the first day of each.

    Its weeks begin anew on each 1 January, and the 52nd is longer.
    """
    whole = counts.floor().cast(pl.Int64, strict=False)
    years, within = whole // in_a_year + _STATA_ORIGIN.year, whole % in_a_year
    years = years.set(~years.is_between(1, _LAST_YEAR).fill_null(False), None)
    if in_a_year == _WEEKS_A_YEAR:
        weeks = pl.duration(weeks=pl.lit(within))
        return pl.select(pl.datetime(years, 1, 1, time_unit="ms") + weeks).to_series()
    return pl.select(pl.datetime(years, within * (12 // in_a_year) + 1, 1, time_unit="ms")).to_series()


def _sas_pattern(*names: str) -> str:
    """Return the pattern of these SAS formats, with any width and decimals."""
    return rf"(?i:{'|'.join(names)})[\d.]*"


_ISO = "(IS|[BE])8601"  # how the names of SAS's ISO formats start
# How the names of SAS's formats for one language start.
_LANGUAGE = "(AFR|CAT|CRO|CSY|DAN|DES|DEU|ENG|ESP|EUR|FIN|FRA|FRS|HUN|ITA|MAC|NLD|NOR|POL|PTG|RUS|SLO|SVE)DF"
# How the names of its formats for the user's locale, NLDATE and NLDATM, may end.
_LOCAL_PARTS = "([LMSW]|MN|WN|YR|YW|(MD|YM|YQ)[LMS]?)?"
_SAS_TIMES = _sas_pattern("TIME", "TIMEAMPM", "TOD", "HHMM", f"{_ISO}TM")

SAS = Calendar(
    dates={
        _SAS_TIMES: partial(_durations, _SECOND),
        _sas_pattern(
            *("DATETIME", "DATEAMPM", "MDYAMPM", "DTDATE", f"{_ISO}D[NTZ]"),
            *(f"NLDATM{_LOCAL_PARTS}", "NLDATM(AP|DT|TM|TZ|WZ|Z)"),
        ): partial(_sas_timestamps, _SECOND),
        _sas_pattern(
            *("DATE", "(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?", "YYMM[CDNPS]?", "MONYY", "(WEEK|WORD)DAT[EX]"),
            *("JULIAN", "EURDFD[DE]", f"{_ISO}DA", f"NLDATE{_LOCAL_PARTS}"),
        ): partial(_sas_timestamps, _DAY),
    },
    periods={
        _sas_pattern("HOUR", "MMSS", "NLTIME", "NLTIMAP", f"{_ISO}(LZ|TZ)"): partial(_durations, _SECOND),
        _sas_pattern("DT(MONYY|WKDATX|YEAR|YYQC)", f"{_ISO}DX", f"{_LANGUAGE}DT"): partial(
            _sas_timestamps, _SECOND
        ),
        _sas_pattern(
            *("(MMYY|YYQR?)[CDNPS]?", "YYMON", "YEAR", "QTRR?", "MONTH", "MONNAME", "(YY)?WEEK[UVW]"),
            *("WEEKDAY", "DOWNAME", "DAY", "JULDAY", "NENGO", "MINGUO", "H(EB)?DATE"),
            f"{_LANGUAGE}(DD|DE|DN|DWN|MN|MY|WDX|WKX)",
        ): partial(_sas_timestamps, _DAY),
    },
    for_digests={
        _SAS_TIMES: partial(_durations, _SECOND),
        f"(DATETIME|DATEAMPM|MDYAMPM|DTDATE|NLDATM|{_ISO}D[NTZ]).*": partial(
            _timestamps_since, _SAS_ORIGIN, _SECOND
        ),
        f"(DATE|DDMMYY|MMDDYY|YYMM|MONYY|WEEKDAT|WORDDAT|NLDATE|EURDFD[DE]|JULIAN|{_ISO}DA).*": partial(
            _timestamps_since, _SAS_ORIGIN, _DAY
        ),
    },
)

_SPSS_DATES: dict[str, Conversion] = {
    "[DM]?TIME.*": partial(_durations, _SECOND),
    "([AEJS]?DATE|YMDHMS|MOYR|QYR|WKYR).*": partial(_timestamps_since, _SPSS_ORIGIN, _SECOND),
}
SPSS = Calendar(dates=_SPSS_DATES, periods={}, for_digests=_SPSS_DATES)

_STATA_DATES: dict[str, Conversion] = {
    "%-?t[cC]_?[Hh][Hh]:MM[:S.s_apmAPM]*": partial(_durations, 1),
    "%-?t[cC].*": partial(_timestamps_since, _STATA_ORIGIN, 1),
    "%-?t?d.*": partial(_timestamps_since, _STATA_ORIGIN, _DAY),
}
STATA = Calendar(
    dates={"%-?tC(?!_?[Hh][Hh]:MM[:S.s_apmAPM]*$).*": _with_leap_seconds, **_STATA_DATES},
    periods={
        f"%-?t{letter}.*": partial(_period_starts, in_a_year)
        for letter, in_a_year in {"w": _WEEKS_A_YEAR, "m": 12, "q": 4, "h": 2}.items()
    },
    for_digests=_STATA_DATES,
)
