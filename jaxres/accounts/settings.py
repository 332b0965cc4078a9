"""How a river is run, in words: its priorities, licences, ramps, shares, routing and the like."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxres.arrays import Numbers, present
from jaxres.formatting import percent, rounded
from jaxres.model import limits, pacing
from jaxres.model.network.river import Reach
from jaxres.model.scheduling import ReservoirProblem
from jaxres.pytree import take

_SHOWN = 4  # shares of a response


class Setting(NamedTuple):
    place: int
    key: str  # in a problem file
    text: str
    mark: str  # for a drawing


def settings(problem: ReservoirProblem) -> list[Setting]:
    parts = (_of_flows, _of_paces, _of_lakes, _of_machines)
    return sorted((one for part in parts for one in part(problem)), key=lambda one: one.place)


def marks_by_place(problem: ReservoirProblem) -> dict[int, list[str]]:
    found: dict[int, dict[str, None]] = {}
    for one in settings(problem):
        found.setdefault(one.place, {})[one.mark] = None
    return {n: list(filter(None, marks)) for n, marks in found.items()}


def travel_mark(reach: Reach) -> str:
    """Empty where water arrives at once."""
    kind = "routed" if len(reach.response) > 2 else "delay"
    return f"{kind} {reach.mean_delay:.4g}" * bool(reach.longest)


def _span(values: Numbers) -> str:
    return " to ".join(dict.fromkeys(rounded(float(x)) for x in (np.min(values), np.max(values))))


def _of_flows(problem: ReservoirProblem) -> Iterator[Setting]:
    system, river = problem.system, problem.system.river
    for rank, places in system.by_priority.items():
        yield from (Setting(n, "priority", str(rank), f"priority {rank}") for n in places)
    for n in river.shared:
        share = f"{100 * present(system.share)[n]:.4g}%"
        source = problem.names[river.source[n]]
        yield Setting(n, "share", f"{share} of all that leaves {source}", f"share {share}")
    for reach in (one for one in river.reaches if one.is_spread):
        shares = ", ".join(percent(share, 1) for share in reach.response[:_SHOWN])
        more = ", ..." * (len(reach.response) > _SHOWN)
        first = f"after {reach.delay} period{'s' * (reach.delay > 1)}" if reach.delay else "at once"
        key = "routing" if reach.carries_release else "spill_delay"
        yield Setting(reach.place, key, f"{shares}{more} a period, starting {first}", "")


def _of_paces(problem: ReservoirProblem) -> Iterator[Setting]:
    system, unit = problem.system, problem.labels.volume_unit
    for limit, side in ((limits.RAMP_UP, "up"), (limits.RAMP_DOWN, "down")):
        for n in limits.places_with(system, limit):
            before = float(present(present(system.memory).release)[n])
            start = f"from {rounded(before)}" if pacing.is_known(before) else "the first is free"
            text = f"{_span(getattr(system.ramp, side)[n])} {unit} a period; {start}"
            yield Setting(n, limits.key_of(system, limit, n, 0), text, "ramp")
    for n, count in system.licensed.items():
        for k, licence in enumerate(present(system.licences)[:count]):
            renewals, used = (
                np.flatnonzero(licence.renews[n, 1:]),
                present(system.memory).used[k][n],
            )
            text = (
                f"{_span(licence.most[n])} {unit}, with {rounded(float(used))} used at the start; "
            )
            if len(renewals):
                text += f"renewed {len(renewals):,} time{'s' * (len(renewals) > 1)}, first in "
            text += problem.calendar.describe(renewals[0] + 1) if len(renewals) else "never renewed"
            yield Setting(n, limits.key_of(system, limits.LICENCE, n, 0), text, "licence")


def _of_lakes(problem: ReservoirProblem) -> Iterator[Setting]:
    system, unit = problem.system, problem.labels.volume_unit
    storages = np.linspace(np.min(system.storage_min, 1), np.max(system.storage_max, 1), axis=1)
    for n in limits.places_with(system, limits.FALL):
        falls = take(present(system.steepest_fall), n).on_host(storages[n])
        yield Setting(n, "storage.ramp.down", f"{_span(falls)} {unit} a period", "slow fall")
    for n in np.flatnonzero(system.seepage.is_given(0)).tolist() if system.seepage else ():
        rates = take(present(system.seepage), n).on_host(storages[n])
        measure = f"{unit} a period" if system.flow_rate is None else "m3/s"
        yield Setting(n, "seepage", f"{_span(rates)} {measure}", "seepage")


def _of_machines(problem: ReservoirProblem) -> Iterator[Setting]:
    plant, river, names = problem.system.plant, problem.system.river, problem.names
    for n, lake in river.backwaters.items():
        yield Setting(n, "plant.backwater", f"never below the level of {names[lake]}", "backwater")
    for n, own in river.reversibles.items():
        yield Setting(
            n, "pump.reversible", f"one machine with the plant of {names[own]}", "reversible"
        )
    for by in ("flow", "head") if plant else ():
        if (curve := getattr(plant, f"by_{by}")) is not None:
            for n in np.flatnonzero(curve.is_given(1)).tolist():
                text = f"{_span(curve.y[n] * present(plant).efficiency[n])}, by {by}"
                yield Setting(n, "plant.efficiency", text, "")
