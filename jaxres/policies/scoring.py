"""Judge what a rule did, beside the best that could have been done."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxres import platforms
from jaxres.compiling.calls import jit_quickly
from jaxres.model import limits
from jaxres.model.audit import TERM_TOLERANCE, judged
from jaxres.model.objectives import Objective
from jaxres.model.physics import Flows
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.system import System
from jaxres.policies.basin import free_to_overflow
from jaxres.policies.worth import all_water, worth_of
from jaxres.pytree import to_host
from jaxres.runner.cluster import Stop
from jaxres.solvers.finish import SuccessivePrograms
from jaxres.solvers.methods import by_programs
from jaxres.solvers.solution import OPTIMAL, Solution
from jaxres.studies.searching import by_search

MISS_COLUMNS = ("place", "limit", "periods", "amount", "charge")


class Score(NamedTuple):
    objective: float  # with the charges
    misses: list[tuple[Any, ...]]  # rows of MISS_COLUMNS


def score(problem: ReservoirProblem, flows: Flows) -> Score:
    system, objective = problem.system, problem.objective
    with jax.enable_x64(True), platforms.on_host():
        value, breaches, terms, overruns, water = to_host(_judged(system, objective, flows))
    breaches = np.array(breaches)
    no_spillway = ~np.isin(system.river.places, free_to_overflow(system))
    breaches[limits.STORAGE_MAX] += flows.spill * no_spillway[:, None]
    breaches[breaches <= limits.tolerance(system)] = 0
    if not breaches.any() and overruns.max() <= TERM_TOLERANCE:
        return Score(float(value), [])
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
        amount = abs(terms[k] - objective.terms[k].limit)
        misses.append(
            (objective.names[k], "limit", system.shape[1], amount, price * water * overruns[k])
        )
    return Score(float(value + problem.sign * sum(miss[-1] for miss in misses)), misses)


@jit_quickly
def _judged(system: System, objective: Objective, flows: Flows) -> tuple[Array, ...]:
    return *judged(system, objective, flows), all_water(system)


def foresight(problem: ReservoirProblem, stop: Stop) -> Solution:
    """`solve`, which gives the best so far when it is stopped."""
    if problem.objective.built_in:
        return by_programs(problem, "auto", 0, stop, progress=False)
    return by_search(problem, False, 0, None, None, stop, progress=False)


def unbeaten(problem: ReservoirProblem, found: Solution, followed: Iterable[Flows]) -> Solution:
    """Where `solve` has ended at a local optimum that a rule beats, it goes on from there."""
    for flows in followed if found.status != OPTIMAL else ():
        audit = problem.audit(flows.release)
        is_better = problem.sign * audit.objective < problem.sign * found.objective
        if audit.feasible and (is_better or not found.feasible):
            audit = SuccessivePrograms(problem)(audit) if problem.objective.built_in else audit
            notes = (*found.notes, "it was improved from a rule's schedule")
            found = replace(Solution.of(problem, audit, found.method, found.bound), notes=notes)
    return found
