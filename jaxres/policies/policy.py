"""Fit a rule on some years, and judge it on the rest."""

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from html import escape
from pathlib import Path
from typing import Any, Unpack

import jax
import numpy as np
import pandas as pd

from jaxres import platforms
from jaxres.errors import InputError
from jaxres.formatting import formatted
from jaxres.io.problem_file import Source
from jaxres.model.physics import Flows
from jaxres.model.problem import Problem
from jaxres.model.scheduling import ReservoirProblem
from jaxres.policies import ensembles
from jaxres.policies.fitting import check_objective, rule_problem
from jaxres.policies.operation import find_period, follow, overflowing
from jaxres.policies.rule_file import rule_text
from jaxres.policies.rules import Rule, standard_rule
from jaxres.pytree import to_host
from jaxres.runner.devices import Threads
from jaxres.search.algorithm import Algorithm
from jaxres.solvers.solution import index_table, reservoir_problem
from jaxres.store import trees
from jaxres.store.files import Content
from jaxres.store.manifest import RULE
from jaxres.studies.compare import labelled
from jaxres.studies.options import Options, checked
from jaxres.studies.running import run_study
from jaxres.studies.saving import result_folders
from jaxres.studies.solve import solve
from jaxres.studies.study import Study

GENERATORS = {"bootstrap": ensembles.bootstrap, "autoregressive": ensembles.autoregressive}


@dataclass(frozen=True, repr=False, eq=False)
class Policy:
    """A fitted rule, and how it does from the problem's initial storage."""

    problem: ReservoirProblem
    rule: Rule
    scores: pd.DataFrame  # train and test: objective, standard, foresight, gap closed
    indices: pd.DataFrame  # in the test years, by operator and reservoir
    study: Study | None  # the search; None for the standard rule

    def __repr__(self) -> str:
        return f"{self.problem.labels.title}: {self.rule.kind} rule\n{formatted(self.scores)}"

    def _repr_html_(self) -> str:
        title = escape(f"{self.problem.labels.title}: {self.rule.kind} rule")
        return f"<strong>{title}</strong>{formatted(self.scores).to_html()}"


def cut(problem: ReservoirProblem, first: int, stop: int) -> ReservoirProblem:
    """Some of the periods, from the initial storage, with every dam free to overflow."""
    system = overflowing(problem.system.select(slice(first, stop)))
    system = system.replace(in_transit=None) if first else system
    labels = replace(problem.labels, calendar=problem.calendar.cut(first, stop))
    return problem.replace(system=system, labels=labels, constraints="window")


def fit_policy(
    problem: Source,
    kind: str,
    train_until: Any,
    *,
    algorithm: Algorithm | str | None = None,
    ensemble: Any = None,
    traces: int = 50,
    trace_unit: str | None = None,
    cvar: float | None = None,
    **options: Unpack[Options],
) -> Policy:
    """Fit a rule on the periods up to and including `train_until`, a date or a period's number.

    `ensemble` is None for the record itself; "bootstrap" or "autoregressive" for `traces` made from
    the training years; files of traces; or an array [trace, reservoir, training period]. Other
    options are those of `compare`.
    """
    problem = reservoir_problem(problem)
    checked(options)
    check_objective(problem)
    split, periods = find_period(problem, train_until) + 1, problem.calendar.periods
    if split == periods:
        raise InputError(f"training until {train_until} leaves no period to test on")
    train = cut(problem, 0, split)
    rule, study = standard_rule(train, kind), None
    if rule.parameters:
        fitted_on, inflows = _ensemble(train, ensemble, traces, trace_unit, options.get("seed", 0))
        if cvar is not None and inflows is None:
            raise InputError("CVaR is taken over traces, so it needs an ensemble")
        search = rule_problem(fitted_on, kind, inflows, cvar=cvar)
        algorithm = algorithm or rule.optimiser
        by_gradient = getattr(algorithm, "name", algorithm) == "gradient"
        usual: Options = {
            "runs": 2,
            "evaluations": 12_000 if by_gradient else 60_000,
            "start": search.rule,
        }
        # Saved with the search, so that a folder is never left without a rule.
        attached = {RULE: lambda found: rule_text(problem, search.rule_from(found.best().x))}
        study = run_study(search, labelled(algorithm), [], usual | options, attached)
        rule = search.rule_from(study.best().x)

    assess = partial(_assess, rule=rule, standard=standard_rule(train))
    # Each half is one trace, and spends most of its time compiling.
    with platforms.on_host(), Threads(2) as pool:
        (trained, _), (tested, indices) = pool.map(assess, (train, cut(problem, split, periods)))
    columns = ["objective", "standard", "foresight", "gap closed"]
    scores = pd.DataFrame([trained, tested], pd.Index(["train", "test"], name="years"), columns)
    policy = Policy(problem, rule, scores, indices, study)
    if options.get("out") is not None and options.get("shard") is None and jax.process_index() == 0:
        _save(
            policy,
            study.problem if study else problem,
            options["out"],
            options.get("overwrite", False),
        )
    return policy


