"""The optimisers. docs/algorithms has a page for each."""

from jaxres.search.stretched import Stretched

from .adapters import evosax
from .bee_colony import ABC
from .cfo import CFO, RCFO
from .cma import CMAES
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
from .shade import LSHADE
from .water_cycle import WaterCycle

__all__ = [
    "ABC",
    "CFO",
    "CMAES",
    "CSS",
    "DE",
    "DEPSO",
    "GA",
    "HS",
    "LSHADE",
    "MMAS",
    "MMASSAR",
    "NSGA2",
    "NSGA3",
    "PSO",
    "RCFO",
    "CSSMutate",
    "Decomposition",
    "Gradient",
    "Stretched",
    "WaterCycle",
    "evosax",
]


_public = [globals()[name] for name in __all__]
# What the command and `compare` know by name. `Stretched` only wraps another.
BUILT_IN = [kind for kind in _public if isinstance(kind, type) and kind is not Stretched]
