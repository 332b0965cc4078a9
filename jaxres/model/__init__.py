"""The reservoir model as pure functions, fit for `jit`, `vmap` and `grad`."""

from jaxres.model.curves import Curve
from jaxres.model.physics import Flows
from jaxres.model.simulator import decode, simulate
from jaxres.model.system import Plant, System

__all__ = ["Curve", "Flows", "Plant", "System", "decode", "simulate"]
