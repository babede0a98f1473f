"""This module joins the files in `page/` into whole HTML documents.

The document of a run serves both as its live page and as its report.
"""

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
    """This names one of the dashboard's pages."""

    name: str  # of its markup and its first module in `page/`
    home: str = ""  # the relative URL of the list of studies, if there is one


RUN_PAGE = Page("run")
STUDY_PAGE = Page("run", home="../../")  # the run of one study of a standing consortium
LIST_PAGE = Page("list")


@dataclass(frozen=True)
class _Assets:
    """These are the texts that make up a page."""

    frame: str  # the markup that all pages share, with a comment such as <!--main--> for each slot
    main: str  # the page's own markup
    style: str
    script: str
    policy: str  # its Content-Security-Policy


def content_policy(page: Page) -> str:
    """Return a policy under which only the page's own script and style run, and text never becomes markup."""
    return _assets(page.name).policy


def page_html(page: Page, frozen: bytes | None = None) -> bytes:
    """Return the whole page. With a snapshot as JSON in `frozen`, it shows that and asks no server."""
    assets = _assets(page.name)
    data = (frozen or b"null").decode().replace("<", "\\u003c")  # so that no text can close the script tag
    slots = {
        "policy": f'<meta http-equiv="Content-Security-Policy" content="{assets.policy}">',
        "style": f"<style>{assets.style}</style>",
        "home": f'<a id="home" class="button" href="{page.home}">← All studies</a>' if page.home else "",
        "main": assets.main,
        "data": f'<script type="application/json" id="frozen">{data}</script>',
        "script": f'<script type="module">{assets.script}</script>',
    }
    return _SLOT.sub(lambda slot: slots[slot[1]], assets.frame).encode()


@cache
def _assets(name: str) -> _Assets:
    """Read the named page's files, and join its styles into one and its modules into one."""
    style = "".join(_read(sheet) for sheet in _STYLES)
    modules: dict[str, str] = {}
    _bundle(f"{name}.js", modules)
    script = "const modules = {};\n" + "".join(modules.values())
    policy = (
        f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; connect-src 'self'; "
        "img-src data:; base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'"
    )
    return _Assets(
        frame=_read("index.html"), main=_read(f"{name}.html"), style=style, script=script, policy=policy
    )


def _bundle(name: str, modules: dict[str, str]) -> None:
    """Add a JavaScript module to `modules`, in a scope of its own, after those that it imports.

    A single file cannot import others. Modules keep to `import { a } from "./b.js";` and `export` before a
    declaration, with no cycles, which is all that this understands.
    """
    source = _read(name)
    for _, imported in _IMPORT.findall(source):
        if imported not in modules:
            _bundle(imported, modules)
    without_imports = _IMPORT.sub(r'const \1 = modules["\2"];', source)
    body = _EXPORT.sub("", without_imports)
    exports = ", ".join(_EXPORT.findall(source))
    modules[name] = f'modules["{name}"] = (() => {{\n{body}return {{ {exports} }};\n}})();\n'


def _read(name: str) -> str:
    return files("coordinator.dashboard").joinpath("page", name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    """Return the hash by which a Content-Security-Policy allows this inline script or style."""
    digest = hashlib.sha256(text.encode()).digest()
    return f"'sha256-{base64.b64encode(digest).decode()}'"
