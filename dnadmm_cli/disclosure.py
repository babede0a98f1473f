"""What a study would disclose of one site's rows, and to whom. `docs/privacy.md` has the same in general."""

from collections.abc import Iterator
from itertools import chain

from dnadmm.analyses.columns.codings import codings_of
from dnadmm.base.columns import Categorical
from dnadmm.base.limits import MAX_PARTNERS
from dnadmm.base.names import listing
from dnadmm.data.dataset import Dataset
from dnadmm.privacy.policy import Policy
from dnadmm.study import Study

_MOST = 200  # names in one list
_RELAYED = "sites' names and addresses, who is whose neighbour, and sizes and times; with TLS, no content"


def statement(study: Study, dataset: Dataset, policy: Policy, analyst: str = "") -> Iterator[str]:
    yield f"What this study discloses: it is {'MASKED' if study.masked else 'OPEN, not masked'}"
    yield f"Its sites are {listing(study.agents, _MOST)}." if study.agents else "It names no sites yet."
    sections = {
        "Other sites learn of this site": _visible(study, dataset, policy),
        **(_described if study.describe else _masked if study.masked else _open)(study, dataset),
        **({f"The analyst, {analyst}, learns": _analyst(study)} if analyst else {}),
        "The organiser's coordinator learns": _coordinator(study),
        "The network learns": iter(["who talks to whom, when and how much; without TLS, all that is sent"]),
        **({"The relay's host learns": iter([_RELAYED])} if study.relay else {}),
        "What is not prevented": _risks(study, analyst),
    }
    for heading, facts in sections.items():
        yield from ("", f"{heading}:", *(f"- {fact}" for fact in facts))


def _visible(study: Study, dataset: Dataset, policy: Policy) -> Iterator[str]:
    columns = dataset.features if study.describe else {**dataset.features, **dataset.targets}
    left_out = "" if study.describe else f" and leaves out {dataset.left_out:,}"
    yield f"its name, and that it uses {dataset.rows:,} rows{left_out}"
    yield f"the names of its columns: {listing(list(columns), _MOST)}"
    for name, column in columns.items():
        if isinstance(column, Categorical) and not column.declared:
            levels = ", ".join(column.written.get(level, level) for level in column.levels)
            # The statement is to be handed on, so it lists no identifiers itself.
            shown = f"{len(column.levels):,} IDENTIFIERS" if name in dataset.identifiers else levels
            yield f"the levels of {name}: {shown} (a study that declares `levels` is sent none)"
    yield from (f"that here, {note}" for note in dataset.notes)
    yield from (
        f"that it has no column {name!r}, which the study drops" for name in dataset.undropped[:_MOST]
    )
    if study.masked or study.describe:
        yield f"its --min-count, which is {policy.least_count:,}"
    if study.masked:
        yield "a keyed checksum of its rows, which shows only whether they have changed"
    else:
        yield from (f"that none of its rows has the positive label {it!r}" for it in dataset.unseen_labels)
        yield "a 32-bit checksum of its rows, against which a guess can be tested"


def _open(study: Study, dataset: Dataset) -> dict[str, Iterator[str]]:
    def own() -> Iterator[str]:
        yield "its iterates, from which its gradients follow (every neighbour)"
        yield "each column's mean and spread, and so each level's count (its parent in the tree of sums)"
        yield f"its loss and gradient at each point checked{_folds(study)} (the parent)"
        yield from (f"that it codes {schemes} (the parent)" for schemes in _schemes(dataset))
        if study.share_curvature:
            yield "its whole Hessian, which the study's share_curvature asks for (the parent)"
        elif study.sums_hessians:
            yield "its whole Hessian, which REML needs at each variance that it tries (the parent)"
        else:
            yield "its Hessian's diagonal, and from the gradients its whole Hessian (the parent)"
            yield "its curvature in any directions along which columns may be collinear (the parent)"
        yield from (f"its {sums} (the parent)" for sums in _after_the_fit(study))

    def pooled() -> Iterator[str]:
        yield "the model, and those sums added up over all sites"
        yield "if columns may be collinear, the directions in which the rows at the tree's root barely vary"
        if len(study.agents) == 2:
            yield "with two sites, therefore, the other's own sums"

    return {"Its neighbours also learn": own(), "Every site learns": pooled()}


def _masked(study: Study, dataset: Dataset) -> dict[str, Iterator[str]]:
    def pooled() -> Iterator[str]:
        yield "counts of each level, class and unusual value, and each column's mean and spread"
        yield f"losses, gradients and whole Hessians at each point checked{_folds(study)}"
        yield from (f"that some site codes {schemes}" for schemes in _schemes(dataset))
        yield "whether any site has each positive label, or a row that the model predicts perfectly"
        yield from (f"the {sums}" for sums in _after_the_fit(study))
        yield "the model"

    return {"Every site learns these totals over all sites": pooled(), **_guarantee(study)}


def _guarantee(study: Study) -> dict[str, Iterator[str]]:
    many = f"as long as fewer than {MAX_PARTNERS} sites collude"
    few = "even if all sites but two collude, who then learn the total of those two"
    count = len(study.agents)
    either = f"{few}; with over {MAX_PARTNERS + 1} sites, {many}"
    facts = [
        "this site's own sums leave it only under masks, and it sends no iterate",
        f"that holds {many if count > MAX_PARTNERS + 1 else few if count else either}",
    ]
    return {"What the masks protect": iter(facts)}


