"""A study that waits for approval, in words for whoever decides."""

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

_MOST = 200  # names in one list
_TOLD_IN_WORDS = {"analysis", "agents", "masked", "describe", "loss", "where", "relay"}


def account(approvals: Approvals, record: StudyRecord) -> Iterator[str]:
    """The earlier studies that it names count as shown, so an approval covers them."""
    study_id, submission = record.id, record.signed.read()
    signer = (
        "signed" if approvals.site.settings.transport.bundle else "NOT SIGNED, as there is no TLS, and dated"
    )
    when = datetime.fromtimestamp(submission.time, UTC)
    yield f"Study {study_id}, {signer} {when:%Y-%m-%d %H:%M} UTC"
    yield from (f"  {line}" for line in _request(submission))
    try:
        prepared = approvals.prepare(record)
    except InputError as error:
        yield f"  Even if it is approved, this site will refuse it: {SITE_FILE.of(str(error))}"
        return
    approvals.mark_shown(study_id, prepared.risks)
    yield from (f"  {line}".rstrip() for line in _consequences(submission, prepared))


def in_brief(record: StudyRecord) -> str:
    """Of one that needs no decision, but can be denied."""
    submission, state = record.signed.read(), "running" if record.step == "running" else "accepted"
    return f"Study {record.id} of {submission.analyst}, on table {submission.table}, is {state}."


def _request(submission: Submission) -> Iterator[str]:
    study = submission.study
    what = analysis_of(study).request(study)
    yield f"The analyst {submission.analyst} asks for {what} from table {submission.table}."
    yield f"Sites: {listing(study.agents, _MOST)}"
    yield f"Rows: {f'those where {study.where}' if study.where else 'all'}"
    for key, value in study.model_dump(mode="json", exclude_defaults=True, exclude=_TOLD_IN_WORDS).items():
        yield f"{key} = {json.dumps(value, ensure_ascii=False)}"


def _consequences(submission: Submission, prepared: PreparedStudy) -> Iterator[str]:
    yield ""
    if prepared.risks:
        yield "TWO TOTALS WOULD GIVE THEIR DIFFERENCE AWAY:"
        yield from (f"- {risk.text}" for risk in prepared.risks)
    else:
        yield "Beside any one earlier study here, it gives away no new difference of a few rows or of a site."
    yield ""
    yield from statement(
        submission.study, prepared.task.dataset, prepared.terms.table.policy, submission.analyst
    )
