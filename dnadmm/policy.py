"""What a site is willing to disclose. These are the site's own settings, and no study overrides them."""

from dataclasses import dataclass

from dnadmm.dataset import Categorical, Dataset
from dnadmm.errors import InputError
from dnadmm.study import Study


@dataclass(frozen=True)
class Policy:
    min_rows: int = 5
    max_levels: int = 100
    share_curvature: bool = True
    min_count: int | None = None  # None is `MIN_COUNT`, which an open run is only warned of

    def check_study(self, study: Study) -> None:
        if study.custom:
            raise InputError(
                "the study's loss is 'custom', which a site serves from its own script, not from a file",
                public="it serves a file, but the study's loss is 'custom'",
            )
        self.check_curvature(study)

    def check_curvature(self, study: Study) -> None:
        if study.share_curvature and not (self.share_curvature or study.masked):
            raise InputError(
                "the study asks for share_curvature, which this site refuses with --no-share-curvature",
                public="it does not share curvature, which the study asks for",
            )

    def check(self, study: Study, dataset: Dataset) -> None:
        self.check_study(study)
        # A fold's sums are the difference of two that leave the site, so each fold needs the minimum.
        folds = study.folds if study.l1 == "auto" else 1
        if dataset.rows < self.min_rows * folds:
            each = f" for each of {folds} folds" if folds > 1 else ""
            raise InputError(
                f"only {dataset.rows} complete rows, and --min-rows asks for {self.min_rows}{each}: "
                "sums over so few rows would give them away",
                public="it has fewer complete rows than its own --min-rows",
            )
        for name, column in {**dataset.features, **dataset.targets}.items():
            if isinstance(column, Categorical) and len(column.levels) > self.max_levels:
                raise InputError(
                    f"column {name!r} has {len(column.levels):,} levels, and --max-levels lets this site "
                    f"disclose {self.max_levels:,}: drop it if it identifies rows, or raise the limit",
                    public="a categorical column has more levels than its own --max-levels lets it disclose",
                )
