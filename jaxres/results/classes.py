"""Build a stored problem again from its JSON. The names of these classes are part of the format."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxres.errors import InputError
from jaxres.model.network.calendar import Calendar
from jaxres.model.network.curves import Curve
from jaxres.model.network.own import OwnFunction
from jaxres.model.network.paces import Licence, Memory, Ramp
from jaxres.model.network.place import Plant, Pump
from jaxres.model.network.river import Branches
from jaxres.model.network.system import System
from jaxres.model.objectives import terms
from jaxres.model.objectives.objective import Objective
from jaxres.model.problem import FunctionProblem, Labels, ShownUnit
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.tradeoffs import FunctionTradeoff, ScheduleTradeoff
from jaxres.rules.extras import Extras
from jaxres.rules.fitting import RuleProblem
from jaxres.rules.kinds import KINDS
from jaxres.rules.outline import Outline
from jaxres.rules.targets import Targets
from jaxres.rules.tradeoff import RuleTradeoff

_OF_RIVERS = (Branches, Curve, Objective, OwnFunction, Plant, Pump, System)
_OF_LABELS = (Calendar, Labels, ShownUnit)
_OF_PACES = (Licence, Memory, Ramp)
_OF_RULES = (Extras, Outline, Targets, *KINDS.values())
_PROBLEMS = (FunctionProblem, ReservoirProblem, RuleProblem)
_TRADEOFFS = (FunctionTradeoff, RuleTradeoff, ScheduleTradeoff)
_BY_NAME: dict[str, Callable[..., Any]] = {
    "Term": terms.restored,  # one name for every kind
    **{
        kind.__name__: kind
        for kind in (*_OF_RIVERS, *_OF_LABELS, *_OF_PACES, *_OF_RULES, *_PROBLEMS, *_TRADEOFFS)
    },
}


def absent(*_: Any) -> Any:
    raise InputError("a saved study holds no Python functions; build the problem again to run it")


def decode(node: Any, arrays: Any) -> Any:
    if isinstance(node, list):
        return tuple(decode(item, arrays) for item in node)
    if not isinstance(node, dict):
        return node
    if "class" in node:
        members = {
            field: decode(value, arrays) for field, value in node.items() if field != "class"
        }
        kind = _BY_NAME.get(node["class"])  # a user's own class is not in the format
        return members if kind is None else kind(**members)
    if "mapping" in node:
        return {key: decode(value, arrays) for key, value in node["mapping"].items()}
    return np.asarray(arrays[node["array"]]) if "array" in node else absent
