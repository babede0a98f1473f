"""The syntax of the options that say something of single columns.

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

Table: TypeAlias = dict[str, Any]


class Repeats(tuple[str, ...]):
    """The arguments of a flag that can be repeated. Unlike an array's items, each can be a list."""

    def __repr__(self) -> str:
        return " ".join(map(repr, self))


def has_equals(text: str) -> bool:
    return re.search("(?<![<>])=", text) is not None


def escaped(word: str) -> str:
    """A name or a code as these options take it."""
    plain = word and not has_equals(word) and not re.search('[,:"]|[<>]$', word)
    return word if plain else '"' + word.replace('"', '""') + '"'


def missing_flag(column: str, code: str) -> str:
    return "--missing " + shlex.quote(f"{escaped(column)}={escaped(code)}")


def recode_flag(column: str, old: str, new: str) -> str:
    return "--recode " + shlex.quote(f"{escaped(column)}:{escaped(old)}={escaped(new)}")


def how_to_settle(column: str, one: str, other: str) -> str:
    """For two spellings of one number."""
    levels = shlex.quote(f"{escaped(column)}={escaped(one)},{escaped(other)},…")
    plain, odd = sorted((one, other), key=len)
    return (
        f"If they are two codes, list all the column's levels with --levels {levels}. "
        f"If they are one, give {recode_flag(column, odd, plain)}"
    )


def _words(text: str, signs: str) -> Iterator[tuple[str, str]]:
    """Each word, and the sign after it. That of the last is a comma."""
    word = re.compile(rf'\s*"((?:[^"]|"")*)"\s*([{signs}])|((?:[<>]=|[^{signs}])*)([{signs}])')
    for found in word.finditer(text + ","):
        yield (found[1].replace('""', '"'), found[2]) if found[2] else (found[3].strip(), found[4])


def _text(value: object) -> object:
    return str(value) if isinstance(value, int | float) else value


def _items(value: object) -> list[Any]:
    return list(map(_text, value if isinstance(value, list | tuple) else [value]))


def _as_codes(value: object) -> Table:
    """Codes by column. Within one argument, they belong to the last column named, or else to `EVERY`."""
    if isinstance(value, dict):
        return {column: tuple(_items(codes)) for column, codes in value.items()}
    table: dict[str, list[object]] = {}
    for item in _items(value):
        column = EVERY
        if not isinstance(item, str) or not (isinstance(value, str | Repeats) or has_equals(item)):
            table.setdefault(column, []).append(item)
            continue
        for word, sign in _words(item, "=,"):
            if sign == "=":
                table.setdefault(column := word, [])
            elif word:
                table.setdefault(column, []).append(word)
    if not all(table.values()):
        raise ValueError("should have a code after each COL=")
    return {column: tuple(codes) for column, codes in table.items()}


def _as_levels(value: object) -> Table:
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
    return _each_once(table)


def _pairs(text: object, example: str) -> tuple[list[str], list[tuple[str, str]]]:
    """The words that end in a colon, and the pairs after them."""
    words = list(_words(text, ":=,")) if isinstance(text, str) else []
    signs = "".join(sign for _, sign in words)
    if not re.fullmatch(":*(=,)+", signs):
        raise ValueError(f"should be like {example}, with a name that holds one of , : = in double quotes")
    scope, rest = [word for word, _ in words[: signs.count(":")]], [w for w, _ in words[signs.count(":") :]]
    return scope, list(zip(rest[::2], rest[1::2], strict=True))


def _nested(value: object, depth: int, example: str) -> dict[str | None, Table]:
    """By site, or None for all, a table in which pairs lie under `depth` keys."""
    if isinstance(value, dict):
        return {None: value}
    tables: dict[str | None, Table] = {}
    for item in _items(value):
        scope, pairs = _pairs(item, example)
        if len(scope) not in (depth, depth + 1):
            raise ValueError(f"should be like {example}")
        table = tables.setdefault(scope.pop(0) if len(scope) > depth else None, {})
        for key in scope:
            table = table.setdefault(key, {})
        for old, new in pairs:
            if table.setdefault(old, new) != new:
                raise ValueError(f"should map {old!r} once")
    return tables


def _each_once(table: Table) -> Table:
    if len({column_key(str(column)) for column in table}) < len(table):
        raise ValueError("should name each column once")
    return table


_PER_SITE = {"rename": (0, "Alter=age"), "recode": (1, "sex:1=M,2=F")}


def _as_pairs(value: object, key: str) -> Table:
    tables = _nested(value, *_PER_SITE[key])
    if set(tables) - {None}:
        raise ValueError(f"should be like {_PER_SITE[key][1]}, with no site here, and a : in double quotes")
    return _each_once(tables.get(None, {}))


def _as_names(value: object) -> Table:
    table = {old: _text(new) for old, new in _as_pairs(value, "rename").items()}
    if not all(str(name).strip() for pair in table.items() for name in pair):
        raise ValueError("should have a name on each side of =")
    return table


def _as_recodings(value: object) -> Table:
    return {
        column: {old: _text(new) for old, new in pairs.items()} if isinstance(pairs, dict) else pairs
        for column, pairs in _as_pairs(value, "recode").items()
    }


def split_missing(options: Table) -> Table:
    """The options, with the codes that `missing` gives to single columns moved to `missing_in`."""
    if "missing" not in options:
        return options
    try:
        table = _as_codes(options["missing"])
    except ValueError as error:
        raise ValueError(f"missing {error}") from None
    general = table.pop(EVERY, ())
    if signed := tuple(code for code in general if has_equals(str(code))):
        table[EVERY] = signed  # in a list, these would be taken apart the next time
    for column, codes in _as_codes(options.get("missing_in", {})).items():
        table[column] = table.get(column, ()) + codes
    moved = {"missing_in": table} if table else {}
    return options | {"missing": [code for code in general if code not in signed]} | moved


def by_site(options: Table) -> Table:
    """The options, with the mappings that name a site moved to its table in `sites`."""
    options, given = dict(options), options.get("sites", {})
    if not isinstance(given, dict) or not all(isinstance(own, dict) for own in given.values()):
        raise ValueError("sites should have a table of options for each site, like [sites.south]")
    sites = {
        site: {key.replace("-", "_"): value for key, value in own.items()} for site, own in given.items()
    }
    for key in _PER_SITE.keys() & options.keys():
        try:
            tables = _nested(options[key], *_PER_SITE[key])
        except ValueError as error:
            raise ValueError(f"{key} {error}, not {abridged(options[key])}") from None
        options[key] = tables.pop(None, {})
        sites |= {str(site): sites.get(str(site), {}) | {key: table} for site, table in tables.items()}
    return options | ({"sites": sites} if sites else {})


ColumnCodes = Annotated[dict[str, tuple[str, ...]], BeforeValidator(_as_codes)]
ColumnLevels = Annotated[dict[str, tuple[str, ...]], BeforeValidator(_as_levels)]
Renaming = Annotated[dict[str, str], BeforeValidator(_as_names)]
Recoding = Annotated[dict[str, dict[str, str]], BeforeValidator(_as_recodings)]
