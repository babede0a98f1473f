"""The report's methods paragraph. It is made of the model alone, and says only what that records."""

from collections.abc import Iterator

from dnadmm.analyses.model.document import Model
from dnadmm.analyses.model.summary import errors_in_words
from dnadmm.base.ending import Status
from dnadmm.base.names import listing

_MOST = 30  # names in one list


def methods(model: Model) -> str:
    parts = (_fitted, _penalised, _rows, _solved, _errors, _disclosed)
    return " ".join(sentence for part in parts for sentence in part(model))


def _fitted(model: Model) -> Iterator[str]:
    study, encoding = model.study, model.encoding
    if study.custom:
        yield "A custom objective, the sum of the sites' own losses, was minimised."
        return
    terms = listing([term.title for term in model.terms], _MOST)
    if study.formula:
        expanded = f", with the terms {terms}" if "." in study.formula.replace("~", " ").split() else ""
        yield f"{study.title} was fitted with the formula {study.formula.strip()}{expanded}."
    else:
        on = f"on {terms}{'' if study.intercept else ', with no intercept,'}" if terms else "on a constant"
        yield f"{study.title} of {listing(encoding.targets, _MOST)} {on} was fitted."
    if encoding.positive:
        yield f"The event was {encoding.targets[0]} = {' or '.join(encoding.positive[:_MOST])}."
    if references := listing(encoding.references, _MOST):
        yield f"The reference {'levels were' if encoding.references[1:] else 'level was'} {references}."
    if study.weights:
        yield f"Rows were weighted by {study.weights}."


def _penalised(model: Model) -> Iterator[str]:
    study, path = model.study, model.path
    if study.penalties:
        keys = dict.fromkeys(key for kind in study.penalties for keys in kind.titles for key in keys)
        given = {key: getattr(study, key) for key in keys} | ({"l1": path.chosen} if path else {})
        strengths = ", ".join(f"{key} = {v:.4g}" for key, v in given.items() if v and not isinstance(v, str))
        scale = "standardised columns" if study.standardize else "columns in their own units"
        spared = f", except for {listing(study.unpenalised, _MOST)}" if study.unpenalised else ""
        titles = " and ".join(study.penalties.values())
        yield f"The penalty was {titles}{strengths and f' ({strengths})'}, on {scale}{spared}."
    if path:
        yield f"Its strength was chosen by {study.folds}-fold cross-validation, with the {study.rule} rule."
    if study.bounded:
        yield "Coefficients were held within bounds."


def _rows(model: Model) -> Iterator[str]:
    study, sites = model.study, model.sites
    at = f"{len(sites):,} site{'s' * (len(sites) != 1)}"
    if study.custom:
        yield f"It covers {at}: {listing([site.name for site in sites], _MOST)}."
    else:
        each = listing([f"{site.rows:,} at {site.name}" for site in sites], _MOST)
        chosen = f" that met the condition {study.where.strip()}" if study.where else ""
        yield f"The analysis used {model.rows:,} complete rows{chosen}, from {at} ({each})."
        gaps = listing([f"{site.left_out:,} at {site.name}" for site in sites if site.left_out], _MOST)
        count = sum(site.left_out for site in sites)
        rows = f"{count:,} {'row was' if count == 1 else 'rows were'}"
        yield (
            f"Another {rows} left out for missing values ({gaps})."
            if count
            else "No row was left out for a missing value."
        )
    present = {site.name for site in sites}
    if lost := [name for name in study.agents if name not in present]:
        yield f"The model leaves out {listing(lost, _MOST)}, absent or lost during the run."


def _solved(model: Model) -> Iterator[str]:
    how = "Newton-type steps on masked sums" if model.study.masked else "distributed Newton ADMM"
    yield f"The sites kept their rows, and fitted the model by {how} (dn-admm) in {model.rounds:,} rounds."
    if model.status is Status.CONVERGED:
        yield f"The result is the pooled optimum, to an optimality residual under {model.study.tol:g}."
    else:
        yield "The fit did not converge, so these figures should not be reported."


def _errors(model: Model) -> Iterator[str]:
    if model.inference:
        law = (
            "Student's t" if model.study.likelihood.student(model.study.family) else "the normal distribution"
        )
        yield f"Standard errors are {errors_in_words(model)}."
        yield f"Intervals (95%) and two-sided p-values are Wald's, from {law},"
        yield "with no adjustment for multiple tests."


def _disclosed(model: Model) -> Iterator[str]:
    study = model.study
    sums = (
        "losses, gradients and curvature"
        if study.custom
        else "means, spreads, losses, gradients and curvature"
    )
    sums += ", and products of scores" * bool(model.inference and study.robust)
    if study.masked:
        yield f"Sums were masked, so sites learnt only totals over all sites ({sums})."
    else:
        yield f"Sums were not masked: a site's neighbours saw its iterates and its own sums ({sums})."
    named = "" if study.custom else ", row counts, and the names of columns and levels"
    yield f"Sites also disclosed their names{named}."
    yield f"The coordinator was {'' if study.publish else 'not '}sent the model. No noise was added."
