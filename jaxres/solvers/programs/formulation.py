"""A reservoir problem as a program: the one description behind HiGHS, Clarabel and IPOPT.

It is linear but for a few *curved* quantities, and powers in the objective. A subclass says what
stands for those: a tangent, an envelope, or the thing itself. It also sets the `choices`.
"""

from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxres._jax import platforms
from jaxres._jax.calls import jit_quickly
from jaxres.arrays import Floats, Indices, Mask, present
from jaxres.model import physics, power
from jaxres.model.affine import Affine, Powers
from jaxres.model.decoding.windows import Span
from jaxres.model.network.place import Place
from jaxres.model.network.river import SEA
from jaxres.model.network.system import System
from jaxres.model.objectives.objective import Objective
from jaxres.model.physics import UNLIMITED, Flows
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.stepping.trimming import summarised_on_host
from jaxres.solvers.programs import paces
from jaxres.solvers.programs.choices import Choices, Output
from jaxres.solvers.programs.water import Water, storage_limits


class State(NamedTuple):
    """What a place's curved quantities depend on. Storages are those of its lake."""

    start: Any
    end: Any
    release: Any
    beside: Any  # all else that passes below its plant
    top_start: Any = None  # at a pump's destination, or in the lake that drowns a plant
    top_end: Any = None
    spill: Any = None  # where a reach has a loss


def curved(dam: Place, at: State) -> dict[str, Any]:
    """The quantities that need not be linear, for as many as the system has."""
    found = {}
    if dam.loss_varies:
        found["loss"] = physics.loss(dam, at.start, at.end)
    if at.spill is not None:
        found["reach loss"] = physics.reach_loss(dam, physics.entering(dam, at.release, at.spill))
    if dam.outlet_min is not None:
        found["least"] = physics.release_limits(dam.replace(release_min=0.0), at.start)[0]
    if dam.outlet_max is not None:
        found["most"] = physics.release_limits(dam.replace(release_max=np.inf), at.start)[1]
    if dam.steepest_fall is not None:
        found["fall"] = physics.steepest_fall(dam, at.start)
    if dam.surface is not None:
        found["level"] = physics.surface(dam, at.end)
    if dam.plant is not None:
        fall = power.head(dam, at.start, at.end, at.release + at.beside)
        if dam.plant.backwater is not None:
            fall = power.drowned(dam, fall, at.start, at.end, at.top_start, at.top_end)
        found["yield"] = power.per_volume(dam, fall)
        found["output"] = found["yield"] * at.release
        if dam.output_bends:
            found["yield"], found["output"] = _bent_output(dam, at.release, fall)
    if dam.pump is not None:
        rise = power.lift(dam, at.start, at.end, at.top_start, at.top_end)
        found["pumping"] = power.pumping_per_volume(dam, rise) * at.release
    return found


def _bent_output(dam: Place, release: Any, fall: Any) -> tuple[Any, Any]:
    """The yield at the turbines' limit, and the output, which goes on past that at this yield."""
    rate, most = power.per_volume(dam, fall), power.turbine_limit(dam)
    if most is not None:
        is_limited = (present(present(dam.plant).turbine_flow) < UNLIMITED) & (most > 0)
        full = jnp.where(is_limited, most, 1)
        rate = jnp.where(is_limited, power.output(dam, full, fall) / full, rate)
    turbined = power.turbined(dam, release)
    return rate, power.output(dam, turbined, fall) + rate * (release - turbined)


def _as_needed(system: System, objective: Objective) -> System:
    """Summarised and with the terms' data, but without what the objective makes no use of."""
    plant = system.plant if objective.uses("power") else None
    surface = system.surface if objective.uses("level") else None
    with platforms.on_host():
        return summarised_on_host(system.replace(plant=plant, surface=surface), objective)


