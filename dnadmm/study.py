"""A study: what to fit and how. Each option is declared here alone, with its default, range and help."""

import difflib
import hashlib
import json
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator, model_validator
from pydantic_core import ErrorDetails

from dnadmm.errors import InputError
from dnadmm.formula.tree import Name, columns_in
from dnadmm.formula.variables import Variable
from dnadmm.formula.whole import Formula, read_filter, read_formula
from dnadmm.limits import MAX_AGENTS, MAX_SHARED_COLUMNS, MAX_SKIPPED_ROWS
from dnadmm.losses.families import FAMILIES, Family
from dnadmm.mappings import ColumnCodes, ColumnLevels, Recoding, Renaming, by_site, split_missing
from dnadmm.names import abridged, column_key, listing, tidy
from dnadmm.options import Bounds, Groups, Names, NonNegative, Roster, Sheet, option
from dnadmm.penalties import PENALTIES, StudyPenalty
from dnadmm.sizes import check_option

if TYPE_CHECKING:
    LossName = str
else:
    LossName = Literal[*FAMILIES, "custom"]

PANELS = ("Columns", "Model", "With --l1 auto", "Method", "Reading files (only where a file is ambiguous)")
TOPOLOGIES = ("auto", "ring", "path", "star", "complete", "random")

_columns, _model, _path, _method, _reading = (partial(option, panel) for panel in PANELS)
_AGENT_NAME = re.compile(r"\w[\w.-]{0,62}")
_AGENT_RULE = "use up to 63 letters, digits, '_', '.' and '-'"


def check_agent_name(name: str) -> str:
    if not _AGENT_NAME.fullmatch(name):
        raise InputError(f"{abridged(name)} cannot name an agent: {_AGENT_RULE}")
    if name.lower() == "coordinator":
        raise InputError(f"{name!r} cannot name an agent: it is the coordinator's name")
    return name


def loss_names(chosen: Callable[[type[Family]], bool]) -> str:
    return " or ".join(", ".join(kind.name for kind in FAMILIES.values() if chosen(kind)).rsplit(", ", 1))


def _check_sizes(options: Mapping[str, Any], *keys: str) -> None:
    """For options that are gone through before they become fields."""
    for key in keys:
        try:
            check_option(None if isinstance(options.get(key), str) else options.get(key))
        except ValueError as error:
            raise ValueError(f"{key} {error}") from None


