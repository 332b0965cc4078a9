"""Find a rule of any kind, from the training years alone."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np

from jaxres._jax.devices import Threads
from jaxres.arrays import present
from jaxres.errors import InputError, as_path
from jaxres.migrations.rules import rule_as_begun
from jaxres.model.scheduling import ReservoirProblem
from jaxres.rules.ensembles import Ensemble
from jaxres.rules.fitting import RuleProblem, plain_rules, rule_problem
from jaxres.rules.kinds import KINDS, Rule
from jaxres.rules.operation import run_on_host
from jaxres.rules.predictive.planner import Predictive
from jaxres.rules.scoring import judge, score
from jaxres.rules.standard import of_kind
from jaxres.rules.targets import PLANT, TURBINES
from jaxres.search.algorithm import Algorithm
from jaxres.store.manifest import RULE
from jaxres.studies.compare import labelled
from jaxres.studies.options import Options, Points
from jaxres.studies.running import run_study
from jaxres.studies.study import Study

_SHARES = (1, 0.9, 0.75, 0.6, 0.45, 0.3, 0.15, 0.05)  # of the way to what the search found
_AFFORDABLE = 3000  # places × periods


@dataclass
class Found:
    rule: Rule
    study: Study | None = None
    notes: list[str] = field(default_factory=list)
    tried: dict[str, float] = field(default_factory=dict)  # if its kind was chosen


@dataclass(frozen=True)
class Training:
    """What a user asked of a fit, whatever its kind and its years."""

    targets: Mapping[str, Any] | None
    start: Rule | None
    ensemble: Ensemble
    algorithm: Algorithm | str | None
    horizon: int | None
    as_text: Callable[[Rule], str]
    effort: float = 1.0  # a share of the usual evaluations

    def __call__(
        self, train: ReservoirProblem, standard: Rule, kind: str, options: Options
    ) -> Found:
        first = starting_rule(train, standard, kind if kind in KINDS else Rule.kind, self.start)
        if kind == Predictive.kind:
            if self.ensemble.cvar is not None:
                raise InputError(
                    "a predictive rule minds the mean of its forecasts, so it has no CVaR"
                )
            fitted_on, inflows = self.ensemble.laid_on(train, options.get("seed", 0))
            return Found(Predictive.of(fitted_on, first, self.horizon, inflows))
        if not first.is_fitted:
            return Found(first)
        if self.start is None and not self.targets:
            first = _minding_turbines(train, first)
        found = self._searched(train, first, options)
        if found.rule.targets is not None and (lakes := found.rule.targets.having(TURBINES)):
            found.notes.append(
                f"unless it is full, {' or '.join(train.names[n] for n in sorted(lakes))} "
                "releases for power only what no plant below must let pass"
            )
        return found

    def _searched(self, train: ReservoirProblem, first: Rule, options: Options) -> Found:
        """From `first`. The rule is saved with its search, so that no folder lacks one."""
        fitted_on, traces = self.ensemble.laid_on(train, options.get("seed", 0))
        notes: list[str] = []
        if (out := options.get("out")) is not None:
            overwrite = options.get("overwrite", False)
            first, notes = rule_as_begun(train, fitted_on, first, as_path(out), overwrite)
        search = rule_problem(fitted_on, first, traces, cvar=self.ensemble.cvar)
        algorithm = self.algorithm or usual_optimiser(train, type(first))
        by_gradient = getattr(algorithm, "name", algorithm) == "gradient"
        usual = _usual_options(search, (12_000 if by_gradient else 60_000) * self.effort)
        checked = cache(lambda x: _no_worse(train, search, np.array(x)))
        attached = {RULE: lambda study: self.as_text(checked(tuple(study.best().x)).rule)}
        with Threads(1) as pool:
            pool.submit(run_on_host, train, first)  # so that it is compiled meanwhile
            study = run_study(search, labelled(algorithm), [], usual | options, attached)
        found = checked(tuple(np.asarray(study.best().x)))
        return Found(found.rule, study, notes + found.notes)


def _cost(train: ReservoirProblem, rule: Rule) -> float:
    return train.sign * score(train, judge(train, run_on_host(train, rule)[0])).objective


def _minding_turbines(train: ReservoirProblem, rule: Rule) -> Rule:
    """With that target at each lake above a plant, if the training years gain by it.

    A lake is asked for what fills the largest plant below it, and some of that passes the smaller
    ones by. No share of such a target is right in every period, so a fit cannot mend it.
    """
    targets, river = present(rule.targets), train.system.river
    plants = {river.source[n] for n in targets.having(PLANT)}
    if not (lakes := [n for n in targets.lakes if plants & (river.below(n) - {n})]):
        return rule
    minding = rule.replace(targets=targets.with_turbines(lakes))
    with Threads(2) as pool:
        before, after = pool.map(partial(_cost, train), (rule, minding))
    return minding if after < before - 1e-9 * abs(before) else rule


def usual_optimiser(problem: ReservoirProblem, kind: type[Rule]) -> str:
    """The gradient through a network takes longer to compile than DE takes to finish."""
    return kind.optimiser if problem.system.branches is None else "de"


def _usual_options(search: RuleProblem, evaluations: float) -> Options:
    places, periods = search.system.shape
    if places == 1 or search.rule.targets is None:
        return {"runs": 2, "evaluations": int(evaluations), "start": search.rule}
    # Fewer for a long record of several places, so that a first fit takes about a minute.
    share = np.clip(_AFFORDABLE / (places * periods), 0.1, 1)
    start = Points(np.array([search.encode(search.rule), *plain_rules(search)]))
    return {"runs": 2, "evaluations": int(round(evaluations * share, -2)), "start": start}


def _no_worse(train: ReservoirProblem, search: RuleProblem, x: Any) -> Found:
    """A search minds other traces and the storage at the end, so it can lose on the record."""

    def cost(x: Any) -> float:
        return _cost(train, search.rule_from(x))

    starts = [search.decode(search.encode(one)) for one in (search.rule.as_standard(), search.rule)]
    start = starts[0] if np.array_equal(*starts) else min(starts, key=cost)
    allowed = cost(start)
    share = next((share for share in _SHARES if cost(start + share * (x - start)) <= allowed), 0)
    if share == 1:
        return Found(search.rule_from(x))
    note = (
        "the search's best rule did worse on the training record than the one that it began with, "
        f"so the rule takes {share:.0%} of the change"
    )
    return Found(search.rule_from(start + share * (x - start)), notes=[note])


def starting_rule(train: ReservoirProblem, standard: Rule, kind: str, start: Rule | None) -> Rule:
    """`start` if it is of this kind. Any other gives its targets alone."""
    if start is not None and start.kind == kind and start.targets is not None:
        return start
    targets = standard.targets if start is None or start.targets is None else start.targets
    assert targets is not None
    first = of_kind(train, kind, targets)
    if start is None or start.kind != kind:
        return first
    return first.replace(parameters=first.parameters | start.parameters)
