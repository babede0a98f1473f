"""Compute and check the values that a study asks for in each row, as R's `model.frame` does.

Throughout, `columns` holds the table's columns by key, and `rows` is their length.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from math import prod

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats
from dnadmm.base.columns import Categorical, Column, dense, missing_rows
from dnadmm.base.errors import public_error
from dnadmm.base.limits import MAX_COMPUTED_CELLS, MAX_MAGNITUDE, MAX_OFFSET, MAX_WEIGHT
from dnadmm.base.names import is_numeral, listing
from dnadmm.data.dataset import Dataset
from dnadmm.data.design.encoding import TRUTH_LEVELS
from dnadmm.data.design.model_spec import ModelSpec
from dnadmm.solver.losses.risk_sets import SurvivalTimes
from dnadmm.study.formula.expressions import is_condition
from dnadmm.study.formula.splines import natural_spline
from dnadmm.study.formula.tree import Name, SyntaxNode, columns_in
from dnadmm.study.formula.values import DATE, RowError, evaluate, holds_dates, matching_levels
from dnadmm.study.formula.variables import Variable

Columns = Mapping[str, Column]

# These extras hold numbers, and messages call them by these words.
_TITLE_BY_ROLE = {
    "weights": "weight",
    "trials": "number of trials",
    "offset": "offset",
    "start": "start",
    "stop": "time",
}
_LEAVE_OUT = "Correct the row, or leave such rows out with --where"


def wanted_rows(spec: ModelSpec, columns: Columns, rows: int) -> Floats:
    """Mark each row with 1 if the filter takes it, 0 if not, and NaN if it lacks a value to tell by.

    A row whose weight or trials are zero is not wanted either, so that it counts towards no limit.
    """
    wanted = np.ones(rows)
    if spec.where:
        wanted = evaluate(spec.where, columns, rows)
        undecided = np.isnan(wanted) & ~_lacks_value(columns_in(spec.where), columns, rows)
        _refuse_rows(
            undecided, "--where is neither true nor false", "Test first that it can be computed, with &"
        )
    if weights := spec.extras.get("weights"):
        wanted[evaluate(weights, columns, rows) == 0] = 0.0
    if "trials" in spec.extras:
        cases, others = (evaluate(count, columns, rows) for count in spec.formula.responses)
        wanted[(cases == 0) & (others == 0)] = 0.0
    return wanted


def described_rows(spec: ModelSpec, columns: Columns, rows: int) -> Floats:
    """Mark the rows of a first table as `wanted_rows` does. There a row needs no value but its group."""
    wanted = wanted_rows(spec, columns, rows)
    if spec.study.by:
        wanted[_lacks_value([Name.of(spec.study.by)], columns, rows) & (wanted == 1)] = np.nan
    return wanted


def _lacks_value(names: Iterable[Name], columns: Columns, rows: int) -> NDArray[np.bool_]:
    """Tell for each row whether it has no value in one of the named columns."""
    gaps = np.zeros(rows, dtype=bool)
    for name in names:
        gaps[missing_rows(columns[name.key])] = True
    return gaps


def unmatched_texts(spec: ModelSpec, columns: Columns) -> Iterator[str]:
    """Yield a warning for each text that a column is compared with but does not hold.

    A misspelt text would otherwise just never be equal. The warnings quote cells.
    """
    for name, text in dict.fromkeys(spec.texts()):
        column = columns[name.key]
        if not isinstance(column, Categorical):
            continue
        if DATE.fullmatch(text):
            matched = holds_dates(column) or bool(column.date_doubt)  # a doubt has an error of its own
        else:
            matched = any(matching_levels(column, text))
        if not matched:
            held = listing([repr(level[:60]) for level in column.levels], 6)
            yield f"the study compares {name} with {text!r}, which no row here has: it holds {held}"


def features_of(spec: ModelSpec, columns: Columns, rows: int) -> dict[str, Column]:
    """Return each feature's values, by its name. A value that cannot be computed is missing."""
    if rows * (spec.products + len(spec.computed)) > MAX_COMPUTED_CELLS:
        problem = f"the formula would compute over {MAX_COMPUTED_CELLS:,} values: give it fewer terms"
        raise public_error(problem)
    features = {}
    for name, variable in spec.features.items():
        key = variable.column
        # A column that was read as levels for another use has to be turned back into numbers.
        if key and (name in spec.factors or key not in spec.categorical_keys):
            features[name] = columns[key]
        else:
            features[name] = _compute_variable(variable, columns, rows)
    return features


