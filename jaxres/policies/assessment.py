"""Run a rule through some years, beside the standard rule and perfect foresight."""

from collections.abc import Sequence
from concurrent.futures import Future, wait
from contextlib import closing
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxres._jax import backends
from jaxres._jax.devices import Threads
from jaxres.accounts.figures import Figure, figures
from jaxres.accounts.ratings import index_table
from jaxres.errors import Interrupted
from jaxres.formatting import rounded
from jaxres.model.physics import Flows
from jaxres.model.scheduling import ReservoirProblem
from jaxres.rules.following import follower_of
from jaxres.rules.forecasts import PERFECT, Forecasts
from jaxres.rules.kinds import Rule
from jaxres.rules.operation import run_on_host
from jaxres.rules.scoring import MISS_COLUMNS, Score, foresight, judge, score, unbeaten
from jaxres.runner.cluster import Stop
from jaxres.runner.progress import Planning, ProgressBar
from jaxres.solvers.solution import OPTIMAL, OPTIMAL_GAP, Solution, describe_gap

_SCORES = ("objective", "standard", "foresight", "gap closed")


class Years(NamedTuple):
    name: str
    first: int  # period, in the whole record
    problem: ReservoirProblem


class Assessed(NamedTuple):
    scores: pd.DataFrame
    indices: pd.DataFrame  # of the last years
    misses: pd.DataFrame
    notes: list[str]
    figures: dict[str, list[Figure]]  # of the last years, by operator
    warning: str  # if the rule loses in those
    flows: dict[str, Flows]  # in those, by operator


class _Followed(NamedTuple):
    flows: dict[str, Flows]  # by operator
    doubts: list[str]


@dataclass
class Assessment:
    rule: Rule
    standard: Rule
    forecast: Forecasts | str | None
    with_foresight: bool
    progress: bool
    stop: Stop

    def __call__(self, years: Sequence[Years]) -> Assessed:
        notes = ["the forecast was perfect, which is only a yardstick"] * (self.forecast == PERFECT)
        if years[0].problem.system.priorities:
            notes.append("the scores include a heavy charge for each priority's shortage")
        rows, misses = [], []
        for (name, _, problem), (flows, doubts), best in zip(years, *self._run(years), strict=True):
            best = best and unbeaten(problem, best, (flows["standard"], flows["rule"]))
            audits = {who: judge(problem, one) for who, one in flows.items()}
            scores = {who: score(problem, audit) for who, audit in audits.items()}
            misses += [(name, who, *miss) for who, one in scores.items() for miss in one.misses]
            rows.append(
                _row(problem.sign, scores["rule"].objective, scores["standard"].objective, best)
            )
            notes += [f"{name} years: {note}" for note in doubts + _of_foresight(best)]
        if best is not None and best.feasible:
            audits["foresight"] = best._schedule()[1]
        indices = {who: index_table(problem, audit.flows) for who, audit in audits.items()}
        keys = ["years", "operator", *MISS_COLUMNS]
        return Assessed(
            pd.DataFrame(rows, pd.Index([one.name for one in years], name="years"), list(_SCORES)),
            pd.concat(indices, names=["operator"]),
            pd.DataFrame(misses, columns=keys).set_index(keys[:4]),
            notes,
            {who: figures(problem, audit) for who, audit in audits.items()},
            _of_a_loss(problem, scores, flows),
            {who: audit.flows for who, audit in audits.items()},
        )

    def _run(self, years: Sequence[Years]) -> tuple[list[_Followed], Sequence[Solution | None]]:
        """All side by side. At a stop, foresight is the best so far."""
        stop, periods = (
            self.stop.for_finishing(),
            sum(one.problem.calendar.periods for one in years),
        )
        shown = self.progress and backends.process_index() == 0
        with stop.on_signals(), closing(ProgressBar(shown, "scoring")) as bar, Threads(4) as pool:
            planning = Planning(bar, periods)
            following = [pool.submit(self._follow, one, stop, planning) for one in years]
            solving = [
                pool.submit(foresight, one.problem, stop) for one in years if self.with_foresight
            ]
            tasks: list[Future[Any]] = [*following, *solving]
            while wait(tasks, 0.25).not_done:
                if all(task.done() for task in following):
                    solved = sum(task.done() for task in solving)
                    bar.show(f"foresight: {solved} of {len(years)} solved", solved, len(years))
            bar.show("scored", 1, 1)
        best = [task.result() for task in solving]
        return [task.result() for task in following], best or [None] * len(years)

    def _follow(self, years: Years, stop: Stop, planning: Planning) -> _Followed:
        def tick() -> None:
            if stop.signal == "SIGINT":
                raise KeyboardInterrupt
            if stop.reason:
                raise Interrupted(f"stopped by {stop.reason}, before the rule had been scored")
            planning.tick()

        standard, forecast = run_on_host(years.problem, self.standard)[0], self.forecast
        if isinstance(forecast, Forecasts):
            forecast = forecast.from_period(years.first)
        follower = follower_of(self.rule, years.problem, forecast)
        flows = {"rule": follower.follow(tick), "standard": standard}
        return _Followed(flows, follower.notes)


def _row(sign: int, objective: float, standard: float, found: Solution | None) -> list[float]:
    best = found._as_searched if found is not None and found.feasible else np.nan
    rounding = max(1e-8, OPTIMAL_GAP * abs(best))
    for value in (standard, objective):  # one that is optimal too may round the better way
        best = value if 0 < sign * (best - value) <= rounding else best
    gap = standard - best
    closed = (standard - objective) / gap if abs(gap) > rounding else np.nan
    return [objective, standard, best, closed]


def _of_a_loss(problem: ReservoirProblem, scores: dict[str, Score], flows: dict[str, Flows]) -> str:
    ours, standard = scores["rule"].objective, scores["standard"].objective
    if problem.sign * (ours - standard) <= OPTIMAL_GAP * abs(standard) + 1e-12:
        return ""
    warning = (
        "in the test years this rule does worse than the standard rule: "
        f"{rounded(ours, 6)} against {rounded(standard, 6)}"
    )
    kept = flows["rule"].storage[:, -1].sum() - flows["standard"].storage[:, -1].sum()
    if kept <= 0.01 * problem.system.volume_scale or problem.system.final_value is not None:
        return warning
    more = f"{rounded(float(kept))} {problem.labels.volume_unit}"
    return f"{warning}. It does end with {more} more in storage, which the objective does not count"


def _of_foresight(found: Solution | None) -> list[str]:
    if found is None or found.status == OPTIMAL:
        return []
    if not found.feasible:
        return [f"no foresight, as no schedule was found that keeps every limit: {found.violation}"]
    gap = (
        ""
        if found.bound is None or found.gap is None
        else f", within {describe_gap(found.gap, found.bound)} of a bound"
    )
    return ["; ".join([f"foresight's status is {found.status!r}{gap}", *found.notes])]
