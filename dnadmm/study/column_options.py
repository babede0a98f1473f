"""Parse the options that say something about single columns.

    COL=A,B                    missing, not_missing, levels
    [SITE:]OWN=NAME,…          rename
    [SITE:]COL:OLD=NEW,…       recode

A name or a code that holds one of these signs goes in double quotes, as in CSV. The `=` of `<=` and `>=` is
no sign. In a study file each option can also be a table, which needs no quoting.
"""

import re
import shlex
from collections.abc import Iterator
from typing import Annotated, Any, TypeAlias

from pydantic import BeforeValidator

from dnadmm.base.limits import MAX_LEVELS, MAX_NAME_LENGTH
from dnadmm.base.names import abridged, column_key, tidy

EVERY = "*"  # in place of a column

_Table: TypeAlias = dict[str, Any]


class RepeatedFlag(tuple[str, ...]):
    """This holds the arguments of a repeated flag. Unlike an array's items, each of them can be a list."""

    def __repr__(self) -> str:
        return " ".join(map(repr, self))


def has_equals(text: str) -> bool:
    """Tell whether the text has an `=` that is not part of `<=` or `>=`."""
    return re.search("(?<![<>])=", text) is not None


def escaped(word: str) -> str:
    """Write a name or a code as these options take it: in double quotes if it is empty or holds a sign."""
    plain = word and not has_equals(word) and not re.search('[,:"]|[<>]$', word)
    return word if plain else '"' + word.replace('"', '""') + '"'


def missing_flag(column: str, code: str) -> str:
    """Write the flag that makes a column's code count as missing, quoted for a shell."""
    return "--missing " + shlex.quote(f"{escaped(column)}={escaped(code)}")


def recode_flag(column: str, old: str, new: str) -> str:
    """Write the flag that replaces one code of a column by another, quoted for a shell."""
    return "--recode " + shlex.quote(f"{escaped(column)}:{escaped(old)}={escaped(new)}")


def how_to_settle(column: str, one: str, other: str) -> str:
    """Advise how to say whether two spellings of one number, such as `1` and `01`, are one code or two."""
    levels = shlex.quote(f"{escaped(column)}={escaped(one)},{escaped(other)},…")
    plain, odd = sorted((one, other), key=len)
    return (
        f"If they are two codes, list all the column's levels with --levels {levels}. "
        f"If they are one, give {recode_flag(column, odd, plain)}"
    )


def _split_words(text: str, signs: str) -> Iterator[tuple[str, str]]:
    """Yield each word, unquoted, with the sign that follows it. The last word is given a comma."""
    quoted = rf'\s*"((?:[^"]|"")*)"\s*([{signs}])'
    bare = rf"((?:[<>]=|[^{signs}])*)([{signs}])"
    for found in re.finditer(f"{quoted}|{bare}", text + ","):
        quoted_word, sign_after_quoted, bare_word, sign_after_bare = found.groups()
        if sign_after_quoted:
            yield quoted_word.replace('""', '"'), sign_after_quoted
        else:
            yield bare_word.strip(), sign_after_bare


def _number_as_text(value: object) -> object:
    return str(value) if isinstance(value, int | float) else value


def _as_items(value: object) -> list[Any]:
    """Make a list of one value or of several, with numbers turned into text."""
    items = value if isinstance(value, list | tuple) else [value]
    return [_number_as_text(item) for item in items]


def _as_codes(value: object) -> _Table:
    """Read codes by column. Within one argument, a code is of the last column named, or else of `EVERY`.

    An item of an array is a single code, commas and all, unless it names a column with `=`.
    """
    if isinstance(value, dict):
        return {column: tuple(_as_items(codes)) for column, codes in value.items()}
    table: dict[str, list[object]] = {}
    for item in _as_items(value):
        column = EVERY
        is_list = isinstance(item, str) and (isinstance(value, str | RepeatedFlag) or has_equals(item))
        if not is_list:
            table.setdefault(column, []).append(item)
            continue
        for word, sign in _split_words(item, "=,"):
            if sign == "=":
                column = word
                table.setdefault(column, [])
            elif word:
                table.setdefault(column, []).append(word)
    if not all(table.values()):
        raise ValueError("should have a code after each COL=")
    return {column: tuple(codes) for column, codes in table.items()}


def _as_levels(value: object) -> _Table:
    """Read each column's declared levels, and check that they are distinct and within limits."""
    table = _as_codes(value)
    if EVERY in table or not all(table.values()):
        raise ValueError("should be a column and its levels, like ward=north,south")
    table = {column: tuple(tidy(str(level)) for level in levels) for column, levels in table.items()}
    for levels in table.values():
        if len(set(levels)) < len(levels) or "" in levels:
            raise ValueError("should list each level once, and none that is empty")
        if len(levels) > MAX_LEVELS or max(map(len, levels)) > MAX_NAME_LENGTH:
            raise ValueError(
                f"should have up to {MAX_LEVELS:,} for a column, of up to {MAX_NAME_LENGTH} characters"
            )
    return _check_distinct_columns(table)


