"""The rule of each kind that acts as the standard one."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxres.arrays import Floats
from jaxres.errors import located, unknown
from jaxres.model.scheduling import ReservoirProblem
from jaxres.rules.allocation.catchments import feeding
from jaxres.rules.default_targets import by_season, targets_of
from jaxres.rules.kinds import KINDS, Rule, Tiers
from jaxres.rules.operation import run_on_host
from jaxres.rules.outline import Outline
from jaxres.rules.targets import SEASONS, Targets
from jaxres.rules.written import PlaceWriting

_USUAL_TIERS = (0.5, 0.3, 0.15)  # of the span


def standard_rule(
    problem: ReservoirProblem, kind: str = "standard", targets: Mapping[str, Any] | None = None
) -> Rule:
    """The rule that meets each target while water lasts.

    Args:
        problem: A reservoir system, from `jaxres.load`.
        kind: Another kind gives a rule of that kind, with the parameters at which it acts as the
            standard one.
        targets: What some places aim at, by name, as in `{"lake": "40 m3/s"}`.

    Examples:
        >>> import jaxres
        >>> from jaxres import policies
        >>> problem = jaxres.load("gorganrood")
        >>> policies.standard_rule(problem, "hedging").kind
        'hedging'
    """
    if kind not in KINDS:
        raise unknown("kind of rule", kind, KINDS)
    return of_kind(problem, kind, with_chosen(problem, targets_of(problem), targets))


def with_chosen(
    problem: ReservoirProblem, targets: Targets, chosen: Mapping[str, Any] | None
) -> Targets:
    """With a user's own for some places, and then with what the lakes keep."""
    for name, given in (chosen or {}).items():
        with located(f"the target of {name!r}"):
            targets = PlaceWriting(problem, name).with_target(targets, given)
    return with_held(problem, with_reserve(problem, targets))


def of_kind(problem: ReservoirProblem, kind: str, targets: Targets) -> Rule:
    system, rows = problem.system, targets.rows
    lowest, fullest = np.min(system.storage_min, 1), np.max(system.storage_max, 1)
    floor, span = (
        np.array([values[list(targets.watched[n])].sum() for n in rows])
        for values in (lowest, fullest - lowest)
    )
    local = np.mean(system.inflow, 1)
    flow = np.array([local[feeding(system.river, targets, n)].sum() for n in rows])
    fields = {"span": span, "flow": np.where(flow > 0, flow, system.volume_scale / SEASONS)}
    if KINDS[kind] is Tiers:
        levels = floor[:, None] + np.outer(span, _USUAL_TIERS)
        none = np.full((len(rows), SEASONS), np.inf)
        fields |= {"levels": levels[..., None].repeat(SEASONS, 2), "lower": -none, "upper": none}
    return KINDS[kind](parameters={}, targets=targets, **fields).as_standard()


def with_reserve(problem: ReservoirProblem, targets: Targets) -> Targets:
    """Each lake keeps what would have met the minimums through the record's driest spell."""
    system, lakes = problem.system, len(targets.reserve)
    rise = np.diff(system.storage_min[:lakes], prepend=system.storage_min[:lakes, :1])
    outline = Outline.of(problem)
    if not outline.minimums and not (rise > 0).any():
        return targets
    # With everything in reserve, the lakes release only what they must.
    everything = targets.without_spare().replace(
        reserve=np.full_like(targets.reserve, np.max(system.storage_max))
    )
    flows, owed = run_on_host(problem, of_kind(problem, "standard", everything))
    drawn = owed[:lakes] + flows.evaporation[:lakes] - flows.inflow[:lakes] + rise
    needed = _deepest_draw(drawn, (owed[:lakes] > 0) | (rise > 0), outline.year)
    return targets.replace(reserve=by_season(needed, problem.calendar.seasons, np.max))


def with_held(problem: ReservoirProblem, targets: Targets) -> Targets:
    """Each lake holds the most that it fell by in the record, when no spare water was used."""
    if not targets.sparing:
        return targets
    system, lakes = problem.system, len(targets.reserve)
    flows = run_on_host(problem, of_kind(problem, "standard", targets.without_spare()))[0]
    # Room, and not storage, so that a fall under a flood curve does not count.
    first_room = np.maximum(system.storage_max[:, 0] - system.initial, 0)
    room = np.c_[first_room, system.storage_max - flows.storage][:lakes]
    deepest = np.max(room - np.minimum.accumulate(room, 1), 1)
    # A period's needs are drawn beside its spare water.
    return targets.replace(held=deepest + np.maximum(np.diff(room).max(1), 0))


def _deepest_draw(drawn: Floats, is_due: Any, year: int) -> Floats:
    """The storage to end each period with, so that none that is due later runs short."""
    # The last year is followed by one like it.
    drawn, is_due = (np.c_[values, values[:, -year:]] for values in (drawn, is_due))
    needed = np.zeros(drawn.shape)
    for t in range(drawn.shape[1] - 1, 0, -1):
        matters = is_due[:, t] | (needed[:, t] > 0)
        needed[:, t - 1] = np.maximum(needed[:, t] + drawn[:, t], 0) * matters
    return needed[:, :-year]
