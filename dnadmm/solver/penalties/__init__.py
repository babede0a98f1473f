"""Penalties: the function g that all sites share, known through its proximal map."""

from dnadmm.solver.penalties.elastic_net import ElasticNet
from dnadmm.solver.penalties.group_lasso import GroupLasso
from dnadmm.solver.penalties.nuclear_norm import NuclearNorm
from dnadmm.solver.penalties.penalty import Penalty, StudyPenalty

__all__ = ["PENALTIES", "ElasticNet", "GroupLasso", "NuclearNorm", "Penalty", "StudyPenalty"]

PENALTIES: tuple[type[StudyPenalty], ...] = (ElasticNet, GroupLasso, NuclearNorm)