class Formulation(Water):
    # A tangent can make power negative, where a plant that is all idle would then forbid the step.
    most_idle = np.inf

    def __init__(self, problem: ReservoirProblem, about: Flows | None = None) -> None:
        self.problem = problem
        system = _as_needed(problem.system, problem.objective)
        limits = Span(*storage_limits(system)), Span(system.release_min, system.release_max)
        super().__init__(system, *limits, about)
        self.far_ends = np.array([system.river.far_ends.get(n, SEA) for n in system.river.places])
        tops = self.storages_of(self.far_ends) if system.river.far_ends else ()
        self.lakes = self.storages_of(np.array(system.river.source))
        self.state = State(*self.lakes, self.release, self._beside(), *tops)
        if system.own_of("reach loss"):
            self.state = self.state._replace(spill=self.spill)
        self.choices = Choices(self, self.lakes)
        self.paced_rows: list[tuple[int, Indices]] = []  # each with its limit
        # By linear term with a limit: its row, and what the term is divided by there.
        self.limit_rows: dict[int, tuple[int, float]] = {}

    def _beside(self) -> Affine:
        system, places = self.system, self.system.river.places
        beside = physics.discharge(system.over_periods(), self.release * 0, self.spill)
        released = physics.passed_on(system, self.release)
        for plant in places:
            for way in system.river.beside(plant):
                carried = released * way.carries_release + self.spill * way.carries_spill
                beside += carried.of_places(np.full(len(places), way.place)) * self.among([plant])
        return beside

    def curve(self, name: str) -> Affine:
        """What stands for one of the `curved` quantities."""
        raise NotImplementedError

    def charge_powers(self, powers: Powers) -> None:
        raise NotImplementedError

    def limit_powers(self, powers: list[Powers], linear: Affine, most: float) -> None:
        """Hold the sum of all their entries, and of the one that is `linear`."""
        raise NotImplementedError

    def constrain_water(self) -> Indices:
        """The mass balance, whose rows it returns, and the limits that are no plain bounds."""
        system = self.system
        if self.state.spill is not None:
            own_reaches = list(system.river.reaches[: system.shape[0]])
            self.inflow -= self.sent(self.curve("reach loss"), own_reaches)
        self.choices.on_storage()
        rows = self.balance(self.choices.on_loss(self._loss()))
        if system.outlet_min is not None:
            room = (self.release - self.curve("least")) / self.unit
            self.constrain(room, 0, np.inf, system.outlet_min.is_given(0)[:, None])
        if system.outlet_max is not None:
            room = (self.curve("most") - self.release) / self.unit
            self.constrain(room, 0, np.inf, system.outlet_max.is_given(UNLIMITED)[:, None])
        if system.pump_capacity is not None:
            room = (system.pump_capacity - self.curve("pumping")) / (
                system.pump_capacity.max() or 1
            )
            self.constrain(room, 0, np.inf, self.among(system.river.branches.pumps))
        fall = None if system.steepest_fall is None else self.curve("fall")
        for limit, room, where in paces.rooms(self, system, fall):
            self.paced_rows.append((limit, self.constrain(room / self.unit, 0, np.inf, where)))
        return rows

    def _loss(self) -> Affine:
        system = self.system
        if system.loss_varies:
            return self.curve("loss")
        return Affine.fixed(np.zeros(system.shape)) + (
            0 if system.loss_volume is None else system.loss_volume
        )

    def add_objective(self, charged: bool = True, limited: bool = True) -> None:
        """The terms as the cost, and their limits as rows."""
        objective, costs = self.problem.objective, {}
        held = [goal for goal in objective.held or () if limited and goal.most != np.inf]
        for number, (term, aim) in enumerate(objective.with_aims(self.system)):
            is_limited = limited and term.limit is not None and np.isfinite(term.limit)
            is_charged = charged and not term.is_only_a_limit
            is_held = is_limited or any(number in goal.terms for goal in held)
            if not is_charged and (not is_held or term.function is not None):
                continue
            costs[number] = cost = term.in_program(self, aim) * term.sign
            if is_charged:
                self._charge(cost * objective.weights[number])
            if is_limited and (row := self._limit([cost], term.sign * float(present(term.limit)))):
                self.limit_rows[number] = row
        for goal in held:
            parts = [costs[k] * factor for k, factor in zip(goal.terms, goal.factors, strict=True)]
            self._limit(parts, float(present(goal.most)))

    def _limit(self, costs: list[Affine | Powers], most: float) -> tuple[int, float] | None:
        """On their sum. Where that is linear, it gives an entry of `limit_rows`."""
        size, linear, powers = max(abs(most), 1), Affine.fixed(np.zeros(1)), []
        for share in (cost * (1 / size) for cost in costs):
            if isinstance(share, Affine):
                linear += share.sum()
            elif share.exponent == 1:
                linear += (share.base * share.weight).sum()
            else:
                powers.append(share)
        if powers:
            self.limit_powers(powers, linear, most / size)
            return None
        return int(self.constrain(linear, -np.inf, most / size)[0]), size

    def _charge(self, cost: Affine | Powers) -> None:
        if isinstance(cost, Affine):
            self.charge(cost)
        else:
            self.charge_powers(cost)

    # What follows is what the terms draw on: see `Formulation` in the model's `term.py`.

    @property
    def level(self) -> Affine:
        return self.curve("level")

    @cached_property
    def capacity(self) -> Floats:
        return np.broadcast_to(power.capacity(self.system.over_periods()), self.system.shape)

    @cached_property
    def _per_mw(self) -> Floats:
        capacity = self.capacity
        return np.divide(1, capacity, out=np.zeros(capacity.shape), where=capacity > 0)

    @cached_property
    def turbine_limit(self) -> Floats:
        system = self.system.over_periods()
        if (most := power.turbine_limit(system)) is None:
            return np.full(system.shape, np.inf)
        return np.where(present(present(system.plant).turbine_flow) < UNLIMITED, most, np.inf)

    @cached_property
    def idles(self) -> Indices:
        """The variables of `idle`."""
        made = 0 if self.about is None else np.maximum(present(self.about.power), 0)
        has_plant = self.capacity > 0
        idles = self.variables(0, self.most_idle, 1 - made * self._per_mw, has_plant)
        idle, limited = Affine.of(idles), has_plant & np.isfinite(self.turbine_limit)
        self.constrain(idle + self.curve("output") * self._per_mw, 1, np.inf, has_plant)
        if limited.any():
            most = self.curve("yield") * np.where(limited, self.turbine_limit, 0)
            self.constrain(idle + most * self._per_mw, 1, np.inf, limited)
        self.choices.on_pools(idle)
        return idles

    @property
    def idle(self) -> Affine:
        return Affine.of(self.idles)

    @property
    def power(self) -> Affine:
        made = (1 - self.idle) * self.capacity
        return made if self.system.pump is None else made - self.curve("pumping")

    @cached_property
    def best_yield(self) -> Floats:
        """MW for each volume unit, from a full lake."""
        with platforms.on_host():
            return np.asarray(_best_yield(self.system))

    def hold_power(self, where: Mask) -> None:
        if (where := where & (self.capacity > 0)).any():
            rate = self.best_yield * self._per_mw
            top = np.minimum(1, rate * np.where(rate > 0, self.turbine_limit, 0))
            output = Output(self.curve("output") * self._per_mw, rate, top)
            self.choices.on_power(self.idle, output, where)

    def excess(self, *sides: Affine, exponent: float, where: Mask | bool) -> Powers:
        now = np.max([np.zeros(self.system.shape), *(side.at(self.guess) for side in sides)], 0)
        # A square is least at 0 in any case, and the solver is more exact without the bound.
        least, most = -np.inf if exponent == 2 else 0, np.inf
        if exponent < 1:  # which is bounded by its chord
            most = np.max([np.zeros(self.system.shape), *(self.extent(one)[1] for one in sides)], 0)
        base = Affine.of(self.variables(least, most, now, where))
        for side in sides:
            self.constrain(base - side, 0, np.inf, where)
        return Powers(base, exponent)

    def distance(self, gap: Affine, exponent: float, where: Mask | bool) -> Powers:
        if exponent != 2:
            return self.excess(gap, -gap, exponent=exponent, where=where)
        base = Affine.of(self.variables(-np.inf, np.inf, gap.at(self.guess), where))
        self.constrain(base - gap, 0, 0, where)
        return Powers(base, exponent)

    def least(self, values: Affine) -> Affine:
        size = float(np.abs(values.constant).max()) or 1.0
        (number,) = self.variables(-np.inf, np.inf, [values.at(self.guess).min() / size])
        self.constrain(values / size - Affine.of(np.full(values.shape, number)), 0, np.inf)
        return Affine.of(np.array([number])) * size


@jit_quickly
def _best_yield(system: System) -> Any:
    def of(dam: Place) -> Any:
        no_flow = 0 * dam.inflow
        return power.per_volume(dam, power.head(dam, dam.capacity, dam.capacity, no_flow))

    return jax.vmap(of)(system)
