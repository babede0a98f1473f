"""Keep the sites' own intercepts in a file beside their model.

An agent's file has only its own site's intercept, and it is never sent.
"""

import hashlib
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, FiniteFloat, ValidationError

from dnadmm.analyses.model.document import Model
from dnadmm.base.errors import InputError
from dnadmm.base.files import read_text

NAME = "model.sites.json"

_MOST_BYTES = 2**20


class _Stored(BaseModel, frozen=True, strict=True):
    """This is the content of the file."""

    format: Literal[1]
    model: str  # a digest, since an intercept means nothing beside other coefficients
    intercepts: dict[str, FiniteFloat | None]  # None at a site with one outcome only


def sites_json(model: Model, intercepts: Mapping[str, float | None]) -> bytes:
    """Return the content of the file, in which an intercept that is not finite is null."""
    finite = {
        site: intercept if intercept is not None and math.isfinite(intercept) else None
        for site, intercept in intercepts.items()
    }
    stored = _Stored(format=1, model=_digest(model), intercepts=finite)
    return stored.model_dump_json(indent=2).encode() + b"\n"


def beside(model_path: Path) -> Path:
    """Return where the intercepts of a model are, given its file or its folder."""
    return model_path / NAME if model_path.is_dir() else model_path.with_suffix(".sites.json")


def read_intercepts(model: Model, model_path: Path) -> dict[str, float | None]:
    """Read the intercepts by site. There are none if the model has none, or was handed on without them."""
    if not model.study.site_effects:
        return {}
    path = beside(model_path)
    if not path.exists():
        return {}
    try:
        stored = _Stored.model_validate_json(read_text(path, "file of intercepts", _MOST_BYTES))
    except ValidationError as error:
        first = error.errors()[0]
        is_newer = first["loc"] == ("format",) and type(first["input"]) is int
        raise InputError(f"{path} {'needs a newer dn-admm' if is_newer else 'is damaged'}") from None
    if stored.model != _digest(model):
        raise InputError(f"{path} belongs to another model: put the right one there, or remove it")
    return stored.intercepts


def _digest(model: Model) -> str:
    """Hash the model's coefficients, to tie the intercepts to them."""
    return hashlib.sha256(json.dumps(model.by_target(), sort_keys=True).encode()).hexdigest()
