"""What a study knows, and says, of the user's own functions and optimisers."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxres._jax.tracing import UNKNOWN, VERSION, codes_in
from jaxres.deferred import xr
from jaxres.errors import InputError
from jaxres.io.problem_file import load
from jaxres.model.problem import Problem
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.tradeoffs import ScheduleTradeoff
from jaxres.runner.plan import Plan
from jaxres.runner.teams import Block
from jaxres.store import manifest, trees
from jaxres.store.folder import Claim
from jaxres.store.manifest import CODE, Spec

STRAYS = "strays"
_OF_THE_PROBLEM = "of the problem's function"


def code_key(label: str) -> str:
    """Under which a spec has an optimiser's code."""
    return f"of {label}"


def described(plan: Plan) -> Spec:
    """For a study's spec. Without any code of a user's, it is empty."""
    codes = {code_key(label): code.digest for label, code in plan.codes.items()}
    for number, digest in enumerate(codes_in(plan.problem), 1):
        codes[f"{_OF_THE_PROBLEM} {number}"] = digest
    return {CODE: codes} if codes else {}


def restored(stored: Problem, given: Problem, spec: Spec) -> Problem:
    """A stored problem with a user's functions again, from the one that they were taken from."""
    problem: Problem = load(given)
    if isinstance(stored, ScheduleTradeoff) and isinstance(problem, ReservoirProblem):
        problem = ScheduleTradeoff.of(problem)
    saved, found = spec["problem"], trees.identity(problem)["problem"]
    if changed := [key for key, value in found.items() if saved.get(key) != value]:
        raise InputError(f"it is of another problem, which differs in {changed[0]}")
    digests = {digest for whose, digest in spec.get(CODE, {}).items() if _OF_THE_PROBLEM in whose}
    if digests != set(codes_in(problem)):
        warnings.warn(
            "your functions trace otherwise than they did in the saved study. Unless only JAX's "
            "version has changed, they are not the ones that it used",
            stacklevel=3,
        )
    return problem


def hidden(spec: Spec) -> str:
    """Why two studies with this spec may still differ; nothing if they cannot."""
    for whose in (whose for whose, digest in spec.get(CODE, {}).items() if digest == UNKNOWN):
        return (
            f"the code {whose} calls out of JAX, so it cannot be known to be unchanged, "
            f"unless you vouch for it with an attribute {VERSION}"
        )
    return ""


def check_reuse(claim: Claim, finished: Sequence[str]) -> None:
    """Before a job takes up what a folder holds. `finished` are the files that would serve it."""
    held = [name for name in finished if claim.holds(name)]
    if CODE not in claim.spec or not (held or claim.own("checkpoints")):
        return
    if (doubt := hidden(claim.spec)) and held and not claim.overwrite:
        raise InputError(f"{claim.folder} holds a study, but {doubt}. Add --overwrite to run again")
    saved = (manifest.read(claim.folder) or manifest.Manifest()).specs.values()
    if doubt:
        warnings.warn(f"nothing in {claim.folder} is used again: {doubt}", stacklevel=2)
    elif any(CODE not in spec for spec in saved):
        warnings.warn(
            f"the study in {claim.folder} was saved by a release that did not record your code, "
            "which is taken to be unchanged. If it has changed, choose another folder",
            stacklevel=2,
        )


def with_strays(data: xr.Dataset, plan: Plan, blocks: Sequence[Block]) -> xr.Dataset:
    if not plan.codes:
        return data
    counts = np.zeros((len(plan.algorithms), plan.runs), np.int64)
    for block in blocks:
        if block.runs is not None and block.runs.strays is not None:
            counts.flat[block.rows] = block.runs.strays
    entries = [list(plan.algorithms).index(label) for label in data["algorithm"].to_numpy()]
    own = counts[entries][:, data["run"].to_numpy()]
    return data.assign({STRAYS: (("algorithm", "run"), own)})


def notes(data: xr.Dataset) -> list[str]:
    totals: Any = data[STRAYS].sum("run").to_series() if STRAYS in data else {}
    return [
        f"{label} left the unit cube, or gave NaN, in {count:,} of its points. Each was scored at "
        "the nearest point inside, and one with NaN as the worst."
        for label, count in totals.items()
        if count
    ]
