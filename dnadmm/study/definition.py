"""The `Study` class. Each option is declared here alone, with its default, range and help."""

import hashlib
import json
from collections.abc import Sequence
from functools import partial
from operator import not_
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import Field, JsonValue, ValidationInfo, field_validator, model_validator

from dnadmm.base.address import Address
from dnadmm.base.errors import InputError
from dnadmm.base.limits import MAX_SHARED_COLUMNS
from dnadmm.base.names import column_key
from dnadmm.solver.likelihoods import Likelihood, likelihood_of
from dnadmm.solver.losses.families import FAMILIES, Family
from dnadmm.solver.penalties import PENALTIES, StudyPenalty
from dnadmm.study import given_options
from dnadmm.study.agent_names import check_agents
from dnadmm.study.analysis_choice import analysis_named_by, in_stored_form
from dnadmm.study.column_options import ColumnLevels
from dnadmm.study.declaration import Declaration, Needs, declarations
from dnadmm.study.formula.formula_and_filter import Formula, read_filter, read_formula
from dnadmm.study.formula.tree import SyntaxNode, columns_in
from dnadmm.study.formula.variables import Variable
from dnadmm.study.options import Bounds, Groups, Names, NonNegative, Roster, option
from dnadmm.study.reading import PANEL, Reading
from dnadmm.study.rules import conflicts, loss_names

if TYPE_CHECKING:
    LossName = str
else:
    LossName = Literal[*FAMILIES, "custom"]

PANELS = ("Columns", "Model", "With --l1 auto", "Method", PANEL)  # the headings of `--help`
TOPOLOGIES = ("auto", "ring", "path", "star", "complete", "random")

# Each of these declares an option under one heading, from its default, its placeholder and its help.
_columns, _model, _path, _method = (partial(option, panel) for panel in PANELS[:-1])