def _parse_pairs(text: object, example: str) -> tuple[list[str], list[tuple[str, str]]]:
    """Split `A:B:OLD=NEW,…` into its scope, which is the words that end in a colon, and its pairs."""
    found = list(_split_words(text, ":=,")) if isinstance(text, str) else []
    signs = "".join(sign for _, sign in found)
    if not re.fullmatch(":*(=,)+", signs):
        raise ValueError(f"should be like {example}, with a name that holds one of , : = in double quotes")
    words = [word for word, _ in found]
    colons = signs.count(":")
    scope, paired = words[:colons], words[colons:]
    return scope, list(zip(paired[::2], paired[1::2], strict=True))


def _mappings_by_site(value: object, depth: int, example: str) -> dict[str | None, _Table]:
    """Read `rename` or `recode` into a table for each site that it names. The key None is for all sites.

    The pairs lie under `depth` keys of each table: none for `rename`, and the column for `recode`.
    """
    if isinstance(value, dict):
        return {None: value}
    tables: dict[str | None, _Table] = {}
    for item in _as_items(value):
        scope, pairs = _parse_pairs(item, example)
        if len(scope) not in (depth, depth + 1):
            raise ValueError(f"should be like {example}")
        site = scope.pop(0) if len(scope) > depth else None
        table = tables.setdefault(site, {})
        for key in scope:
            table = table.setdefault(key, {})
        for old, new in pairs:
            if table.setdefault(old, new) != new:
                raise ValueError(f"should map {old!r} once")
    return tables


def _check_distinct_columns(table: _Table) -> _Table:
    if len({column_key(str(column)) for column in table}) < len(table):
        raise ValueError("should name each column once")
    return table


# These options can name a site. Each has the `depth` and the `example` that `_mappings_by_site` takes.
_PER_SITE = {"rename": (0, "Alter=age"), "recode": (1, "sex:1=M,2=F")}


def _as_mapping(value: object, key: str) -> _Table:
    """Read the option `key`, which is `rename` or `recode`, in a place where it may not name a site."""
    tables = _mappings_by_site(value, *_PER_SITE[key])
    if set(tables) - {None}:
        raise ValueError(f"should be like {_PER_SITE[key][1]}, with no site here, and a : in double quotes")
    return _check_distinct_columns(tables.get(None, {}))


def _as_renaming(value: object) -> _Table:
    table = {old: _number_as_text(new) for old, new in _as_mapping(value, "rename").items()}
    if not all(str(name).strip() for pair in table.items() for name in pair):
        raise ValueError("should have a name on each side of =")
    return table


def _as_recodings(value: object) -> _Table:
    recodings = {}
    for column, pairs in _as_mapping(value, "recode").items():
        if isinstance(pairs, dict):
            recodings[column] = {old: _number_as_text(new) for old, new in pairs.items()}
        else:
            recodings[column] = pairs  # which pydantic goes on to refuse
    return recodings


def split_missing(options: _Table) -> _Table:
    """Return the options with the codes that `missing` gives to single columns moved to `missing_in`."""
    if "missing" not in options:
        return options
    try:
        table = _as_codes(options["missing"])
    except ValueError as error:
        raise ValueError(f"missing {error}") from None
    general = table.pop(EVERY, ())
    with_equals = tuple(code for code in general if has_equals(str(code)))
    if with_equals:
        table[EVERY] = with_equals  # left in `missing`, these would be read as COL=CODE the next time
    for column, codes in _as_codes(options.get("missing_in", {})).items():
        table[column] = table.get(column, ()) + codes
    moved = {"missing_in": table} if table else {}
    return options | {"missing": [code for code in general if code not in with_equals]} | moved


def by_site(options: _Table) -> _Table:
    """Return the options with each mapping that names a site moved to that site's table in `sites`."""
    options = dict(options)
    given = options.get("sites", {})
    if not isinstance(given, dict) or not all(isinstance(own, dict) for own in given.values()):
        raise ValueError("sites should have a table of options for each site, like [sites.south]")
    sites = {}
    for site, own in given.items():
        sites[site] = {key.replace("-", "_"): value for key, value in own.items()}
    for key in _PER_SITE.keys() & options.keys():
        try:
            tables = _mappings_by_site(options[key], *_PER_SITE[key])
        except ValueError as error:
            raise ValueError(f"{key} {error}, not {abridged(options[key])}") from None
        options[key] = tables.pop(None, {})
        for site, table in tables.items():
            sites.setdefault(str(site), {})[key] = table
    if sites:
        options["sites"] = sites
    return options


ColumnCodes = Annotated[dict[str, tuple[str, ...]], BeforeValidator(_as_codes)]
ColumnLevels = Annotated[dict[str, tuple[str, ...]], BeforeValidator(_as_levels)]
Renaming = Annotated[dict[str, str], BeforeValidator(_as_renaming)]
Recoding = Annotated[dict[str, dict[str, str]], BeforeValidator(_as_recodings)]