class Reading(BaseModel):
    """How to read a file. None means that the file itself decides."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    missing: Names = _reading((), "[COL=]CODE", "More codes for no value, such as -200 or smoker=8,9.")
    missing_in: ColumnCodes = {}  # `missing` by column. A release that would ignore these refuses the key
    not_missing: ColumnCodes = _reading({}, "[COL=]CODE", "Default codes that are levels here, such as NA.")
    rename: Renaming = _reading(
        {}, "OWN=NAME", "A column's name in the study. In run, SITE:OWN=NAME for one site."
    )
    recode: Recoding = _reading(
        {}, "COL:OLD=NEW,…", "A column's codes in the study. In run, SITE:COL:OLD=NEW for one site."
    )
    sheet: Sheet = _reading(None, "NAME", "The sheet of a workbook.")
    header: bool | None = _reading(None, "", "Whether the first row names the columns.")
    skip_rows: int | None = _reading(
        None, "N", "Rows under the header that are not data.", ge=0, le=MAX_SKIPPED_ROWS
    )
    delimiter: str | None = _reading(None, "CHAR", "What separates cells.")
    decimal: Literal[".", ","] | None = _reading(None, ".|,", "The decimal mark.")
    encoding: str | None = _reading(None, "NAME", "The text encoding, such as cp1252.")

    @classmethod
    def parse(cls, options: Mapping[str, Any]) -> Self:
        """Validate the options, or raise an `InputError` that names the first bad one."""
        try:
            return cls.model_validate(options)
        except ValidationError as error:
            raise InputError(cls._explain(error.errors()[0])) from None

    @field_validator("*", mode="wrap")
    @classmethod
    def _check_size(cls, given: object, validate: Callable[[object], object]) -> object:
        """Before, so that a huge list is not gone through, and after, as `A,B` is a list only then."""
        if not isinstance(given, str):
            check_option(given)
        check_option(value := validate(given))
        return value

    @model_validator(mode="before")
    @classmethod
    def _sort_codes_by_column(cls, options: Any, info: ValidationInfo) -> Any:
        """JSON is what this program wrote, in which a code is only ever a code."""
        if not isinstance(options, dict) or info.mode != "python":
            return options
        _check_sizes(options, "missing", "missing_in")
        return split_missing(options)

    @property
    def codes(self) -> set[str]:
        """All that the options say may stand in a cell for something else."""
        return set(self.missing).union(*self.missing_in.values(), *self.recode.values())

    def overridden_by(self, own: "Reading") -> Self:
        """With a site's own say on how its file is read. Codes add up, and a column's mapping is replaced."""
        update = own.model_dump(exclude_unset=True, exclude_none=True)
        update |= {"missing": self.missing + own.missing}
        update |= {"rename": self.rename | own.rename, "recode": self.recode | own.recode}
        for key in ("missing_in", "not_missing"):
            ours, theirs = getattr(self, key), getattr(own, key)
            update[key] = ours | {name: ours.get(name, ()) + codes for name, codes in theirs.items()}
        return self.model_copy(update=update)

    @classmethod
    def _explain(cls, error: ErrorDetails) -> str:
        problem = error["msg"].removeprefix("Value error, ").removeprefix("Input ")
        if not error["loc"]:
            return problem
        key, given = str(error["loc"][0]), abridged(error["input"])
        if key == "l1" and key in cls.model_fields:
            return f"l1 should be 'auto' or a number from 0 to 1e100, not {given}"
        if error["type"] != "extra_forbidden":
            return f"{key} {problem}, not {given}"
        close = difflib.get_close_matches(key[:80].lower(), cls.model_fields, n=1)
        advice = f"did you mean {close[0]!r}?" if close else f"the keys are {', '.join(cls.model_fields)}"
        return f"unknown study key {abridged(key)}: {advice}"


DESCRIBING = {  # the keys that mean something in a study that fits nothing
    *Reading.model_fields,
    *("describe", "by", "features", "drop", "categorical", "levels", "where"),
    *("agents", "sites", "topology", "masked", "pace", "publish", "on_loss", "min_agents"),
}


class Study(Reading):
    """The options that all sites share. A site may override those of `Reading` for its own file."""

    agents: Roster = ()
    sites: dict[str, Reading] = {}  # how single agents read their files

    formula: str | None = _columns(None, "'Y ~ A + B'", "The model as in R, in place of target and features.")
    target: Names = _columns((), "COL", "The column to predict; several for the squared loss.")
    features: Names = _columns((), "A,B", "The columns to use. Default: all but the target.")
    drop: Names = _columns((), "A,B", "Columns to leave out.")
    categorical: Names = _columns((), "A,B", "Columns of levels. Sites disclose the levels' names.")
    levels: ColumnLevels = _columns({}, "COL=A,B,C", "A categorical's levels. The first is the reference.")
    where: str | None = _columns(None, "CONDITION", "The rows to use, such as \"age >= 40 and arm == 'a'\".")
    describe: bool = _columns(False, "", "Make a paper's first table of the columns, and fit nothing.")
    by: str | None = _columns(None, "COL", "The column whose levels are the first table's groups.")
    weights: str | None = _columns(None, "COL", "A column of prior weights, as in R.")

    loss: LossName = _model("squared", "NAME", f"{loss_names(bool).lower()}.")
    positive: Names = _model((), "V,W", "The target values that count as 1.")
    huber_delta: float = _model(1.0, "X", "The error past which the Huber loss is linear.", gt=0, le=1e100)
    intercept: bool = _model(True, "", "Fit an intercept, which is never penalised.")
    standardize: bool = _model(False, "", "Penalise the coefficients of standardised columns.")
    l1: NonNegative | Literal["auto"] = _model(0.0, "X|auto", "Lasso penalty; auto cross-validates it.")
    l2: NonNegative = _model(0.0, "X", "Ridge penalty.")
    group_lasso: NonNegative = _model(0.0, "X", "Group lasso penalty. A categorical's levels are a group.")
    group: Groups = _model((), "A,B", "Columns that form one group. Repeat it for more groups.")
    nuclear: NonNegative = _model(0.0, "X", "Nuclear norm penalty, for several targets.")
    unpenalised: Names = _model((), "A,B", "Terms that no penalty touches.")
    nonnegative: bool = _model(False, "", "Keep coefficients at or above zero.")
    lower: Bounds = _model({}, "X|COL=X", "Lower bounds on all coefficients, or on those named.")
    upper: Bounds = _model({}, "X|COL=X", "Upper bounds, likewise.")
    errors: Literal["classical", "robust"] = _model("classical", "classical|robust", "Standard errors.")
    cluster: str | None = _model(None, "COL", "Robust errors for rows that belong together within a site.")

    folds: int = _path(5, "N", "Folds, drawn inside each site.", ge=2, le=20)
    rule: Literal["min", "1se"] = _path("min", "min|1se", "Least validation loss, or one standard error.")
    path_points: int = _path(30, "N", "Penalties to try.", ge=2, le=200)
    path_ratio: float = _path(1e-3, "X", "The smallest of them over the largest.", ge=1e-8, lt=1)
    seed: int = _path(0, "N", "For drawing the folds.", ge=0, lt=2**32)

    topology: str = _method("auto", "NAME|FILE", f"{', '.join(TOPOLOGIES)}, or a file of edges.")
    share_curvature: bool = _method(False, "", "Disclose summed Hessians: fewer rounds, and standard errors.")
    masked: bool = _method(False, "", "Mask every sum, so that others learn pooled totals only.")
    tol: float = _method(1e-9, "X", "The optimality residual to certify.", gt=0, lt=1)
    max_rounds: int = _method(50_000, "N", "Give up after this many rounds.", ge=1, le=10**9)
    pace: float = _method(0.0, "SECONDS", "Least time per round, to watch or spare a link.", ge=0, le=3600)
    publish: bool = _method(False, "", "Let the coordinator have the model.")
    method: Literal["default", "paper"] = _method("default", "NAME", "default, or paper: as published.")
    k: int = _method(0, "N", "Inner exchanges per Newton step.", ge=0, le=1000)
    mu: float | None = _method(None, "X", "The paper's μ. Default: from graph and data.", ge=1e-100, le=1e100)
    epsilon: NonNegative = _method(0.0, "X", "The paper's ε.")
    on_loss: Literal["stop", "continue"] = _method("stop", "stop|continue", "What to do if a site is lost.")
    min_agents: int | None = _method(None, "N", "The fewest sites to continue with.", ge=1)

    @property
    def custom(self) -> bool:
        """Whether sites bring losses of their own. There is then no table and no `family`."""
        return self.loss not in FAMILIES

    @property
    def family(self) -> Family:
        kind = FAMILIES[self.loss].general() if self.weighted else FAMILIES[self.loss]
        return kind(*(getattr(self, field.name) for field in fields(kind)))

    @property
    def parsed(self) -> Formula | None:
        return read_formula(self.formula) if self.formula else None

    @property
    def targets(self) -> tuple[str, ...]:
        """The names of what is predicted, however the study says it."""
        if not (formula := self.parsed):
            return self.target
        return tuple(
            Variable(node).name for node in ([formula.left] if self.has_trials else formula.responses)
        )

    @property
    def columns(self) -> list[str]:
        """All that the study names."""
        trees = [self.parsed.left, self.parsed.right] if self.parsed else []
        trees += [read_filter(self.where)] if self.where else []
        named = (*self.target, *self.features, *self.categorical, *self.levels, *self.drop, self.weights)
        return [*filter(None, (*named, self.cluster, self.by)), *(name.name for name in columns_in(*trees))]

    @property
    def chosen(self) -> tuple[str, ...]:
        """The features, if the study lists them, and with them the column of any groups."""
        return (*self.features, self.by) if self.features and self.by else self.features

    @property
    def has_trials(self) -> bool:
        """Whether the response is cbind(cases, others)."""
        return bool(
            self.parsed and self.parsed.binding and not self.custom and FAMILIES[self.loss].classifies
        )

    @property
    def weighted(self) -> bool:
        return bool(self.weights) or self.has_trials

    @property
    def factors(self) -> frozenset[str]:
        """The keys of the columns that are declared to hold levels."""
        return frozenset(map(column_key, (*self.categorical, *self.levels, *filter(None, [self.by]))))

    @property
    def penalties(self) -> dict[type[StudyPenalty], str]:
        """Those in use, with their titles."""
        titles = ((kind, keys, title) for kind in PENALTIES for keys, title in kind.titles.items())
        return {kind: title for kind, keys, title in titles if all(getattr(self, key) for key in keys)}

    @property
    def bounded(self) -> bool:
        return bool(self.nonnegative or self.lower or self.upper)

    @property
    def has_likelihood(self) -> bool:
        """Whether the fit is by maximum likelihood, which standard errors and AIC rest on."""
        plain = not (self.custom or self.penalties or self.bounded)
        return plain and self.family.likelihood and len(self.targets) <= 1

    @property
    def robust(self) -> bool:
        return self.errors == "robust" or bool(self.cluster)

    @property
    def fingerprint(self) -> str:
        """The same in every release, since an option at its default does not count."""
        options = self.model_dump(mode="json", exclude_defaults=True)
        return hashlib.sha256(json.dumps(options, sort_keys=True).encode()).hexdigest()

    @property
    def side_by_side(self) -> int:
        """How many fits run at once: that of all rows, and any without a fold."""
        return self.folds + 1 if self.l1 == "auto" else 1

    def with_agents(self, names: Sequence[str]) -> Self:
        return self.parse(self.model_dump(exclude_defaults=True) | {"agents": tuple(names)})

    def can_share(self, size: int) -> bool:
        """Whether the Hessians of an x of this size, intercept and all, are within the limit."""
        return self.side_by_side * (size - 1) ** 2 <= MAX_SHARED_COLUMNS**2

    def shares(self, size: int) -> bool:
        """Whether checks sum whole Hessians. Under masks that discloses nothing of any one site."""
        return self.share_curvature or (self.masked and self.can_share(size))

    def most_shared(self, size: int, working_sets: bool) -> int:
        """How many coefficients a check may sum the Hessian of. Past the limit, only a lasso has any."""
        if not (self.share_curvature or self.masked):
            return 0
        if self.can_share(size):
            return size
        is_lasso = bool(self.l1) and len(self.penalties) == 1
        return (int(MAX_SHARED_COLUMNS / self.side_by_side**0.5) + 1) * (is_lasso and working_sets)

    def at(self, site: str | None) -> Self:
        """As that site reads its file."""
        return self.overridden_by(self.sites[site]) if site in self.sites else self

    def levels_of(self, column: str) -> tuple[str, ...]:
        """Those that the study declares, if any."""
        key = column_key(column)
        return next((levels for name, levels in self.levels.items() if column_key(name) == key), ())

    @model_validator(mode="before")
    @classmethod
    def _sort_mappings_by_site(cls, options: Any, info: ValidationInfo) -> Any:
        if not isinstance(options, dict) or info.mode != "python":
            return options
        _check_sizes(options, "sites", "rename", "recode")
        if "sites" in (options := by_site(options)):
            if len(options["sites"]) > MAX_AGENTS:
                raise ValueError(f"a study can have options for {MAX_AGENTS:,} sites at most")
            for site, own in options["sites"].items():
                try:
                    options["sites"][site] = Reading.parse(own)
                except InputError as error:
                    raise ValueError(f"for site {site!r}, {error}") from None
        return options

    @model_validator(mode="before")
    @classmethod
    def _accept_the_flags_spelling(cls, options: Any) -> Any:
        if isinstance(options, dict):
            options = dict(options)
            for key in ("intercept", "header"):
                if isinstance(options.get(f"no_{key}"), bool):
                    if key in options:
                        raise ValueError(f"give {key} or no_{key}, not both")
                    options[key] = not options.pop(f"no_{key}")
        return options

    @model_validator(mode="before")
    @classmethod
    def _read_formula_and_filter(cls, options: Any) -> Any:
        """So that a bad one is refused before anything is sent. `0 +` is another way to say no intercept."""
        given = options if isinstance(options, dict) else {}
        try:
            if isinstance(text := given.get("where"), str) and text:
                read_filter(text)
            if (
                isinstance(text := given.get("formula"), str)
                and text
                and not read_formula(text).outline.intercept
            ):
                return {key: value for key, value in given.items() if key != "no_intercept"} | {
                    "intercept": False
                }
        except InputError as error:
            raise ValueError(str(error)) from None
        return options

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if len(self.agents) > MAX_AGENTS:
            raise ValueError(f"a study can have {MAX_AGENTS:,} agents, not {len(self.agents):,}")
        for name, count in Counter(self.agents).items():
            if count > 1:
                raise ValueError(f"agents names {name!r} twice: each agent needs a name of its own")
            check_agent_name(name)
        for site in sorted(set(self.sites) - set(self.agents)) if self.agents else ():
            raise ValueError(
                f"there are options for site {site!r}, but the sites are {listing(self.agents)}. "
                "A column's name that holds a colon goes in double quotes"
            )
        for advice, broken in self._rules().items():
            if broken:
                raise ValueError(advice)
        return self

    def _rules(self) -> dict[str, object]:
        """What to tell the user, and whether to."""
        paper, auto, several = self.method == "paper", self.l1 == "auto", len(self.targets) > 1
        names_columns = self.target or self.features or self.drop or self.categorical or self.levels
        classes = self.levels_of(self.targets[0] if self.targets else "label")
        labelled = not self.parsed or isinstance(self.parsed.left, Name)
        fitting = [
            key
            for key, own in Study.model_fields.items()
            if key not in DESCRIBING and getattr(self, key) != own.default
        ]
        return {
            f"a first table fits nothing: leave out {listing(fitting)}. Its options are features and by": (
                self.describe and fitting
            ),
            "by belongs to a first table: add describe = true, or use `dnadmm describe`": (
                self.by and not self.describe
            ),
            "by names a column that drop leaves out": (
                self.by and column_key(self.by) in map(column_key, self.drop)
            ),
            "a formula names its own response and terms: leave out target and features": (
                self.formula and (self.target or self.features)
            ),
            "positive needs a column of labels as the response: the formula computes its own": (
                self.positive and not labelled
            ),
            "with classes, cbind() takes two counts: write cbind(cases, others)": (
                self.has_trials and self.parsed and len(self.parsed.responses) != 2
            ),
            "a custom loss reads no table: leave out formula, where, weights and unpenalised": (
                self.custom and (self.formula or self.where or self.weights or self.unpenalised)
            ),
            "robust and clustered errors are for a fit with no penalty or bound, of one target, with the "
            f"{loss_names(lambda kind: kind.likelihood)} loss": self.robust and not self.has_likelihood,
            "robust and clustered errors need summed Hessians: add --masked, or --share-curvature if sites "
            "may see each other's": self.robust and not (self.share_curvature or self.masked),
            "give features or drop, not both": self.features and self.drop,
            **{
                f"{key} belongs to the {kind.name} loss: add --loss {loss}": (
                    getattr(self, key) != Study.model_fields[key].default and self.loss != loss
                )
                for loss, kind in FAMILIES.items()
                for key in (field.name for field in fields(kind))
            },
            f"several targets need the {loss_names(lambda kind: kind.quadratic)} loss": (
                several and (self.custom or not self.family.quadratic)
            ),
            **{advice: broken for kind in PENALTIES[::-1] for advice, broken in kind.rules(self).items()},
            "a target with declared levels needs two of them, or positive to say which count as 1": (
                classes
                and not self.custom
                and self.family.classifies
                and not self.positive
                and len(classes) != 2
            ),
            "positive names a label that is not among the target's declared levels": (
                classes and not set(classes).issuperset(map(tidy, self.positive))
            ),
            "mu and epsilon belong to --method paper: the default method needs neither": (
                not paper and (self.mu is not None or self.epsilon)
            ),
            "l1 auto and share_curvature belong to the default method, not to --method paper": (
                paper and (auto or self.share_curvature)
            ),
            "a custom loss brings its own penalty: leave out the study's penalties and bounds": (
                self.custom and (self.penalties or self.bounded)
            ),
            "a custom loss reads no table: leave out target, features, drop, categorical and standardize": (
                self.custom and (self.standardize or names_columns)
            ),
            "a masked run needs three sites or more: of two, each can take its own sums from the total": (
                self.masked and 0 < len(self.agents) < 3
            ),
            "a masked run cannot go on without a site, since two totals would give its sums away: leave out "
            "on_loss = 'continue'": self.masked and self.on_loss == "continue",
            "--method paper sends iterates, which a masked run does not": self.masked and paper,
            "on_loss = 'continue' and min_agents go together: give both or neither": (
                (self.on_loss == "continue") != (self.min_agents is not None)
            ),
            "min_agents is more than the study's agents": (
                self.agents and (self.min_agents or 0) > len(self.agents)
            ),
        }
