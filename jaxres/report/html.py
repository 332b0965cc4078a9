"""The report: one page that needs no network, with the answer first."""

import base64
import io
import json
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations
from typing import Any

import jinja2
import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxres.formatting import formatted
from jaxres.fronts.front import Front
from jaxres.model.problem import Labels
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.terms import has_machine
from jaxres.policies.fitting import RuleProblem
from jaxres.report import plots, tables
from jaxres.solvers.solution import Solution
from jaxres.studies.statistics import pairwise_with_presets
from jaxres.studies.stored import Stored
from jaxres.studies.study import Study

# Beyond these a page stops being readable; the CSV and NetCDF files hold everything.
_MOST_DAMS, _MOST_ALGORITHMS, _MOST_ROWS = 25, tables.MOST_ALGORITHMS, 200


@dataclass
class Section:
    title: str
    note: str = ""
    table: pd.DataFrame | None = None
    images: list[dict[str, str]] = field(default_factory=list)

    @property
    def rows(self) -> list[list[str]]:
        return (
            []
            if self.table is None or self.table.empty
            else tables.rows(self.table.head(_MOST_ROWS))
        )

    @property
    def hidden(self) -> int:
        return 0 if self.table is None else max(0, len(self.table) - _MOST_ROWS)


def _image(plot: Callable[..., Any], *arguments: Any, height: float = 3.2) -> dict[str, str]:
    """Vector graphics with real text, so the browser's fonts draw any script."""
    buffer = io.BytesIO()
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "text.usetex": False}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure = Figure((6, height), layout="constrained")
        ax = plot(*arguments, ax=figure.add_subplot())
        figure.savefig(buffer, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return {"alt": ax.get_title("left"), "data": base64.b64encode(buffer.getvalue()).decode()}


def _schedule(solution: Solution) -> list[Section]:
    problem = solution.problem
    if not isinstance(problem, ReservoirProblem):
        return [
            Section("Best point", table=pd.DataFrame({"x": solution.x}).rename_axis("variable"))
        ]
    dams, machines, images = len(problem.names), has_machine(problem.system), []
    for n, name in enumerate(problem.names[:_MOST_DAMS]):
        kinds = [plots.storage] * (n in problem.system.river.reservoirs)
        kinds += [plots.release] + [plots.power] * bool(machines[n])
        images += [_image(plot, solution, name, height=2.6) for plot in kinds]
    overview = []
    if 1 < dams <= 100:
        overview.append(_image(plots.network, problem, height=max(2.6, 1 + 0.2 * dams)))
    if solution.water_value is not None:
        overview.append(
            _image(plots.water_values, solution, height=max(2.6, 1 + 0.18 * min(dams, 40)))
        )
    shown = f"The first {_MOST_DAMS} places; the CSV files hold all." * (dams > _MOST_DAMS)
    return [
        Section("Totals", f"In {problem.labels.volume_unit}.", solution.totals(), overview),
        Section(
            "Reliability",
            "A period fails below 90% of its demand or capacity.",
            solution.indices().round(4),
        ),
        Section("Schedule", shown, images=images),
    ]


def _search(study: Study) -> list[Section]:
    count, images = len(study.algorithms), []
    if count <= _MOST_ALGORITHMS:
        images.append(_image(plots.convergence, study, height=3.6))
        if study.bound is not None and "raw_violation" not in study.data:
            images.append(_image(partial(plots.convergence, gap=True), study, height=3.6))
        images.append(_image(plots.final_values, study, height=max(2.6, 1 + 0.25 * count)))
    if study.swept:
        images += [_image(plots.sweep_curves, study, name) for name in study.swept]
    if len(study.swept) > 1:
        images.append(_image(plots.sweep_heat_map, study))
    spec = study.spec
    note = f"{spec['runs']} runs of up to {spec['evaluations']:,} evaluations."
    note += " Statistics are over feasible runs."
    sections = [Section("Algorithms", note, study.summary(), images)]
    return sections + _tests(study)


def _tests(study: Stored) -> list[Section]:
    if not tables.has_tests(len(study.algorithms), study.data.sizes["run"]):
        return []
    note = "Mann-Whitney tests. Effect: the chance that a run of the first beats the second."
    return [Section("Pairwise tests", note, pairwise_with_presets(study))]


def front_page(front: Front) -> str:
    years = [False] if front.held_out is None else [False, True]
    pairs = list(combinations(front.objectives, 2))
    height = 3.6 if len(pairs) == 1 else 4.2
    images = [
        _image(partial(plots.front, held_out=later), front, *pair, height=height)
        for pair in pairs
        for later in years
    ]
    images.insert(len(years), _image(plots.parallel_coordinates, front, height=height))
    note = "The knee gains most over an even trade. jaxres pick takes out any point."
    sections = [
        Section("The trade-off", note, front.landmarks(), [] if front.violation else images),
        Section(
            "The standard rule",
            "(missed) is the whole volume by which limits were missed.",
            front.standard,
        ),
    ]
    if front.is_searched:
        sections += [Section("Hypervolume by run", table=front.summary()), *_tests(front)]
    sections.append(Section("Every point", table=front.table()))
    labels = front.problem.labels
    return _page(labels, not front.violation, front.headline(), sections, front.data.attrs)


def study_page(study: Study) -> str:
    best, problem = study.best(), study.problem
    headline, sections = best.headline(), _search(study)
    if isinstance(problem, RuleProblem):
        facts = study.data.attrs
        x = np.array(json.loads(facts["policy_x"])) if "policy_x" in facts else best.x
        rule = problem.rule_from(x)
        river = ReservoirProblem(
            labels=problem.labels, system=problem.system, objective=problem.objective
        )
        rows = range(len(river.names)) if rule.targets is None else rule.targets.rows
        images = [_image(plots.rule, river, rule, river.names[n]) for n in rows[:_MOST_DAMS]]
        stored = json.loads(study.data.attrs.get("policy", "{}"))
        judged = {name: pd.DataFrame.from_dict(table, "tight") for name, table in stored.items()}
        notes = ["From the initial storage", *json.loads(facts.get("policy_notes", "[]"))]
        note = " ".join(f"{text[:1].upper()}{text[1:]}." for text in notes)
        first = [Section("The rule", note, judged.get("scores"), images)]
        if "misses" in judged:
            first.append(
                Section("Missed limits", "The scores include their charges.", judged["misses"])
            )
        if judged:
            test = formatted(judged["scores"]).to_dict("index")["test"]
            headline = {"Held-out objective": test["objective"], "Standard rule": test["standard"]}
            headline |= {"Perfect foresight": test["foresight"], "Gap closed": test["gap closed"]}
            first.append(
                Section("Reliability in the held-out years", table=judged["indices"].round(4))
            )
        sections = first + sections
    else:
        sections[1:1] = _schedule(best)
    return _page(problem.labels, best.feasible, headline, sections, study.data.attrs)


def solution_page(solution: Solution, facts: Mapping[str, Any]) -> str:
    labels = solution.problem.labels
    return _page(labels, solution.feasible, solution.headline(), _schedule(solution), facts)


def _page(
    labels: Labels,
    feasible: bool,
    headline: Mapping[str, Any],
    sections: list[Section],
    facts: Mapping[str, Any],
) -> str:
    spec = json.loads(facts["spec"])
    settings = [
        f"{key} = {spec[key]}"
        for key in ("method", "points", "runs", "evaluations", "seed", "precision")
        if key in spec
    ]
    for label, values in list(spec.get("settings", {}).items())[:_MOST_ALGORITHMS]:
        listed = ", ".join(f"{key}={value!r}" for key, value in values.items() if key != "class")
        settings.append(f"{label}: {values['class']}({listed})")
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxres.report", "."),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("report.html.jinja").render(
        labels=labels,
        feasible=feasible,
        headline=headline,
        sections=[section for section in sections if section.rows or section.images],
        command=str(facts["command"]),
        settings="\n".join(settings),
        versions=json.loads(facts["versions"]),
        devices=facts["devices"],
    )
