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
from typing import Literal, TypeAlias, get_args, get_origin

from dnadmm.study import Study

Value: TypeAlias = str | int | float | bool | None

_QUOTED = r"""(?:'[^']*'|"[^"]*")+"""
_TOKENS = re.compile(
    rf"""
    (?<!\w){_QUOTED}                        # text from the user, in which nothing is an option
    | `dnadmm\ (?P<command>\w+)`
    | (?<![^\s(])--(?P<flag>[a-z][a-z0-9-]*)
      (?P<after>\ (?!\(?--)(?:{_QUOTED}|[^\s)]*[^\s).,:;]))?     # the next word, which may be its value
    """,
    re.VERBOSE,
)
_NUMBER = re.compile(r"-?\d+(?P<fraction>\.\d+)?")
_NEGATABLE = ("intercept", "header", "masked")  # any other flag that begins with "no" is a key as it stands


@dataclass(frozen=True)
class Mention:
    """An option that a message names, and the value that it advises, if any."""

    key: str
    value: Value = None


@dataclass(frozen=True)
class Spelling:
    write: Callable[[Mention], str]
    keys: Collection[str] | None = None  # the options that this front end has, if not all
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
        if self.keys is not None and key not in self.keys:
            return token[0]
        after = token["after"] or ""
        value = _value_in(after.removeprefix(" "), key)
        mention = Mention(key, value) if value is not None else _switch(key)
        rest = "" if value is not None else self.of(after)
        return self.instead.get(key, self.write)(mention) + rest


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
        return float(word) if number["fraction"] else int(word)
    if re.fullmatch(_QUOTED, word):
        return "".join(shlex.split(word)) if "\\" not in word else word[1:-1]
    is_mapping_or_list = "=" in word or "," in word
    return word if is_mapping_or_list or word in _choices(key) else None


def _choices(key: str) -> list[object]:
    """List the words that an option of the study takes, such as the names of the losses."""
    if key not in Study.model_fields:
        return []
    annotation = Study.model_fields[key].annotation
    literals = [part for part in (annotation, *get_args(annotation)) if get_origin(part) is Literal]
    return [choice for literal in literals for choice in get_args(literal)]


def _switch(key: str) -> Mention:
    """A flag with no value sets an option that is true or false. Any other is merely named."""
    if key.startswith("no_") and key.removeprefix("no_") in _NEGATABLE:
        return Mention(key.removeprefix("no_"), False)
    declared = Study.model_fields.get(key)
    is_switch = declared is not None and declared.annotation in (bool, bool | None)
    return Mention(key, True if is_switch else None)
