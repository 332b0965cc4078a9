"""The program that a predictive rule solves in each period."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxres.arrays import Floats, present
from jaxres.model.affine import ABSENT, Affine, Powers
from jaxres.model.network.system import System
from jaxres.model.physics import Flows
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.select import is_limit
from jaxres.solvers.backends.dispatch import optimum
from jaxres.solvers.backends.program import side_by_side
from jaxres.solvers.programs import paces
from jaxres.solvers.programs.linearised import Linearised

# Over the whole horizon. Where the forecast sees no difference, a sure gain comes first.
_DISCOUNT = 0.01
_THRIFT = 1e-6  # of a unit's worth, over the whole horizon
_TRACE = 1e-7  # of the largest volume


class Outlook(NamedTuple):
    """What a plan weighs besides the objective."""

    values: Floats  # [reservoir, band], of water that is left at the end
    reserve: Floats  # [reservoir, period], above the minimum
    most_now: Floats  # [place], for this period's flows
    unit_worth: float  # the most that a unit can gain
    miss_price: float
    is_certain: bool


class Horizon(Linearised):
    """It is tangent to the problem at the flows `about`, which the standard rule would give.

    If it `gives_way`, limits may be missed at a price.
    """

    def __init__(
        self, problem: ReservoirProblem, about: Flows, outlook: Outlook, gives_way: bool
    ) -> None:
        written, periods = problem.system, problem.system.shape[1]
        self._discount = 1 - _DISCOUNT * (not outlook.is_certain) * np.arange(periods + 1) / periods
        super().__init__(_loosened(problem) if gives_way else problem, about, free_spill=True)
        self.add_objective(limited=False)
        self.narrow(self.releases[:, 0], upper=outlook.most_now / self.unit)
        lakes = len(outlook.values)
        floor, full = (np.asarray(edge) for edge in (written.storage_min, written.storage_max))
        if gives_way:
            price = outlook.miss_price
            self._wish_for(self.release - written.release_min, written.release_min > 0, price)
            self._wish_for(self.storage - floor, floor > 0, price)
            self._wish_for(-self.storage + full, (full > 0) & np.isinf(self.crest), price)
            for room in paces.rooms(self, written):
                self._wish_for(room.volume, room.where, price)
            is_capped = self.among(written.river.junctions) & np.isfinite(written.release_max)
            self._wish_for(
                -self.release + np.where(is_capped, written.release_max, 0), is_capped, price
            )
        else:
            could_hold = np.asarray(written.initial)[:, None] + np.cumsum(about.inflow, 1)
            is_out_of_reach = (could_hold < self.crest) & (np.asarray(about.spill) <= 0)
            self.narrow(self.spills, upper=np.where(is_out_of_reach, 0, np.inf))
        reserve = np.zeros(written.shape)
        reserve[:lakes] = outlook.reserve
        self._wish_for(
            self.storage - np.minimum(floor + reserve, full), reserve > 0, outlook.unit_worth
        )
        self._value_the_end(outlook.values, floor, full)
        if not all(term.is_separable for term in problem.objective.terms):
            # Such a term gives water no value, so the plan keeps as much as the standard rule.
            is_last = (np.arange(periods) == periods - 1) & (full > 0)
            self._wish_for(self.storage - about.storage, is_last, outlook.unit_worth)
        # All else equal, water is kept, and spilt only where the standard rule spills too.
        waste = self.release + self.spill * np.where(about.spill > 0, 0.0, 2.0)
        self.charge((waste / 4 - self.storage) * (_THRIFT * outlook.unit_worth / periods))

    def _charge(self, cost: Affine | Powers) -> None:
        is_by_period = (cost if isinstance(cost, Affine) else cost.base).shape == self.system.shape
        super()._charge(cost * self._discount[:-1] if is_by_period else cost)

    def _wish_for(self, room: Affine, where: object, price: float) -> None:
        """Charge for each unit by which `room` is negative."""
        if np.any(np.asarray(where)):
            lacking = self.volumes(0, np.inf, where)
            self.at_least(room + lacking, 0, where)
            self.charge(lacking * (price * self._discount[:-1]))

    def _value_the_end(self, values: Floats, floor: Floats, full: Floats) -> None:
        (lakes, bands), periods = values.shape, self.system.shape[1]
        span = (full - floor)[:lakes, -1:]
        least, most = np.zeros(values.shape), np.repeat(span / bands / self.unit, bands, 1)
        least[:, 0], most[:, -1] = -np.inf, np.inf  # a lake may lie outside its limits
        parts = self.in_volumes(self.variables(least, most, np.zeros(values.shape), span > 0))
        left = self.storage.taken(np.arange(1, lakes + 1) * periods - 1) - floor[:lakes, -1]
        in_bands = parts.moved(np.arange(lakes)[:, None], (lakes,))
        self.constrain((left - in_bands) / self.unit, 0, 0, span[:, 0] > 0)
        self.charge(parts * (-values * self._discount[-1]))


def _loosened(problem: ReservoirProblem) -> ReservoirProblem:
    """Without the limits that a drought or a flood could make impossible."""
    system, places = problem.system, np.array(problem.system.river.places)[:, None]
    spills = np.zeros(len(places)) if system.spills is None else np.asarray(system.spills)
    may_overtop = np.isin(places, system.river.reservoirs) & (spills[:, None] == 0)
    loose = system.unpaced().replace(
        storage_min=0 * system.storage_min,
        storage_max=system.storage_max + may_overtop * 10 * system.volume_scale,
        release_min=0 * system.release_min,
        release_max=np.where(np.isin(places, system.river.junctions), np.inf, system.release_max),
        outlet_min=None,
    )
    return problem.replace(system=loose)


def sparing_licences(problem: ReservoirProblem, beyond: System) -> ReservoirProblem:
    """A plan gets only its part, by the demands, of a licence that runs on `beyond` it."""
    system, licences = problem.system, []
    for licence, later, used in zip(
        present(system.licences), present(beyond.licences), present(system.memory).used, strict=True
    ):
        term = np.cumsum(licence.renews, 1)
        is_last, is_rest = term == term[:, -1:], np.cumsum(later.renews, 1) == 0
        inside, outside = (_needs(system) * is_last).sum(1), (_needs(beyond) * is_rest).sum(1)
        left = np.maximum(licence.most[:, -1] - used * (term[:, -1] == 0), 0)
        kept = left * outside / (inside + outside) * is_limit(left)
        licences.append(licence.replace(most=licence.most - kept[:, None] * is_last))
    return problem.replace(system=system.replace(licences=tuple(licences)))


def _needs(system: System) -> Floats:
    """Where there are none, all periods count alike."""
    demand = 0 if system.demand is None else system.demand
    return np.asarray(np.maximum(np.maximum(system.release_min, demand), 1e-12))


def first_flows(members: Sequence[Horizon]) -> Floats | None:
    """This period's flows, which are best on average if each member's later ones suit it alone."""
    first = members[0]
    decided = np.array(first.system.river.choices)
    program, offsets = side_by_side(members)
    program.is_one_of_many = True
    shared = first.in_volumes(first.releases[decided, 0])
    for member, offset in zip(members[1:], offsets[1:], strict=True):
        own = member.releases[decided, 0]
        program.constrain(
            (member.in_volumes(np.where(own == ABSENT, own, own + offset)) - shared) / first.unit,
            0,
            0,
        )
    flows, crest, trace = None, first.crest[:, 0], _TRACE * first.unit
    while (found := optimum(program)) is not None:
        flows = first.release.at(found.values)[:, 0]
        spill, storage = (one.at(found.values)[:, 0] for one in (first.spill, first.storage))
        if not (is_early := (spill > trace) & (storage < crest - trace)).any():
            break
        # Later periods may spill at any level, but this one is to be carried out.
        fills = is_early & (storage + spill > crest)
        for member, offset in zip(members, offsets, strict=True):
            program.narrow(member.storages[fills, 0] + offset, lower=np.inf)
            program.narrow(member.spills[is_early & ~fills, 0] + offset, upper=0)
    return flows
