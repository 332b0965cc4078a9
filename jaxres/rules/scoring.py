"""Judge what a rule did, beside the best that could have been done."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxres._jax import devices, platforms
from jaxres._jax.calls import jit_quickly
from jaxres.model import limits
from jaxres.model.audit import TERM_TOLERANCE, Audit, judged
from jaxres.model.physics import Flows
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.worth import all_water, worth_of
from jaxres.pytree import to_host
from jaxres.runner.cluster import Stop
from jaxres.solvers.local.finish import SuccessivePrograms
from jaxres.solvers.methods import by_programs
from jaxres.solvers.population import by_search
from jaxres.solvers.solution import OPTIMAL, Solution

MISS_COLUMNS = ("place", "limit", "periods", "amount", "charge")


class Score(NamedTuple):
    objective: float  # with the charges
    misses: list[tuple[Any, ...]]  # rows of MISS_COLUMNS


def judge(problem: ReservoirProblem, flows: Flows) -> Audit:
    """An audit of a rule's own flows. Water that overflows where it may not is a breach."""
    system = problem.system
    problem.check_physics(flows)
    with platforms.on_host():
        value, breaches, terms, overruns = to_host(_judged(system, problem.objective, flows))
    breaches, tolerance = np.array(breaches), limits.tolerance(system)
    no_spillway = 1 if system.spills is None else (np.asarray(system.spills) == 0)[:, None]
    breaches[limits.STORAGE_MAX] += flows.spill * no_spillway
    breaches[breaches <= tolerance] = 0
    return Audit(flows, float(value), breaches, tolerance, terms, overruns)


def score(problem: ReservoirProblem, audit: Audit) -> Score:
    system, objective = problem.system, problem.objective
    _, value, breaches, _, terms, overruns = audit
    if not breaches.any() and overruns.max() <= TERM_TOLERANCE:
        return Score(value, [])
    price, misses = worth_of(problem).miss_price, list[tuple[Any, ...]]()
    for place, limit in np.argwhere(breaches.any(2).T).tolist():
        missed = breaches[limit, place]
        key = limits.key_of(system, limit, place, int(missed.argmax()))
        misses.append(
            (
                problem.names[place],
                key,
                int(np.count_nonzero(missed)),
                missed.sum(),
                price * missed.sum(),
            )
        )
    for k in np.flatnonzero(overruns > TERM_TOLERANCE):
        with platforms.on_host():
            water = float(all_water(system))
        amount = abs(terms[k] - objective.terms[k].limit)
        misses.append(
            (objective.names[k], "limit", system.shape[1], amount, price * water * overruns[k])
        )
    return Score(float(value + problem.sign * sum(miss[-1] for miss in misses)), misses)


_judged = jit_quickly(judged)


def foresight(problem: ReservoirProblem, stop: Stop) -> Solution:
    """`solve`, which gives the best so far when it is stopped."""
    if problem.objective.built_in:
        return by_programs(problem, "auto", 0, stop, progress=False)
    return by_search(problem, False, 0, None, devices.host(), stop, progress=False)


def unbeaten(problem: ReservoirProblem, found: Solution, followed: Iterable[Flows]) -> Solution:
    """Where `solve` has ended at a local optimum that a rule beats, it goes on from there."""
    for flows in followed if found.status != OPTIMAL else ():
        audit = problem.audit(flows.release)
        is_better = problem.sign * audit.objective < problem.sign * found._as_searched
        if audit.feasible and (is_better or not found.feasible):
            audit = SuccessivePrograms(problem)(audit) if problem.objective.built_in else audit
            notes = (*found.notes, "it was improved from a rule's schedule")
            found = replace(Solution.of(problem, audit, found.method, found.bound), notes=notes)
    return found
