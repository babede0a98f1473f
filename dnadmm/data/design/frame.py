"""From a table's columns, which are by key, to the values that a recipe asks for."""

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
from dnadmm.data.design.recipe import Recipe
from dnadmm.solver.losses.risk_sets import Survival
from dnadmm.study.formula.expressions import is_condition
from dnadmm.study.formula.splines import natural_spline
from dnadmm.study.formula.tree import Name, Node, columns_in
from dnadmm.study.formula.values import DATE, RowError, evaluate, has_level, holds_dates
from dnadmm.study.formula.variables import Variable

Columns = Mapping[str, Column]

_ROLES = {
    "weights": "weight",
    "trials": "number of trials",
    "offset": "offset",
    "start": "start",
    "stop": "time",
}
_LEAVE_OUT = "Correct the row, or leave such rows out with --where"


def wanted_rows(recipe: Recipe, columns: Columns, rows: int) -> Floats:
    """1 for a row that the filter takes, 0 for one that it does not, and NaN if it lacks a value to tell by.

    A row with no weight or no trials is not wanted either, so that it counts towards no limit.
    """
    wanted = np.ones(rows)
    if recipe.where:
        wanted = evaluate(recipe.where, columns, rows)
        undecided = np.isnan(wanted) & ~lacking(columns_in(recipe.where), columns, rows)
        _refuse(undecided, "--where is neither true nor false", "Test first that it can be computed, with &")
    if weights := recipe.extras.get("weights"):
        wanted[evaluate(weights, columns, rows) == 0] = 0.0
    if "trials" in recipe.extras:
        cases, others = (evaluate(count, columns, rows) for count in recipe.formula.responses)
        wanted[(cases == 0) & (others == 0)] = 0.0
    return wanted


def described_rows(recipe: Recipe, columns: Columns, rows: int) -> Floats:
    """Likewise for a first table, in which a row needs no value but its group."""
    wanted = wanted_rows(recipe, columns, rows)
    if recipe.study.by:
        wanted[lacking([Name.of(recipe.study.by)], columns, rows) & (wanted == 1)] = np.nan
    return wanted


def lacking(names: Iterable[Name], columns: Columns, rows: int) -> NDArray[np.bool_]:
    gaps = np.zeros(rows, dtype=bool)
    for name in names:
        gaps[missing_rows(columns[name.key])] = True
    return gaps


def unmatched_texts(recipe: Recipe, columns: Columns) -> Iterator[str]:
    """Warnings, since a misspelt text is simply never equal. They quote cells."""
    for name, text in dict.fromkeys(recipe.texts()):
        column = columns[name.key]
        if not isinstance(column, Categorical):
            continue
        if DATE.fullmatch(text):
            matched = holds_dates(column) or bool(column.date_doubt)  # a doubt has an error of its own
        else:
            matched = any(has_level(column, text))
        if not matched:
            held = listing([repr(level[:60]) for level in column.levels], 6)
            yield f"the study compares {name} with {text!r}, which no row here has: it holds {held}"


def features_of(recipe: Recipe, columns: Columns, rows: int) -> dict[str, Column]:
    """A value that cannot be computed is missing."""
    if rows * (recipe.products + len(recipe.computed)) > MAX_COMPUTED_CELLS:
        problem = f"the formula would compute over {MAX_COMPUTED_CELLS:,} values: give it fewer terms"
        raise public_error(problem)
    factors, levelled = recipe.factors, recipe.levelled
    return {
        name: columns[key]
        if (key := variable.column) and (name in factors or key not in levelled)
        else _computed(variable, columns, rows)
        for name, variable in recipe.features.items()
    }


def finite(node: Node, columns: Columns, rows: int) -> Floats:
    """NaN where the value is infinite or too large."""
    values = evaluate(node, columns, rows)
    values[np.abs(values) > MAX_MAGNITUDE] = np.nan
    return values


def dataset_of(recipe: Recipe, columns: Columns, rows: int, given: Sequence[Column] = ()) -> Dataset:
    """Of complete rows that are wanted. `given` stand for the responses, as classes do for labels."""
    features, study = features_of(recipe, columns, rows), recipe.study
    for name in recipe.computed:
        _check_finite(name, features[name])
    _check_products(recipe, features)
    computed = [] if given else [_response(recipe, node, columns, rows) for node in recipe.formula.outcomes]
    extras = {role: finite(node, columns, rows) for role, node in recipe.extras.items() if role in _ROLES}
    _check_extras(recipe, extras)
    for role, nodes in (("clusters", recipe.clusters), ("strata", recipe.terms.strata)):
        extras |= {role: _numbered(nodes, columns, rows)} if nodes else {}
    if study.has_trials:
        computed = [computed[0] / extras["trials"]]
    targets = dict(zip(recipe.targets, given or computed, strict=True))
    return Dataset(
        features,
        targets,
        labelled=study.family.classifies and not given,
        extras=extras,
        products=recipe.products,
    )


