"""Refuse a study or a model whose shape would cost far more time or memory than its bytes suggest.

Each check takes linear time, and raises a `ValueError` that states the limit.
"""

import re
from collections.abc import Mapping

from dnadmm.base.limits import MAX_DEPTH, MAX_ENTRIES, MAX_JSON_VALUES, MAX_NAME_LENGTH, MAX_TEXT, MAX_VALUES

# A string that is not closed still matches, or the search would begin again at each later quote.
_TOML_TOKEN = re.compile(
    r"""
      (?P<text> "{3} (?: [^"\\]++ | \\. | "{1,2} (?: [^"\\] | \\. ) )*+ "{0,5}
              | '{3} (?: [^']++ | '{1,2} [^'] )*+ '{0,5}
              | " (?: [^"\\\n]++ | \\. )*+ "?
              | ' [^'\n]*+ '? )
    | (?P<word> [\w+:-]++ ) | (?P<dot> \. ) | (?P<open> [\[{] ) | (?P<close> [\]}] ) | \# [^\n]*+
    """,
    re.VERBOSE | re.DOTALL,
)
_DEPTH_CHANGE: dict[str | None, int] = {"open": 1, "close": -1}


def check_toml(text: str) -> None:
    """Refuse TOML that is nested too deeply, has too long a word or holds too many values.

    Python's parser recurses into brackets, and takes the square of a dotted key's length in memory.
    """
    depth = 0  # brackets that are open
    dots = 0  # in the dotted key or the number that is being read
    values = 0
    previous_kind = None
    for token in _TOML_TOKEN.finditer(text):
        kind = token.lastgroup
        depth += _DEPTH_CHANGE.get(kind, 0)
        if kind == "dot":
            dots += 1
        elif previous_kind != "dot":
            dots = 0
        if dots != 1:  # a number with a decimal point counts once
            values += 1

        if depth > MAX_DEPTH or dots >= MAX_DEPTH:
            problem = f"lists, tables and dotted keys can be nested {MAX_DEPTH} deep at most"
        elif kind == "word" and token.end() - token.start() > MAX_NAME_LENGTH:
            problem = f"a number or an unquoted key can have {MAX_NAME_LENGTH} characters at most"
        elif values > MAX_VALUES:
            problem = f"a file can hold {MAX_VALUES:,} names, numbers and brackets at most"
        else:
            previous_kind = kind
            continue
        line = text.count("\n", 0, token.start()) + 1
        raise ValueError(f"line {line}: {problem}")


def check_json(text: str) -> None:
    """Refuse JSON that holds too many values. The parsers limit its depth themselves.

    An empty list takes three bytes to write, and twenty times that to hold in memory.
    """
    if sum(map(text.count, ",[{")) > MAX_JSON_VALUES:
        raise ValueError(f"it has over {MAX_JSON_VALUES:,} commas and brackets, which is the limit")


def check_option(value: object) -> None:
    """Refuse an option's value if it is too long, too large or nested too deeply.

    The error's message is worded to follow the option's name. The value is searched one depth at a time.
    """
    level = [value]
    for _ in range(MAX_DEPTH + 1):
        inner: list[object] = []
        for item in level:
            if isinstance(item, str):
                if len(item) > MAX_TEXT:
                    raise ValueError(f"should have no text of over {MAX_TEXT:,} characters")
            elif isinstance(item, list | tuple | Mapping):
                if len(item) > MAX_ENTRIES:
                    raise ValueError(f"should have {MAX_ENTRIES:,} entries at most")
                inner += [*item, *item.values()] if isinstance(item, Mapping) else item
                if len(inner) > MAX_VALUES:
                    raise ValueError(f"should hold {MAX_VALUES:,} values at most")
        if not inner:
            return
        level = inner
    raise ValueError(f"should be nested {MAX_DEPTH} deep at most")
