"""A front, as text or as JSON."""

from argparse import Namespace
from typing import Any

from jaxres._jax import backends
from jaxres.accounts.readable import side_by_side
from jaxres.cli import output
from jaxres.errors import InfeasibleError
from jaxres.fronts.front import Front
from jaxres.model.tradeoffs import ScheduleTradeoff
from jaxres.results import presets
from jaxres.results.front import KNEE, SHARE
from jaxres.results.measures import INDICATORS


def show(args: Namespace, front: Front) -> None:
    if args.json:
        output.document(args, _document(front))
    elif backends.process_index() == 0:
        output.line(front.problem.labels.title)
        output.facts(front.headline())
        achieved = front._achieved()
        tables = {
            "What the ends and the knee achieve:": None
            if achieved is None
            else side_by_side(achieved)
        }
        tables |= {"": front.landmarks(), "The standard rule:": front.standard}
        tables["Hypervolume by run:"] = front.summary() if front.is_searched else None
        output.titled(tables)
        for note in front._notes():
            output.line(note)
    if args.out is None:
        output.say("Add --out DIR to save every point, and then see jaxres pick.")
    else:
        output.saved(args)
    if front.violation:
        raise InfeasibleError(front.violation)


def _document(front: Front) -> dict[str, Any]:
    labels, found = front.problem.labels, front._points
    content: dict[str, Any] = {"problem": labels.name, "synthetic": labels.synthetic}
    for name in ("objectives", "maximise", "status", "notes", "hypervolume", "share", "seconds"):
        content[name] = getattr(front, name)
    tables = {"front": front.values, "exact": front.exact, "held_out": front.held_out}
    content |= {name: None if one is None else one.to_numpy() for name, one in tables.items()}
    content |= {"method": front.spec["method"], "violation": front.violation or None}
    content[KNEE] = None if front.violation else front.choose()
    content |= {
        x: found[x].to_numpy() for x in ("x", "gap", "missed", "missed_held_out") if x in found
    }
    if isinstance(front.problem, ScheduleTradeoff):
        problem = front.problem.problem
        nodes = len(problem.system.river.nodes)
        places = [list(zip(problem.names, one, strict=True)) for one in found["release"].to_numpy()]
        content["release"] = [dict(one[:nodes]) for one in places]
        content["flow"] = [dict(one[nodes:]) for one in places]
    if front.standard is not None:
        content["standard"] = front.standard.iloc[:, :-1].T
    if front.is_searched:
        content["algorithms"] = {label: _runs(front, label) for label in front.algorithms}
        content |= {"run_numbers": front.data["run"].to_numpy(), "resumed_from": front.resumed_from}
    return content


def _runs(front: Front, label: str) -> dict[str, Any]:
    runs = front.runs().loc[label]
    found: dict[str, Any] = {name: runs[name] for name in (*INDICATORS, "feasible", "evaluations")}
    found |= {"share": runs.get(SHARE), "fronts": [one.to_numpy() for one in front.fronts(label)]}
    settings = {key: x for key, x in front.spec["settings"][label].items() if key != "class"}
    return found | {"settings": settings, "stretch": None} | presets.of_study(front.spec)[label]
