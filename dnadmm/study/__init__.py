"""A study says what to fit and how. `definition.py` declares its options, and is the place to start."""

from dnadmm.study.agent_names import check_agent_name
from dnadmm.study.definition import PANELS, TOPOLOGIES, Study
from dnadmm.study.reading import Reading
from dnadmm.study.rules import loss_names

__all__ = ["PANELS", "TOPOLOGIES", "Reading", "Study", "check_agent_name", "loss_names"]
