"""The commands outlook, stress and yield."""

from argparse import Namespace
from typing import Any

from jaxres.cli import output, values
from jaxres.deferred import pd
from jaxres.formatting import briefly
from jaxres.futures.outlook import outlook
from jaxres.futures.saving import Saved
from jaxres.futures.stress import Stress, stress
from jaxres.futures.yields import firm_yield
from jaxres.io.problem_file import reservoir_problem
from jaxres.model.network.calendar import format_date
from jaxres.results.outlook import QUANTILES
from jaxres.results.stress import OBJECTIVE


def _running(args: Namespace) -> dict[str, Any]:
    return values.ensemble(args) | {key: getattr(args, key) for key in ("seed", "device", "memory")}


def _show(args: Namespace, found: Saved, content: dict[str, Any], **tables: pd.DataFrame) -> None:
    if args.out is not None:
        found._save(args.out, args.overwrite, args.line)
    if args.json:
        labels = found.problem.labels
        facts = {"volume_unit": labels.volume_unit, "synthetic": labels.synthetic}
        output.document(args, content | facts | {"notes": found.notes})
    else:
        output.line(found._title)
        output.facts(found.headline())
        output.titled({title: briefly(table) for title, table in tables.items()})
        for note in found.notes:
            output.line(f"Note: {note}.")
    output.saved(args) if args.out else output.say("Add --out DIR for a report with plots.")


def run_outlook(args: Namespace) -> None:
    problem = reservoir_problem(args.problem, args.scenario)
    lakes = problem.names[: len(problem.system.river.reservoirs)]
    ahead = outlook(
        problem,
        args.rule,
        args.date,
        {
            name: values.number_or_text(x)
            for name, x in values.named(args.storage, "--storage", lakes).items()
        },
        periods=args.periods,
        forecast=values.forecast(args),
        **values.before_today(args, problem.names),
        **_running(args),
    )
    calendar, names = ahead.problem.calendar, problem.names
    dates = list(
        calendar.index if calendar.start is None else map(format_date, calendar.moments[:-1])
    )
    fans = {kind: {names[n]: x for n, x in own.items()} for kind, own in ahead._fans.items()}
    risks = [
        {"place": names[risk.place], "risk": risk.kind, "chance": risk.traces[-1] / ahead.traces}
        | {"by_period": risk.traces / ahead.traces, "sentence": ahead._sentence(risk)}
        for risk in ahead._risks
    ]
    content = {"traces": ahead.traces, "dates": dates, "quantiles": QUANTILES}
    _show(args, ahead, content | fans | {"risks": risks})


def run_stress(args: Namespace) -> None:
    vary = {key: values.grid(text) for key, text in output.pairs(args.vary, "--vary").items()}
    problem = reservoir_problem(args.problem, args.scenario)
    test = stress(problem, args.rule, vary, goals=args.goal, years=args.years, **_running(args))
    content = {"axes": test.axes, "traces": test.traces, **_nested(test.figures)}
    content |= {"today": _nested(test.today), "goals": test.goals}
    _show(args, test, content, **_grids(test))


def _nested(figures: Any) -> dict[str, Any]:
    """Each "KIND.PLACE" under its kind."""
    found: dict[str, Any] = {"delivered": {}, "reliability": {}, "storage": {}}
    for name, figure in figures.items():
        kind, _, place = name.partition(".")
        (found[kind] if place else found)[place or kind] = figure
    return found


def _grids(test: Stress) -> dict[str, pd.DataFrame]:
    """The objective and each goal's figure, with the last quantity across."""
    table = test.tables()["stress"]
    names = dict.fromkeys([OBJECTIVE, *(goal.figure for goal in test._goals)])
    *down, across = test.axes
    if not down:
        return {"": table[[name for name in test.figures if name in names or test._varies(name)]]}
    grids = {name: table[name].unstack(len(down), sort=False) for name in names}
    return {
        f"{name}, with {across} across:": grid.rename(columns="× {:g}".format)
        for name, grid in grids.items()
    }


def run_yield(args: Namespace) -> None:
    problem = reservoir_problem(args.problem, args.scenario)
    lakes = problem.names[: len(problem.system.river.reservoirs)]
    sizes = values.named(args.capacity, "--capacity", lakes)
    found = firm_yield(
        problem,
        args.of,
        reliability=[share for text in args.reliability or ["1"] for share in values.grid(text)],
        capacity={lake: values.grid(text) for lake, text in sizes.items()},
        rule=args.rule,
        foresight=args.foresight,
    )
    content = {"place": found.place, "assumes": found._assumed, "foresight": args.foresight}
    content |= found._record(found._points[0])
    content["yields"] = [found._record(x) for x in found._points if x.capacity is None]
    curve = [
        {"capacity": x.capacity} | found._record(x) for x in found._points if x.capacity is not None
    ]
    tables = {}
    if curve:
        content["curve"] = curve
        tables[f"By the capacity of {found._lake_name}, in {found._unit}:"] = found.tables()[
            "curve"
        ]
    _show(args, found, content, **tables)