class Study(Reading):
    """A study holds the options that all sites share. A site may have its own for those of `Reading`."""

    agents: Roster = ()
    sites: dict[str, Reading] = Field({})  # how single agents read their files

    # A study that does not use these two is stored and sent without them, as older releases expect.
    analysis: str | None = _columns(None, "NAME", "What to run. Default: a regression.", exclude_if=not_)
    analysis_options: dict[str, JsonValue] = Field({}, exclude_if=not_)  # see `Declaration.own_options`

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
    site_effects: Literal["fixed", "random"] | None = _model(
        None, "fixed|random", "An intercept for each site, which stays there."
    )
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
    cluster: str | None = _model(None, "COL", "Rows that belong together, for robust errors or for folds.")

    folds: int = _path(5, "N", "Folds, drawn inside each site.", ge=2, le=20)
    rule: Literal["min", "1se"] = _path("min", "min|1se", "Least validation loss, or one standard error.")
    path_points: int = _path(30, "N", "Penalties to try.", ge=2, le=200)
    path_ratio: float = _path(1e-3, "X", "The smallest of them over the largest.", ge=1e-8, lt=1)
    seed: int = _path(0, "N", "For drawing the folds.", ge=0, lt=2**32)

    topology: str = _method("auto", "NAME|FILE", f"{', '.join(TOPOLOGIES)}, or a file of edges.")
    relay: str | None = _method(None, "HOST:PORT", "A relay, for sites that cannot dial each other.")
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
    def declaration(self) -> Declaration:
        """What the study's analysis declares of its options and columns."""
        return declarations()[analysis_named_by(vars(self))]

    @property
    def needs(self) -> Needs:
        """What the study's analysis needs of a site's data."""
        return self.declaration.needs(self)

    @property
    def has_family(self) -> bool:
        """Whether the loss is one of the library's. Otherwise sites bring their own."""
        return self.loss in FAMILIES

    @property
    def family(self) -> Family:
        """The family of the study's loss, in its form for weighted rows if the study has weights."""
        kind = FAMILIES[self.loss].general() if self.weighted else FAMILIES[self.loss]
        settings = [getattr(self, key) for key in kind.options()]
        return kind(*settings)

    @property
    def likelihood(self) -> type[Likelihood]:
        """The way in which a site's rows add up to its loss."""
        return likelihood_of(self.family, self.site_effects)

    @property
    def title(self) -> str:
        """The name of the kind of model, for a heading."""
        parts = (self.family.title, self.likelihood.title)
        return " with ".join(part for part in parts if part)

    @property
    def parsed_formula(self) -> Formula | None:
        """The parsed formula, if the study has one."""
        return read_formula(self.formula) if self.formula else None

    @property
    def targets(self) -> tuple[str, ...]:
        """The names of what is predicted, whether `target` or the formula gives them."""
        formula = self.parsed_formula
        if not formula:
            return self.target
        if self.has_trials or formula.times:  # `cbind(cases, others)` and `Surv(...)` are one target each
            return (Variable(formula.left).name,)
        return tuple(Variable(node).name for node in formula.responses)

    @property
    def syntax_trees(self) -> list[SyntaxNode]:
        """The syntax trees of the two sides of any formula, and of any filter."""
        trees = [self.parsed_formula.left, self.parsed_formula.right] if self.parsed_formula else []
        if self.where:
            trees.append(read_filter(self.where))
        return trees

    @property
    def columns(self) -> list[str]:
        """Every column that the study names in an option, its formula or its filter. Some may repeat."""
        in_trees = [column.name for column in columns_in(*self.syntax_trees)]
        in_lists = (*self.target, *self.features, *self.categorical, *self.levels, *self.drop)
        in_options = (*in_lists, self.weights, self.cluster, self.by, *self.needs.columns)
        return [name for name in in_options if name] + in_trees

    @property
    def chosen(self) -> tuple[str, ...]:
        """The columns that the study lists for use, together with `by`. It is empty if none is listed."""
        listed = (*self.features, *self.needs.columns)
        return (*listed, self.by) if listed and self.by else listed

    @property
    def has_trials(self) -> bool:
        """Whether the response is cbind(cases, others)."""
        is_cbind = self.parsed_formula and self.parsed_formula.response_function == "cbind"
        return bool(is_cbind and self.has_family and FAMILIES[self.loss].classifies)

    @property
    def weighted(self) -> bool:
        """Whether rows have weights, from a column of them or from their numbers of trials."""
        return bool(self.weights) or self.has_trials

    @property
    def factors(self) -> frozenset[str]:
        """The keys of the columns that are declared to hold levels."""
        names = [*self.categorical, *self.levels]
        if self.by:
            names.append(self.by)
        return frozenset(map(column_key, names))

    @property
    def penalties(self) -> dict[type[StudyPenalty], str]:
        """The penalties in use, each with its title. That is the last title whose options are all set."""
        in_use = {}
        for penalty in PENALTIES:
            for keys, title in penalty.titles.items():
                if all(getattr(self, key) for key in keys):
                    in_use[penalty] = title
        return in_use

    @property
    def strengths(self) -> dict[str, Any]:
        """The options of the penalties in use that are set, such as `l1`, with their values."""
        strengths = {}
        for penalty in self.penalties:
            for keys in penalty.titles:
                strengths.update({key: getattr(self, key) for key in keys if getattr(self, key)})
        return strengths

    @property
    def bounded(self) -> bool:
        """Whether any coefficient has a bound."""
        return bool(self.nonnegative or self.lower or self.upper)

    @property
    def has_likelihood(self) -> bool:
        """Whether the fit is by maximum likelihood, which standard errors and AIC rest on."""
        plain = self.has_family and not (self.penalties or self.bounded)
        return plain and self.family.likelihood and len(self.targets) <= 1

    @property
    def sums_hessians(self) -> bool:
        """Whether the study asks for summed Hessians, or has a model that cannot be fitted without them."""
        return self.share_curvature or (self.has_family and self.likelihood.sums_hessian)

    @property
    def robust(self) -> bool:
        """Whether standard errors are a sandwich. In a cross-validation, clusters only shape the folds."""
        return self.errors == "robust" or (bool(self.cluster) and self.l1 != "auto")

    @property
    def fingerprint(self) -> str:
        """A hash of the options that are not at their defaults, which makes it the same in every release."""
        options = self.model_dump(mode="json", exclude_defaults=True)
        return hashlib.sha256(json.dumps(options, sort_keys=True).encode()).hexdigest()

    @property
    def simultaneous_fits(self) -> int:
        """How many fits run at once: one of all rows, and in a cross-validation one without each fold."""
        return self.folds + 1 if self.l1 == "auto" else 1

    def with_agents(self, names: Sequence[str]) -> Self:
        """Return the same study for these agents, checked again."""
        return self.parse(self.model_dump(exclude_defaults=True) | {"agents": tuple(names)})

    def most_shared(self, size: int, working_sets: bool = False) -> int:
        """Return for how many of `size` coefficients, intercept included, a check may sum the Hessian.

        Under masks that sum discloses nothing of any one site. A Hessian past the limit is not summed at all,
        except that a lasso sums the part for a working set, if every agent can use `working_sets`.
        """
        if not (self.share_curvature or self.masked):
            return 0
        limit = int(MAX_SHARED_COLUMNS / self.simultaneous_fits**0.5) + 1
        if size <= limit:
            return size
        is_lasso = bool(self.l1) and len(self.penalties) == 1
        return limit if is_lasso and working_sets else 0

    def at(self, site: str | None) -> Self:
        """Return the study with any options that this site has for reading its own file."""
        return self.overridden_by(self.sites[site]) if site in self.sites else self

    def levels_of(self, column: str) -> tuple[str, ...]:
        """Return the levels that the study declares for a column, which may be none."""
        key = column_key(column)
        return next((levels for name, levels in self.levels.items() if column_key(name) == key), ())

    @field_validator("relay")
    @classmethod
    def checked_relay(cls, given: str | None) -> str | None:
        """Return a relay's address in its standard spelling, and refuse one that cannot be dialled."""
        if given is None:
            return None
        try:
            address = Address.parse(given)
        except InputError:
            raise ValueError("should be HOST:PORT, such as relay.example:7100") from None
        if address.is_wildcard or not address.port:
            raise ValueError("should be an address and a port that the sites can dial")
        return str(address)

    @model_validator(mode="before")
    @classmethod
    def _rewrite_given_options(cls, options: Any, info: ValidationInfo) -> Any:
        """Bring the other ways to give an option into the form of the fields."""
        if not isinstance(options, dict):
            return options
        options = given_options.with_intercept_from_formula(options)
        options = given_options.without_negated_keys(options)
        options = in_stored_form(options)
        if info.mode == "python":  # a study in JSON has its sites' options in place already
            options = given_options.with_site_readings(options)
        return options

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        """Refuse options that are each valid, but do not go together."""
        check_agents(self.agents, sites_with_options=self.sites)
        if advice := next(conflicts(self), None):
            raise ValueError(advice)
        return self
