"""Why a site's terms do not allow a study. All of this follows from the study's text, and reads no row."""

import time
from datetime import date

from agent_service.standing.site_file import SiteConfig, TableTerms
from dnadmm.base.errors import public_error
from dnadmm.base.limits import DAY, MAX_SUBMISSION_DAYS
from dnadmm.base.names import abridged, column_key, listing
from dnadmm.data.readers.codes import Codebook
from dnadmm.net.consortium.submission import Signed, Submission, check_standing
from dnadmm.net.tls.bundle import analyst
from dnadmm.net.tls.signing import Verifier
from dnadmm.study import Study
from dnadmm.study.column_options import EVERY
from dnadmm.study.sites import site_hint


def authentic(site: SiteConfig, signed: Signed) -> Submission:
    """Raises `InputError` unless the analyst that it names has signed it. Without TLS, nobody signs."""
    submission = signed.read()
    if bundle := site.settings.transport.bundle:
        name, terms = submission.analyst, site.tables.get(submission.table)
        pinned = {analyst(name): key} if terms and (key := terms.analysts.get(name)) else {}
        proof = signed.claim, signed.signature, signed.certificate
        if fault := Verifier(bundle, pinned).objection(analyst(name), *proof):
            raise public_error(f"it is not signed by the analyst {name!r}: {fault}")
    return submission


def allowing(site: SiteConfig, submission: Submission, begun: bool = False) -> TableTerms:
    """The terms under which it may run. Raises `InputError` if there are none."""
    study, name, table = submission.study, site.settings.name, submission.table
    if not ((terms := site.tables.get(table)) and submission.analyst in terms.analysts):
        raise public_error(f"it offers no table {table!r} to the analyst {submission.analyst!r}")
    check_standing(study)
    if name not in study.agents:
        raise public_error("it is not one of the study's sites")
    if strangers := sorted(set(study.agents) - site.partners - {name}):
        raise public_error(f"its partners do not include {listing(strangers)}")
    _check_columns(study.at(name), table, terms)
    _check_codes(study.at(name), terms)
    if terms.keys.require_masked and not study.masked:
        raise public_error(f"it offers table {table!r} only to masked studies, and this one is open")
    terms.table.policy.check_study(study)
    if (last := terms.keys.expires) and date.today() > last:
        raise public_error(f"its offer of table {table!r} expired on {last}")
    if not (begun or -DAY < time.time() - submission.time < MAX_SUBMISSION_DAYS * DAY):
        raise public_error(
            f"by its clock, the study was signed over {MAX_SUBMISSION_DAYS} days ago, or in the future"
        )
    return terms


def _check_columns(study: Study, table: str, terms: TableTerms) -> None:
    offered = terms.table.columns or ()
    known, coded = set(map(column_key, offered)), {*study.missing_in, *study.not_missing, *study.recode}
    for column in (*study.columns, *sorted(coded - {EVERY})):
        if column_key(column) not in known:
            raise public_error(
                f"its table {table!r} offers no column {abridged(column)}, only {listing(offered, 30)}"
                + site_hint(study, column)
            )


def _check_codes(study: Study, terms: TableTerms) -> None:
    """A study cannot see the site's own codes. It would be overruled by them unawares, or undo them."""
    theirs, ours = Codebook(study), Codebook(terms.table.reading)
    for column in terms.table.columns or ():
        asked, own = theirs[column], ours[column]
        if asked.recode and own.recode:
            raise public_error(f"it recodes column {column!r} itself, so a study cannot: use a formula's I()")
        if any(map(own.withholds, (*asked.kept, *asked.recode, *asked.recode.values()))):
            raise public_error(
                f"the study's recode or not_missing has a code that stands for no value in {column!r}"
            )
