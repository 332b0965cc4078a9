"""Work out each outlet's target from the objective and the shape of the river."""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from jaxres.arrays import Floats, Mask, present
from jaxres.model import power
from jaxres.model.network.river import SEA
from jaxres.model.network.system import System
from jaxres.model.objectives.term import NEEDS
from jaxres.model.objectives.terms import has_plant
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.worth import Worth, by_best_route, worth_of
from jaxres.rules.outline import free_to_overflow
from jaxres.rules.targets import (
    BELOW,
    BENEFIT,
    DEMAND,
    GATES,
    MOST,
    PLANT,
    PRICE,
    SEASONS,
    SPARE,
    VOLUME,
    Targets,
)

# Power or a benefit draws a lake down only if it is worth this share of a demand on the same water.
_RIVAL = 0.5
# If it is not, it still gets the water that they can spare, while they want at most this share.
_SMALL_NEEDS = 0.5
_PEAK_HOURS = 0.3  # the share of the time that a plant runs, if a pump refills its lake


def by_season(values: Floats, seasons: Floats, gather: Callable[..., Floats] = np.mean) -> Floats:
    """[..., season] from [..., period]. A season without a period takes all of them."""
    chosen = (seasons == k if k in seasons else slice(None) for k in range(SEASONS))
    return np.stack([gather(values[..., periods], -1) for periods in chosen], -1)


def targets_of(problem: ReservoirProblem) -> Targets:
    """With no reserve yet, and nothing held."""
    return _DefaultTargets(problem).targets()


def filling_flow(system: System, worth: Worth, n: int) -> float:
    """The flow that fills a plant in a mean period, when its lake is full."""
    return float(np.mean(power.capacity(system.over_periods())[n]) / worth.yields[n].mean())


