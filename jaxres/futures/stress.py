"""A rule under a grid of changes to the river, each through an ensemble of traces."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres.accounts import periods, series
from jaxres.arrays import Floats, present
from jaxres.errors import InputError, check_count, located, unknown
from jaxres.futures import inflows
from jaxres.futures.batch import Batch
from jaxres.futures.cases import Case, Measure, by_period, given_rule
from jaxres.futures.saving import Saved
from jaxres.io.problem_file import Source, reservoir_problem
from jaxres.model import limits, scaling
from jaxres.model.indices import has_failed
from jaxres.model.network.basin import Basin
from jaxres.model.network.system import System
from jaxres.model.objectives.objective import Objective
from jaxres.model.physics import Flows
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.select import where, within
from jaxres.model.sweeps import Rows, Visit, tabulate
from jaxres.model.worth import worth_of
from jaxres.pytree import static
from jaxres.results import stress as results
from jaxres.results.stress import Goal, StressResults
from jaxres.rules import operation
from jaxres.rules.ensembles import Ensemble
from jaxres.rules.fitting import whole_cost
from jaxres.rules.outline import on_calendar
from jaxres.rules.today import Today

_MOST_CELLS = 100_000


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Stress(StressResults, Saved):
    """What `stress` returns.

    Attributes:
        problem: The system as it is today, over the periods that were followed.
        axes: The scales of each quantity that was varied.
        figures: Each figure over the grid, as a mean of the traces, with an axis for each of
            `axes`. They are "objective", "delivered.PLACE", "reliability.PLACE", "storage.LAKE",
            "energy", "spill" and "missed".
        today: The same figures with nothing changed.
        traces: How many were followed in each cell.
        notes: Whatever was assumed.
    """


def stress(
    problem: Source,
    rule: Any,
    vary: Mapping[str, Sequence[float]],
    *,
    goals: str | Sequence[str] = (),
    ensemble: Any = None,
    traces: int = 50,
    trace_unit: str | None = None,
    years: int | None = None,
    seed: int = 0,
    device: str | None = None,
    memory: float | str | None = None,
    progress: bool = True,
) -> Stress:
    """Follow a rule over a grid of changes, such as less inflow and more demand.

    Args:
        problem: A built-in name, a problem file, a mapping of its keys, or a loaded problem.
        rule: "standard", a rule's file or folder, a `Rule` or a `Policy`.
        vary: The scales to try for each quantity, which is named as in a scenario's `scale`:
            "inflow", "demand", "evaporation", "price", "capacity", "farms.demand" and so on.
        goals: Such as "delivered.farms >= 0.95". The result says where each is lost.
        ensemble: None is the record itself. Or "bootstrap", "autoregressive", files of traces, or
            an array [trace, place, period].
        traces: How many to make, for those two generators.
        trace_unit: Of the files of traces.
        years: The length of each trace; by default that of the record.
        seed: For the generators.
        device: "cpu" or "gpu"; by default a GPU if JAX has one.
        memory: In GB, the most for the simulations that run at once.
        progress: Whether to show a bar.

    Examples:
        >>> import jaxres
        >>> grid = {"inflow": [0.6, 0.8, 1], "demand": [1, 1.2]}
        >>> jaxres.stress("gorganrood", "standard", grid).figures["objective"].shape
        (3, 2)
    """
    record = reservoir_problem(problem)
    given, axes = given_rule(record, rule), _axes(record, vary)
    calendar, found = inflows.over_years(
        record, Ensemble(ensemble, traces, trace_unit, None), years, seed
    )
    as_it_is, flows = on_calendar(record, calendar), by_period(record, found.traces)
    tally = _Tally.of(as_it_is)
    wanted = [_goal(text, tally.names(as_it_is)) for text in np.atleast_1d(goals).tolist()]
    cells = [dict(zip(axes, scales, strict=True)) for scales in product(*axes.values())]
    changes = [{}, *(scaling.factors_of(record, cell) for cell in cells)]

    def case_of(cell: Mapping[str, float], factors: scaling.Factors) -> Case:
        with located(", ".join(f"{key} × {scale:g}" for key, scale in cell.items()) or "as it is"):
            changed = scaling.scaled(record, factors)
        river, wetter = on_calendar(changed, calendar), factors.get(scaling.INFLOW)
        own = flows if wetter is None else flows * wetter[: flows.shape[1], None]
        return Case(river, given.on(changed), tally.on(river), own)

    sizes_vary = scaling.CAPACITY in changes[-1]
    with Batch(len(changes), device, memory, progress, sizes_vary) as batch:
        sums = batch.follow(map(case_of, [{}, *cells], changes), len(changes))
    today, *by_cell = (tally.figures(as_it_is, one) for one in sums)
    shape = tuple(map(len, axes.values()))
    doubts = dict.fromkeys(doubt for one in changes for doubt in scaling.doubts(record, one))
    return Stress(
        problem=as_it_is.with_inputs(*given.files, *found.files),
        notes=(*found.notes, *doubts, *batch.notes),
        axes=axes,
        figures={name: np.reshape([one[name] for one in by_cell], shape) for name in today},
        today=today,
        traces=flows.shape[-1],
        _goals=tuple(wanted),
        _rule=given.on(record).kind,
        _inflows=found.described,
        _devices=batch.devices,
    )


def _axes(record: ReservoirProblem, vary: Any) -> dict[str, tuple[float, ...]]:
    if not isinstance(vary, Mapping) or not vary:
        raise InputError('give the scales to try, by quantity, as in {"inflow": [0.8, 1]}')
    axes = {}
    for key, given in vary.items():
        scales = list(given) if np.ndim(given) else [given]
        for scale in scales:
            scaling.factors_of(record, {key: scale})
        if not scales or len(set(scales)) < len(scales):
            raise InputError(f"{key}: give one or more scales, and none of them twice")
        axes[key] = tuple(map(float, scales))
    check_count("the number of cells", math.prod(map(len, axes.values())), most=_MOST_CELLS)
    return axes


def _goal(text: Any, names: Sequence[str]) -> Goal:
    form = r"(.+?)\s*([<>])=?\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(%?)"
    if not (match := re.fullmatch(form, str(text).strip())):
        raise InputError(f'a goal is a figure and a limit, as in "energy >= 900", not {text!r}')
    figure, side, number, percent = match.groups()
    if figure not in names:
        raise unknown("figure", figure, names)
    limit, is_share = float(number) / (100 if percent else 1), results.is_share(figure)
    if is_share and not 0 <= limit <= 1:
        raise InputError(f"{figure} is a share, so write 0.95 or 95%, not {number}{percent}")
    if percent and not is_share:
        raise InputError(f"{figure} is no share, so its goal cannot be in per cent")
    return Goal(figure, side == ">", limit)


class _Tally(Measure):
    """Sums over the periods. The cost is the one that `score_policy` gives."""

    users: tuple[int, ...] = static()  # the places with a demand
    lakes: tuple[int, ...] = static()
    threshold: float = static()
    objective: Any = None
    miss_price: Any = None
    tolerance: Any = None
    system: System | None = None  # where the objective is no sum over periods

    @classmethod
    def of(cls, problem: ReservoirProblem) -> "_Tally":
        system = problem.system
        return cls(
            users=tuple(series.demanding(system)),
            lakes=tuple(series.lakes(system)),
            threshold=problem.labels.threshold,
        )

    def on(self, river: ReservoirProblem) -> "_Tally":
        objective: Objective = river.objective
        return self.replace(
            objective=objective,
            miss_price=worth_of(river).miss_price,
            tolerance=limits.tolerance(river.system),
            system=None if objective.separable else river.system,
        )

    @property
    def keeps_flows(self) -> bool:
        return self.system is not None

    def form(self, basin: Basin) -> Any:
        zero = np.zeros(1)
        users = Rows.filled(self.users, (zero,) * 4, basin.is_scanned)
        return (zero,) * 4, users, Rows.filled(self.lakes, zero, basin.is_scanned)

    def charge(self, today: Today, flows: Rows[Flows]) -> Any:
        def of_user(n: Visit[int]) -> tuple[Any, ...]:
            demand = present(today.place(n).demand) + today.zero
            met, asks = within(flows[n].release, 0, demand), demand > 0
            failed = asks & has_failed(met / where(asks, demand, 1), self.threshold)
            return met, demand, where(failed, 1, today.zero), where(asks, 1, today.zero)

        def summed(quantity: str) -> Any:
            def own(_: Any, flows: Flows) -> Any:
                return today.zero if (value := getattr(flows, quantity)) is None else value

            return operation.charged(today, flows, own)

        missed, is_scanned = operation.missed(today, flows), today.basin.is_scanned
        missed = where(missed > self.tolerance, missed, 0)
        cost = operation.charged(today, flows, self.objective.period_cost)
        return (
            (cost + self.miss_price * missed, missed, summed("energy"), summed("spill")),
            tabulate(of_user, self.users, is_scanned),
            tabulate(lambda n: flows[n].storage, self.lakes, is_scanned),
        )

    def whole(self, flows: Flows) -> Array:
        return whole_cost(present(self.system), self.objective, self.miss_price, flows)

    def joined(self, sums: Any, whole: Any) -> dict[str, Any]:
        (cost, missed, energy, spill), users, lakes = sums
        found = {"cost": cost if whole is None else cost + whole, "missed": missed}
        found |= {"energy": energy, "spill": spill}
        found["users"] = jnp.stack(users.whole(self.users)) if self.users else None
        found["lakes"] = lakes.whole(self.lakes) if self.lakes else None
        return found

    def names(self, problem: ReservoirProblem) -> list[str]:
        users, lakes = ([problem.names[n] for n in own] for own in (self.users, self.lakes))
        names = [
            f"{kind}.{user}" for kind in (results.DELIVERED, results.RELIABLE) for user in users
        ]
        names += [results.ENERGY] * (problem.system.plant is not None)
        names += [f"{results.STORAGE}.{lake}" for lake in lakes]
        return [results.OBJECTIVE, *names, results.SPILL, results.MISSED]

    def figures(self, problem: ReservoirProblem, sums: Mapping[str, Floats]) -> dict[str, float]:
        """In the order of `names`."""
        mean = {name: np.mean(x, -1) for name, x in sums.items() if x is not None}
        years, span = periods.span(problem.calendar)
        met, demand, failed, asking = mean.get("users", np.zeros((4, 0)))
        values = [
            problem.sign * mean["cost"],
            *np.divide(met, demand, out=np.ones(len(met)), where=demand > 0),
            *1 - failed / np.maximum(asking, 1),
            *[mean["energy"] / years / periods.energy_unit(span)[0]] * bool(problem.system.plant),
            *mean.get("lakes", np.zeros(0)) / problem.calendar.periods,
            mean["spill"] / years,
            mean["missed"] / years,
        ]
        return dict(zip(self.names(problem), map(float, values), strict=True))
