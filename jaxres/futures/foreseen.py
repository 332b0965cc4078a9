"""The firm yield of the best schedule, which knows every inflow in advance."""

from collections.abc import Mapping
from contextlib import closing
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres.accounts import series
from jaxres.arrays import Numbers, Scalar, Series, present
from jaxres.errors import InputError
from jaxres.futures.draft import Draft
from jaxres.model.affine import Affine, Powers
from jaxres.model.network.place import Place, TermData
from jaxres.model.objectives.objective import Objective
from jaxres.model.objectives.term import Formulation, Term
from jaxres.model.physics import UNLIMITED, Flows
from jaxres.model.scheduling import ReservoirProblem
from jaxres.pytree import added, static
from jaxres.rules.scoring import foresight
from jaxres.runner.cluster import Stop
from jaxres.runner.progress import ProgressBar
from jaxres.solvers.solution import Solution, describe_gap

_WORTHLESS = 1e-6  # of the highest value of water


class _FirmSupply(Term):
    """The least multiple of a demand that its place gets, in any period that has one."""

    kind: str = static("firm-supply")
    maximise: bool = static(True)
    per_demand: Numbers | None = added()  # [period], and 0 where there is none
    is_separable = False
    aims_at = "demand"

    def data(self) -> Mapping[str, Numbers]:
        return {"per_demand": present(self.per_demand)}

    def each(self, place: Place, flows: Flows, data: TermData) -> Array:
        return flows.release * data["per_demand"]

    def total(self, values: Series) -> Scalar:
        return jnp.min(jnp.where(present(self.per_demand) > 0, values.sum(0), UNLIMITED))

    def rows(self, program: Formulation, data: TermData) -> Affine:
        return program.release * data["per_demand"]

    def total_of_rows(self, program: Formulation, values: Affine | Powers) -> Affine:
        assert isinstance(values, Affine)
        asking = np.flatnonzero(present(self.per_demand))
        return program.least(values.sum_over_places().taken(asking))


def yields(
    drafts: Mapping[Any, Draft], progress: bool
) -> tuple[dict[Any, tuple[float, range | None]], list[str]]:
    """Each one's multiple and critical period, and any doubts."""
    found, notes = {}, []
    with closing(ProgressBar(progress, "solving")) as bar:
        for done, (size, draft) in enumerate(drafts.items()):
            bar.show(f"solving: {done} of {len(drafts)}", done, len(drafts))
            best = foresight(_posed(draft), Stop(None))
            where = "" if size is None else f"with a capacity of {size:g}, "
            if not best.feasible:
                raise InputError(
                    f"{where}no schedule was found that keeps the limits: {best.violation}"
                )
            found[size] = max(0.0, best.terms[_FirmSupply.kind]), _critical(draft, best)
            notes += [f"{where}{doubt}" for doubt in _doubts(best)]
        bar.show("solved", 1, 1)
    return found, notes


def _posed(draft: Draft) -> ReservoirProblem:
    pattern, n, system = draft.pattern, draft.place, draft.river.system
    per_demand = np.divide(1, pattern, out=np.zeros(len(pattern)), where=pattern > 0)
    term = _FirmSupply(places=(n,), per_demand=per_demand)
    # What has no priority comes last, and of those this place comes last of all.
    given = np.array(system.priorities or np.zeros(len(draft.river.names)), int)
    ranks = np.where(given > 0, given, given.max() + 1)
    is_senior = np.isin(system.river.places, draft.others) & (ranks <= ranks[n])
    demand, most = series.demands(system) * is_senior[:, None], np.array(system.release_max)
    if n in draft.river.labels.held_to_demand:
        most[n] = np.where(pattern > 0, np.inf, most[n])
    priorities = tuple((ranks * is_senior).tolist()) if is_senior.any() else None
    system = system.replace(demand=demand, release_max=most, priorities=priorities)
    return draft.river.replace(
        system=system, objective=Objective(terms=(term,), weights=np.ones(1))
    )


def _critical(draft: Draft, best: Solution) -> range | None:
    """The longest run of periods in which more water would raise the yield."""
    if best._water_value is None:
        return None
    source = draft.river.system.river.source[draft.place]
    worth = np.abs(best._water_value[[*draft.lakes, source]]).max(0)
    is_scarce = worth > _WORTHLESS * worth.max()
    edges = np.flatnonzero(np.diff(np.r_[False, is_scarce, False])).reshape(-1, 2).tolist()
    return max((range(*run) for run in edges), key=len, default=None)


def _doubts(best: Solution) -> list[str]:
    if best.optimal:
        return []
    bound = best.bound
    gap = (
        "" if bound is None or best.gap is None else f", to within {describe_gap(best.gap, bound)}"
    )
    return [f"the yield is the best that was found{gap}", *best.notes]
