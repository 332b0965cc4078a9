"""The problem of choosing every release of a system."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres import platforms
from jaxres.errors import InputError, unknown
from jaxres.model import limits, simulator, windows
from jaxres.model.calendar import Calendar
from jaxres.model.network import grouped
from jaxres.model.objectives import Objective, as_objective, raised
from jaxres.model.physics import Flows
from jaxres.model.problem import Problem
from jaxres.model.select import at_least
from jaxres.model.simulator import Course, Mode, operate
from jaxres.model.system import System
from jaxres.model.trimming import summarised_on_host, trimmed
from jaxres.platforms import Platform
from jaxres.pytree import Floats, cast, static, take, to_host

CONSTRAINTS = ("window", "penalty")
PENALTY_FORMS = ("relative", "absolute")


class Audit(NamedTuple):
    """One schedule, simulated in float64 and held against every limit."""

    flows: Flows
    objective: float
    breaches: Floats  # [limit, reservoir, period]
    tolerance: float

    @property
    def violation(self) -> float:
        return float(self.breaches.max())

    @property
    def feasible(self) -> bool:
        return self.violation <= self.tolerance and bool(np.isfinite(self.objective))

    @property
    def drawn_down(self) -> bool:
        return bool(self.flows.drawdown.max() > self.tolerance)


class ReservoirProblem(Problem):
    """A system and an objective. A point of the cube is [reservoir, period], flattened."""

    system: System
    objective: Objective
    constraints: str = static("window")
    penalty_coefficient: Any = 40.0
    penalty_exponent: float = static(1)
    penalty_form: str = static("relative")
    # 0 makes the search keep water for evaporation, where that is known to be possible.
    excuse_drawdown: Any = 1.0

    def __post_init__(self) -> None:
        if self.constraints not in CONSTRAINTS:
            raise unknown("constraint handling", self.constraints, CONSTRAINTS)
        if self.penalty_form not in PENALTY_FORMS:
            raise unknown("penalty.form", self.penalty_form, PENALTY_FORMS)
        object.__setattr__(self, "objective", as_objective(self.objective))
        if not isinstance(self.system, System):
            raise InputError(f"system must be a jaxres.model.System, not {self.system!r:.60}")
        self.objective.check(self.system)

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
        return self.labels.reservoirs or tuple(str(n + 1) for n in range(self.system.shape[0]))

    @property
    def working_size(self) -> int:
        return (4 if self.objective.separable else 14) * self.dimension

    def evaluate_batch(self, points: Array) -> tuple[Array, Array]:
        control = self._controls(points.T.reshape(*self.system.shape, -1))
        course, penalised = self._course(), self.constraints == "penalty"

        def tally(dam: System, start: Array, flows: Flows) -> tuple[Array, Array]:
            breach = self._penalty if penalised else self._forced_breach
            return self.objective.period_cost(dam, flows), breach(dam, start, flows)

        flows, final, (costs, breaches) = simulator.run(course, control, self._mode, tally)
        cost = costs.sum(0)
        if not self.objective.separable:
            cost += jax.vmap(self.objective.custom_cost, in_axes=-1)(flows)
        dams = take(course.system, np.s_[:, None])
        missed = limits.final_breach(dams, final)
        if penalised:
            breaches += self._charge(missed, dams.final_min, dams)
            return cost + self.penalty_coefficient * breaches.sum(0), jnp.zeros_like(cost)
        return cost, (breaches + _beyond_rounding(missed, dams, final)).sum(0)

    def prepared(self, platform: Platform) -> Problem:
        if type(self) is not ReservoirProblem:  # a subclass may simulate another system
            return self
        system = summarised_on_host(self.system)
        groups = [one.replace(dams=trimmed(one.dams)) for one in grouped(system, platform)]
        ready = to_host(_made_ready(tuple(groups), self._mode, platforms.CPU))
        course = Course(platform=platform, system=system, groups=ready)
        box = to_host(self._release_range()) if self.constraints == "penalty" else None
        return _Prepared(**vars(self), course=course, box=box)

    @property
    def _mode(self) -> Mode:
        return "fraction" if self.constraints == "window" else "release"

    def _course(self) -> Course:
        return simulator.set_out(self.system, self._mode)

    def _forced_breach(self, dam: System, start: Array, flows: Flows) -> Array:
        """A window keeps the release limits, so only storage can be forced out of its own."""
        below, above, *_ = limits.period_breaches(dam, start, flows)
        if dam.has_losses:
            below += (1 - self.excuse_drawdown) * flows.drawdown
        return _beyond_rounding(at_least(below, above), dam, flows.release)

    def _penalty(self, dam: System, start: Array, flows: Flows) -> Array:
        broken = limits.period_breaches(dam, start, flows)
        sizes = (dam.storage_min, dam.storage_max, dam.release_min, dam.release_max)
        # The search box already keeps release limits that do not depend on storage.
        count = 2 if dam.outlet_min is None and dam.outlet_max is None else 4
        terms = [self._charge(broken[k], sizes[k], dam) for k in range(count)]
        return sum(terms[1:], terms[0])

    def _charge(self, breach: Array, limit: Array, dam: System) -> Array:
        """violation^n, or (violation / the limit)^n with the capacity for a limit of 0 or none."""
        if self.penalty_form == "absolute":
            return raised(at_least(breach, 0), self.penalty_exponent)
        fallback = jnp.where(dam.capacity > 0, dam.capacity, 1)
        size = jnp.where((limit > 0) & jnp.isfinite(limit), limit, fallback)
        return raised(at_least(breach, 0) / size, self.penalty_exponent)

    def _release_range(self) -> tuple[Array, Array]:
        """The box of raw releases. Without a maximum, all the water that there could be."""
        system = self.system.summarised()
        most_water = system.capacity.sum() + jnp.max(system.supplied, axis=1).sum()
        most = jnp.where(jnp.isfinite(system.release_max), system.release_max, most_water)
        return jnp.asarray(system.release_min), most

    def audit(self, control: Any, mode: Mode = "release") -> Audit:
        """Turn controls into releases, then simulate those afresh in float64 and check them."""
        with jax.enable_x64(True), platforms.on_host():
            control = np.asarray(control, float).reshape(self.system.shape)
            if mode != "release":
                control = _releases(self.system, control, mode)
            flows, objective, breaches = to_host(_audit(self.system, self.objective, control))
        return Audit(flows, float(objective), breaches, limits.tolerance(self.system))

    def audit_point(self, point: Any) -> Audit:
        """The schedule that a point of the cube stands for, unrepaired."""
        if self.constraints == "window":
            return self.audit(point, "fraction")
        with jax.enable_x64(True), platforms.on_host():
            least, most = to_host(self._release_range())
        return self.audit(least + np.reshape(point, self.system.shape) * (most - least))

    def rank(self, audit: Audit) -> tuple[float, float, float]:
        """Sorts schedules best first: feasible, then above the minimum storage, then cheap."""
        if not np.isfinite(audit.objective + audit.violation):
            return np.inf, np.inf, np.inf
        dips = float(audit.flows.drawdown.sum()) if audit.drawn_down else 0.0
        broken = 0.0 if audit.feasible else float(audit.breaches.sum())
        return broken, float(f"{dips:.5g}"), self.sign * audit.objective

    def decode(self, points: Any) -> Array:
        """The releases [..., reservoir, period] that points of the cube stand for."""
        control = jnp.reshape(points, (-1, self.dimension)).T.reshape(*self.system.shape, -1)
        release = operate(self.system, self._controls(control), self._mode).release
        return jnp.moveaxis(release, -1, 0).reshape(*jnp.shape(points)[:-1], *self.system.shape)

    def _controls(self, fraction: Array) -> Array:
        if self.constraints == "window":
            return fraction
        least, most = self._release_range()
        return least[..., None] + fraction * (most - least)[..., None]

    def encode(self, answer: Any) -> Floats:
        with jax.enable_x64(True), platforms.on_host():
            release = np.asarray(answer, float)
            if self.constraints == "penalty":
                least, most = to_host(self._release_range())
            else:
                release, least, most = to_host(_windows(self.system, release))
        width = np.where(most > least, most - least, 1)
        return np.asarray(np.clip((release - least) / width, 0, 1).ravel())

    def describe_breach(self, breaches: Floats, tolerance: float) -> str:
        """The earliest broken limit, by reservoir, period and key."""
        broken = np.argwhere(~(breaches <= tolerance).transpose(2, 1, 0))
        if not len(broken):
            return ""
        period, reservoir, limit = broken[0]
        more = f" (and {len(broken) - 1} more)" if len(broken) > 1 else ""
        return (
            f"reservoir {self.names[reservoir]!r}, {self.calendar.describe(int(period))}: "
            f"{limits.LIMITS[limit]} is missed by {breaches[limit, reservoir, period]:.6g} "
            f"{self.labels.volume_unit}{more}"
        )


class _Prepared(ReservoirProblem):
    course: Course
    box: tuple[Array, Array] | None

    def _course(self) -> Course:
        return self.course

    def _release_range(self) -> tuple[Array, Array]:
        return self.box or super()._release_range()


_made_ready = jax.jit(simulator.made_ready, static_argnums=(1, 2))


def _beyond_rounding(breach: Array, dam: System, volume: Array) -> Array:
    """A storage placed on the edge of its window lands a few last digits to either side."""
    rounding = 8 * jnp.finfo(breach.dtype).eps * (dam.capacity + jnp.abs(volume))
    return at_least(breach - rounding, 0)


@partial(jax.jit, static_argnames="mode")
def _releases(system: System, control: Array, mode: Mode) -> Any:
    return operate(system, control, mode).release


@jax.jit
def _audit(system: System, objective: Objective, release: Array) -> tuple[Flows, Array, Any]:
    flows = operate(system, release, "release")
    return flows, objective(system, flows), limits.breaches(system, flows)


@jax.jit
def _windows(system: System, release: Array) -> tuple[Array, Array, Array]:
    """Releases moved into their windows, and the two edges of each window."""
    flows = operate(system, release, "repair")
    system = cast(system, release.dtype).summarised()

    def edges(dam: System, start: Array, inflow: Array) -> tuple[Array, Array]:
        window = windows.storage_windows(dam, windows.tabulate_limits(dam), inflow, platforms.CPU)
        return windows.release_window(dam, start, inflow, window.T)

    return flows.release, *jax.vmap(edges)(system, limits.starts(system, flows), flows.inflow)
