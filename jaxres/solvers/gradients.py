"""The best objective, with its slopes by the problem's data, from a program's duals."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxres._jax import platforms
from jaxres._jax.calls import jit_quickly
from jaxres.arrays import Floats, Indices, Mask, present
from jaxres.model.affine import ABSENT, Affine
from jaxres.model.network.river import SEA
from jaxres.model.objectives.terms import Revenue
from jaxres.model.physics import Flows
from jaxres.model.scheduling import ReservoirProblem
from jaxres.pytree import to_host
from jaxres.solvers import turns
from jaxres.solvers.backends import dispatch
from jaxres.solvers.backends.program import Optimum
from jaxres.solvers.methods import best_schedule
from jaxres.solvers.programs.convex import is_convex
from jaxres.solvers.programs.linearised import Linearised
from jaxres.solvers.stages import CLOSE

PRICE = "price"
PRICES = ("benefit", PRICE)
_NO_LIMIT = {"final_min": -np.inf, "final_max": np.inf, "release_max": np.inf}
_AT_A_LIMIT = 1e-6  # of the program's unit of volume


class Sloped(NamedTuple):
    objective: float
    slopes: dict[str, Floats]
    doubts: list[str]


def with_data(problem: ReservoirProblem, data: Mapping[str, Any]) -> ReservoirProblem:
    """Each is a field of the system, or the price of revenue."""
    terms = problem.objective.terms
    if PRICE in data:
        terms = tuple(x.replace(price=data[PRICE]) if isinstance(x, Revenue) else x for x in terms)
    system = problem.system.replace(**{name: x for name, x in data.items() if name != PRICE})
    return problem.replace(system=system, objective=problem.objective.replace(terms=terms))


def sloped(problem: ReservoirProblem, data: Mapping[str, Floats]) -> Sloped:
    """With `data` in place of the problem's own. Whatever cannot be found is NaN."""
    unknown = {name: np.full_like(x, np.nan) for name, x in data.items()}
    if not all(np.all(np.isfinite(x) | (x == _NO_LIMIT.get(name))) for name, x in data.items()):
        return Sloped(np.nan, unknown, ["the data are not all finite, so the optimum is NaN"])
    posed = problem = with_data(problem, data)
    earlier: dict[str, dict[str, Floats]] = {}
    doubts: list[str] = []
    for term in (*problem.objective.waiting, None):
        turn = problem if term is None else turns.turn_of(problem, term)
        audit, own = best_schedule(turn)
        doubts += own
        if audit is None:
            return Sloped(np.nan, unknown, doubts)
        if (found := _savings(turn, audit.flows, data)) is None:
            return Sloped(audit.objective, unknown, ["no duals were found, so the slopes are NaN"])
        savings = turns.in_full(*found, earlier)
        if term is not None:
            earlier[problem.objective.names[term]] = savings
            problem = turns.holding(problem, term, audit, turns.EXACTLY)
    slopes = {name: -problem.sign * savings[name] for name in data}
    if "release_min" in data:  # a priority that is met in full has raised it
        slopes["release_min"] *= problem.system.release_min == posed.system.release_min
    return Sloped(present(audit).objective, slopes, doubts)


def _savings(
    problem: ReservoirProblem, flows: Flows, data: Mapping[str, Floats]
) -> tuple[dict[str, Floats], dict[str, float]] | None:
    """What one more unit saves in cost: of each of the data, and of each term's limit."""
    program = _Sensitive(problem, flows)
    if not is_convex(problem):
        program.stay_within(CLOSE)
    program.add_objective()
    if (found := dispatch.optimum(program)) is None:
        return None
    slopes = program.by_volumes(found)
    if prices := {name: data[name] for name in PRICES if name in data}:
        with platforms.on_host():
            slopes |= to_host(_by_prices(problem, prices, flows, program.unit_costs(found)))
    return {name: -slopes[name] for name in data}, program.worths(found.duals).terms


@jit_quickly
def _by_prices(problem: ReservoirProblem, prices: Any, flows: Flows, worths: Floats) -> Any:
    """A price moves no limit on water, so the slope at the best schedule is the optimum's."""

    def cost(prices: Any) -> Any:
        priced = with_data(problem, prices)
        return jnp.sum(priced.objective.values(priced.system, flows) * worths)

    return jax.grad(cost)(prices)


class _Sensitive(Linearised):
    """Extra inflow and extra initial storage are variables held at 0, to learn what they cost."""

    @cached_property
    def _extra_initial(self) -> Indices:
        return self.variables(0, 0, np.zeros(self.system.shape[0]))

    def storages_of(self, nodes: Indices) -> tuple[Affine, Affine]:
        start, end = super().storages_of(nodes)
        extra = np.full(start.shape, ABSENT)
        extra[:, 0] = np.where(nodes == SEA, ABSENT, self._extra_initial[nodes])
        return start + self.in_volumes(extra), end

    def constrain_water(self) -> Indices:
        self._extra_inflow = self.variables(0, 0, np.zeros(self.system.shape))
        self.inflow += self.in_volumes(self._extra_inflow)
        return super().constrain_water()

    def unit_costs(self, found: Optimum) -> Floats:
        """What a unit of each term costs: by its weight, and by its limit if that binds."""
        objective = self.problem.objective
        worths = np.array(objective.weights, float)
        for term, (row, size) in self.limit_rows.items():
            worths[term] -= found.duals[row] / size
        return np.asarray(worths * [term.sign for term in objective.terms])

    def by_volumes(self, found: Optimum) -> dict[str, Floats]:
        """The cost's slopes. A variable's reduced cost belongs to the limit that holds it."""
        system, values = self.system, found.values
        reduced = self.linear + 2 * self.quadratic * values - self.matrix.T @ found.duals

        def pushed(variables: Indices) -> Floats:
            return Affine.of(variables).at(reduced) / self.unit

        def is_at(volume: Affine, limit: Any) -> Mask:
            return np.asarray(np.abs(volume.at(values) - limit) <= _AT_A_LIMIT * self.unit)

        by_storage, by_release = pushed(self.storages), pushed(self.releases)
        is_last = np.arange(system.shape[1]) == system.shape[1] - 1
        holds = {  # in the order in which they claim a storage that is at several
            "final_min": is_last
            & (by_storage > 0)
            & is_at(self.storage, system.final_min[:, None]),
            "final_max": is_last
            & (by_storage < 0)
            & is_at(self.storage, system.final_max[:, None]),
            "storage_min": (by_storage > 0) & is_at(self.storage, system.storage_min),
            "storage_max": is_at(self.storage, system.storage_max),  # spill holds it there too
        }
        slopes = {"inflow": pushed(self._extra_inflow), "initial": pushed(self._extra_initial)}
        for name, is_held in holds.items():
            slopes[name], by_storage = by_storage * is_held, by_storage * ~is_held
        for name in ("final_min", "final_max"):
            slopes[name] = slopes[name][:, -1]
        slopes["release_min"] = by_release.clip(min=0) * is_at(self.release, system.release_min)
        slopes["release_max"] = by_release.clip(max=0) * is_at(self.release, system.release_max)
        return slopes
