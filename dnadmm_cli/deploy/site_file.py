"""Write the file that a deployed standing site starts with, for its administrator to read and edit."""

from dataclasses import dataclass
from typing import Self

from agent_service.standing.site_file import TableKeys
from dnadmm.base.errors import InputError
from dnadmm.net.consortium.members import Consortium
from dnadmm.net.consortium.submission import check_table_name
from dnadmm_cli.deploy.file_formats import to_toml, toml_value
from dnadmm_cli.deploy.services import (
    COORDINATOR_ADDRESS,
    DATA_MOUNT,
    OUT_MOUNT,
    PORT,
    TABLE_FILE,
    TLS_MOUNT,
    Service,
)

_TEMPLATE = """\
# This site refuses whatever this file does not allow. It reads the file again when it changes.

# Where things are in the container. Leave these as they are.
{container_keys}
# The other sites that a study may include.
partners = {partners}

[tables.{table}]
# A file that is replaced, rather than written over, is seen only once the container restarts.
data = {data}
# Nothing else can be read, filtered on or weighted by.
columns = {columns}
analysts = {analysts}
# "ask" holds every study for `dnadmm site approve`. "auto" holds only one that differs from an earlier
# study by a few rows, or by a site or two.
approve = {approve}
# With false, the other sites of an unmasked study see this site's own sums.
require_masked = true
# The offer's last day, and a limit on studies. Without these there is neither.
# expires = 2030-06-30
# studies_per_day = 50
"""


@dataclass(frozen=True)
class InitialTerms:
    """These are the terms on which every site of a new consortium offers its one table."""

    table: str
    keys: TableKeys

    @classmethod
    def parse(cls, table: str | None, columns: str | None, approve: str | None) -> Self:
        """Check the values of `--table`, `--columns` and `--approve`, and make the terms from them."""
        if not (table and columns and columns.strip(", ")):
            raise InputError(
                "a standing site offers only what you name: give the table a name for analysts and list its "
                "columns, as in --table heart --columns age,sex,num"
            )
        check_table_name(table)
        given = {"data": f"{DATA_MOUNT}/{TABLE_FILE}", "columns": columns, "analysts": ()}
        if approve is not None:
            given["approve"] = approve
        return cls(table, TableKeys.parse(given))

    def site_file_text(self, site: Service, consortium: Consortium) -> str:
        """Return the file of one site, which admits all the consortium's other sites and analysts."""
        container_keys: dict[str, object] = {
            "format": 1,
            "name": site.member,
            "coordinator": COORDINATOR_ADDRESS,
        }
        if consortium.relay:
            container_keys["outbound_only"] = True
        else:
            container_keys["listen"] = f"0.0.0.0:{PORT}"
            container_keys["advertise"] = f"{site.host}:{PORT}"
        container_keys["tls"] = TLS_MOUNT
        container_keys["state"] = OUT_MOUNT
        partners = tuple(name for name in consortium.agents if name != site.member)
        return _TEMPLATE.format(
            container_keys=to_toml(container_keys),
            partners=toml_value(partners),
            table=toml_value(self.table),
            data=toml_value(self.keys.data),
            columns=toml_value(self.keys.columns),
            analysts=toml_value(consortium.analysts),
            approve=toml_value(self.keys.approve),
        )
