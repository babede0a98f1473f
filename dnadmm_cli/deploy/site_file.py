"""The file that a deployed standing site starts with, for its administrator to read and edit."""

from dataclasses import dataclass
from typing import Self

from agent_service.standing.site_file import TableKeys
from dnadmm.base.errors import InputError
from dnadmm.net.consortium.members import Consortium
from dnadmm.net.consortium.submission import check_table_name
from dnadmm_cli.deploy.notation import to_toml, toml_value
from dnadmm_cli.deploy.services import COORDINATOR_ADDRESS, DATA, OUT, PORT, TABLE_FILE, TLS, Service

_DATA = f"{DATA}/{TABLE_FILE}"
_TEXT = """\
# This site refuses whatever this file does not allow. It reads the file again when it changes.

# Where things are in the container. Leave these as they are.
{place}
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
# With false, the other sites of an open study see this site's own sums.
require_masked = true
# The offer's last day, and a limit on studies. Without these there is neither.
# expires = 2030-06-30
# studies_per_day = 50
"""


@dataclass(frozen=True)
class FirstTerms:
    table: str
    keys: TableKeys

    @classmethod
    def parse(cls, table: str | None, columns: str | None, approve: str | None) -> Self:
        if not (table and columns and columns.strip(", ")):
            raise InputError(
                "a standing site offers only what you name: give the table a name for analysts and list its "
                "columns, as in --table heart --columns age,sex,num"
            )
        check_table_name(table)
        given = {"data": _DATA, "columns": columns, "analysts": ()}
        return cls(table, TableKeys.parse(given | ({} if approve is None else {"approve": approve})))

    def text(self, site: Service, consortium: Consortium) -> str:
        listening: dict[str, object] = {"listen": f"0.0.0.0:{PORT}", "advertise": f"{site.host}:{PORT}"}
        place = {
            "format": 1,
            "name": site.member,
            "coordinator": COORDINATOR_ADDRESS,
            **({"outbound_only": True} if consortium.relay else listening),
            "tls": TLS,
            "state": OUT,
        }
        values = {
            "partners": tuple(name for name in consortium.agents if name != site.member),
            "table": self.table,
            "data": self.keys.data,
            "columns": self.keys.columns,
            "analysts": consortium.analysts,
            "approve": self.keys.approve,
        }
        return _TEXT.format(place=to_toml(place), **{key: toml_value(each) for key, each in values.items()})
