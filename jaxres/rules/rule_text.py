"""Write a rule as TOML, to full precision."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from jaxres.arrays import Floats, present
from jaxres.model.scheduling import ReservoirProblem
from jaxres.rules.kinds import Rule, Tiers
from jaxres.rules.learned.kinds import Learned
from jaxres.rules.learned.tables import tables_of
from jaxres.rules.targets import RATE, VOLUME
from jaxres.store.files import write_atomically

FORMAT = 2
_HEADING = "An operating rule. `jaxres rule` shows it as a table, and `jaxres apply` uses it."
_IN_PLACES = ("share", "level_shift", "lower_shift", "upper_shift")  # of the parameters of tiers


def context_of(problem: ReservoirProblem) -> dict[str, Any]:
    """What a rule's numbers mean nothing without."""
    return {
        "reservoirs": list(problem.names),
        "volume": problem.labels.volume_unit,
        "step": problem.calendar.step or "period",
        "first_season": "January" if problem.calendar.start else "the first period",
    }


def save_rule(problem: ReservoirProblem, rule: Rule, path: str | Path) -> None:
    """Write a rule as a TOML file, to full precision.

    Args:
        problem: The system that it is for.
        rule: Any rule. Of a network, the file holds the weights and the arithmetic, but no code.
        path: The file to write.

    Examples:
        >>> import jaxres
        >>> from jaxres import policies
        >>> problem = jaxres.load("gorganrood")
        >>> rule = policies.standard_rule(problem)
        >>> policies.save_rule(problem, rule, "standard.toml")
    """
    write_atomically(Path(path), rule_text(problem, rule))


def rule_text(problem: ReservoirProblem, rule: Rule) -> str:
    head = {
        "format": 1,
        "kind": rule.kind,
        **context_of(problem),
        "span": rule.span,
        "flow": rule.flow,
    }
    places = []
    if (targets := rule.targets) is not None:
        head["format"] = FORMAT
        for key in ("surplus", "bypasses"):
            head[key] = [problem.names[n] for n in getattr(targets, key)]
        places = [_place(problem, rule, n) for n in range(len(problem.names))]
    head |= rule._own_keys()
    parameters = {name: x for name, x in rule.parameters.items() if name not in _IN_PLACES}
    document = tomlkit.document().add(tomlkit.comment(_HEADING))
    document.update(_entries(head) | {"parameters": _entries(parameters)})
    if places:
        document["place"] = list(map(_entries, places))
    for name, table in tables_of(problem, rule).items() if isinstance(rule, Learned) else ():
        document[name] = _entries(table)
    return document.as_string()


def _place(problem: ReservoirProblem, rule: Rule, n: int) -> dict[str, Any]:
    targets, unit = present(rule.targets), problem.labels.volume_unit
    target: list[Any] = [basis for basis in targets.bases[n] if basis not in (VOLUME, RATE)]
    if VOLUME in targets.bases[n]:
        target.append(_seasonal(targets.given[n]))
    if RATE in targets.bases[n]:
        target.append({"monthly": targets.given[n], "unit": f"{unit}/day"})
    watched = [problem.names[lake] for lake in targets.watched[n]]
    table = {"name": problem.names[n], "target": target, "watch": watched}
    if isinstance(rule, Tiers) and n in targets.rows and watched:
        table |= _tiers(rule, targets.rows.index(n))
    keys = ["cutoff", "spread"] if n in targets.gated else []
    if n in targets.lakes:
        keys += ["balance", "reserve"] if targets.held is None else ["balance", "reserve", "held"]
    if n in problem.system.river.nodes:
        keys += ["mean_inflow", "least_inflow"]
    table |= {key: getattr(targets, key)[n] for key in keys}
    return table | rule._own_keys_at(n)


def _tiers(rule: Tiers, row: int) -> dict[str, Any]:
    tiers, curves = rule._as_moved(row)
    listed = [{"below": _seasonal(levels), "share": share} for levels, share in tiers]
    return {"tiers": listed} | {key: _seasonal(curve) for key, curve in curves.items()}


def _seasonal(values: Floats) -> Any:
    return values[0] if np.ptp(values) == 0 else {"monthly": values}


def _entries(table: Mapping[str, Any]) -> dict[str, Any]:
    return {key: _inline(value) for key, value in table.items()}


def _inline(value: Any) -> Any:
    """With no heading of its own, and with a line for each row."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        table = tomlkit.inline_table()
        table.update(_entries(value))
        return table
    if not isinstance(value, list | tuple):
        return value
    array = tomlkit.array()
    for k, item in enumerate(value):
        if k and isinstance(item, list | Mapping):
            array.add_line(_inline(item), indent="  ", add_comma=False)
        else:
            array.append(_inline(item))
    return array
