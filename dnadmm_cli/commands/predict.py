"""The `dnadmm predict` command applies a saved model to the rows of a file, and writes CSV."""

import io
import logging
import math
import sys
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from dnadmm.analyses.model.document import Model
from dnadmm.analyses.model.linear_model import LinearModel, Predictions
from dnadmm.base.ending import Status
from dnadmm.base.errors import InputError
from dnadmm.base.names import listing, plural
from dnadmm.data.dataset import Dataset
from dnadmm.study import Reading
from dnadmm_cli.study_options import SiteName, study_at_site, with_options

# If a file cannot be read, the error names those of these options that came from the model.
_INHERITED_OPTIONS = set(Reading.model_fields) - {"missing", "missing_in", "not_missing"}
_NON_CSV_SUFFIXES = (".xlsx", ".xls", ".ods", ".parquet", ".tsv", ".gz", ".json")

log = logging.getLogger("dnadmm")


@with_options(Reading)
def predict(
    model_file: Annotated[Path, typer.Argument(metavar="MODEL.json", help="From `run` or `agent`.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table with the model's features.")],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write here instead of to stdout.")] = None,
    site: SiteName = None,
    new_site: Annotated[
        bool, typer.Option("--new-site", help="With site effects, use no site's own intercept.")
    ] = False,
    *,
    options: dict[str, Any],
) -> None:
    """Write CSV with a prediction for each row: a value, a probability, a count or a relative risk."""
    from dnadmm.analyses.model.file import read_model
    from dnadmm.base.files import write_atomically

    model = read_model(model_file)
    if out:
        _check_out(out, inputs=(model_file, file))
    if model.status is not Status.CONVERGED:
        log.warning("this model did not converge: %s", model.reason)
    linear_model = LinearModel.of(model)
    intercept = None
    if model.study.site_effects and not new_site:
        intercept = _own_intercept(model, model_file, site)

    predictions = linear_model.predict(_read_inputs(linear_model, file, site, options), intercept)
    _log_warnings(predictions)
    content = _as_csv(model, predictions).encode()
    if out:
        write_atomically(out, content)
    else:
        _write_to_stdout(content)


def _check_out(out: Path, inputs: tuple[Path, ...]) -> None:
    """Refuse an output file that is one of the inputs, or whose name promises a format other than CSV."""
    if out.exists() and any(path.exists() and out.samefile(path) for path in inputs):
        raise InputError(f"--out {out} would overwrite an input: choose another file")
    if out.suffix.lower() in _NON_CSV_SUFFIXES:
        raise InputError(f"predictions are CSV, so --out cannot end in {out.suffix}")


def _log_warnings(predictions: Predictions) -> None:
    """Warn of any doubt about the predictions, and of rows that got none, with the commonest cause first."""
    if predictions.doubt:
        log.warning("%s", predictions.doubt)
    for problem, cause_by_row in (
        ("a missing value in", predictions.missing),
        ("a level that no site had:", predictions.unseen),
        ("no finite value of", predictions.undefined),
    ):
        if cause_by_row:
            causes = [cause for cause, _ in Counter(cause_by_row.values()).most_common()]
            rows = plural(len(cause_by_row), "row")
            log.warning("no prediction for %s with %s %s", rows, problem, listing(causes))


def _as_csv(model: Model, predictions: Predictions) -> str:
    """Write a line for each input row. A row with no prediction has empty cells, and a note that says why."""
    from dnadmm.base.spreadsheets import to_csv

    notes = {row: f"missing value: {column}" for row, column in predictions.missing.items()}
    notes |= {row: f"unseen level: {level}" for row, level in predictions.unseen.items()}
    notes |= {row: f"no finite value: {term}" for row, term in predictions.undefined.items()}
    notes |= {row: f"not determined: {column}" for row, column in predictions.undetermined.items()}

    targets = model.encoding.predicted
    headings = targets if len(targets) > 1 else ["prediction"]
    lines: list[list[Any]] = [[*headings, "note"]]
    for row, values in enumerate(predictions.means.tolist()):
        cells = ["" if math.isnan(value) else value for value in values]
        lines.append([*cells, notes.get(row, "")])
    return to_csv(lines)


def _write_to_stdout(content: bytes) -> None:
    """Write the predictions to stdout. It is no error if the reader stops early, as `head` does."""
    try:
        sys.stdout.buffer.write(content)
        sys.stdout.buffer.flush()
    except OSError as error:
        sys.stdout = io.StringIO()  # or Python would try again as it exits
        if not isinstance(error, BrokenPipeError):
            raise InputError(f"cannot write the predictions: {error.strerror}") from None


def _own_intercept(model: Model, model_file: Path, site: str | None) -> float | None:
    """Return the intercept of `site` from the file beside the model, or None to predict as for a new site.

    If no site is named and the file has just one intercept, as in an agent's output, that one is used.
    """
    from dnadmm.analyses.model.site_intercepts import beside, read_intercepts

    intercepts = read_intercepts(model, model_file)
    path = beside(model_file)
    if site is None and len(intercepts) != 1:
        if intercepts:
            advice = f"For {listing(list(intercepts))}, give --site"
        else:
            advice = f"A site's own intercept is in its {path.name}"
        log.warning("these predictions are for a new site, as with --new-site. %s", advice)
        return None
    site = site or next(iter(intercepts))
    if site not in intercepts:
        why = f"{path} has only those of {listing(list(intercepts))}" if intercepts else f"there is no {path}"
        raise InputError(f"the intercept of {site!r} is not here: {why}. To do without, add --new-site")
    if intercepts[site] is None:
        log.warning("%s had one outcome only, and so has no intercept: predicting as for a new site", site)
    else:
        log.info("predicting with the own intercept of %s", site)
    return intercepts[site]


def _read_inputs(model: LinearModel, file: Path, site: str | None, options: dict[str, Any]) -> Dataset:
    """Read the model's input columns as the study's files were read, unless an option says otherwise."""
    from dnadmm.data import readers
    from dnadmm.data.readers.replay import Replay

    replay = Replay.of(study_at_site(model.study, site), model.inputs)

    def load(reading: Reading) -> Dataset:
        inputs = readers.load_inputs(
            file, reading, replay.numeric, list(replay.categorical), replay.categorical
        )
        return Dataset.to_predict(*inputs)

    reading = replay.reading.overridden_by(Reading.parse(options))
    if reading.skip_rows and "skip_rows" not in options:
        # A new file need not have the study's rows of labels, and must not lose people in their place.
        with suppress(InputError):
            return load(reading.model_copy(update={"skip_rows": None}))
    try:
        return load(reading)
    except InputError as error:
        inherited = model.study.model_dump(include=_INHERITED_OPTIONS - set(options), exclude_defaults=True)
        shown = ", ".join(f"{key} = {value!r}" for key, value in inherited.items())
        hint = f". It was read with the model's {shown}, which an option here overrides" if shown else ""
        raise InputError(f"{error}{hint}") from None
