"""Find how to operate a system of dams, and compare optimisers on that job."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxres.version import __version__ as __version__

if TYPE_CHECKING:
    from jaxres.environments.environment import Environment
    from jaxres.errors import BudgetSpent, InputError, Interrupted
    from jaxres.fronts.front import Front
    from jaxres.fronts.pareto import pareto
    from jaxres.futures.outlook import Outlook, outlook
    from jaxres.futures.stress import Stress, stress
    from jaxres.futures.yields import Yield, firm_yield
    from jaxres.io.problem_file import load
    from jaxres.model.objectives.objective import Objective
    from jaxres.model.problem import Problem
    from jaxres.policies.contrast import Contrast, contrast
    from jaxres.pytree import static
    from jaxres.search.algorithm import Algorithm, Clock, setting
    from jaxres.solvers.optimum import optimum
    from jaxres.solvers.replay import simulate
    from jaxres.solvers.solution import Solution
    from jaxres.solvers.solve import solve
    from jaxres.studies.ask_tell import AskTell
    from jaxres.studies.compare import compare, sweep
    from jaxres.studies.counted import Counted
    from jaxres.studies.study import Study
    from jaxres.tuning.findings import Tuning
    from jaxres.tuning.tune import tune

__all__ = [
    "Algorithm",
    "AskTell",
    "BudgetSpent",
    "Clock",
    "Contrast",
    "Counted",
    "Environment",
    "Front",
    "InputError",
    "Interrupted",
    "Objective",
    "Outlook",
    "Problem",
    "Solution",
    "Stress",
    "Study",
    "Tuning",
    "Yield",
    "compare",
    "contrast",
    "firm_yield",
    "load",
    "optimum",
    "outlook",
    "pareto",
    "setting",
    "simulate",
    "solve",
    "static",
    "stress",
    "sweep",
    "tune",
]

# Names load on first use, so that `jaxres --help` never waits for JAX.
_HOMES = {
    "environments.environment": ("Environment",),
    "errors": ("BudgetSpent", "InputError", "Interrupted"),
    "fronts.front": ("Front",),
    "fronts.pareto": ("pareto",),
    "futures.outlook": ("Outlook", "outlook"),
    "futures.stress": ("Stress", "stress"),
    "futures.yields": ("Yield", "firm_yield"),
    "io.problem_file": ("load",),
    "model.objectives.objective": ("Objective",),
    "model.problem": ("Problem",),
    "policies.contrast": ("Contrast", "contrast"),
    "pytree": ("static",),
    "search.algorithm": ("Algorithm", "Clock", "setting"),
    "studies.ask_tell": ("AskTell",),
    "studies.compare": ("compare", "sweep"),
    "studies.counted": ("Counted",),
    "solvers.optimum": ("optimum",),
    "studies.study": ("Study",),
    "solvers.replay": ("simulate",),
    "solvers.solution": ("Solution",),
    "solvers.solve": ("solve",),
    "tuning.tune": ("tune",),
    "tuning.findings": ("Tuning",),
}


def __getattr__(name: str) -> Any:
    if name in ("algorithms", "model", "policies", "problems", "report", "surrogates"):
        return import_module(f"jaxres.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"jaxres.{home}"), name)
    raise AttributeError(f"module 'jaxres' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
