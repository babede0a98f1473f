"""From the files on the command line to named sites."""

import logging
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from agent_service.table import SiteTable
from dnadmm.analyses.analysis import analysis_of
from dnadmm.base.errors import InputError
from dnadmm.base.names import tidy
from dnadmm.data import readers
from dnadmm.privacy.policy import Policy
from dnadmm.study import Study


def assign(study: Study, files: Sequence[Path], policy: Policy) -> tuple[Study, dict[str, SiteTable]]:
    """Each site reads its own file, but a single file is read here and cut up."""
    for file in files:
        if file.suffix.lower() == ".toml":
            raise InputError(f"{file} is a study, not a table: give it as --study {file}")
        SiteTable(file, policy).precheck()
    if twice := [file for file, count in Counter(file.resolve() for file in files).items() if count > 1]:
        raise InputError(f"{twice[0]} is given twice, so its rows would count twice")
    if not study.agents:
        study = Study.parse(study.model_dump(exclude_unset=True) | {"agents": _names(files)})
    count = len(study.agents)
    if len(files) == count:
        if set(own := _names(files)) == set(study.agents):  # files named after the agents go to them
            files = [files[own.index(name)] for name in study.agents]
        return study, {
            name: SiteTable(file, policy, site=name) for name, file in zip(study.agents, files, strict=True)
        }
    if len(files) > 1:
        raise InputError(
            f"there are {len(files)} files for {count} agents: give a file each, or one to cut up"
        )
    if study.sites:
        raise InputError(f"{files[0]} is read once and cut up, so no site can have options of its own")
    return study, _cut_up(study, files[0], policy)


def _cut_up(study: Study, file: Path, policy: Policy) -> dict[str, SiteTable]:
    dataset, count = readers.load(file, study), len(study.agents)
    if dataset.rows < count * policy.min_rows:
        raise InputError(
            f"{file} has {dataset.rows:,} complete rows, too few for {count} agents with "
            f"{policy.min_rows} each: lower --agents or --min-rows"
        )
    if count > 1:
        for warning in analysis_of(study).warnings_for_split_file(study):
            logging.getLogger("dnadmm").warning("%s", warning)
    parts = dataset.split(count)
    if not all(part.rows for part in parts):
        raise InputError(f"{file} has too few clusters, or too uneven, for {count} agents: lower --agents")
    return {name: SiteTable(part, policy) for name, part in zip(study.agents, parts, strict=True)}


def _names(files: Sequence[Path]) -> list[str]:
    """The files' names if they tell the sites apart, or else their folders', or else numbers."""
    for labels in (
        [Path(f.name.removesuffix(".gz")).stem for f in files],
        [f.resolve().parent.name for f in files],
    ):
        names = [re.sub(r"[^\w.-]+", "_", tidy(label)).lstrip(".-")[:63] for label in labels]
        if len({*map(str.lower, names), "", "coordinator"}) == len(files) + 2:
            return names
    return [f"site-{number}" for number in range(1, len(files) + 1)]
