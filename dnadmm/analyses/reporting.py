"""From an answer to its result, and from that to text. This works alike for every analysis."""

from collections.abc import Iterator
from dataclasses import replace

from dnadmm.analyses.analysis import analysis_of
from dnadmm.analyses.rendering import ANY_WIDTH, html_of
from dnadmm.analyses.result import Result
from dnadmm.analyses.runner import disclosures_of
from dnadmm.protocol.answer import Answer
from dnadmm.study import Study
from dnadmm.study.advice import Spelling


def result_of(answer: Answer) -> Result:
    """Return the analysis's own result, with what was disclosed added to its methods paragraph."""
    result = analysis_of(answer.study).result(answer)
    methods = " ".join([result.methods, *_disclosure_sentences(answer.study)])
    return replace(result, methods=methods.strip())


def as_text(answer: Answer, width: int = ANY_WIDTH, spelling: Spelling | None = None) -> list[str]:
    """Return the lines for a terminal. Advice names flags, unless another spelling is given."""
    return analysis_of(answer.study).text(_spelled(result_of(answer), spelling), width)


def as_html(answer: Answer, spelling: Spelling | None = None) -> str:
    result = _spelled(result_of(answer), spelling)
    return html_of(analysis_of(answer.study).grids(result), result)


def _spelled(result: Result, spelling: Spelling | None) -> Result:
    if spelling is None:
        return result
    summary = [spelling.of(line) for line in result.summary]
    return replace(result, summary=summary, notes=[spelling.of(note) for note in result.notes])


def _disclosure_sentences(study: Study) -> Iterator[str]:
    analysis = analysis_of(study)
    topics = "; ".join(dict.fromkeys(disclosure.topic for disclosure in disclosures_of(study)))
    if study.masked:
        yield f"Sums were masked, so sites learnt only totals over all sites ({topics})."
    else:
        seen = "its iterates and its own sums" if analysis.iterates else "its own sums"
        yield f"Sums were not masked: a site's neighbours saw {seen} ({topics})."
    if study.needs.table:
        yield "Sites also disclosed their names, row counts, and the names of columns and levels."
    else:
        yield "Sites also disclosed their names."
    yield f"The coordinator {'was' if study.publish else 'was not'} sent the {analysis.product}."
    yield "No noise was added."
