"""Operate a system by a rule.

The physics is the simulator's. The scan runs over periods with every dam inside it, because a rule
may look at all of today's storages.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxres import platforms
from jaxres.errors import InputError, check_count, unknown
from jaxres.io.schema import parse_moment
from jaxres.model import physics, power
from jaxres.model.physics import Flows
from jaxres.model.river import SEA
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.select import at_least, at_most, within
from jaxres.model.system import System
from jaxres.policies.rules import Rule, Seen
from jaxres.pytree import cast, take, to_host

MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"


class River(NamedTuple):
    """The water in a system between two periods, with an entry for each dam."""

    storage: tuple[Array, ...]  # [trace]
    travelling: tuple[Array, ...]  # [period of delay, trace], next to arrive first


def overflowing(system: System) -> System:
    """The system as a rule meets it: any dam overflows when full, and no end is planned for."""
    if system.branches is not None:
        raise InputError("rules are for trees of reservoirs, without junctions, links or spill_to")
    dams = system.shape[0]
    unlimited = np.full(dams, np.inf)
    return system.replace(
        spills=np.ones(dams), final_min=-unlimited, final_max=unlimited, minded=None
    )


def each_dam(system: System) -> tuple[System, ...]:
    """A summarised system's dams, one by one."""
    return tuple(take(system, n) for n in range(system.shape[0]))


def first_river(dams: Sequence[System], traces: int) -> River:
    zero = jnp.zeros(traces, dams[0].initial.dtype)
    travelling = (jnp.zeros((delay, traces), zero.dtype) for delay in dams[0].delay)
    return River(tuple(zero + dam.initial for dam in dams), tuple(travelling))


def at_period(dams: Sequence[System], period: Array) -> list[System]:
    return [dam.replace(**take(dam.series, period)) for dam in dams]


def _target(now: Sequence[System], n: int, storage: Array, mean_flow: Array) -> Array:
    """The dam's demand; else the flow that fills its plant; else a demand below; else its mean."""
    dam, target = now[n], mean_flow + jnp.zeros_like(storage)
    for below in dam.path(n)[:0:-1]:
        target = _or_demand(now[below], target)
    if dam.plant is not None:
        rate = power.per_volume(dam, power.head(dam, storage, storage, target))
        filling = power.capacity(dam) / jnp.where(rate > 0, rate, jnp.inf)
        if (most := power.turbine_limit(dam)) is not None:
            filling = at_most(filling, most)
        target = jnp.where(dam.plant.capacity > 0, filling, target)
    return _or_demand(dam, target)


def _or_demand(dam: System, target: Array) -> Array:
    if dam.demand is None or dam.peak_demand is None:
        return target
    return jnp.where(dam.peak_demand > 0, dam.demand, target)


def step(
    now: Sequence[System], rule: Rule, season: Array, river: River, local: Array
) -> tuple[River, list[Flows]]:
    """One period of every dam, given local inflows [reservoir, trace]."""
    pairs = zip(now, river.storage, strict=True)
    stored = jnp.stack([at_least(storage - dam.storage_min, 0) for dam, storage in pairs])
    inflows = [
        own if dam.in_transit is None else own + dam.in_transit
        for dam, own in zip(now, local, strict=True)
    ]
    travelling, flows = list(river.travelling), {}
    for n in now[0].order:
        dam, storage = now[n], river.storage[n]
        inflow = at_least(inflows[n], -storage)
        target = _target(now, n, storage, rule.flow[n])
        wanted = rule.release(n, Seen(season, stored, local, inflow, target))
        lost = physics.loss(dam, storage, dam.storage_min)
        spare = physics.remainder(storage, inflow, dam.storage_min, lost)
        release = at_most(within(wanted, *physics.release_limits(dam, storage)), at_least(spare, 0))
        water = physics.advance(dam, storage, jnp.zeros_like(storage), inflow, release)
        flows[n] = power.with_power(dam, storage, water)
        if (reach := dam.river.reaches[n]).to != SEA:
            queue = jnp.concatenate([travelling[n], physics.carried(dam, flows[n])[None]])
            inflows[reach.to], travelling[n] = inflows[reach.to] + queue[0], queue[1:]
    ordered = [flows[n] for n in sorted(flows)]
    return River(tuple(one.storage for one in ordered), tuple(travelling)), ordered


