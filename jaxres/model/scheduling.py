"""The problem of choosing every release of a system."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxres._jax import platforms
from jaxres._jax.calls import jit_quickly
from jaxres._jax.platforms import Platform
from jaxres.arrays import Costs, Floats, GoalCosts, Number, Positions, Schedules
from jaxres.errors import InputError, unknown
from jaxres.model import limits, own_checks, simulator
from jaxres.model.audit import TERM_TOLERANCE, Audit, audited
from jaxres.model.decoding import penalty
from jaxres.model.decoding.windows import Mode, Span
from jaxres.model.network.calendar import Calendar
from jaxres.model.network.place import Place
from jaxres.model.network.system import System
from jaxres.model.objectives.custom import Custom
from jaxres.model.objectives.objective import Objective, as_objective
from jaxres.model.physics import Flows
from jaxres.model.priorities import with_priorities
from jaxres.model.problem import Problem
from jaxres.model.select import at_least
from jaxres.model.simulator import operate
from jaxres.model.stepping.by_node import Simulation, run
from jaxres.model.stepping.preparing import ReadySystem, is_network, made_ready
from jaxres.model.stepping.trimming import summarised_on_host, trimmed_basin
from jaxres.model.stretches import splitting
from jaxres.model.stretches.cutting import Cutting, Layout
from jaxres.pytree import static, take, to_host

CONSTRAINTS = ("window", "penalty")


class ReservoirProblem(Problem):
    """A system and an objective. A point of the cube is [place, period], flattened."""

    system: System
    objective: Objective
    constraints: str = static("window")
    penalty_coefficient: Number = 40.0
    penalty_exponent: float = static(1)
    penalty_form: str = static("relative")
    # With 0, a search counts it as a breach when evaporation takes a dam below its minimum.
    excuse_drawdown: Number = 1.0

    def __post_init__(self) -> None:
        if self.constraints not in CONSTRAINTS:
            raise unknown("constraint handling", self.constraints, CONSTRAINTS)
        if self.penalty_form not in penalty.FORMS:
            raise unknown("penalty.form", self.penalty_form, penalty.FORMS)
        object.__setattr__(self, "objective", as_objective(self.objective))
        if not isinstance(self.system, System):
            raise InputError(f"system must be a jaxres.model.System, not {self.system!r:.60}")
        self.objective.check(self.system)
        object.__setattr__(self, "objective", with_priorities(self))

    @property
    def dimension(self) -> int:
        return self.system.shape[0] * self.system.shape[1]

    @property
    def maximise(self) -> bool:
        return self.objective.maximise

    @property
    def calendar(self) -> Calendar:
        return self.labels.calendar or Calendar(self.system.shape[1])

    @property
    def names(self) -> tuple[str, ...]:
        """Of the reservoirs, then the junctions, then the links."""
        return self.labels.reservoirs or tuple(str(n + 1) for n in range(self.system.shape[0]))

    @property
    def place_heading(self) -> str:
        """For a table's column of `names`."""
        return "place" if self.system.branches else "reservoir"

    @property
    def working_size(self) -> int:
        keeps_flows = is_network(self.system, self._mode) or not self.objective.separable
        return (14 if keeps_flows else 4) * self.dimension

    def evaluate_batch(self, points: Positions) -> tuple[Costs, Costs]:
        return self._evaluated(points, apart=False)

    def evaluate_terms(self, points: Positions) -> tuple[GoalCosts, Costs]:
        """`evaluate_batch` with each goal's own cost. A penalty is added to each."""
        return self._evaluated(points, apart=True)

    def _evaluated(self, points: Positions, apart: bool) -> tuple[Array, Costs]:
        ready = self._ready()
        control = self._controls(points.T.reshape(*self.system.shape, -1))
        _, cost, violation = self._scored(ready, control, self._mode, apart)
        if self.constraints == "penalty":
            charge = self.penalty_coefficient * (violation[:, None] if apart else violation)
            return cost + charge, jnp.zeros_like(violation)
        return cost, violation

    def _scored(
        self, ready: ReadySystem, control: Schedules, mode: Mode, apart: bool
    ) -> tuple[Simulation, Array, Costs]:
        """With the cost, or each goal's if they are kept `apart`, and the violation."""
        objective = self.objective
        charge = objective.period_values if apart else objective.period_cost
        form = dict.fromkeys(objective.by_period, 0) if apart else 0
        simulation, charged, violation = self._simulated(ready, control, mode, charge, form)
        if not objective.separable:
            whole = objective.whole_values if apart else objective.whole_cost
            rest, overrun = jax.vmap(partial(whole, ready.system), -1)(simulation.flows)
            charged = (charged | rest) if apart else (charged + rest)
            violation = violation + overrun
        costs = objective.goal_costs(objective.costs_apart(charged)) if apart else charged
        return simulation, costs, violation

    def _simulated(
        self,
        ready: ReadySystem,
        control: Schedules,
        mode: Mode,
        charge: Callable[[Place, Flows], Any],
        form: Any,
    ) -> tuple[Simulation, Any, Costs]:
        """With the sum of `charge`, which gives a tree like `form`, and the breaches."""
        penalised, shape = self.constraints == "penalty", (self.penalty_form, self.penalty_exponent)
        # In a network, water brings the rounding of the largest lake to the smallest junction.
        shared = ready.system.most_water if is_network(ready.system, mode) else None

        def tally(place: Place, start: Array, flows: Flows) -> tuple[Any, Array]:
            if penalised:
                breach = penalty.in_period(place, start, flows, *shape, in_tree=shared is None)
            else:
                breach = self._forced_breach(place, start, flows, shared)
            return charge(place, flows), breach

        simulation = run(ready, control, mode, tally, (form, 0))
        (charges, breaches), places = simulation.sums, take(ready.system, np.s_[:, None])
        missed = limits.final_breach(places, simulation.final)
        if penalised:
            at_end = penalty.charge(missed, places.final_min, places, *shape)
            if ready.system.river.reversibles:  # which windows keep by themselves
                both = limits.both_ways(ready.system.river, control)
                breaches += penalty.charge(both.sum(1), places.capacity, places, *shape).sum(0)
        else:
            stored = places.capacity if shared is None else shared
            at_end = limits.beyond_rounding(missed, stored, simulation.final)
        return simulation, charges, breaches + at_end.sum(0)

    def layout(self, length: int | None) -> Layout:
        if self.constraints == "penalty":
            raise InputError(
                "a search in stretches needs the window constraints, by which each stretch ends "
                "where the next begins. Leave out the penalty, or the stretches"
            )
        if type(self).evaluate_batch is not ReservoirProblem.evaluate_batch:
            return super().layout(length)
        self.objective.check_separable()
        return splitting.layout_of(self.system, length)

    def cutting(self, layout: Layout, apart: bool = False) -> Cutting:
        ready = self._ready()
        platform = replace(ready.platform, stores_limits=ready.platform.arranges_kernels)
        score = partial(self._scored, apart=apart)
        return splitting.Record(layout, ready.replace(platform=platform), score)

    def prepared(self, platform: Platform) -> Problem:
        if type(self) is not ReservoirProblem:  # a subclass may simulate another system
            return self
        system = summarised_on_host(self.system, self.objective)
        ready = ReadySystem.of(system, self._mode, platform)
        ready = ready.replace(basin=trimmed_basin(ready.basin))
        if self.constraints == "window":
            ready = to_host(_with_windows(ready, platform=platforms.CPU))
        box = to_host(self._box()) if self.constraints == "penalty" else None
        return _Prepared(**vars(self), ready=ready, box=box)

    def with_present_code(self) -> Self:
        problem = super().with_present_code()
        if self.system.own is not None:
            problem = problem.replace(system=own_checks.with_present_code(self.system))
        if self.objective.built_in:
            return problem
        return problem.replace(objective=self.objective.with_present_code(self.system))

    def unnarrowed(self) -> Self:
        """With windows that mind only each dam's own limits, which compile sooner."""
        return self.replace(system=self.system.unnarrowed())

    @property
    def _mode(self) -> Mode:
        return "fraction" if self.constraints == "window" else "release"

    def _ready(self) -> ReadySystem:
        return made_ready(self.objective.laid_on(self.system), self._mode)

    def _box(self) -> Span:
        return penalty.box(self.system)

    def _forced_breach(
        self, place: Place, start: Array, flows: Flows, shared: Array | None
    ) -> Array:
        broken = limits.search_breaches(place, start, flows, in_tree=shared is None)
        if place.has_losses:
            broken[limits.STORAGE_MIN] += (1 - self.excuse_drawdown) * flows.drawdown
        worst = reduce(at_least, broken.values())
        stored = place.capacity if shared is None else shared
        return limits.beyond_rounding(worst, stored, flows.release)

    def audit(self, control: ArrayLike, mode: Mode = "release") -> Audit:
        """Turn controls into releases, then simulate those afresh in float64 and check them."""
        found = audited(self.system, self.objective, control, mode)
        self.check_physics(found.flows)
        return found

    def check_physics(self, flows: Flows) -> None:
        """Refuse a user's function that gives what it may not, under these flows."""
        if self.system.own is not None:
            own_checks.check_schedule(self.system, flows, self.label, self.calendar)

    def audit_point(self, point: Floats) -> Audit:
        """The schedule that a point of the cube stands for, unrepaired."""
        if self.constraints == "window":
            return self.audit(point, "fraction")
        with platforms.on_host():
            least, most = to_host(self._box())
        return self.audit(least + np.reshape(point, self.system.shape) * (most - least))

    def rank(self, audit: Audit) -> tuple[float, float]:
        """Sorts schedules best first: feasible, and then cheap."""
        if not np.isfinite(audit.objective + audit.violation):
            return np.inf, np.inf
        return 0.0 if audit.feasible else audit.total_violation, self.sign * audit.objective

    def decode(self, points: ArrayLike) -> Array:
        """The releases [..., place, period] that points of the cube stand for."""
        control = jnp.reshape(points, (-1, self.dimension)).T.reshape(*self.system.shape, -1)
        release = operate(self.system, self._controls(control), self._mode).release
        return jnp.moveaxis(release, -1, 0).reshape(*jnp.shape(points)[:-1], *self.system.shape)

    def _controls(self, fraction: Schedules) -> Schedules:
        if self.constraints == "window":
            return fraction
        least, most = self._box()
        return fraction * (most - least)[..., None] + least[..., None]

    def encode(self, answer: ArrayLike) -> Floats:
        with platforms.on_host():
            release = np.asarray(answer, float)
            if self.constraints == "penalty":
                least, most = to_host(self._box())
            else:
                release, (least, most) = to_host(_in_windows(self.system, release))
        width = np.where(most > least, most - least, 1)
        return np.asarray(np.clip((release - least) / width, 0, 1).ravel())

    def describe_breach(self, breaches: Floats, tolerance: float) -> str:
        """The earliest broken limit, by place, period and key."""
        broken = np.argwhere(~(breaches <= tolerance).transpose(2, 1, 0))
        if not len(broken):
            return ""
        period, place, limit = broken[0].tolist()
        more = f" (and {len(broken) - 1} more)" if len(broken) > 1 else ""
        fault = (
            f"{self.label(place)}, {self.calendar.describe(period)}: "
            f"{limits.key_of(self.system, limit, place, period)} "
            f"is missed by {breaches[limit, place, period]:.6g} {self.labels.volume_unit}{more}"
        )
        outlets = self.system.river.outlets(self.system.river.source[place])
        causes = (limits.steep_minimum(self.system, n, self.label(n)) for n in outlets)
        return "; ".join([fault, *filter(None, causes)])

    def label(self, place: int) -> str:
        """Its kind and its name, for a message."""
        return f"{self.system.river.kind(place)} {self.names[place]!r}"

    def describe_fault(self, audit: Audit) -> str:
        """Why a schedule is infeasible; nothing if it is feasible."""
        if fault := self.describe_breach(audit.breaches, audit.tolerance):
            return fault
        for k in np.flatnonzero(audit.overruns > TERM_TOLERANCE):
            if k >= len(self.objective.terms):
                return "a goal is past its limit"
            name, limit = self.objective.names[k], self.objective.terms[k].limit
            return f"objective {name!r} is {audit.terms[k]:.8g}, past its limit of {limit:.8g}"
        for term, value in zip(self.objective.terms, audit.terms, strict=True):
            if isinstance(term, Custom) and not audit.feasible and not np.isfinite(value):
                return f"the objective is not a finite number, as {term.title} gives {value}"
        return "" if audit.feasible else "the objective is not a finite number"


class _Prepared(ReservoirProblem):
    ready: ReadySystem
    box: Span | None

    def _ready(self) -> ReadySystem:
        return self.ready

    def _box(self) -> Span:
        return self.box or super()._box()


_with_windows = jit_quickly(ReadySystem.with_windows)
_in_windows = jit_quickly(simulator.in_windows)
