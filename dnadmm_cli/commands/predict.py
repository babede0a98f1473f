"""`dnadmm predict`"""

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
from dnadmm.analyses.model.linear_model import LinearModel
from dnadmm.base.ending import Status
from dnadmm.base.errors import InputError
from dnadmm.base.names import listing
from dnadmm.data.dataset import Dataset
from dnadmm.study import Reading
from dnadmm_cli.study_options import Site, study_at, with_options

_INHERITED = set(Reading.model_fields) - {"missing", "missing_in", "not_missing"}
_OTHER_FORMATS = (".xlsx", ".xls", ".ods", ".parquet", ".tsv", ".gz", ".json")

log = logging.getLogger("dnadmm")


@with_options(Reading)
def predict(
    model_file: Annotated[Path, typer.Argument(metavar="MODEL.json", help="From `run` or `agent`.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table with the model's features.")],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write here instead of to stdout.")] = None,
    site: Site = None,
    new_site: Annotated[
        bool, typer.Option("--new-site", help="With site effects, use no site's own intercept.")
    ] = False,
    *,
    options: dict[str, Any],
) -> None:
    """Write CSV with a prediction for each row: a value, a probability, a count or a relative risk."""
    from dnadmm.analyses.model.file import read_model
    from dnadmm.base.files import write_atomically
    from dnadmm.base.spreadsheets import to_csv

    model = read_model(model_file)
    if out and out.exists() and any(read.exists() and out.samefile(read) for read in (model_file, file)):
        raise InputError(f"--out {out} would overwrite an input: choose another file")
    if out and out.suffix.lower() in _OTHER_FORMATS:
        raise InputError(f"predictions are CSV, so --out cannot end in {out.suffix}")
    if model.status is not Status.CONVERGED:
        log.warning("this model did not converge: %s", model.reason)
    fitted = LinearModel.of(model)
    intercept = _own_intercept(model, model_file, site) if model.study.site_effects and not new_site else None
    found = fitted.predict(_inputs(fitted, file, site, options), intercept)
    notes = {row: f"missing value: {column}" for row, column in found.missing.items()}
    notes |= {row: f"unseen level: {level}" for row, level in found.unseen.items()}
    notes |= {row: f"no finite value: {term}" for row, term in found.undefined.items()}
    notes |= {row: f"not determined: {column}" for row, column in found.undetermined.items()}
    if found.doubt:
        log.warning("%s", found.doubt)
    for what, causes in (
        ("a missing value in", found.missing),
        ("a level that no site had:", found.unseen),
        ("no finite value of", found.undefined),
    ):
        if causes:
            commonest = [cause for cause, _ in Counter(causes.values()).most_common()]
            log.warning("no prediction for %s rows with %s %s", f"{len(causes):,}", what, listing(commonest))

    targets = model.encoding.predicted
    header = [*(targets if len(targets) > 1 else ["prediction"]), "note"]
    rows = (
        [*("" if math.isnan(value) else value for value in values), notes.get(at, "")]
        for at, values in enumerate(found.means.tolist())
    )
    text = to_csv([header, *rows])
    if out:
        return write_atomically(out, text.encode())
    try:
        sys.stdout.buffer.write(text.encode())
        sys.stdout.buffer.flush()
    except OSError as error:
        sys.stdout = io.StringIO()  # or Python would try again as it exits
        if not isinstance(error, BrokenPipeError):
            raise InputError(f"cannot write the predictions: {error.strerror}") from None


def _own_intercept(model: Model, model_file: Path, site: str | None) -> float | None:
    """That of the site that is named, or else of the one whose output this is."""
    from dnadmm.analyses.model.site_intercepts import beside, read_intercepts

    own, path = read_intercepts(model, model_file), beside(model_file)
    if site is None and len(own) != 1:
        choice = (
            f"For {listing(list(own))}, give --site"
            if own
            else f"A site's own intercept is in its {path.name}"
        )
        log.warning("these predictions are for a new site, as with --new-site. %s", choice)
        return None
    if (site := site or next(iter(own))) not in own:
        held = f"{path} has only those of {listing(list(own))}" if own else f"there is no {path}"
        raise InputError(f"the intercept of {site!r} is not here: {held}. To do without, add --new-site")
    if own[site] is None:
        log.warning("%s had one outcome only, and so has no intercept: predicting as for a new site", site)
    else:
        log.info("predicting with the own intercept of %s", site)
    return own[site]


def _inputs(model: LinearModel, file: Path, site: str | None, options: dict[str, Any]) -> Dataset:
    """The file is read as the study's were, unless an option says otherwise."""
    from dnadmm.data import readers
    from dnadmm.data.readers.replay import Replay

    replay = Replay.of(study_at(model.study, site), model.inputs)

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
        inherited = model.study.model_dump(include=_INHERITED - set(options), exclude_defaults=True)
        shown = ", ".join(f"{key} = {value!r}" for key, value in inherited.items())
        hint = f". It was read with the model's {shown}, which an option here overrides" if shown else ""
        raise InputError(f"{error}{hint}") from None
