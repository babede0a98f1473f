"""A model on disk: `model.json`, and its coefficients as a table."""

import json
from pathlib import Path

from pydantic import ValidationError

from dnadmm.errors import InputError
from dnadmm.files import read_text, write_atomically
from dnadmm.limits import MAX_MESSAGE_BYTES
from dnadmm.model import Model, Uncertainty

NAME = "model.json"
INTERCEPT = "(intercept)"


def model_json(model: Model) -> bytes:
    return model.model_dump_json(indent=2).encode() + b"\n"


def save_model(model: Model, folder: Path) -> None:
    write_atomically(folder / NAME, model_json(model))


def read_model(path: Path) -> Model:
    """From the file, or from the folder that holds it."""
    path = path / NAME if path.is_dir() else path
    text = read_text(path, "model file", MAX_MESSAGE_BYTES)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a model file: it is not JSON ({error})") from None
    version = content.get("format") if isinstance(content, dict) else None
    if version != 1:
        newer = f"has format {version}, which needs a newer dn-admm"
        raise InputError(f"{path} {newer if isinstance(version, int) else 'is not a model file'}")
    try:
        return Model.model_validate_json(text)
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"]))
        if first["type"] == "extra_forbidden":
            raise InputError(f"{path} has the option {where}, which needs a newer dn-admm") from None
        raise InputError(f"{path} is damaged: {where and where + ': '}{first['msg']}") from None


def coefficient_table(model: Model) -> list[list[str | float]]:
    """A header, the intercept, then a row for each column; with standard errors if the model has them."""
    fitted, inference = model.by_target(), model.inference
    table: list[list[str | float]] = [["name", *(fitted if len(fitted) > 1 else ["coefficient"])]]
    if model.study.intercept and not model.study.custom:
        table.append([INTERCEPT, *(intercept for intercept, _ in fitted.values())])
    table += [[name, *(slopes[name] for _, slopes in fitted.values())] for name in model.encoding.columns]
    if inference:
        table[0] += list(Uncertainty.model_fields)
        uncertainties = [*filter(None, [inference.intercept]), *inference.coefficients.values()]
        for row, uncertainty in zip(table[1:], uncertainties, strict=True):
            row += uncertainty.model_dump().values()
    return table
