"""Find a rule of any kind, from the training years alone."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from jaxres._jax.devices import Threads
from jaxres.errors import as_path
from jaxres.migrations.rules import rule_as_begun
from jaxres.model.scheduling import ReservoirProblem
from jaxres.rules.ensembles import Ensemble
from jaxres.rules.fitting import RuleProblem, plain_rules, rule_problem
from jaxres.rules.kinds import Rule
from jaxres.rules.operation import run_on_host
from jaxres.rules.scoring import judge, score
from jaxres.rules.standard import of_kind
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


def searched(
    train: ReservoirProblem,
    first: Rule,
    ensemble: Ensemble,
    algorithm: Algorithm | str | None,
    options: Options,
    as_text: Callable[[Rule], str],
) -> Found:
    """The search starts from `first`. Its rule is saved with it, so that no folder lacks one."""
    fitted_on, traces = ensemble.laid_on(train, options.get("seed", 0))
    notes: list[str] = []
    if (out := options.get("out")) is not None:
        overwrite = options.get("overwrite", False)
        first, notes = rule_as_begun(train, fitted_on, first, as_path(out), overwrite)
    search = rule_problem(fitted_on, first, traces, cvar=ensemble.cvar)
    algorithm = algorithm or usual_optimiser(train, type(first))
    usual = _usual_options(search, getattr(algorithm, "name", algorithm) == "gradient")
    checked = cache(lambda x: _no_worse(train, search, np.array(x)))
    attached = {RULE: lambda study: as_text(checked(tuple(study.best().x)).rule)}
    with Threads(1) as pool:
        pool.submit(run_on_host, train, first)  # so that it is compiled meanwhile
        study = run_study(search, labelled(algorithm), [], usual | options, attached)
    found = checked(tuple(np.asarray(study.best().x)))
    return Found(found.rule, study, notes + found.notes)


def usual_optimiser(problem: ReservoirProblem, kind: type[Rule]) -> str:
    """The gradient through a network takes longer to compile than DE takes to finish."""
    return kind.optimiser if problem.system.branches is None else "de"


def _usual_options(search: RuleProblem, by_gradient: bool) -> Options:
    (places, periods), evaluations = search.system.shape, 12_000 if by_gradient else 60_000
    if places == 1 or search.rule.targets is None:
        return {"runs": 2, "evaluations": evaluations, "start": search.rule}
    # Fewer for a long record of several places, so that a first fit takes about a minute.
    share = np.clip(_AFFORDABLE / (places * periods), 0.1, 1)
    start = Points(np.array([search.encode(search.rule), *plain_rules(search)]))
    return {"runs": 2, "evaluations": int(round(evaluations * share, -2)), "start": start}


def _no_worse(train: ReservoirProblem, search: RuleProblem, x: Any) -> Found:
    """A search minds other traces and the storage at the end, so it can lose on the record."""

    def cost(x: Any) -> float:
        flows = run_on_host(train, search.rule_from(x))[0]
        return train.sign * score(train, judge(train, flows)).objective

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
