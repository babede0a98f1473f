"""The rules for the names of a study's agents."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

from dnadmm.base.errors import InputError
from dnadmm.base.limits import MAX_AGENTS
from dnadmm.base.names import PLAIN_NAME, abridged, listing

_AGENT_NAME = re.compile(PLAIN_NAME)
_AGENT_RULE = "use up to 63 letters, digits, '_', '.' and '-'"


def check_agent_name(name: str) -> str:
    """Return the name if an agent may have it, and otherwise raise `InputError`."""
    if not _AGENT_NAME.fullmatch(name):
        raise InputError(f"{abridged(name)} cannot name an agent: {_AGENT_RULE}")
    if name.lower() == "coordinator":
        raise InputError(f"{name!r} cannot name an agent: it is the coordinator's name")
    return name


def check_agents(agents: Sequence[str], sites_with_options: Iterable[str]) -> None:
    """Refuse too many agents, a repeated or bad name, and options for a site that is not among the agents."""
    if len(agents) > MAX_AGENTS:
        raise ValueError(f"a study can have {MAX_AGENTS:,} agents, not {len(agents):,}")
    for name, count in Counter(agents).items():
        if count > 1:
            raise ValueError(f"agents names {name!r} twice: each agent needs a name of its own")
        check_agent_name(name)
    unknown = set(sites_with_options) - set(agents)
    if agents and unknown:
        raise ValueError(
            f"there are options for site {min(unknown)!r}, but the sites are {listing(agents)}. "
            "A column's name that holds a colon goes in double quotes"
        )


def no_agents_error(study_file: object) -> InputError:
    """Return the error for a file that must name its agents, and does not."""
    return InputError(f'{study_file} names no agents: add a line such as agents = ["north", "south"]')
