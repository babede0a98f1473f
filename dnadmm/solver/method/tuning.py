"""The settings of the iteration, chosen from the graph and the curvature so that nobody has to.

The symbols are those of `iteration`.
"""

import math
from dataclasses import dataclass

_RELAXATION = 1.7
_TYPICAL_CURVATURE = 0.3  # stands for √(λmin·λmax) of a site's scaled Hessian; 0.1 to 1 do about as well


@dataclass(frozen=True)
class Graph:
    """What the method knows of the whole graph."""

    agents: int
    degree_sum: int
    connectivity: float  # λ₂ of degrees − adjacency
    signless_radius: float  # λmax of degrees + adjacency

    @property
    def rho(self) -> float:
        """The ratio of M to the pooled Hessian's diagonal.

        It weighs agreeing with the neighbours against fitting an agent's own rows.
        """
        return _TYPICAL_CURVATURE / math.sqrt(self.connectivity * self.signless_radius) / self.agents


@dataclass(frozen=True)
class IterationSettings:
    """The constants of one agent's iteration. The paper's method and the default one are two values of it."""

    link: float  # e
    share: float  # s, which is zero exactly where e is
    alpha: float  # α
    k: int  # K
    epsilon: float = 0.0  # ε
    reuse_hessian: bool = False  # whether D may be kept from one iteration to the next

    @classmethod
    def default(cls, graph: Graph, degree: int, k: int) -> "IterationSettings":
        """Give every agent a share of g in proportion to its degree. A lone agent holds all of it."""
        link = degree / 2 if degree else 1.0
        share = degree / graph.degree_sum if degree else 1.0
        return cls(link=link, share=share, alpha=_RELAXATION, k=k, reuse_hessian=True)

    @classmethod
    def paper(cls, holds_penalty: bool, k: int, epsilon: float) -> "IterationSettings":
        """Give all of g to one agent, which is the paper's agent l, and do not relax."""
        share = 1.0 if holds_penalty else 0.0
        return cls(link=share, share=share, alpha=1.0, k=k, epsilon=epsilon)
