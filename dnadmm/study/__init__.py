"""A study: what to fit and how. Each option is declared here alone, with its default, range and help."""

import hashlib
import json
import re
from collections import Counter
from collections.abc import Sequence
from functools import partial
from operator import not_
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import Field, JsonValue, ValidationInfo, field_validator, model_validator

from dnadmm.base.address import Address
from dnadmm.base.errors import InputError
from dnadmm.base.limits import MAX_AGENTS, MAX_SHARED_COLUMNS
from dnadmm.base.names import PLAIN_NAME, abridged, column_key, listing
from dnadmm.solver.likelihoods import Likelihood, likelihood_of
from dnadmm.solver.losses.families import FAMILIES, Family
from dnadmm.solver.penalties import PENALTIES, StudyPenalty
from dnadmm.study.analysis_choice import analysis_named_by, in_stored_form
from dnadmm.study.column_options import ColumnLevels, by_site
from dnadmm.study.declaration import Declaration, Needs, declarations
from dnadmm.study.formula.formula_and_filter import Formula, read_filter, read_formula
from dnadmm.study.formula.tree import SyntaxNode, columns_in
from dnadmm.study.formula.variables import Variable
from dnadmm.study.options import Bounds, Groups, Names, NonNegative, Roster, option
from dnadmm.study.reading import PANEL, Reading, check_sizes
from dnadmm.study.rules import conflicts, loss_names

__all__ = ["PANELS", "TOPOLOGIES", "Reading", "Study", "check_agent_name", "loss_names"]

if TYPE_CHECKING:
    LossName = str
else:
    LossName = Literal[*FAMILIES, "custom"]

PANELS = ("Columns", "Model", "With --l1 auto", "Method", PANEL)
TOPOLOGIES = ("auto", "ring", "path", "star", "complete", "random")

_columns, _model, _path, _method = (partial(option, panel) for panel in PANELS[:-1])
_AGENT_NAME = re.compile(PLAIN_NAME)
_AGENT_RULE = "use up to 63 letters, digits, '_', '.' and '-'"


def check_agent_name(name: str) -> str:
    if not _AGENT_NAME.fullmatch(name):
        raise InputError(f"{abridged(name)} cannot name an agent: {_AGENT_RULE}")
    if name.lower() == "coordinator":
        raise InputError(f"{name!r} cannot name an agent: it is the coordinator's name")
    return name


class Study(Reading):
    """The options that all sites share. A site may override those of `Reading` for its own file."""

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
        return self.declaration.needs(self)

    @property
    def has_family(self) -> bool:
        """Whether the loss is one of the library's. Otherwise sites bring their own."""
        return self.loss in FAMILIES

    @property
    def family(self) -> Family:
        kind = FAMILIES[self.loss].general() if self.weighted else FAMILIES[self.loss]
        return kind(*(getattr(self, key) for key in kind.options()))

    @property
    def likelihood(self) -> type[Likelihood]:
        return likelihood_of(self.family, self.site_effects)

    @property
    def title(self) -> str:
        """Of the kind of model."""
        return " with ".join(filter(None, (self.family.title, self.likelihood.title)))

    @property
    def parsed(self) -> Formula | None:
        return read_formula(self.formula) if self.formula else None

    @property
    def targets(self) -> tuple[str, ...]:
        """The names of what is predicted, however the study says it."""
        if not (formula := self.parsed):
            return self.target
        as_one = self.has_trials or formula.times
        return tuple(Variable(node).name for node in ([formula.left] if as_one else formula.responses))

    @property
    def trees(self) -> list[SyntaxNode]:
        """The two sides of any formula, and any filter, as they are parsed."""
        trees = [self.parsed.left, self.parsed.right] if self.parsed else []
        if self.where:
            trees.append(read_filter(self.where))
        return trees

    @property
    def columns(self) -> list[str]:
        """All that the study names."""
        in_trees = columns_in(*self.trees)
        named = (*self.target, *self.features, *self.categorical, *self.levels, *self.drop, self.weights)
        given = filter(None, (*named, self.cluster, self.by, *self.needs.columns))
        return [*given, *(name.name for name in in_trees)]

    @property
    def chosen(self) -> tuple[str, ...]:
        """The features, if the study lists them, and with them the column of any groups."""
        listed = (*self.features, *self.needs.columns)
        return (*listed, self.by) if listed and self.by else listed

    @property
    def has_trials(self) -> bool:
        """Whether the response is cbind(cases, others)."""
        bound = self.parsed and self.parsed.response_function == "cbind"
        return bool(bound and self.has_family and FAMILIES[self.loss].classifies)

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
    def strengths(self) -> dict[str, Any]:
        """The options of the penalties in use that are set, such as `l1`, with their values."""
        keys = (key for penalty in self.penalties for keys in penalty.titles for key in keys)
        return {key: getattr(self, key) for key in keys if getattr(self, key)}

    @property
    def bounded(self) -> bool:
        return bool(self.nonnegative or self.lower or self.upper)

    @property
    def has_likelihood(self) -> bool:
        """Whether the fit is by maximum likelihood, which standard errors and AIC rest on."""
        plain = self.has_family and not (self.penalties or self.bounded)
        return plain and self.family.likelihood and len(self.targets) <= 1

    @property
    def sums_hessians(self) -> bool:
        """Whether the study asks for that, or has a model that cannot be fitted without."""
        return self.share_curvature or (self.has_family and self.likelihood.sums_hessian)

    @property
    def robust(self) -> bool:
        """Whether standard errors are a sandwich. In a cross-validation, clusters only shape the folds."""
        return self.errors == "robust" or (bool(self.cluster) and self.l1 != "auto")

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

    def most_shared(self, size: int, working_sets: bool = False) -> int:
        """How many of an x's coefficients, intercept and all, a check may sum the Hessian of.

        Under masks that discloses nothing of any one site. Past the limit, only a lasso has any.
        """
        if not (self.share_curvature or self.masked):
            return 0
        most = int(MAX_SHARED_COLUMNS / self.side_by_side**0.5) + 1
        is_lasso = bool(self.l1) and len(self.penalties) == 1
        return size if size <= most else most * (is_lasso and working_sets)

    def at(self, site: str | None) -> Self:
        """As that site reads its file."""
        return self.overridden_by(self.sites[site]) if site in self.sites else self

    def levels_of(self, column: str) -> tuple[str, ...]:
        """Those that the study declares, if any."""
        key = column_key(column)
        return next((levels for name, levels in self.levels.items() if column_key(name) == key), ())

    @field_validator("relay")
    @classmethod
    def checked_relay(cls, given: str | None) -> str | None:
        try:
            address = None if given is None else Address.parse(given)
        except InputError:
            raise ValueError("should be HOST:PORT, such as relay.example:7100") from None
        if address and (address.is_wildcard or not address.port):
            raise ValueError("should be an address and a port that the sites can dial")
        return str(address) if address else None

    @model_validator(mode="before")
    @classmethod
    def _sort_mappings_by_site(cls, options: Any, info: ValidationInfo) -> Any:
        if not isinstance(options, dict) or info.mode != "python":
            return options
        check_sizes(options, "sites", "rename", "recode")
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
    def _choose_analysis(cls, options: Any) -> Any:
        return in_stored_form(options) if isinstance(options, dict) else options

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
                and not read_formula(text).written_terms.intercept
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
        if advice := next(conflicts(self), None):
            raise ValueError(advice)
        return self