def _ensemble(
    train: ReservoirProblem, ensemble: Any, count: int, unit: str | None, seed: int
) -> tuple[ReservoirProblem, Any]:
    if isinstance(ensemble, str) and ensemble in GENERATORS:
        ensemble = GENERATORS[ensemble](train, count, seed=seed)
    elif isinstance(ensemble, str | os.PathLike):
        ensemble = [ensemble]
    if isinstance(ensemble, Sequence) and ensemble and isinstance(ensemble[0], str | os.PathLike):
        files = [Path(file) for file in ensemble]
        train, ensemble = ensembles.read_traces(train.with_inputs(*files), files, unit)
    if ensemble is not None and np.shape(ensemble)[1:] != train.system.shape:
        return train, ensemble  # rule_problem explains what is wrong
    years = train.calendar.years
    whole = int(years[-1]) if len(years) > 2 else train.calendar.periods
    return cut(train, 0, whole), None if ensemble is None else np.asarray(ensemble)[..., :whole]


def _assess(part: ReservoirProblem, rule: Rule, standard: Rule) -> tuple[list[float], pd.DataFrame]:
    """A row of scores, and the indices of the rule, the standard rule and foresight."""
    flows = {"rule": _followed(part, rule), "standard": _followed(part, standard)}
    values = [_objective(part, one) for one in flows.values()]
    best = _foresight(part, flows["rule"])
    gap = values[1] - best.objective
    closed = (values[1] - values[0]) / gap if abs(gap) > 1e-8 else np.nan
    tables = {who: index_table(part, one.release, one.power, 0.9) for who, one in flows.items()}
    tables["foresight"] = best.indices()
    return [*values, best.objective, closed], pd.concat(tables, names=["operator"])


def _followed(problem: ReservoirProblem, rule: Rule) -> Flows:
    with jax.enable_x64(True):
        return to_host(follow(problem, rule))


def _objective(problem: ReservoirProblem, flows: Flows) -> float:
    with jax.enable_x64(True):
        return float(_score(problem.objective, problem.system, flows))


_score = jax.jit(lambda objective, system, flows: objective(system, flows))


def _foresight(problem: ReservoirProblem, flows: Flows) -> Any:
    """The best schedule, allowed to miss a minimum wherever the rule had to."""
    system = problem.system
    lenient = system.replace(
        release_min=np.minimum(system.release_min, flows.release),
        storage_min=np.minimum(system.storage_min, flows.storage),
    )
    return solve(problem.replace(system=lenient), progress=False)


def _save(policy: Policy, reads: Problem, out: Any, overwrite: bool) -> None:
    """The rule, and the search that found it with the rule's scores."""
    folders, outputs = result_folders()
    files: dict[str, Content] = {RULE: rule_text(policy.problem, policy.rule)}
    spec = {"kind": "standard rule", **trees.identity(policy.problem)}
    if (study := policy.study) is not None:
        tables = {"scores": policy.scores, "indices": policy.indices}
        stored = json.dumps({name: table.to_dict("tight") for name, table in tables.items()})
        spec = study.spec
        files |= outputs.study_files(replace(study, data=study.data.assign_attrs(policy=stored)))
    with folders.claim(out, spec, reads, overwrite) as claim:
        claim.publish(files)