def record(system: System, rule: Rule, seasons: Any, inflow: Array) -> Flows:
    """The flows [reservoir, period, trace] under inflows [period, reservoir, trace]."""
    system, rule, seasons = cast((overflowing(system), rule, seasons), inflow.dtype)
    dams = each_dam(system.summarised())

    def period(river: River, t: Array) -> tuple[River, Flows]:
        river, flows = step(at_period(dams, t), rule, seasons[t], river, inflow[t])
        return river, jax.tree.map(lambda *rows: jnp.stack(rows), *flows)

    first = first_river(dams, inflow.shape[2])
    flows = platforms.default().scan(period, first, jnp.arange(len(inflow)))[1]
    by_reservoir: Flows = jax.tree.map(lambda rows: rows.swapaxes(0, 1), flows)
    return by_reservoir


def follow(problem: ReservoirProblem, rule: Rule) -> Flows:
    """What the rule does on the problem's own inflows. Pure: it can be differentiated."""
    inflow = jnp.asarray(problem.system.inflow).T[..., None]
    flows: Flows = _record(problem.system, rule, problem.calendar.seasons, inflow)
    return take(flows, (..., 0))


_record = jax.jit(record)


@jax.jit
def _decide(
    system: System, rule: Rule, period: Array, season: Array, storage: Array, inflow: Array
) -> Array:
    dams = each_dam(overflowing(system).replace(in_transit=None).summarised())
    river = first_river(dams, storage.shape[1])._replace(storage=tuple(storage))
    flows = step(at_period(dams, period), rule, season, river, inflow)[1]
    return jnp.stack([one.release for one in flows])


def find_period(problem: ReservoirProblem, when: Any, *, any_year: bool = False) -> int:
    """The period, from 0, that a date or a period's number names."""
    calendar = problem.calendar
    if calendar.start is None:
        if not str(when).isdigit():
            raise InputError(f"the problem has no dates, so give a period's number, not {when!r}")
        check_count("the period", int(when), 1, calendar.periods)
        return int(when) - 1
    # A bare year stands for its last day.
    moment = np.datetime64(parse_moment(f"{when}-12-31" if str(when).isdigit() else when))
    if not any_year and not calendar.edges[0] <= moment < calendar.edges[-1]:
        raise InputError(
            f"{when} is not between {calendar.describe(0)} "
            f"and {calendar.describe(calendar.periods - 1)}"
        )
    return int(calendar.like([moment])[0])


def apply_rule(
    problem: ReservoirProblem,
    rule: Rule,
    date: Any,
    storage: Mapping[str, float],
    inflow: Mapping[str, float],
) -> dict[str, float]:
    """Each dam's release for the period that holds `date`.

    `inflow` is what will reach a dam in the period, apart from what is released upstream in it.
    Beyond the problem's dates, demands and limits are its latest for that time of year.
    """
    period, system, names = find_period(problem, date, any_year=True), problem.system, problem.names
    for name in {*storage, *inflow} - set(names):
        raise unknown("reservoir", name, names)
    for n, name in enumerate(names):
        if name not in storage and system.storage_max[n].any():
            raise InputError(f"give the storage of {name!r}")
        if name not in inflow and system.inflow[n].any():
            raise InputError(f"give the inflow of {name!r}")
        if not 0 <= storage.get(name, 0) <= 1.2 * system.storage_max[n].max() or not np.isfinite(
            inflow.get(name, 0)
        ):
            raise InputError(
                f"{name!r} needs a finite inflow, and a storage from 0 to about "
                f"{system.storage_max[n].max():g} {problem.labels.volume_unit}"
            )
    state = np.array(
        [[[given.get(name, 0)] for name in names] for given in (storage, inflow)], float
    )
    with jax.enable_x64(True):
        release = to_host(_decide(system, rule, period, problem.calendar.seasons[period], *state))
    return dict(zip(names, release[:, 0].tolist(), strict=True))


def rule_table(
    problem: ReservoirProblem, rule: Rule, reservoir: str | None = None, levels: int = 6
) -> pd.DataFrame:
    """One dam's release by month and storage, at the month's mean inflow, with all dams as full."""
    system, seasons = problem.system, problem.calendar.seasons
    if reservoir is not None and reservoir not in problem.names:
        raise unknown("reservoir", reservoir, problem.names)
    n = 0 if reservoir is None else problem.names.index(reservoir)
    storage = np.linspace(system.storage_min.min(1), system.storage_max.max(1), levels, axis=1)
    rows = {}
    for season in np.unique(seasons):
        periods = np.flatnonzero(seasons == season)
        inflow = system.inflow[:, periods].mean(1, keepdims=True) + 0 * storage
        label = MONTHS.split()[season] if problem.calendar.start else str(season + 1)
        with jax.enable_x64(True):
            rows[label] = np.asarray(_decide(system, rule, periods[-1], season, storage, inflow))[n]
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="month"), storage[n])
    return table.rename_axis(columns="storage").loc[:, ~table.columns.duplicated()]