def _numbered(nodes: Sequence[Node], columns: Columns, rows: int) -> Floats:
    """A number for each combination of their values, which go no further than this."""
    numbers = np.zeros(rows)
    for node in nodes:
        column = columns[node.key] if isinstance(node, Name) else finite(node, columns, rows)
        _check_finite(str(node), column)
        own = column.codes if isinstance(column, Categorical) else dense(column)
        numbers = np.unique(numbers, return_inverse=True)[1] * (own.max() + 1.0) + own
    return numbers


def _computed(variable: Variable, columns: Columns, rows: int) -> Column:
    values = finite(variable.value, columns, rows)
    if variable.knots:
        values[np.abs(natural_spline(values, variable.knots)).max(axis=0) > MAX_MAGNITUDE] = np.nan
    elif is_condition(variable.value):
        return Categorical(TRUTH_LEVELS, np.nan_to_num(values, nan=-1).astype(np.intp), declared=True)
    return values


def _response(recipe: Recipe, node: Node, columns: Columns, rows: int) -> Floats:
    if (
        recipe.formula.times
        and isinstance(node, Name)
        and isinstance(events := columns[node.key], Categorical)
    ):
        is_text = [not (is_numeral(level) or level in TRUTH_LEVELS) for level in events.levels]
        advice = f"Say which label is the event, as in Surv(time, {node} == 'dead')"
        _refuse(np.array(is_text)[events.codes], f"the event {node} is text", advice)
    y, study, family = finite(node, columns, rows), recipe.study, recipe.study.family
    _check_finite(str(node), y)
    if study.has_trials:
        _refuse(y < 0, f"the count {node} is negative", "Write cbind(cases, others), with the two apart")
    elif family.timed:
        advice = f"Say which value is the event at every site, as in Surv(time, {node} == 2)"
        _refuse((y != 0) & (y != 1), f"the event {node} is not 0 or 1", advice)
    elif family.classifies:
        stray = (y < 0) | (y > 1) if study.weights else (y != 0) & (y != 1)
        advice = "Write a condition such as I(y > 0), or cbind(cases, others) for counts"
        _refuse(stray, f"the response {node} is not {'from 0 to 1' if study.weights else '0 or 1'}", advice)
    elif not isinstance(node, Name):  # a column's own cell gets advice from whoever read it
        _refuse(family.invalid(y), f"the response {node} is {family.flaw}", _LEAVE_OUT)
    return y


def _check_extras(recipe: Recipe, extras: Mapping[str, Floats]) -> None:
    for role, values in extras.items():
        name = f"the {_ROLES[role]} {recipe.extras[role]}"
        _check_finite(name, values)
        if role == "start":
            problem = f"{name} is not before the time {recipe.extras['stop']}"
            times = Survival.of(extras["stop"], values, values)  # in which times that nearly agree are one
            _refuse(times.start >= times.stop, problem, _LEAVE_OUT)
        elif role in ("weights", "trials"):
            _refuse(values < 0, f"{name} is negative", _LEAVE_OUT)
            extreme = (values < 1 / MAX_WEIGHT) | (values > MAX_WEIGHT)
            _refuse(extreme, f"{name} is not from {1 / MAX_WEIGHT:g} to {MAX_WEIGHT:g}", "Use other units")
        elif role == "offset" and not recipe.study.family.in_target_units:
            advice = "An offset is on the scale of the link, so an exposure is written offset(log(t))"
            _refuse(np.abs(values) > MAX_OFFSET, f"{name} is past ±{MAX_OFFSET}", advice)


def _check_products(recipe: Recipe, features: Mapping[str, Column]) -> None:
    """Rows are looked at only if the largest values together could be too large."""
    products = [product for product in recipe.terms.products if len(product) > 1]
    names, columns = list(features), list(features.values())
    sizes = {
        at: np.abs(natural_spline(dense(column), knots)).max(axis=0) if knots else np.abs(dense(column))
        for at in set().union(*products)
        for knots in [recipe.terms.variables[at].knots]
        if not isinstance(column := columns[at], Categorical)
    }
    largest = {at: max(float(size.max(initial=0.0)), 1.0) for at, size in sizes.items()}
    for product in products:
        if prod(largest.get(at, 1.0) for at in product) > MAX_MAGNITUDE:
            with np.errstate(over="ignore", invalid="ignore"):
                size = np.prod([sizes[at] for at in product if at in sizes], axis=0)
            title = ":".join(names[at] for at in product)
            _refuse(~(size <= MAX_MAGNITUDE), f"{title} is past {MAX_MAGNITUDE:g}", "Use larger units")


def _check_finite(name: str, column: Column) -> None:
    gaps = np.bincount(missing_rows(column), minlength=1) > 0
    _refuse(gaps, f"{name} has no finite value (or one past {MAX_MAGNITUDE:g})", _LEAVE_OUT)


def _refuse(rows: NDArray[np.bool_], problem: str, advice: str) -> None:
    """`problem` is in the study's own words, so other sites may read it. They learn no row and no count."""
    if count := int(rows.sum()):
        others = f", and in {count - 1:,} more" * (count > 1)
        raise RowError(
            int(rows.argmax()), f"{problem} in this row{others}. {advice}", f"{problem} in some row"
        )
