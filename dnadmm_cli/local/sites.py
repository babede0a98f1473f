"""Turn the files on the command line into named sites."""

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

_MAX_NAME_LENGTH = 63
_FORBIDDEN_NAMES = {"", "coordinator"}


def assign_files(study: Study, files: Sequence[Path], policy: Policy) -> tuple[Study, dict[str, SiteTable]]:
    """Return the study and each agent's table. A study that names no agents gets one for each file.

    Each site reads its own file later, but a single file for several agents is read here and split.
    """
    _check_files(files, policy)
    if not study.agents:
        study = Study.parse(study.model_dump(exclude_unset=True) | {"agents": _site_names(files)})
    if len(files) == len(study.agents):
        return study, _one_file_each(study.agents, files, policy)
    if len(files) > 1:
        raise InputError(
            f"there are {len(files)} files for {len(study.agents)} agents: give a file each, or one to cut up"
        )
    if study.sites:
        raise InputError(f"{files[0]} is read once and cut up, so no site can have options of its own")
    return study, _split_file(study, files[0], policy)


def _check_files(files: Sequence[Path], policy: Policy) -> None:
    """Refuse a file that cannot be a site's table, or that is given twice."""
    for file in files:
        if file.suffix.lower() == ".toml":
            raise InputError(f"{file} is a study, not a table: give it as --study {file}")
        SiteTable(file, policy).precheck()
    times_given = Counter(file.resolve() for file in files)
    repeated = [file for file, times in times_given.items() if times > 1]
    if repeated:
        raise InputError(f"{repeated[0]} is given twice, so its rows would count twice")


def _one_file_each(agents: Sequence[str], files: Sequence[Path], policy: Policy) -> dict[str, SiteTable]:
    """Pair files with agents by name if the files are named after the agents, and otherwise in order."""
    names = _site_names(files)
    if set(names) == set(agents):
        files = [files[names.index(agent)] for agent in agents]
    return {agent: SiteTable(file, policy, site=agent) for agent, file in zip(agents, files, strict=True)}


def _split_file(study: Study, file: Path, policy: Policy) -> dict[str, SiteTable]:
    """Read one file, and share its rows out among the study's agents."""
    dataset = readers.load(file, study)
    count = len(study.agents)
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


def _site_names(files: Sequence[Path]) -> list[str]:
    """Name the sites after their files if that tells them apart, or else their folders, or else by number."""
    file_stems = [Path(file.name.removesuffix(".gz")).stem for file in files]
    folder_names = [file.resolve().parent.name for file in files]
    for labels in (file_stems, folder_names):
        names = [_as_site_name(label) for label in labels]
        usable = {name.lower() for name in names} - _FORBIDDEN_NAMES
        if len(usable) == len(files):
            return names
    return [f"site-{number}" for number in range(1, len(files) + 1)]


def _as_site_name(label: str) -> str:
    """Replace or drop the characters that a site's name cannot have."""
    return re.sub(r"[^\w.-]+", "_", tidy(label)).lstrip(".-")[:_MAX_NAME_LENGTH]
