"""What a user should know of a model that is nonetheless the one they asked for."""

from dnadmm.design.encoding import Encoding
from dnadmm.model import PenaltyPath
from dnadmm.names import column_key, listing
from dnadmm.protocol.census import Census
from dnadmm.study import Study

_MOST = 5
_PATH_OPTIONS = ("folds", "rule", "path_points", "path_ratio", "seed")


def data_notes(census: Census, encoding: Encoding) -> list[str]:
    notes, holders = [], dict[tuple[int, str], str]()
    if census.unseen_labels:
        labels = listing(list(map(repr, census.unseen_labels)))
        notes.append(f"No row at any site has the label {labels}: check the spelling in --positive.")
    for site in census.sites:
        if (twin := holders.setdefault((site.rows, site.checksum), site.name)) != site.name:
            notes.append(f"{twin} and {site.name} seem to hold the same rows, which then count twice.")
    for feature in encoding.features:
        seen: dict[str, str] = {}
        for level in feature.levels or ():
            if (twin := seen.setdefault(column_key(level), level)) != level:
                notes.append(f"Column {feature.name!r} has both {twin!r} and {level!r}, as separate levels.")
    return notes[:_MOST]


def path_notes(study: Study, path: PenaltyPath | None) -> list[str]:
    if study.l1 != "auto":
        idle = [key for key in _PATH_OPTIONS if getattr(study, key) != Study.model_fields[key].default]
        flags = ", ".join(f"--{key.replace('_', '-')}" for key in idle)
        return [f"Nothing was cross-validated: without --l1 auto, {flags} had no effect."] if idle else []
    if not path:
        return [
            "The path was cut short, so no penalty was chosen: these coefficients are from part-way along it."
        ]
    if path.minimum == path.l1[-1]:
        advice = "a smaller --path-ratio" + ("" if study.standardize else ", or --standardize")
        return [
            f"The smallest penalty tried was the best, so a smaller one may be better still: try {advice}."
        ]
    return []