def evaluate_finite(node: SyntaxNode, columns: Columns, rows: int) -> Floats:
    """Compute an expression in each row, with NaN where its value is infinite or too large."""
    values = evaluate(node, columns, rows)
    values[np.abs(values) > MAX_MAGNITUDE] = np.nan
    return values


def dataset_of(spec: ModelSpec, columns: Columns, rows: int, given: Sequence[Column] = ()) -> Dataset:
    """Make a data set of rows that are all complete and wanted, or raise a `RowError` at an unusable value.

    Any `given` columns are taken as the responses, as when the caller has turned labels into classes.
    """
    study = spec.study
    features = features_of(spec, columns, rows)
    for name in spec.computed:
        _check_finite(name, features[name])
    _check_products(spec, features)
    computed = [] if given else [_response(spec, node, columns, rows) for node in spec.formula.outcomes]
    extras = _extras_of(spec, columns, rows)
    if study.has_trials:
        computed = [computed[0] / extras["trials"]]
    targets = dict(zip(spec.targets, given or computed, strict=True))
    return Dataset(
        features,
        targets,
        labelled=study.family.classifies and not given,
        extras=extras,
        products=spec.products,
    )


def _extras_of(spec: ModelSpec, columns: Columns, rows: int) -> dict[str, Floats]:
    """Compute and check the rows' weights, trials, offsets and times, and number any clusters and strata."""
    extras = {
        role: evaluate_finite(node, columns, rows)
        for role, node in spec.extras.items()
        if role in _TITLE_BY_ROLE
    }
    _check_extras(spec, extras)
    if spec.clusters:
        extras["clusters"] = _number_combinations(spec.clusters, columns, rows)
    if spec.terms.strata:
        extras["strata"] = _number_combinations(spec.terms.strata, columns, rows)
    return extras


def _number_combinations(nodes: Sequence[SyntaxNode], columns: Columns, rows: int) -> Floats:
    """Give each row a number that stands for its combination of the nodes' values.

    Only these numbers are kept, so the labels of clusters and strata go no further.
    """
    numbers = np.zeros(rows)
    for node in nodes:
        column = columns[node.key] if isinstance(node, Name) else evaluate_finite(node, columns, rows)
        _check_finite(str(node), column)
        own = column.codes if isinstance(column, Categorical) else dense(column)
        numbers = np.unique(numbers, return_inverse=True)[1] * (own.max() + 1.0) + own
    return numbers


def _compute_variable(variable: Variable, columns: Columns, rows: int) -> Column:
    """Compute a variable in each row. A condition gives levels, and a spline just its argument."""
    values = evaluate_finite(variable.value, columns, rows)
    if variable.knots:
        values[_magnitudes(values, variable.knots) > MAX_MAGNITUDE] = np.nan
    elif is_condition(variable.value):
        return Categorical(TRUTH_LEVELS, np.nan_to_num(values, nan=-1).astype(np.intp), declared=True)
    return values


def _response(spec: ModelSpec, node: SyntaxNode, columns: Columns, rows: int) -> Floats:
    """Compute one response, and check that its values suit the study's family."""
    study = spec.study
    family = study.family
    if spec.formula.times and isinstance(node, Name):
        _check_event_is_not_text(node, columns[node.key])
    y = evaluate_finite(node, columns, rows)
    _check_finite(str(node), y)
    if study.has_trials:
        _refuse_rows(y < 0, f"the count {node} is negative", "Write cbind(cases, others), with the two apart")
    elif family.timed:
        advice = f"Say which value is the event at every site, as in Surv(time, {node} == 2)"
        _refuse_rows((y != 0) & (y != 1), f"the event {node} is not 0 or 1", advice)
    elif family.classifies:
        advice = "Write a condition such as I(y > 0), or cbind(cases, others) for counts"
        if study.weights:  # then the response may be a share of cases
            _refuse_rows((y < 0) | (y > 1), f"the response {node} is not from 0 to 1", advice)
        else:
            _refuse_rows((y != 0) & (y != 1), f"the response {node} is not 0 or 1", advice)
    elif not isinstance(node, Name):  # a column's own cell gets advice from whoever read it
        _refuse_rows(family.invalid(y), f"the response {node} is {family.invalid_adjective}", _LEAVE_OUT)
    return y


