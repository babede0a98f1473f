"""A first table on disk."""

from pathlib import Path

from dnadmm import result_folder
from dnadmm.description.document import Description
from dnadmm.description.layout import FIELDS, records
from dnadmm.spreadsheets import to_csv

JSON, CSV = FILES = ("table.json", "table.csv")


def save_description(table: Description, folder: Path) -> None:
    """Another table in the folder is kept, and a model there is left alone."""

    def as_csv() -> bytes:
        return to_csv([FIELDS, *(record.values() for record in records(table))]).encode()

    result_folder.save(folder, FILES, table.model_dump_json(indent=2).encode() + b"\n", {CSV: as_csv})
