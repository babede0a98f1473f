"""What a site is willing to disclose. These are the site's own settings, and no study overrides them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dnadmm.base.columns import Categorical
from dnadmm.base.errors import TOO_FEW_ROWS, InputError
from dnadmm.base.limits import MAX_DISCLOSED_LEVELS, MIN_COUNT
from dnadmm.base.names import listing
from dnadmm.data.dataset import Dataset
from dnadmm.data.design.encoding import Encoding
from dnadmm.data.design.folds import draw_cluster_folds
from dnadmm.data.design.model_spec import encode
from dnadmm.privacy.dominance import DOMINANCE_RATIO, dominance_messages, weighty_rows
from dnadmm.privacy.pinning import differences
from dnadmm.study import Study

FEW_ROWS_WARNING = "an unmasked run can give rows away"


@dataclass(frozen=True)
class Policy:
    """A policy holds one site's limits. Each `check_` method raises `InputError` if a limit is broken."""

    min_rows: int = 5
    max_levels: int | None = None  # None means `MAX_DISCLOSED_LEVELS`, and refuses identifiers too
    share_curvature: bool = True
    min_count: int | None = None  # None means `MIN_COUNT`, under which an unmasked run only gets a warning
    require_masked: bool = False
    pinned: Study | None = None  # the only study that the site takes part in
    local: bool = False  # one person has every file and writes the study, so no organiser need be kept out

    @property
    def least_count(self) -> int:
        """The fewest rows on which a sum may rest: `min_count`, or else the default."""
        return self.min_count or MIN_COUNT

    @property
    def on_studies(self) -> dict[str, object]:
        """The limits that `check_study` applies, by the names of their options."""
        return {
            "study": self.pinned.fingerprint if self.pinned else None,
            "require_masked": self.require_masked,
            "no_share_curvature": not self.share_curvature,
        }

    @property
    def on_rows(self) -> dict[str, object]:
        """The limits that apply to the site's rows, by the names of their options."""
        return {"min_rows": self.min_rows, "max_levels": self.max_levels, "min_count": self.min_count}

    def check_study(self, study: Study) -> None:
        """Refuse a study for what can be seen before a row is read."""
        if self.pinned and (differing := differences(self.pinned, study)):
            keys = ", ".join(differing)
            raise InputError(
                f"the coordinator's study differs from this site's --study in: {keys}. Ask the organiser for "
                "the study's file, and check it again before you pin it",
                public=f"the study differs from the one that it has pinned, in: {keys}",
            )
        if self.require_masked and not study.masked:
            raise InputError(
                "the study is not masked, which this site refuses with --require-masked",
                public="it takes part only in masked studies",
            )
        if study.sums_hessians and not (self.share_curvature or study.masked):
            asked = "share_curvature" if study.share_curvature else "REML, and so for summed Hessians"
            raise InputError(
                f"the study asks for {asked}, which this site refuses with --no-share-curvature",
                public="it does not share curvature, which the study asks for",
            )

    def check_rows(self, study: Study, dataset: Dataset) -> None:
        """Refuse too few rows, too many levels, and levels that identify rows."""
        self._check_size(study, dataset)
        self._check_levels(study, dataset)
        self._check_identifiers(dataset)

    def check_dominance(self, study: Study, dataset: Dataset) -> None:
        """Refuse a study in which a few rows dwarf the others.

        Pooled counts cannot see this, so even under masks it is for each site to refuse.
        """
        if self.least_count == 1 or not (study.formula or study.weights):
            return
        encoding = own_encoding(study, dataset)
        if found := next(dominance_messages(study, encoding, dataset, self.least_count), None):
            raise InputError(
                f"{found}, so the totals would give those rows away. Ask for a study without that, or "
                "accept it with --min-count 1",
                public=f"{found} there, which its own --min-count refuses",
            )

    def check_shortfalls(self, shortfalls: Sequence[str]) -> str:
        """Judge the site's own small counts in an unmasked run.

        A site that has set its limit refuses them. Any other gets a warning, which is returned.
        """
        if not shortfalls:
            return ""
        if self.min_count:
            raise InputError(
                f"{listing(shortfalls, 3)}, which --min-count refuses: in an unmasked run, this site's sums "
                "could give those rows away. Ask for a masked study, in which the pooled counts decide, or "
                "for one that merges rare levels or leaves columns out",
                public="its sums would rest on fewer rows than its own --min-count allows",
            )
        return f"{FEW_ROWS_WARNING}: {listing(shortfalls, 1)}. See `dnadmm check`, --masked and --min-count"

    def _check_size(self, study: Study, dataset: Dataset) -> None:
        """Refuse too few rows, or too few whose weights matter."""
        # A fold's sums are the difference of two that leave the site, so each fold needs the minimum.
        folds = study.folds if study.l1 == "auto" else 1
        needed = self.min_rows * folds
        if dataset.rows < needed:
            each = f" for each of {folds} folds" if folds > 1 else ""
            raise InputError(
                f"only {dataset.rows} complete rows, and --min-rows asks for {self.min_rows}{each}: "
                "sums over so few rows would give them away",
                public=TOO_FEW_ROWS,
            )
        weighty = int(weighty_rows(dataset).sum())
        if weighty < needed:
            raise InputError(
                f"only {weighty} rows have a weight within 1/{DOMINANCE_RATIO:,} of the largest, and "
                f"--min-rows asks for {needed}: sums would rest on those, and give them away",
                public="it has fewer rows with a weight that matters than its own --min-rows",
            )
        if folds > 1 and study.cluster:
            self._check_cluster_folds(study, dataset)

    def _check_cluster_folds(self, study: Study, dataset: Dataset) -> None:
        """Refuse clusters that leave a fold with too few of this site's rows.

        Every fold needs rows of every site, or even under masks its totals could be one site's own.
        """
        fold_of_row = draw_cluster_folds(study, 0, dataset.extras["clusters"])
        fewest = int(np.bincount(fold_of_row, minlength=study.folds).min())
        if fewest < self.min_rows:
            raise InputError(
                f"with the clusters of {study.cluster} kept whole, a fold has {fewest} of this site's rows, "
                f"and --min-rows asks for {self.min_rows}: the folds' sums could give rows or sites away. "
                "Ask for fewer --folds, or for a column with more clusters",
                public="with whole clusters, a fold has fewer of its rows than its own --min-rows",
            )

    def _check_levels(self, study: Study, dataset: Dataset) -> None:
        """Refuse a column with too many levels to disclose. Levels that the study declares are no secret."""
        limit = MAX_DISCLOSED_LEVELS if self.max_levels is None else self.max_levels
        for name, column in {**dataset.features, **dataset.targets}.items():
            if not isinstance(column, Categorical) or column.declared:
                continue
            count = self._count_levels(study, column, is_identifier=name in dataset.identifiers)
            if count > limit:
                before = " before any is left out or recoded" if count > len(column.levels) else ""
                raise InputError(
                    f"column {name!r} has {count:,} levels{before}, and --max-levels lets this site disclose "
                    f"{limit:,}: drop it if it identifies rows, and otherwise declare its levels in the "
                    "study or raise the limit",
                    public="a categorical column has more levels than its own --max-levels lets it disclose",
                )

    def _count_levels(self, study: Study, column: Categorical, is_identifier: bool) -> int:
        """Count the levels of the whole file, since a study could leave out rows until the rest pass."""
        if self.local and not is_identifier:
            return len(column.levels)
        in_file = column.in_file.levels
        if is_identifier:  # each skipped row would have had a level of its own
            in_file += study.skip_rows or 0
        return max(len(column.levels), in_file)

    def _check_identifiers(self, dataset: Dataset) -> None:
        """Refuse a column whose levels identify rows, unless the site has chosen to allow that."""
        if dataset.identifiers and self.max_levels is None and not (self.pinned or self.local):
            raise InputError(
                f"column {dataset.identifiers[0]!r} has about one level for each row, so it identifies rows, "
                "and the study should drop it. If this site does mean to disclose it, pin the study with "
                "--study or set --max-levels",
                public="a column of levels has about one for each row, and it discloses no identifiers",
            )


def own_encoding(study: Study, dataset: Dataset) -> Encoding:
    """Make the encoding that the study would have if this site were the only one.

    Of two classes, the last counts as 1. Which one does makes no difference to their counts.
    """
    levels = {
        name: column.levels if isinstance(column, Categorical) else None
        for name, column in dataset.features.items()
    }
    encoding = encode(study, levels, list(dataset.targets))
    labels = next((y.levels for y in dataset.targets.values() if isinstance(y, Categorical)), ())
    if labels and study.family.many_classes:
        return encoding.model_copy(update={"classes": labels, "symmetric": bool(study.penalties)})
    return encoding.model_copy(update={"positive": labels[-1:]})