def _described(study: Study, dataset: Dataset) -> dict[str, Iterator[str]]:
    def in_full() -> Iterator[str]:
        each = f", for each group of {study.by}" if study.by else ""
        yield f"the number of rows{each}, and of rows left out"
        yield f"the count of each level and of missing values, however small{each}"
        yield f"the count of each value of a column that holds only whole numbers from -1 to 9{each}"
        yield f"how many values of a column differ from its commonest, up to the --min-count{each}"
        yield "the means and deviations that the table shows, before any rounding"

    table = {"Every site learns": iter(["the table, with small pooled counts and their means withheld"])}
    if study.masked:
        return (
            {"The site at the root of the tree learns, over all sites": in_full()} | table | _guarantee(study)
        )
    own = chain(in_full(), (f"that it codes {schemes}" for schemes in _schemes(dataset)))
    return {"Its parent in the tree of sums learns of this site's own rows": own} | table


def _analyst(study: Study) -> Iterator[str]:
    result = "the table" if study.describe else "the model, with its statistics and the sites' notes"
    yield f"{result}, and the names of the columns and levels in it"
    yield "what the coordinator learns of the study, and any reason that this site gives for refusing it"


def _coordinator(study: Study) -> Iterator[str]:
    yield "this site's name, address, row counts and timings, and the run's progress and pooled objective"
    yield "why a run fails, which can name a column or the target's labels"
    result = "the table" if study.describe else "the model"
    yield f"{result}, since the study says publish" if study.publish else f"no sum, and not {result}"


def _risks(study: Study, analyst: str) -> Iterator[str]:
    if study.masked:
        yield "if only one site has a level or a column, the totals for it are that site's"
        yield "counts are a safeguard and not a proof: a total can rest on one row although all counts pass"
        yield "without TLS the keys for the masks are unsigned, and whoever carries them could swap them"
        yield "the masking has had no outside audit"
    elif study.describe:
        yield "A ROW CAN BE READ OFF this site's own counts and means, if it is alone here in its group"
    else:
        yield "A ROW CAN BE WORKED OUT from the Hessian, if it is alone here in a level or a column"
        yield "--no-share-curvature protects little against that. Where rows may not leave, use --masked"
    if study.formula or study.where or study.weights:
        yield "a formula, a filter or weights can be written to ask about one row: read them before you agree"
    if study.site_effects:
        yield f"its own intercept is never sent, but {_intercept_risk(study)}"
    if study.masked and not study.describe and study.likelihood.absorbs_intercept:
        yield "a site with no event, or one outcome, adds nothing to the fit: the totals are then the others'"
    if study.cluster and not study.robust:
        yield "a fold may hold just one of this site's clusters, whose sums are then the site's for that fold"
    elif study.cluster:
        yield "a few clusters' scores can be told apart, and that of a cluster of one row gives the row"
    if not (study.describe or study.penalties):
        yield "the model shows the value of a constant column, and how any column follows from others"
    yield "two runs on nearly the same rows give the difference away"
    yield "no noise is added, so this is not differential privacy, and the result reflects its rows"
    yield "members are trusted to follow the protocol, and the organiser issues their certificates"
    if not analyst:  # who would have signed it
        yield "the organiser can send another study, unless the agent pins this one with --study"


def _intercept_risk(study: Study) -> str:
    if not study.masked:
        return "its parent can work that out closely from its means"
    if study.likelihood.sought(study.family) and not study.likelihood.absorbs_intercept:
        return "TOTALS AT SEVERAL VARIANCES CAN BE UNMIXED into each site's means, and so its intercept"
    return "the totals show how much sites' means differ, which with few sites tells much of each"


def _after_the_fit(study: Study) -> Iterator[str]:
    if study.likelihood.absorbs_intercept:
        yield "spread of each column within sites and strata"
    if study.likelihood.site_intercepts:
        yield "loss and slope under one intercept for all sites, and whether there is one outcome only"
    if sought := study.likelihood.sought(study.family):
        yield f"likelihood and its slope in {sought.name}, at each value tried"
    if study.family.timed:
        yield "numbers of events and of concordant pairs, but no time and no stratum"
    if study.has_likelihood:
        yield "log-likelihood and Pearson's χ² at the optimum"
    if questions := list(_questions(study)):
        yield f"answers, yes or no, to whether {', and whether '.join(questions)}"
    if study.cluster and not study.robust:
        yield f"number of clusters and each fold's size, but no value of {study.cluster}"
    elif study.cluster:
        yield f"number of clusters and the summed products of their scores, but no value of {study.cluster}"
    elif study.robust:
        yield "products of columns, weighted by the rows' squared residuals, for robust errors"


def _questions(study: Study) -> Iterator[str]:
    """Those that the notes on a model, and its predictions, rest on."""
    family = study.family
    if family.timed:
        yield "any survival time is negative"
    if study.has_likelihood and not (study.robust or family.estimates_dispersion):
        if study.weights:
            yield "any weight is not whole"
        if family.may_overdisperse:
            yield "any row counts several events or trials"
    if not study.penalties:
        yield "any row breaks a relation by which a column seems constant or to follow from others"


def _folds(study: Study) -> str:
    return f", and the same for each of {study.folds} folds" if study.l1 == "auto" else ""


def _schemes(dataset: Dataset) -> list[str]:
    found = [f"{coding.column} ({coding.schemes[0]})" for coding in codings_of(dataset) if coding.schemes]
    return [f"these columns so: {listing(found, _MOST)}"] if found else []
