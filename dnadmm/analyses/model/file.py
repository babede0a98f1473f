"""Name a model's files, and read `model.json`."""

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
_MOST_DIGITS = 20  # of an integer, in the first reading, which looks only at `format`
_LONGEST_KEY = 80  # characters that a message shows


def read_model(path: Path) -> Model:
    """Read a model from its file or from the folder that holds it. Any fault raises an `InputError`."""
    if path.is_dir():
        path = path / NAME
    text = read_text(path, "model file", MAX_MESSAGE_BYTES)
    _check_format(path, text)
    try:
        model = Model.model_validate_json(text)
    except ValidationError as error:
        raise InputError(f"{path} {_what_is_wrong(error)}") from None
    for intercept, coefficients in model.by_target().values():
        if not all(map(math.isfinite, [intercept, *coefficients.values()])):
            raise InputError(f"{path} is damaged: a coefficient is not a finite number")
    return model


def _check_format(path: Path, text: str) -> None:
    """Raise an `InputError` unless the text is a JSON object whose `format` this release can read."""
    try:
        check_json(text)
        content = json.loads(text, parse_int=lambda digits: int(digits[:_MOST_DIGITS]))
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is not a model file: it is not JSON ({error})") from None
    except RecursionError:
        raise InputError(f"{path} is not a model file: {_TOO_DEEP}") from None
    except ValueError as error:
        raise InputError(f"{path} is not a model file: {error}") from None
    version = content.get("format") if isinstance(content, dict) else None
    if version == 1:
        return
    if isinstance(version, int):
        raise InputError(f"{path} has format {abridged(version)}, which needs a newer dn-admm")
    raise InputError(f"{path} is not a model file")


def _what_is_wrong(error: ValidationError) -> str:
    """Word the first fault that pydantic found, to follow the file's path in a message."""
    if error.error_count() > _MOST_FAULTS:
        return f"is damaged: {error.error_count():,} of its values are wrong"
    first = error.errors()[0]
    where = ".".join(str(key)[:_LONGEST_KEY] for key in first["loc"])
    if first["type"] == "json_invalid" and "recursion" in first["msg"]:  # Python's own parser goes deeper
        return f"is not a model file: {_TOO_DEEP}"
    if first["type"] == "extra_forbidden":
        return f"has the option {where}, which needs a newer dn-admm"
    if where:
        return f"is damaged: {where}: {first['msg']}"
    return f"is damaged: {first['msg']}"
