"""What a study would disclose of one site's rows, and to whom, in words for whoever consents to it.

The sums come from the analysis's own declarations, to which `Run` holds it.
"""

from collections.abc import Iterable, Iterator
from typing import TypeAlias

from dnadmm.analyses.analysis import analysis_of
from dnadmm.analyses.columns.codings import codings_of
from dnadmm.analyses.runner import disclosures_of, pools_counts, tells_min_count
from dnadmm.base.columns import Categorical
from dnadmm.base.limits import MAX_PARTNERS
from dnadmm.base.names import listing
from dnadmm.data.dataset import Dataset
from dnadmm.privacy.policy import Policy
from dnadmm.protocol.disclosure import Disclosure
from dnadmm.study import Study

_Sections: TypeAlias = dict[str, Iterable[str]]
"""Facts under their headings."""

_MOST_NAMES = 200  # in one list


def statement(study: Study, dataset: Dataset, policy: Policy, analyst: str = "") -> Iterator[str]:
    """Yield the lines of the statement. `analyst` is whoever submitted the study to a standing site."""
    yield f"What this study discloses: it is {'MASKED' if study.masked else 'NOT MASKED'}"
    if study.agents:
        yield f"Its sites are {listing(study.agents, _MOST_NAMES)}."
    else:
        yield "It names no sites yet."
    yield ""
    yield from _in_short(study)
    for heading, facts in _sections(study, dataset, policy, analyst).items():
        if lines := [f"- {fact}" for fact in facts]:
            yield ""
            yield f"{heading}:"
            yield from lines


def _in_short(study: Study) -> Iterator[str]:
    """Say what the statement comes to, for a reader who is no statistician."""
    yield "In short: this site sends sums over its rows, which are listed below."
    if study.masked:
        yield "Others see them only as totals over all sites, but a total can still rest on one person."
    else:
        yield "A neighbouring site sees them as they are, and can sometimes work out a row from them."
    if analysis_of(study).iterates:
        yield "The loss says how badly the model fits the rows."
        yield "Its gradient and its Hessian, or curvature, are weighted sums of values and of their products."
    yield "A level is a category of a column, such as a ward."


def _sections(study: Study, dataset: Dataset, policy: Policy, analyst: str) -> _Sections:
    sections: _Sections = {}
    sections['Other sites learn of this site, in the "roll call", which is never masked'] = (
        _told_in_roll_call(study, dataset, policy)
    )
    sections |= _masked_sums(study, dataset) if study.masked else _unmasked_sums(study, dataset)
    if analyst:
        sections[f"The analyst, {analyst}, learns"] = _told_to_analyst(study)
    sections["The organiser's coordinator learns"] = _told_to_coordinator(study)
    sections["The network learns"] = ["who talks to whom, when and how much; without TLS, all that is sent"]
    if study.relay:
        sections["The relay's host learns"] = [
            "sites' names and addresses, who is whose neighbour, and sizes and times; with TLS, no content"
        ]
    sections["What is not prevented"] = _risks(study, is_signed=bool(analyst))
    return sections


def _told_in_roll_call(study: Study, dataset: Dataset, policy: Policy) -> Iterator[str]:
    if study.needs.response:
        columns = {**dataset.features, **dataset.targets}
        yield f"its name, and that it uses {dataset.rows:,} rows and leaves out {dataset.left_out:,}"
    else:
        columns = dict(dataset.features)
        yield f"its name, and that it uses {dataset.rows:,} rows"
    yield f"the names of its columns: {listing(list(columns), _MOST_NAMES)}"
    for name, column in columns.items():
        if isinstance(column, Categorical) and not column.declared:
            levels = _levels(column, identifies=name in dataset.identifiers)
            yield f"the levels of {name}: {levels} (not sent if the study lists them under `levels`)"
    for note in dataset.notes:
        yield f"that here, {note}"
    for name in dataset.undropped[:_MOST_NAMES]:
        yield f"that it has no column {name!r}, which the study drops"
    if tells_min_count(study):
        yield f"its --min-count, which is {policy.least_count:,}"
    if study.masked:
        yield "a keyed checksum of its rows, which shows only whether they have changed"
    else:
        for label in dataset.unseen_labels:
            yield f"that none of its rows has the positive label {label!r}"
        yield "a 32-bit checksum of its rows, against which a guess can be tested"


def _levels(column: Categorical, identifies: bool) -> str:
    """List a column's levels. The statement may be handed on, so identifiers are only counted."""
    if identifies:
        return f"{len(column.levels):,} IDENTIFIERS"
    return ", ".join(column.written.get(level, level) for level in column.levels)


