"""New rows for a fitted model are read with the options by which its study read its own."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from dnadmm.base.names import column_key
from dnadmm.data.readers.columns.codes import ExpectedLevels
from dnadmm.study import Reading, Study
from dnadmm.study.column_options import EVERY


def codes_for(reading: Reading, columns: Iterable[str]) -> dict[str, object]:
    """Return the options that give codes by column, less what they say of other columns than these."""
    used = {EVERY, *map(column_key, columns)}
    return {
        key: {name: codes for name, codes in getattr(reading, key).items() if column_key(name) in used}
        for key in ("missing_in", "not_missing", "recode")
    }


@dataclass(frozen=True)
class Replay:
    """Holds the options and the columns with which to read new rows for a model."""

    reading: Reading  # less what it says of the target and other columns, which new rows need not have
    numeric: list[str]
    categorical: dict[str, ExpectedLevels]

    @classmethod
    def of(cls, study: Study, features: Mapping[str, tuple[str, ...] | None]) -> "Replay":
        """Work out how to read a model's `features`, which gives the levels of each, or None for a number."""
        used = {EVERY, *map(column_key, features)}
        rename = {own: new for own, new in study.rename.items() if used & {column_key(own), column_key(new)}}
        categorical = {
            name: ExpectedLevels("input", levels, declared=bool(study.levels_of(name)))
            for name, levels in features.items()
            if levels is not None
        }
        numeric = [name for name in features if name not in categorical]
        reading = study.model_copy(update={**codes_for(study, features), "rename": rename})
        return cls(reading, numeric, categorical)
