"""A page that needs no network: its sections, and the template that lays them out."""

import base64
import io
import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from jaxres.formatting import printable
from jaxres.model.problem import Labels
from jaxres.report import embedding, tables
from jaxres.report.charts import Chart
from jaxres.report.printing import drawing

# Beyond this a table stops being readable; the CSV and NetCDF files hold everything.
_MOST_ROWS = 200
_LONGEST_WORDS = 16  # letters, of a lead that is no number


@dataclass
class Section:
    title: str
    note: str = ""
    table: pd.DataFrame | None = None
    images: list[dict[str, str]] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)
    parts: list["Section"] = field(default_factory=list)  # that fold away
    is_open: bool = False
    most_rows: int = _MOST_ROWS
    explorer: Mapping[str, Any] | None = None  # a front, to be filtered
    points: Sequence[str] = ()  # a list of sentences

    @property
    def rows(self) -> list[list[str]]:
        if self.table is None or self.table.empty:
            return []
        return tables.rows(self.table.head(self.most_rows))

    @property
    def hidden(self) -> int:
        return 0 if self.table is None else max(0, len(self.table) - self.most_rows)

    @property
    def is_empty(self) -> bool:
        has_table = self.table is not None and not self.table.empty
        return not any(
            [has_table, self.images, self.charts, self.parts, self.explorer, self.points]
        )

    def all_charts(self) -> Iterator[Chart]:
        yield from self.charts
        for part in self.parts:
            yield from part.all_charts()


@dataclass
class Summary:
    """What the page leads with."""

    achieved: Mapping[str, Sequence[str]]  # in large type
    verdict: Mapping[str, str]  # how good that is, and how it was found
    fault: str = ""  # why it is infeasible
    warning: str = ""


def image(plot: Callable[..., Any], *arguments: Any, height: float = 3.2) -> dict[str, str]:
    """Vector graphics with real text, so the browser's fonts draw any script."""
    buffer = io.BytesIO()
    with drawing({"svg.fonttype": "none"}):
        figure = Figure((6, height), layout="constrained")
        ax = plot(*arguments, ax=figure.add_subplot())
        figure.savefig(buffer, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return {"alt": ax.get_title("left"), "data": base64.b64encode(buffer.getvalue()).decode()}


def _led(phrase: str) -> tuple[str, str]:
    """The amount that it begins with, and the rest. A sentence has no such lead."""
    lead = re.split(r" at | today\b", phrase)[0]
    lead *= len(lead) <= _LONGEST_WORDS or bool(re.match(r"-?\d", lead))
    return lead, phrase.removeprefix(lead)


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxres.report", "."),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"printable": printable, "led": _led}
    return environment.get_template("report.html.jinja")


def _settings(spec: Mapping[str, Any]) -> str:
    keys = ("method", "points", "runs", "evaluations", "seed", "precision")
    lines = [f"{key} = {spec[key]}" for key in keys if key in spec]
    for label, values in list(spec.get("settings", {}).items())[: tables.MOST_ALGORITHMS]:
        listed = ", ".join(f"{key}={value!r}" for key, value in values.items() if key != "class")
        lines.append(f"{label}: {values['class']}({listed})")
    return "\n".join(lines)


def render(
    labels: Labels, summary: Summary, sections: list[Section], facts: Mapping[str, Any]
) -> str:
    """`facts` are those of a stored result: its spec, command, versions and devices."""
    sections = [section for section in sections if not section.is_empty]
    charts = [chart for section in sections for chart in section.all_charts()]
    is_interactive = bool(charts) or any(section.explorer for section in sections)
    return _template().render(
        labels=labels,
        summary=summary,
        sections=sections,
        packed=embedding.pack(charts) if charts else None,
        scripts=embedding.scripts() if is_interactive else None,
        command=str(facts["command"]),
        settings=_settings(json.loads(facts["spec"])),
        versions=json.loads(facts["versions"]),
        devices=facts["devices"],
    )
