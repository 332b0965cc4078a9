"""A rule as a versioned TOML file."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from jaxres.arrays import Floats
from jaxres.errors import InputError, located, unknown
from jaxres.io.problem_file import parse_toml
from jaxres.model.scheduling import ReservoirProblem
from jaxres.policies.rules import KINDS, Rule
from jaxres.store.files import FORMAT, check_format, write_atomically
from jaxres.tables.encodings import read_bytes


def _context(problem: ReservoirProblem) -> dict[str, Any]:
    """What a rule's numbers mean nothing without."""
    return {
        "reservoirs": list(problem.names),
        "volume": problem.labels.volume_unit,
        "step": problem.calendar.step or "period",
        "first_season": "January" if problem.calendar.start else "the first period",
    }


def _line(key: str, value: Any) -> str:
    text = json.dumps(np.asarray(value).tolist(), ensure_ascii=False).replace("\x7f", "\\u007f")
    rows = text.replace("], [", "],\n  [") if np.ndim(value) == 2 else text
    return f"{key} = {rows}\n"


def save_rule(problem: ReservoirProblem, rule: Rule, path: str | Path) -> None:
    """Write the rule, to full precision."""
    write_atomically(Path(path), rule_text(problem, rule))


def rule_text(problem: ReservoirProblem, rule: Rule) -> str:
    head = {
        "format": FORMAT,
        "kind": rule.kind,
        **_context(problem),
        "span": rule.span,
        "flow": rule.flow,
    }
    text = "# An operating rule. `jaxres rule` shows it as a table, and `jaxres apply` uses it.\n"
    text += "".join(_line(key, value) for key, value in head.items()) + "\n[parameters]\n"
    return text + "".join(_line(*item) for item in rule.parameters.items())


def load_rule(problem: ReservoirProblem, path: str | Path) -> Rule:
    """Read a rule, which must be for the problem's reservoirs, unit and step."""
    raw = read_bytes(Path(path))
    with located(path):
        document, context = parse_toml(raw), _context(problem)
        check_format(document.get("format"), "it")
        known = ["format", "kind", *context, "span", "flow", "parameters"]
        for key in document.keys() - set(known):
            raise unknown("key", key, known)
        if str(document.get("kind")) not in KINDS:
            raise unknown("kind of rule", document.get("kind"), KINDS)
        for key, value in context.items():
            if document.get(key) != value:
                raise InputError(
                    f"the rule is for {key} {document.get(key)!r}, and the problem has {value!r}"
                )
        kind, dams = KINDS[document["kind"]], len(problem.names)
        given, ranges = document.get("parameters", {}), kind.ranges(dams)
        if not isinstance(given, dict) or given.keys() != ranges.keys():
            raise InputError(f"a {kind.kind} rule has the parameters {list(ranges)}")
        return kind(
            parameters={name: _array(given, name, one.shape) for name, one in ranges.items()},
            span=_array(document, "span", (dams,)),
            flow=_array(document, "flow", (dams,)),
        )


def _array(table: dict[str, Any], key: str, shape: tuple[int, ...]) -> Floats:
    try:
        values = np.array(table.get(key), float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    divides = key in ("flow", "trigger")
    if values.shape != shape or not np.isfinite(values).all() or (divides and values.min() <= 0):
        raise InputError(
            f"{key} must be {' × '.join(map(str, shape))} "
            f"{'positive' if divides else 'finite'} numbers"
        )
    return values
