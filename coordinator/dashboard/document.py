"""The files in `page/` as whole HTML documents. That of a run is both its live page and its report."""

import base64
import hashlib
import re
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

_STYLES = ("theme.css", "layout.css", "figures.css", "list.css")
_IMPORT = re.compile(r'^import (\{[^}]*\}) from "\./([\w-]+\.js)";$', re.MULTILINE)
_EXPORT = re.compile(r"^export (?=(?:async function|function|const|class) (\w+))", re.MULTILINE)
_SLOT = re.compile(r"<!--(\w+)-->")


@dataclass(frozen=True)
class Page:
    name: str  # of its markup and its first module
    home: str = ""  # the way up to the list, if there is one


RUN, STUDY, LIST = Page("run"), Page("run", "../../"), Page("list")


@dataclass(frozen=True)
class _Assets:
    frame: str
    main: str
    style: str
    script: str
    policy: str


def content_policy(page: Page) -> str:
    """Only the page's own script and style run, and no script may turn text into markup."""
    return _assets(page.name).policy


def document(page: Page, frozen: bytes | None = None) -> bytes:
    """With a snapshot as JSON, the page shows that and asks no server for anything."""
    assets = _assets(page.name)
    data = (frozen or b"null").decode().replace("<", "\\u003c")
    slots = {
        "policy": f'<meta http-equiv="Content-Security-Policy" content="{assets.policy}">',
        "style": f"<style>{assets.style}</style>",
        "home": page.home and f'<a id="home" class="button" href="{page.home}">← All studies</a>',
        "main": assets.main,
        "data": f'<script type="application/json" id="frozen">{data}</script>',
        "script": f'<script type="module">{assets.script}</script>',
    }
    return _SLOT.sub(lambda slot: slots[slot[1]], assets.frame).encode()


@cache
def _assets(name: str) -> _Assets:
    style = "".join(map(_read, _STYLES))
    linked: dict[str, str] = {}
    _link(f"{name}.js", linked)
    script = "const modules = {};\n" + "".join(linked.values())
    policy = (
        f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; connect-src 'self'; "
        "img-src data:; base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'"
    )
    return _Assets(_read("index.html"), _read(f"{name}.html"), style, script, policy)


def _link(name: str, linked: dict[str, str]) -> None:
    """Add a module, in a scope of its own, after those that it imports.

    A single file cannot import others. Modules keep to `import { a } from "./b.js";` and `export` before a
    declaration, with no cycles, which is all that this understands.
    """
    source = _read(name)
    for _, needed in _IMPORT.findall(source):
        if needed not in linked:
            _link(needed, linked)
    body = _EXPORT.sub("", _IMPORT.sub(r'const \1 = modules["\2"];', source))
    exports = ", ".join(_EXPORT.findall(source))
    linked[name] = f'modules["{name}"] = (() => {{\n{body}return {{ {exports} }};\n}})();\n'


def _read(name: str) -> str:
    return files("coordinator.dashboard").joinpath("page", name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
