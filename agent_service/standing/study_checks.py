"""Checks a submitted study against a site's terms. Every check uses the study's text, and reads no row.

The errors go to the analyst after the site's name, so "it" at the start of one is usually the site.
"""

import time
from datetime import date

from agent_service.standing.site_file import SiteConfig, TableTerms
from dnadmm.base.errors import public_error
from dnadmm.base.limits import DAY, MAX_SUBMISSION_DAYS
from dnadmm.base.names import abridged, column_key, listing
from dnadmm.data.readers.columns.codes import Codebook
from dnadmm.net.consortium.submission import Signed, Submission, check_standing
from dnadmm.net.tls.bundle import analyst
from dnadmm.net.tls.signing import Verifier
from dnadmm.study import Study
from dnadmm.study.column_options import EVERY
from dnadmm.study.site_hint import site_hint

_MAX_COLUMNS_NAMED = 30  # in one error


def verify_submission(site: SiteConfig, signed: Signed) -> Submission:
    """Return the submission, or raise `InputError` unless the analyst that it names has signed it.

    Without TLS nobody signs, so nothing is verified.
    """
    submission = signed.read()
    bundle = site.settings.transport.bundle
    if not bundle:
        return submission
    signer = analyst(submission.analyst)
    terms = site.tables.get(submission.table)
    fingerprint = terms.analysts.get(submission.analyst) if terms else None
    verifier = Verifier(bundle, {signer: fingerprint} if fingerprint else {})
    if fault := verifier.objection(signer, signed.claim, signed.signature, signed.certificate):
        raise public_error(f"it is not signed by the analyst {submission.analyst!r}: {fault}")
    return submission


def check_terms(site: SiteConfig, submission: Submission, has_begun: bool = False) -> TableTerms:
    """Return the terms under which the study may run, or raise `InputError` if the site does not allow it."""
    study = submission.study
    table_name = submission.table
    terms = site.tables.get(table_name)
    if terms is None or submission.analyst not in terms.analysts:
        raise public_error(f"it offers no table {table_name!r} to the analyst {submission.analyst!r}")
    check_standing(study)
    _check_sites(study, site)
    study_here = study.at(site.settings.name)
    _check_columns(study_here, table_name, terms)
    _check_codes(study_here, terms)
    if terms.keys.require_masked and not study.masked:
        raise public_error(
            f"it offers table {table_name!r} only to masked studies, and this one is not masked"
        )
    terms.table.policy.check_study(study)
    last_day = terms.keys.expires
    if last_day and date.today() > last_day:
        raise public_error(f"its offer of table {table_name!r} expired on {last_day}")
    if not has_begun:
        _check_age(submission)
    return terms


def _check_sites(study: Study, site: SiteConfig) -> None:
    """Refuse a study that leaves this site out, or that includes a site which is not its partner."""
    name = site.settings.name
    if name not in study.agents:
        raise public_error("it is not one of the study's sites")
    if strangers := sorted(set(study.agents) - site.partners - {name}):
        raise public_error(f"its partners do not include {listing(strangers)}")


def _check_columns(study: Study, table_name: str, terms: TableTerms) -> None:
    """Refuse a study that uses, or gives codes for, a column which the table does not offer."""
    offered = terms.table.columns or ()
    offered_keys = set(map(column_key, offered))
    columns_with_codes = {*study.missing_in, *study.not_missing, *study.recode} - {EVERY}
    for column in (*study.columns, *sorted(columns_with_codes)):
        if column_key(column) not in offered_keys:
            raise public_error(
                f"its table {table_name!r} offers no column {abridged(column)}, "
                f"only {listing(offered, _MAX_COLUMNS_NAMED)}{site_hint(study, column)}"
            )


def _check_codes(study: Study, terms: TableTerms) -> None:
    """Refuse a study whose `recode` or `not_missing` clashes with the site's own codes.

    An analyst cannot see those codes, so the study would be overruled by them unawares, or would undo them.
    """
    study_codebook = Codebook(study)
    site_codebook = Codebook(terms.table.reading)
    for column in terms.table.columns or ():
        study_codes = study_codebook[column]
        site_codes = site_codebook[column]
        if study_codes.recode and site_codes.recode:
            raise public_error(f"it recodes column {column!r} itself, so a study cannot: use a formula's I()")
        named_codes = (*study_codes.kept, *study_codes.recode, *study_codes.recode.values())
        if any(site_codes.withholds(code) for code in named_codes):
            raise public_error(
                f"the study's recode or not_missing has a code that stands for no value in {column!r}"
            )


def _check_age(submission: Submission) -> None:
    """Refuse a study that was signed too long ago. The analyst's clock may be up to a day ahead."""
    age = time.time() - submission.time
    if not -DAY < age < MAX_SUBMISSION_DAYS * DAY:
        raise public_error(
            f"by its clock, the study was signed over {MAX_SUBMISSION_DAYS} days ago, or in the future"
        )
