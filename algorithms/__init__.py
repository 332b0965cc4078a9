"""The optimisers. docs/algorithms has a page for each."""

from .bee_colony import ABC
from .cfo import CFO, RCFO
from .css import CSS, CSSMutate
from .de import DE
from .decomposition import Decomposition
from .depso import DEPSO
from .ga import GA
from .gradient import Gradient
from .hs import HS
from .mmas import MMAS, MMASSAR
from .nsga import NSGA2, NSGA3
from .pso import PSO
from .water_cycle import WaterCycle

__all__ = [
    "ABC",
    "CFO",
    "CSS",
    "DE",
    "DEPSO",
    "GA",
    "HS",
    "MMAS",
    "MMASSAR",
    "NSGA2",
    "NSGA3",
    "PSO",
    "RCFO",
    "CSSMutate",
    "Decomposition",
    "Gradient",
    "WaterCycle",
]
