"""A study as an analyst hands it in: for a table, with a date, and signed."""

import hashlib
import re
import secrets
import time
from dataclasses import dataclass
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from dnadmm.base.errors import public_error
from dnadmm.base.limits import MAX_SUBMISSION_BYTES
from dnadmm.base.names import PLAIN_NAME, abridged
from dnadmm.protocol.identity import Signer
from dnadmm.study import TOPOLOGIES, Study
from dnadmm.study.reading import LAYOUT_OPTIONS

_PURPOSE = b"dn-admm submission "  # so that the signature serves for nothing else


class Submission(BaseModel):
    """A submission says who asks for which study, on which of the sites' tables, and when."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    format: Literal[1]
    analyst: str = Field(pattern=f"^{PLAIN_NAME}$")
    table: str = Field(pattern=f"^{PLAIN_NAME}$")
    time: float = Field(ge=0, le=1e11)  # seconds since 1970
    nonce: str = Field(max_length=64)  # the same study can be asked for twice, but no submission runs twice
    study: Study


@dataclass(frozen=True)
class Signed:
    """This holds a `Submission` as JSON, with the analyst's signature and certificate if there is TLS."""

    text: bytes
    signature: bytes = b""
    certificate: bytes = b""

    @property
    def id(self) -> str:
        """Return the study's id. It is also the name of the run, to which links and masks are bound."""
        return hashlib.sha256(self.text).hexdigest()[:16]

    @property
    def claim(self) -> bytes:
        """Return the bytes that the analyst signs."""
        return _PURPOSE + self.text

    def read(self) -> Submission:
        """Parse the submission, or raise `InputError`. This does not check the signature."""
        size = len(self.text + self.signature + self.certificate)
        if size > MAX_SUBMISSION_BYTES:
            raise public_error(f"the study takes {size:,} bytes, and the limit is {MAX_SUBMISSION_BYTES:,}")
        try:
            return Submission.model_validate_json(self.text)
        except Exception:  # whatever a text makes a validator raise, it must not take a site down
            raise public_error("the study cannot be read: it is damaged, or needs a newer dn-admm") from None


def sign(analyst: str, table: str, study: Study, signer: Signer | None) -> Signed:
    """Make a submission, and sign it if there is a signer.

    A study that no site would take raises `InputError`.
    """
    check_table_name(table)
    check_standing(study)
    submission = Submission(
        format=1, analyst=analyst, table=table, time=time.time(), nonce=secrets.token_hex(16), study=study
    )
    signed = Signed(submission.model_dump_json(exclude_defaults=True).encode())
    if signer:
        signature, certificate = signer.sign(signed.claim)
        signed = Signed(signed.text, signature, certificate)
    signed.read()  # raises now if the sites could not read it
    return signed


def check_table_name(name: object) -> None:
    if not (isinstance(name, str) and re.fullmatch(PLAIN_NAME, name)):
        raise public_error(
            f"{abridged(name)} cannot name a table, which is never a path: use up to 63 letters, digits, "
            "'_', '.' and '-'"
        )


def check_standing(study: Study) -> None:
    """Raise `InputError` if the study asks for what no standing site does, whatever its own file allows."""
    for reading in (study, *study.sites.values()):
        for key in LAYOUT_OPTIONS:
            # Each could show a column or a sheet that is not offered.
            if getattr(reading, key) not in (None, {}):
                raise public_error(f"how a table's file is read is for its site to say: leave out {key}")
    if study.topology not in TOPOLOGIES:
        raise public_error(f"a study never names a path: topology should be one of {', '.join(TOPOLOGIES)}")
    if not study.needs.table:
        raise public_error("a standing site serves tables, and runs no loss of one's own")
    if study.on_loss == "continue":
        raise public_error(
            "totals with and without a site would give its sums away: leave out on_loss and min_agents"
        )
    if not study.agents:
        raise public_error("the study names no sites")
