"""The settings of the iteration, chosen from the graph and the curvature so that nobody has to."""

import math
from dataclasses import dataclass

_RELAXATION = 1.7
_BALANCE = 0.3  # stands for √(λmin·λmax) of a site's scaled Hessian; 0.1 to 1 need about as many rounds


@dataclass(frozen=True)
class Graph:
    """What the method knows of the whole graph."""

    agents: int
    degree_sum: int
    connectivity: float  # λ₂ of degrees − adjacency
    signless_radius: float  # λmax of degrees + adjacency

    @property
    def rho(self) -> float:
        """M over the pooled curvature. It weighs agreeing with neighbours against one's own rows."""
        return _BALANCE / math.sqrt(self.connectivity * self.signless_radius) / self.agents


@dataclass(frozen=True)
class Settings:
    """The paper's method and the default one are two values of this."""

    link: float  # e
    share: float  # s; zero exactly where e is
    alpha: float
    k: int
    epsilon: float = 0.0
    reuse_hessian: bool = False

    @classmethod
    def default(cls, graph: Graph, degree: int, k: int) -> "Settings":
        """Every agent holds a share of g. A lone agent has no degree to go by, and holds it all."""
        link, share = (degree / 2, degree / graph.degree_sum) if degree else (1.0, 1.0)
        return cls(link, share, _RELAXATION, k, reuse_hessian=True)

    @classmethod
    def paper(cls, holds_penalty: bool, k: int, epsilon: float) -> "Settings":
        return cls(float(holds_penalty), float(holds_penalty), 1.0, k, epsilon)