def _check_event_is_not_text(name: Name, events: Column) -> None:
    if isinstance(events, Categorical):
        is_text = [not (is_numeral(level) or level in TRUTH_LEVELS) for level in events.levels]
        advice = f"Say which label is the event, as in Surv(time, {name} == 'dead')"
        _refuse_rows(np.array(is_text)[events.codes], f"the event {name} is text", advice)


def _check_extras(spec: ModelSpec, extras: Mapping[str, Floats]) -> None:
    """Refuse rows whose weight, trials, offset or times are not finite or are out of range."""
    for role, values in extras.items():
        name = f"the {_TITLE_BY_ROLE[role]} {spec.extras[role]}"
        _check_finite(name, values)
        if role == "start":
            problem = f"{name} is not before the time {spec.extras['stop']}"
            # `SurvivalTimes` merges times that nearly agree, as the fit will. Its events do not matter here.
            times = SurvivalTimes.of(extras["stop"], values, values)
            _refuse_rows(times.start >= times.stop, problem, _LEAVE_OUT)
        elif role in ("weights", "trials"):
            _refuse_rows(values < 0, f"{name} is negative", _LEAVE_OUT)
            extreme = (values < 1 / MAX_WEIGHT) | (values > MAX_WEIGHT)
            _refuse_rows(
                extreme, f"{name} is not from {1 / MAX_WEIGHT:g} to {MAX_WEIGHT:g}", "Use other units"
            )
        elif role == "offset" and not spec.study.family.in_target_units:
            advice = "An offset is on the scale of the link, so an exposure is written offset(log(t))"
            _refuse_rows(np.abs(values) > MAX_OFFSET, f"{name} is past ±{MAX_OFFSET}", advice)


def _check_products(spec: ModelSpec, features: Mapping[str, Column]) -> None:
    """Refuse rows in which an interaction of numbers is past `MAX_MAGNITUDE`.

    The rows are multiplied out only if the product of the features' largest values is too large.
    """
    products = [product for product in spec.terms.products if len(product) > 1]
    names = list(features)
    sizes = {}  # for each numeric feature in an interaction, its magnitude in each row
    for at in set().union(*products):
        column = features[names[at]]
        if not isinstance(column, Categorical):
            sizes[at] = _magnitudes(dense(column), spec.terms.variables[at].knots)
    largest = {at: max(float(size.max(initial=0.0)), 1.0) for at, size in sizes.items()}
    for product in products:
        if prod(largest.get(at, 1.0) for at in product) > MAX_MAGNITUDE:
            with np.errstate(over="ignore", invalid="ignore"):
                size = np.prod([sizes[at] for at in product if at in sizes], axis=0)
            title = ":".join(names[at] for at in product)
            _refuse_rows(~(size <= MAX_MAGNITUDE), f"{title} is past {MAX_MAGNITUDE:g}", "Use larger units")


def _magnitudes(values: Floats, knots: tuple[float, ...]) -> Floats:
    """Return each row's absolute value, or with knots the largest among the columns of its spline."""
    magnitudes: Floats = np.abs(natural_spline(values, knots)).max(axis=0) if knots else np.abs(values)
    return magnitudes


def _check_finite(name: str, column: Column) -> None:
    """Refuse rows in which a computed column is missing, which means that it had no finite value there."""
    gaps = np.bincount(missing_rows(column), minlength=1) > 0
    _refuse_rows(gaps, f"{name} has no finite value (or one past {MAX_MAGNITUDE:g})", _LEAVE_OUT)


def _refuse_rows(faulty: NDArray[np.bool_], problem: str, advice: str) -> None:
    """Raise a `RowError` at the first faulty row, if there is any.

    `problem` is in the study's own words, so other sites may read it. They learn no row and no count.
    """
    count = int(faulty.sum())
    if count:
        others = f", and in {count - 1:,} more" if count > 1 else ""
        raise RowError(
            int(faulty.argmax()), f"{problem} in this row{others}. {advice}", public=f"{problem} in some row"
        )
