"""Describe a study that waits at a standing site, for the administrator who approves or denies it."""

import json
from collections.abc import Iterator
from datetime import UTC, datetime

from agent_service.standing.approvals import Approvals, PreparedStudy
from agent_service.standing.site_file import SITE_FILE
from agent_service.standing.study_store import StudyRecord
from dnadmm.analyses.analysis import analysis_of
from dnadmm.analyses.consent import statement
from dnadmm.base.errors import InputError
from dnadmm.base.names import listing
from dnadmm.net.consortium.submission import Submission

_MAX_SITES_LISTED = 200
# These options are put into sentences, or are the consortium's, and so are not listed as `key = value`.
_UNLISTED_OPTIONS = {"analysis", "agents", "masked", "describe", "loss", "where", "relay"}


def describe_in_full(approvals: Approvals, record: StudyRecord) -> Iterator[str]:
    """Yield lines that say who asks for what, and what the study would disclose.

    The lines name any earlier studies whose totals differ too little from this one's. This records that
    those were shown, so that a later approval covers them.
    """
    submission = record.signed.read()
    has_tls = approvals.site.settings.transport.bundle
    signature = "signed" if has_tls else "NOT SIGNED, as there is no TLS, and dated"
    when = datetime.fromtimestamp(submission.time, UTC)
    yield f"Study {record.id}, {signature} {when:%Y-%m-%d %H:%M} UTC"
    for line in _request_lines(submission):
        yield f"  {line}"
    try:
        prepared = approvals.prepare(record)
    except InputError as error:
        yield f"  Even if it is approved, this site will refuse it: {SITE_FILE.of(str(error))}"
        return
    approvals.mark_shown(record.id, prepared.risks)
    for line in _disclosure_lines(submission, prepared):
        yield f"  {line}".rstrip()


def describe_briefly(record: StudyRecord) -> str:
    """Describe in one line a study that needs no decision, but can still be denied."""
    submission = record.signed.read()
    state = "running" if record.step == "running" else "accepted"
    return f"Study {record.id} of {submission.analyst}, on table {submission.table}, is {state}."


def _request_lines(submission: Submission) -> Iterator[str]:
    """Yield what the analyst asks for, from which sites and rows, and with which other options."""
    study = submission.study
    what = analysis_of(study).request(study)
    yield f"The analyst {submission.analyst} asks for {what} from table {submission.table}."
    yield f"Sites: {listing(study.agents, _MAX_SITES_LISTED)}"
    rows = f"those where {study.where}" if study.where else "all"
    yield f"Rows: {rows}"
    options = study.model_dump(mode="json", exclude_defaults=True, exclude=_UNLISTED_OPTIONS)
    for key, value in options.items():
        yield f"{key} = {json.dumps(value, ensure_ascii=False)}"


def _disclosure_lines(submission: Submission, prepared: PreparedStudy) -> Iterator[str]:
    """Yield what the study would give away together with earlier studies, and then what it sends itself."""
    yield ""
    if prepared.risks:
        yield "TWO TOTALS WOULD GIVE THEIR DIFFERENCE AWAY:"
        yield from (f"- {risk.text}" for risk in prepared.risks)
    else:
        yield "This site found no earlier study here that differs from it by only a few rows or by a site."
    yield ""
    yield from statement(
        submission.study, prepared.task.dataset, prepared.terms.table.policy, submission.analyst
    )