def _unmasked_sums(study: Study, dataset: Dataset) -> _Sections:
    analysis = analysis_of(study)
    disclosures = disclosures_of(study)
    own = [_in_words(disclosure) for disclosure in disclosures]
    if schemes := _schemes(dataset):
        own.append(f"that it codes these columns so: {schemes}")
    pooled = [f"the {analysis.product}", *analysis.side_disclosures(study)]
    stays_at_root = all(disclosure.stays_at_root for disclosure in disclosures)
    if not stays_at_root:
        pooled.append("those sums added up over all sites")
        if len(study.agents) == 2:
            pooled.append("with two sites, therefore, the other's own sums")
    iterates = ["its iterates, from which its gradients follow"] if analysis.iterates else []
    return {
        "Every neighbour learns": iterates,
        "Its parent in the tree of sums can learn of this site's own rows": own,
        "The site at the root of the tree learns": ["those sums over all sites"] if stays_at_root else [],
        "Every site learns": pooled,
    }


def _masked_sums(study: Study, dataset: Dataset) -> _Sections:
    analysis = analysis_of(study)
    disclosures = disclosures_of(study)
    at_root = [_in_words(disclosure) for disclosure in disclosures if disclosure.stays_at_root]
    pooled = [_in_words(disclosure) for disclosure in disclosures if not disclosure.stays_at_root]
    others = [f"the {analysis.product}", *analysis.side_disclosures(study)]
    if pools_counts(study) and (schemes := _schemes(dataset)):
        others.append(f"that some site codes these columns so: {schemes}")
    return {
        "The site at the root of the tree learns, over all sites": at_root,
        "Every site can learn these totals over all sites": pooled,
        "Every site learns": others,
        "What the masks protect": [
            "this site's own sums leave it only under masks, and it sends no iterate",
            *_collusion_limits(len(study.agents)),
        ],
    }


def _in_words(disclosure: Disclosure) -> str:
    """Give the name under which the audit log will record a sum, and say what it shows."""
    return f'"{disclosure.name}": {disclosure.shows}'


def _schemes(dataset: Dataset) -> str:
    """List the columns that hold only a pair such as 0/1, each with its pair."""
    found = [f"{coding.column} ({coding.schemes[0]})" for coding in codings_of(dataset) if coding.schemes]
    return listing(found, _MOST_NAMES)


def _collusion_limits(sites: int) -> Iterator[str]:
    """Say how many sites may work together. `sites` is zero if the study names none yet."""
    if sites <= MAX_PARTNERS + 1:
        yield (
            f"with up to {MAX_PARTNERS + 1} sites, that holds as long as one other site keeps its masks to "
            "itself; the rest can then learn only the total of these two"
        )
    if not sites or sites > MAX_PARTNERS + 1:
        yield f"with over {MAX_PARTNERS + 1} sites, that holds if fewer than {MAX_PARTNERS} sites collude"


def _told_to_analyst(study: Study) -> Iterator[str]:
    product = analysis_of(study).product
    yield f"the {product}, with its statistics, the sites' notes, and the names of the columns and levels"
    yield "what the coordinator learns of the study, and any reason that this site gives for refusing it"


def _told_to_coordinator(study: Study) -> Iterator[str]:
    analysis = analysis_of(study)
    yield "this site's name, address, row counts and timings, and the run's progress"
    if analysis.iterates:
        yield "one figure over all sites, the objective, which says how well the model fits, and no other sum"
    yield "why a run fails, which can name a column or the target's labels"
    if study.publish:
        yield f"the {analysis.product}, since the study says publish"
    else:
        yield f"not the {analysis.product}, since the study does not publish it"


def _risks(study: Study, is_signed: bool) -> Iterator[str]:
    if study.masked:
        yield "if all the other sites work together, they can subtract their sums and learn this site's"
        yield "if only one site has a level or a column, the totals for it are that site's"
        yield "counts are a safeguard and not a proof: a total can rest on one row although all counts pass"
        yield "without TLS the keys for the masks are unsigned, and whoever carries them could swap them"
        yield "the masking has had no outside audit"
    else:
        yield "without masks, the parent sees this site's own sums, from which single rows can follow"
    yield from analysis_of(study).risks(study)
    if study.formula or study.where or study.weights:
        yield "a formula, a filter or weights can be written to ask about one row: read them before you agree"
    yield "two runs on nearly the same rows give the difference away"
    yield "no noise is added, so this is not differential privacy, and the result reflects its rows"
    yield "members are trusted to follow the protocol, and the organiser issues their certificates"
    if not is_signed:
        yield "the organiser can send another study, unless the agent pins this one with --study"
