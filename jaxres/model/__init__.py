"""The reservoir model as pure functions, fit for `jit`, `vmap` and `grad`."""

from jaxres.model.network.curves import Curve
from jaxres.model.network.place import Plant
from jaxres.model.network.system import System
from jaxres.model.own_physics import with_lake_loss, with_plant_output, with_reach_loss
from jaxres.model.physics import Flows
from jaxres.model.simulator import decode, simulate

__all__ = [
    "Curve",
    "Flows",
    "Plant",
    "System",
    "decode",
    "simulate",
    "with_lake_loss",
    "with_plant_output",
    "with_reach_loss",
]