class _DefaultTargets:
    def __init__(self, problem: ReservoirProblem) -> None:
        self.problem, self.system, self.river = problem, problem.system, problem.system.river
        self.worth, self.seasons = worth_of(problem), problem.calendar.seasons
        self.lakes = [n for n in self.river.reservoirs if np.any(self.system.storage_max[n])]
        self.is_pump = np.isin(self.river.places, self.river.branches.pumps)
        places = len(self.river.places)
        self.bases: list[list[str]] = [[] for _ in range(places)]
        self.given, (self.cutoff, self.spread) = np.zeros((places, SEASONS)), np.zeros((2, places))

    def targets(self) -> Targets:
        river, inflow = self.river, np.asarray(self.system.inflow[: len(self.river.nodes)])
        for n in river.places:
            self._for_needs(n)
            (self._for_pump if self.is_pump[n] else self._for_gains)(n)
        has_own = np.array(list(map(bool, self.bases)))
        bypasses = tuple(n for n in river.places if not has_own[n] and self._is_bypass(n))
        for n in river.places:
            if self._answers(n, n in bypasses):
                self.bases[n].append(BELOW)
        for n in self.lakes:
            if not self._any_from(n, has_own):  # with nothing to aim at, pass the mean flow
                self._give(n, self.mean_flow[n])
        for n in river.places:
            self._for_spare_water(n)
        return Targets(
            bases=tuple(tuple(sorted(bases)) for bases in self.bases),
            watched=tuple(map(self._watched, river.places)),
            lakes=tuple(self.lakes),
            surplus=self._surplus(),
            bypasses=bypasses,
            given=self.given,
            cutoff=self.cutoff,
            spread=self.spread,
            balance=np.zeros(len(river.reservoirs)),
            reserve=np.zeros((len(river.reservoirs), SEASONS)),
            mean_inflow=by_season(inflow, self.seasons),
            least_inflow=by_season(inflow, self.seasons, np.min),
        )

    def _gain(self, *wishes: str, gather: Callable[..., Floats] = np.max) -> Floats:
        """By place, from the terms that have one of these wishes."""
        chosen = [term.aims_at in wishes for term in self.problem.objective.terms]
        gains = gather(self.worth.gains[chosen].sum(0), 1)
        if any(term.aims_at == "unknown" for term in self.problem.objective.terms):
            # A user's own function is taken to want the demands met, or else the plants full.
            demands = (
                np.zeros(len(gains), bool)
                if self.system.demand is None
                else np.any(self.system.demand, 1)
            )
            gains = gains + ("demand" in wishes) * demands
            gains = gains + ("plant" in wishes) * 1e-3 * has_plant(self.system)
        return gains

    @cached_property
    def _need(self) -> Floats:
        """The gain from water that is wanted only up to some amount."""
        return np.maximum(self._gain(*NEEDS), 0)

    @cached_property
    def _profit(self) -> Floats:
        """The gain from any water that passes; a pump's is negative."""
        return self._gain("plant", "most", "steady", gather=np.mean)

    @cached_property
    def _is_exact(self) -> Mask:
        return self._gain("exact demand") > 0

    @cached_property
    def mean_flow(self) -> Floats:
        """Of all the inflow at and above each place."""
        local = np.mean(self.system.inflow, 1)
        return np.array([local[list(self.river.above(n))].sum() for n in self.river.source])

    def _give(self, n: int, volumes: Floats | float) -> None:
        self.given[n] = np.maximum(self.given[n], volumes)
        self.bases[n] += [VOLUME] * (VOLUME not in self.bases[n])

    def _for_needs(self, n: int) -> None:
        if self._gain("demand", "exact demand")[n] > 0:
            self.bases[n].append(DEMAND)
        for term, gains in zip(self.problem.objective.terms, self.worth.gains, strict=True):
            if term.aims_at == "at_least" and gains[n].max() > 0:
                least = np.asarray(term.data()["at_least"])
                if "power" in term.uses:
                    yields = self.worth.yields[n]
                    least = np.divide(least, yields, out=np.zeros(len(least)), where=yields > 0)
                self._give(n, by_season(least, self.seasons, np.max))

    def _for_gains(self, n: int) -> None:
        enough = _RIVAL * self._need[self._rivals(n)].max()
        if self._gain("steady")[n] > enough:
            self._give(n, min(self.mean_flow[n], float(np.mean(self.system.release_max[n]))))
        self._for_profit(n, enough)

    def _rivals(self, n: int) -> list[int]:
        """The places that draw on the same lakes."""
        lakes, above = set(self._lakes_above(n)), self.river.above
        sources = enumerate(self.river.source)
        return [k for k, source in sources if k == n or not lakes.isdisjoint(above(source))]

    def _for_spare_water(self, n: int) -> None:
        has_aim = bool({PLANT, MOST, *GATES}.intersection(self.bases[n]))
        if has_aim or self.is_pump[n] or self._is_exact[n] or not self._lakes_above(n):
            return
        needy = [k for k in self._rivals(n) if self._need[k] > 0]
        demands = np.zeros(self.system.shape) if self.system.demand is None else self.system.demand
        wanted = np.maximum(np.mean(demands, 1), self.given.mean(1))[needy].sum()
        is_limited = self._gain("plant")[n] > 0 or np.isfinite(self.system.release_max[n]).all()
        if needy and is_limited and wanted <= _SMALL_NEEDS * self.mean_flow[n]:
            self._for_profit(n, 0)
            self.bases[n] += [SPARE] * bool({PLANT, MOST}.intersection(self.bases[n]))

    def _for_profit(self, n: int, enough: float) -> None:
        most = float(np.mean(self.system.release_max[n]))
        if self._gain("plant")[n] > enough:
            self.bases[n].append(PLANT)
            filling = filling_flow(self.system, self.worth, n)
            self._gate(n, PRICE, self._price, min(most, filling))
        elif self._gain("most")[n] > enough:
            if most < np.inf:
                self.bases[n].append(MOST)
            else:
                self._give(n, most := 2 * self.mean_flow[n])
            self._gate(
                n,
                BENEFIT,
                None if self.system.benefit is None else np.asarray(self.system.benefit[n]),
                most,
            )

    @cached_property
    def _price(self) -> Floats | None:
        prices = (term.data().get("price") for term in self.problem.objective.terms)
        return next((np.asarray(price) for price in prices if price is not None), None)

    def _gate(self, n: int, basis: str, signal: Floats | None, most: float) -> None:
        """Run in the best periods, as many as there is water for."""
        if signal is None or np.ptp(signal) == 0:
            return
        running = self.mean_flow[n] / most if most > 0 else 1
        above = self.river.above(self.river.source[n])
        if any(self.river.downstream[pump] in above for pump in self.river.returns):
            running = max(running, _PEAK_HOURS)
        self.bases[n].append(basis)
        self.spread[n] = signal.std()
        self.cutoff[n] = max(np.quantile(signal, np.clip(1 - running, 0, 1)), 0.1 * signal.std())

    @cached_property
    def _shares(self) -> Floats:
        consumed = self.system.consumed
        return np.ones(len(self.bases)) if consumed is None else 1 - np.mean(consumed, 1)

    def _for_pump(self, n: int) -> None:
        """It runs where the water gains more up there than the lift costs."""
        ahead = np.r_[by_best_route(self.river, np.maximum(self._profit, 0), self._shares), 0]
        gained = self._shares[n] * ahead[self.river.downstream[n]] - ahead[self.river.source[n]]
        price, cost = self._price, -self._profit[n]
        if price is not None and np.ptp(price) > 0 and gained > 0 and cost > 0:
            self.bases[n] += [MOST, PRICE]
            self.cutoff[n] = gained / cost * np.quantile(price, 1 - _PEAK_HOURS)
            self.spread[n] = price.std()
        elif gained > cost and not self._any_from(self.river.source[n], self._need > 0):
            self.bases[n].append(MOST)

    def _any_from(self, node: int, chosen: Mask) -> bool:
        """Whether one of these places draws from the node, or from one below it."""
        below = set() if node == SEA else self.river.below(node)
        return any(self.river.source[n] in below for n in np.flatnonzero(chosen))

    def _answers(self, n: int, is_bypass: bool) -> bool:
        """Whether it carries water for what is wanted below."""
        to = self.river.downstream[n]
        is_user = DEMAND in self.bases[n] and (self._is_exact[n] or n in self.river.links)
        if to == SEA or is_user or n in self.river.returns:
            return False
        is_costly = is_bypass or self.is_pump[n] or bool({PLANT, MOST} & set(self.bases[n]))
        return not is_costly or self._any_from(to, self._need > 0)

    @cached_property
    def _arriving(self) -> Floats:
        """A spare unit's worth at each node, and at the sea. Only a lake keeps it for a need."""
        river, worth = self.river, np.zeros(len(self.river.nodes) + 1)
        kept = by_best_route(river, self._profit + self._need, self._shares)
        for node in reversed(river.order):
            outlets = (n for n in river.outlets(node) if n not in river.returns)
            passing = (
                self._profit[n] + self._shares[n] * worth[river.downstream[n]] for n in outlets
            )
            worth[node] = kept[node] if node in self.lakes else max(passing)
        return worth

    def _route(self, n: int) -> float:
        """What a spare unit is worth through an outlet."""
        return float(self._profit[n] + self._shares[n] * self._arriving[self.river.downstream[n]])

    def _is_bypass(self, n: int) -> bool:
        """Whether a better outlet of the same node leads to the same place."""
        river = self.river
        others = (k for k in river.outlets(river.source[n]) if k != n and k not in river.returns)
        return any(
            river.downstream[k] != SEA
            and river.downstream[n] in river.below(river.downstream[k])
            and (self._route(k), k in river.nodes) > (self._route(n), n in river.nodes)
            for k in others
        )

    def _surplus(self) -> tuple[int, ...]:
        river, takers = self.river, []
        for n in river.places:
            node = river.source[n]
            spillway = next((one for one in river.leaving[node] if one.carries_spill), None)
            spills = node in free_to_overflow(self.system)
            otherwise = self._arriving[present(spillway).to] if spills else 0
            if n in river.returns:
                otherwise = (
                    -np.inf if self._any_from(river.downstream[n], self._need > 0) else np.inf
                )
            if self._route(n) > otherwise and not self._is_exact[n]:
                takers.append(n)
        return tuple(sorted(takers, key=lambda n: -self._route(n)))

    def _lakes_above(self, n: int) -> tuple[int, ...]:
        return self._lakes_among(self.river.above(self.river.source[n]))

    def _lakes_among(self, nodes: Iterable[int]) -> tuple[int, ...]:
        return tuple(sorted(set(self.lakes).intersection(nodes)))

    def _watched(self, n: int) -> tuple[int, ...]:
        """A lake itself; else those that can supply it; else those that it takes water from."""
        river = self.river
        if n in self.lakes:
            return (n,)
        if n in river.returns:
            return self._lakes_among([river.downstream[n]])
        return self._lakes_above(n) or self._lakes_among(river.below(river.source[n]))
