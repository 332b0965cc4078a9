"""The tables that a learned rule adds to its file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxres.arrays import Floats, present
from jaxres.errors import InputError, located, unknown
from jaxres.model.scheduling import ReservoirProblem
from jaxres.rules.kinds import Rule
from jaxres.rules.learned.capture import captured
from jaxres.rules.learned.graph import Graph, Step
from jaxres.rules.learned.kinds import Agent, Learned
from jaxres.rules.learned.observations import QUANTITIES, Gauges, Observer
from jaxres.rules.written import number_of
from jaxres.search.learning import Model

KEYS = {Learned.kind: ("network", "weights"), Agent.kind: ("network", "weights", "observation")}


def tables_of(problem: ReservoirProblem, rule: Learned) -> dict[str, dict[str, Any]]:
    graph, weights = captured(rule.model, rule.inputs)
    if not all(np.isfinite(values).all() for values in weights.values()):
        raise InputError("the network's weights are not all finite, so it is not saved")
    steps = [{"op": op, **({"of": of} if of else {}), **dict(rest)} for op, of, rest in graph.steps]
    tables: dict[str, dict[str, Any]] = {"network": {"steps": steps}, "weights": weights}
    if isinstance(rule, Agent):
        gauges = [
            {
                "quantity": one.quantity,
                "places": [problem.names[n] for n in one.places],
                "centre": one.centre,
                "spread": one.spread,
            }
            for one in rule.observer.gauges
        ]
        tables["observation"] = {"gauges": gauges}
    return tables


def from_tables(
    problem: ReservoirProblem, kind: type[Learned], standard: Rule, file: Any
) -> Learned:
    """`standard` has the file's targets."""
    if not isinstance(given := file.get("weights"), Mapping):
        raise InputError(f"a rule of kind {kind.kind!r} needs a table [weights]")
    weights = {name: _numbers(f"the weight {name!r}", values) for name, values in given.items()}
    steps = _listed(file, "network", "steps", {"op"})
    model = Model.of(weights, Graph(tuple(Step.made(**step) for step in steps)))
    fields: dict[str, Any] = {**vars(standard), "model": model}
    outputs = len(present(standard.targets).rows)
    if kind is Agent:
        gauges = _listed(file, "observation", "gauges", {"quantity", "places", "centre", "spread"})
        with located("observation"):
            fields["observer"] = Observer(gauges=tuple(_gauges(problem, one) for one in gauges))
        outputs = len(problem.system.river.choices)
    rule = kind(**fields)
    with located("the network is damaged"):
        try:
            hash(model.function)
            model.check(rule.inputs, outputs, "a number for each place that it decides")
        except (TypeError, KeyError, IndexError, OverflowError) as error:
            raise InputError(f"{type(error).__name__}: {error}") from None
    return rule


def _listed(file: Any, table: str, key: str, needed: set[str]) -> list[dict[str, Any]]:
    given = file.get(table)
    entries = given.get(key) if isinstance(given, Mapping) else None
    if not isinstance(entries, list) or not all(
        isinstance(x, dict) and needed <= x.keys() for x in entries
    ):
        raise InputError(f"[{table}] needs a list of {key}, each with {', '.join(sorted(needed))}")
    return entries


def _numbers(what: str, given: Any) -> Floats:
    try:
        values = np.array(given)
    except ValueError:
        raise InputError(f"{what} has rows of different lengths") from None
    if values.dtype.kind not in "if" or not np.isfinite(values).all():
        raise InputError(f"{what} must be finite numbers")
    return values.astype(float)


def _gauges(problem: ReservoirProblem, given: Mapping[str, Any]) -> Gauges:
    quantity, names, river = given["quantity"], given["places"], problem.system.river
    if quantity not in QUANTITIES:
        raise unknown("quantity", quantity, QUANTITIES)
    places = tuple(
        number_of(problem, name) for name in (names if isinstance(names, list) else [names])
    )
    for n in set(places) - set(
        {"storage": river.reservoirs, "inflow": river.nodes}.get(quantity, places)
    ):
        raise InputError(f"{problem.label(n)} has no {quantity}")
    centre, spread = (_numbers(key, given[key]) for key in ("centre", "spread"))
    if not places or {centre.shape, spread.shape} != {(len(places),)} or (spread <= 0).any():
        raise InputError(f"each place's {quantity} needs a centre, and a positive spread")
    return Gauges(quantity=quantity, places=places, centre=centre, spread=spread)
