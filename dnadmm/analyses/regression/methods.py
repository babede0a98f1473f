"""A regression's methods paragraph. It is made from the model alone, and says only what that records."""

from collections.abc import Iterator

from dnadmm.analyses.model.document import Model
from dnadmm.analyses.model.methods import MOST_NAMES, solving_sentences
from dnadmm.analyses.model.tables import errors_in_words
from dnadmm.base.names import listing, plural


def method_sentences(model: Model) -> Iterator[str]:
    yield from _model_sentences(model)
    yield from _penalty_sentences(model)
    yield from _row_sentences(model)
    yield from solving_sentences(model)
    yield from _error_sentences(model)


def _model_sentences(model: Model) -> Iterator[str]:
    study = model.study
    encoding = model.encoding
    terms = listing([term.title for term in model.terms], MOST_NAMES)
    if study.formula:
        has_dot = "." in study.formula.replace("~", " ").split()
        expanded = f", with the terms {terms}" if has_dot else ""
        yield f"{study.title} was fitted with the formula {study.formula.strip()}{expanded}."
    else:
        if not terms:
            terms = "a constant"
        elif not study.intercept:
            terms += ", with no intercept,"
        yield f"{study.title} of {listing(encoding.targets, MOST_NAMES)} on {terms} was fitted."
    if encoding.positive:
        yield f"The event was {encoding.targets[0]} = {' or '.join(encoding.positive[:MOST_NAMES])}."
    if references := encoding.references:
        subject = "The reference levels were" if len(references) > 1 else "The reference level was"
        yield f"{subject} {listing(references, MOST_NAMES)}."
    if study.weights:
        yield f"Rows were weighted by {study.weights}."


def _penalty_sentences(model: Model) -> Iterator[str]:
    """Describe any penalty, how its strength was chosen, and any bounds."""
    study = model.study
    if study.penalties:
        strengths = study.strengths
        if model.path:  # the path of penalties of a cross-validation
            strengths["l1"] = model.path.chosen
        numbers = [f"{key} = {value:.4g}" for key, value in strengths.items() if value != "auto"]
        penalty = " and ".join(study.penalties.values())
        if numbers:
            penalty += f" ({', '.join(numbers)})"
        scale = "standardised columns" if study.standardize else "columns in their own units"
        spared = f", except for {listing(study.unpenalised, MOST_NAMES)}" if study.unpenalised else ""
        yield f"The penalty was {penalty}, on {scale}{spared}."
    if model.path:
        yield f"Its strength was chosen by {study.folds}-fold cross-validation, with the {study.rule} rule."
    if study.bounded:
        yield "Coefficients were held within bounds."


def _row_sentences(model: Model) -> Iterator[str]:
    sites = model.sites
    each = listing([f"{site.rows:,} at {site.name}" for site in sites], MOST_NAMES)
    chosen = f" that met the condition {model.study.where.strip()}" if model.study.where else ""
    sources = f"{plural(len(sites), 'site')} ({each})"
    yield f"The analysis used {model.rows:,} complete rows{chosen}, from {sources}."
    left_out = sum(site.left_out for site in sites)
    if not left_out:
        yield "No row was left out for a missing value."
        return
    gaps = listing([f"{site.left_out:,} at {site.name}" for site in sites if site.left_out], MOST_NAMES)
    yield f"Another {plural(left_out, 'row was', 'rows were')} left out for missing values ({gaps})."


def _error_sentences(model: Model) -> Iterator[str]:
    if not model.inference:
        return
    uses_t = model.study.likelihood.uses_student_t(model.study.family)
    law = "Student's t" if uses_t else "the normal distribution"
    yield f"Standard errors are {errors_in_words(model)}."
    yield (
        f"Intervals (95%) and two-sided p-values are Wald's, from {law}, "
        "with no adjustment for multiple tests."
    )
