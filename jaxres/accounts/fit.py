"""A simulation beside what was recorded: how well they agree, and where the record cannot close."""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres._jax import platforms
from jaxres._jax.calls import jit_quickly
from jaxres.accounts import periods, series, units
from jaxres.arrays import Floats
from jaxres.deferred import pd
from jaxres.formatting import rounded
from jaxres.model import physics
from jaxres.model.network.system import System
from jaxres.model.physics import Flows
from jaxres.model.scheduling import ReservoirProblem

FIT, CLOSURE = "Fit to the record", "Balance of the record"
_CLOSES = 0.01  # of a lake's capacity: a period's balance may be out by this much
_WORST = 3  # of the periods that fail to close, those that are named


class Observed(NamedTuple):
    """At each period's end, [reservoir, period], and NaN where nothing was recorded."""

    storage: Floats  # from the level, where that is what was recorded
    level: Floats  # m

    @property
    def lakes(self) -> list[int]:
        return list(np.flatnonzero(~np.isnan(self.storage).all(1)).tolist())

    @property
    def by_level(self) -> list[int]:
        return list(np.flatnonzero(~np.isnan(self.level).all(1)).tolist())


def unexplained(system: System, flows: Flows, observed: Observed) -> Floats:
    """The recorded gain in storage in each period, less what the flows account for.

    Each period starts from the record, so no error is carried on. A full lake may have spilt.
    """
    lakes, river = len(observed.storage), system.river
    end = np.r_[observed.storage, np.zeros((len(river.places) - lakes, system.shape[1]))]
    start = np.c_[system.initial, end[:, :-1]]
    drawn = np.zeros(system.shape)
    np.add.at(drawn, np.array(river.source), np.asarray(flows.release))
    with platforms.on_host():
        lost = np.asarray(_losses(system, np.nan_to_num(start), np.nan_to_num(end)))
    gained = end - physics.remainder(start, np.asarray(flows.inflow), drawn, lost)
    is_full = end >= system.storage_max - _allowance(system)
    may_spill = is_full & (0 if system.spills is None else system.spills[:, None] > 0)
    return np.asarray(np.where(may_spill, np.maximum(gained, 0), gained)[:lakes])


@jit_quickly
def _losses(system: System, start: Array, end: Array) -> Array:
    lost = jax.vmap(physics.loss)(system.summarised(), start, end)
    return jnp.reshape(lost, (len(start), -1))


def _allowance(system: System) -> Floats:
    return np.asarray(_CLOSES * np.max(system.storage_max, 1, keepdims=True))


def fit(problem: ReservoirProblem, flows: Flows, observed: Observed) -> pd.DataFrame:
    system, rows = problem.system, {}
    gaps = unexplained(system, flows, observed)
    for n in observed.lakes:
        is_level, storage = n in observed.by_level, np.asarray(flows.storage[n])
        recorded = (observed.level if is_level else observed.storage)[n]
        errors = (series.level_at(system, n, storage) if is_level else storage) - recorded
        worst, spread = int(np.nanargmax(np.abs(errors))), np.nanvar(recorded)
        unclosed = np.flatnonzero(np.abs(gaps[n]) > _allowance(system)[n])
        rows[problem.names[n]] = {
            "quantity": "level" if is_level else "storage",
            "unit": "m" if is_level else problem.labels.volume_unit,
            "periods": int(np.isfinite(recorded).sum()),
            "nse": 1 - np.nanmean(errors**2) / spread if spread > 0 else np.nan,
            "bias": np.nanmean(errors),
            "largest_error": abs(errors[worst]),
            "when": periods.period_name(problem.calendar, worst),
            "unclosed": len(unclosed),
            "unexplained": np.nansum(gaps[n]),
        }
    return pd.DataFrame.from_dict(rows, "index").rename_axis("reservoir")


def unclosed(problem: ReservoirProblem, flows: Flows, observed: Observed) -> pd.DataFrame:
    """A row for each lake and period whose balance fails to close, the worst first."""
    gaps = unexplained(problem.system, flows, observed)
    lakes, when = np.nonzero(np.abs(gaps) > _allowance(problem.system)[: len(gaps)])
    names = [periods.period_name(problem.calendar, t) for t in when.tolist()]
    index = pd.MultiIndex.from_arrays(
        [[problem.names[n] for n in lakes], names], names=["reservoir", "period"]
    )
    table = pd.DataFrame({"unexplained": gaps[lakes, when]}, index)
    return table.sort_values("unexplained", key=abs, ascending=False, kind="stable")


def phrases(problem: ReservoirProblem, flows: Flows, observed: Observed) -> dict[str, list[str]]:
    fits, failing = fit(problem, flows, observed), unclosed(problem, flows, observed)
    unit, agreement, closure = problem.labels.volume_unit, [], []
    for name, row in fits.to_dict("index").items():
        own_unit, factor = units.of_quantity(problem, row["quantity"])
        bias, largest = (
            f"{rounded(row[x] * factor)} {own_unit}" for x in ("bias", "largest_error")
        )
        agreement.append(
            f"NSE {rounded(row['nse'], 3)} at {name}, for {row['quantity']} over "
            f"{row['periods']:,} periods; bias {bias}; largest error {largest} ({row['when']})"
        )
        own = failing[failing.index.get_level_values(0) == name]["unexplained"].head(_WORST)
        worst = (f"{when} ({rounded(x)} {unit})" for when, x in own.droplevel(0).items())
        closure.append(
            f"{row['unclosed']:,} periods at {name} are out by over {_CLOSES:.0%} of its capacity"
            + f", most of all {', '.join(worst)}" * bool(len(own))
            + f". In all, the record gains {rounded(row['unexplained'])} {unit} unexplained"
        )
    return {FIT: agreement, CLOSURE: closure}


def doubts(problem: ReservoirProblem, flows: Flows, observed: Observed) -> list[str]:
    system, unit, found = problem.system, problem.labels.volume_unit, []
    for n in observed.lakes:
        if gaps := np.isnan(observed.storage[n]).sum():
            found.append(f"{problem.names[n]} has no recorded number for {gaps:,} of the periods")
        is_above = observed.storage[n] > system.storage_max[n] + _allowance(system)[n]
        if is_above.any() and (spilt := float(np.sum(flows.spill[n]))) > 0:
            found.append(
                f"{problem.names[n]} was recorded above its storage.max in {is_above.sum():,} "
                f"periods, and the simulation spills {rounded(spilt)} {unit} beyond the given "
                "releases. If those include the spill, raise storage.max in a scenario"
            )
    return found
