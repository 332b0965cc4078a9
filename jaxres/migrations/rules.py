"""Go on with a fit, or save a rule again, in a folder that an earlier release wrote."""

import math
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from jaxres.migrations.studies import begun_in
from jaxres.model.scheduling import ReservoirProblem
from jaxres.rules.allocation import first_format
from jaxres.rules.kinds import Rule
from jaxres.rules.standard import of_kind
from jaxres.rules.targets import TURBINES
from jaxres.store.files import digest
from jaxres.store.manifest import RULE


def rule_as_begun(
    train: ReservoirProblem, fitted_on: ReservoirProblem, first: Rule, folder: Path, overwrite: bool
) -> tuple[Rule, list[str]]:
    """The rule to fit, and notes. A checkpoint's points are the parameters of the one begun."""
    stored = (spec.get("problem", {}) for spec in begun_in(folder, overwrite))
    fits = [one for one in stored if one.get("class") == "RuleProblem"]
    begun = f"the fit in {folder} was begun by an earlier release"
    if any("miss_price" not in fit for fit in fits):
        rule = first_format.standard_rule(fitted_on, first.kind)
        return rule, [f"{begun}, so its rule has format 1"]
    if first.targets is None:
        return first, []
    notes, targets = [], first.targets
    if targets.sparing and any("rule.targets.held" not in fit for fit in fits):
        first = of_kind(train, first.kind, targets := targets.without_spare())
        notes.append(f"{begun}, so its plants do not use the water that demands can spare")
    aims = (str(fit.get("rule.targets.bases")) for fit in fits)
    if targets.having(TURBINES) and any(TURBINES not in one for one in aims):
        first = first.replace(targets=targets.with_turbines(()))
        notes.append(f"{begun}, so its lakes do not mind the turbines below")
    return first, notes


def text_as_saved(text: str, folder: Path) -> str:
    """The folder's own text, if that is the same rule.

    A folder knows a rule by the digest of its text, whose layout and last digits vary by release.
    """
    with suppress(OSError, ValueError):
        saved = (folder / RULE).read_bytes().decode()
        is_unedited = any(spec.get("rule") == digest(saved) for spec in begun_in(folder, False))
        if is_unedited and _agree(tomllib.loads(saved), tomllib.loads(text)):
            return saved
    return text


def _agree(one: Any, other: Any) -> bool:
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_agree(one[key], other[key]) for key in one)
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(_agree, one, other))
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=1e-12)
    return bool(one == other)
