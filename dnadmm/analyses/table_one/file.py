"""A first table on disk."""

from pathlib import Path

from dnadmm.analyses import result_folder
from dnadmm.analyses.table_one.document import Description
from dnadmm.analyses.table_one.layout import FIELDS, records
from dnadmm.base.spreadsheets import to_csv

JSON, CSV = FILES = ("table.json", "table.csv")


def save_description(table: Description, folder: Path) -> None:
    """Another table in the folder is kept, and a model there is left alone."""

    def as_csv() -> bytes:
        return to_csv([FIELDS, *(record.values() for record in records(table))]).encode()

    result_folder.save(folder, FILES, table.model_dump_json(indent=2).encode() + b"\n", {CSV: as_csv})
