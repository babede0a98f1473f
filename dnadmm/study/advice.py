"""Advice names an option once, and each front end spells it in its own way.

A message names an option by its flag, with or without a value, as in "add --l2 0.001". That is the form in
which advice is stored in a model's notes and sent between sites of any release. A `Spelling` then writes
each such mention for its own users: `l2=0.001` in Python, and `l2 = 0.001` in a site's file. The command
line shows messages as they are.
"""

import json
import re
import shlex
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

from dnadmm.study import Study
from dnadmm.study.options import types_in

Value: TypeAlias = str | int | float | bool | None

_QUOTED = r"""(?:'[^']*'|"[^"]*")+"""
_TOKENS = re.compile(
    rf"""
    (?<!\w){_QUOTED}                        # text from the user, in which nothing is an option
    | `dnadmm\ (?P<command>\w+)`
    | (?<![^\s(])--(?P<flag>[a-z][a-z0-9-]*)
      (?P<after>\ (?!\(?--)(?:{_QUOTED}|[^\s)]*[^\s).,:;]|[.,]))?     # the next word, perhaps its value
    """,
    re.VERBOSE,
)
_NUMBER = re.compile(r"-?\d{1,20}(?P<fraction>\.\d{1,20})?")
_NEGATABLE = ("intercept", "header", "masked")  # any other flag that begins with "no" is a key as it stands
_AFTER_ADVICE = ("", "and", "or", "if", "to")  # words that can follow a switch which the user is told to give

STUDY_KEYS = frozenset({*Study.model_fields, *(f"no_{key}" for key in _NEGATABLE)})


@dataclass(frozen=True)
class Mention:
    """An option that a message names, and the value that it advises, if any."""

    key: str
    value: Value = None


@dataclass(frozen=True)
class Spelling:
    write: Callable[[Mention], str]
    keys: Collection[str]  # the options that this front end knows; any other `--word` stays as it is
    instead: Mapping[str, Callable[[Mention], str]] = field(default_factory=dict)  # for an option it lacks
    commands: Mapping[str, str] = field(default_factory=dict)  # what it has in place of `dnadmm COMMAND`

    def of(self, message: str) -> str:
        """Return the message with every option and command in this spelling."""
        return _TOKENS.sub(self._respelled, message)

    def _respelled(self, token: re.Match[str]) -> str:
        if token["command"]:
            return self.commands.get(token["command"], token[0])
        if not token["flag"]:
            return token[0]
        key = token["flag"].replace("-", "_")
        if key not in self.keys:
            return token[0]
        after = token["after"] or ""
        value = _value_in(after.removeprefix(" "), key)
        write = self.instead.get(key, self.write)
        if value is not None:
            return write(Mention(key, value))
        return write(_without_value(key, next_word=after.strip())) + self.of(after)


def as_keyword(mention: Mention) -> str:
    """Write a mention as an argument in Python."""
    return mention.key if mention.value is None else f"{mention.key}={mention.value!r}"


def as_toml(mention: Mention) -> str:
    """Write a mention as a line of a TOML file."""
    if mention.value is None:
        return f"the key {mention.key}"
    return f"{mention.key} = {json.dumps(mention.value, ensure_ascii=False)}"


def _value_in(word: str, key: str) -> Value:
    """Return the word that follows a flag if it is that flag's value, and not the rest of the sentence."""
    if number := _NUMBER.fullmatch(word):
        if not _takes_number(key):
            return word  # a label or a code, in which every digit counts
        return float(word) if number["fraction"] else int(word)
    if re.fullmatch(_QUOTED, word):
        return "".join(shlex.split(word)) if "\\" not in word else word[1:-1]
    is_mapping_or_list = "=" in word or "," in word
    return word if is_mapping_or_list or word in _choices(key) else None


def _takes_number(key: str) -> bool:
    """An option that is not the study's is a site's limit, and those are numbers."""
    if key not in Study.model_fields:
        return True
    types = types_in(Study.model_fields[key].annotation)
    return int in types or float in types


def _choices(key: str) -> list[object]:
    """List the words that an option of the study takes, such as the names of the losses."""
    if key not in Study.model_fields:
        return []
    return [part for part in types_in(Study.model_fields[key].annotation) if isinstance(part, str)]


def _without_value(key: str, next_word: str) -> Mention:
    """A flag with no value sets an option that is true or false, unless it is the subject of a verb."""
    if key.startswith("no_") and key.removeprefix("no_") in _NEGATABLE:
        return Mention(key.removeprefix("no_"), False)
    declared = Study.model_fields.get(key)
    is_switch = declared is not None and declared.annotation in (bool, bool | None)
    is_advised = next_word in _AFTER_ADVICE
    return Mention(key, True if is_switch and is_advised else None)
