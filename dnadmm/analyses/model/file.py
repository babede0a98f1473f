"""The names of a model's files, and reading `model.json`."""

import json
import math
from pathlib import Path

from pydantic import ValidationError

from dnadmm.analyses import result_folder
from dnadmm.analyses.model import site_intercepts
from dnadmm.analyses.model.document import Model
from dnadmm.base.errors import InputError
from dnadmm.base.files import read_text
from dnadmm.base.input_sizes import check_json
from dnadmm.base.limits import MAX_MESSAGE_BYTES
from dnadmm.base.names import abridged

NAME = "model.json"
COEFFICIENTS = "coefficients.csv"
FILE_NAMES = (NAME, COEFFICIENTS, result_folder.REPORT, site_intercepts.NAME)

_TOO_DEEP = "it is nested too deeply"
_MOST_FAULTS = 100_000  # past this many, pydantic's account of them would itself fill the memory


def read_model(path: Path) -> Model:
    """From the file, or from the folder that holds it."""
    path = path / NAME if path.is_dir() else path
    text = read_text(path, "model file", MAX_MESSAGE_BYTES)
    try:
        check_json(text)
        content = json.loads(text, parse_int=lambda digits: int(digits[:20]))  # only `format` is used
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is not a model file: it is not JSON ({error})") from None
    except (ValueError, RecursionError) as error:
        why = _TOO_DEEP if isinstance(error, RecursionError) else error
        raise InputError(f"{path} is not a model file: {why}") from None
    version = content.get("format") if isinstance(content, dict) else None
    if version != 1:
        newer = f"has format {abridged(version)}, which needs a newer dn-admm"
        raise InputError(f"{path} {newer if isinstance(version, int) else 'is not a model file'}")
    try:
        model = Model.model_validate_json(text)
    except ValidationError as error:
        if error.error_count() > _MOST_FAULTS:
            raise InputError(f"{path} is damaged: {error.error_count():,} of its values are wrong") from None
        first = error.errors()[0]
        where = ".".join(str(step)[:80] for step in first["loc"])
        if first["type"] == "json_invalid" and "recursion" in first["msg"]:  # Python's own parser goes deeper
            raise InputError(f"{path} is not a model file: {_TOO_DEEP}") from None
        if first["type"] == "extra_forbidden":
            raise InputError(f"{path} has the option {where}, which needs a newer dn-admm") from None
        raise InputError(f"{path} is damaged: {where and where + ': '}{first['msg']}") from None
    if not all(math.isfinite(w) for b, slopes in model.by_target().values() for w in (b, *slopes.values())):
        raise InputError(f"{path} is damaged: a coefficient is not a finite number")
    return model
