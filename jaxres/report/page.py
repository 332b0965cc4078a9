"""A page that needs no network: its sections, and the template that lays them out."""

import base64
import io
import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from jaxres.accounts.phrases import worth_saying
from jaxres.formatting import MOST_ALGORITHMS, printable
from jaxres.model.problem import Labels
from jaxres.report import embedding, tables
from jaxres.report.charts import Chart
from jaxres.report.printing import drawing

# Beyond this a table stops being readable; the CSV and NetCDF files hold everything.
_MOST_ROWS = 2000
_LONGEST_WORDS = 16  # letters, of a lead that is no number
_LONGEST_CELL = 36  # letters, of one that stays on a line


class Card(NamedTuple):
    """Phrases in large type."""

    label: str
    phrases: Sequence[str]
    rest: Sequence[str] = ()  # which fold away


def cards(phrases: Mapping[str, Sequence[str]]) -> list[Card]:
    """From those of a schedule's figures."""
    counts = {name: worth_saying(name, len(own)) for name, own in phrases.items()}
    return [Card(name, phrases[name][:k], phrases[name][k:]) for name, k in counts.items()]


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
    cards: Sequence[Card] = ()
    is_beside: bool = False  # the table beside the images
    has_zoom: bool = False  # the buttons for all the plots through time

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
        drawn = self.images or self.charts or self.explorer
        return not (has_table or drawn or self.parts or self.points or self.cards)

    def all_charts(self) -> Iterator[Chart]:
        yield from self.charts
        for part in self.parts:
            yield from part.all_charts()


@dataclass
class Summary:
    """What the page leads with."""

    cards: Sequence[Card]
    verdict: Mapping[str, str]  # how good that is, and how it was found
    alarms: Mapping[str, str] = field(default_factory=dict)  # which come before all else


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
        loader=jinja2.PackageLoader("jaxres.report", "assets"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"printable": printable, "led": _led}
    environment.tests["long"] = lambda text: len(text) > _LONGEST_CELL
    return environment.get_template("report.html.jinja")


def _settings(spec: Mapping[str, Any]) -> str:
    keys = ("method", "points", "runs", "evaluations", "seed", "precision")
    lines = [f"{key} = {spec[key]}" for key in keys if key in spec]
    for label, values in list(spec.get("settings", {}).items())[:MOST_ALGORITHMS]:
        listed = ", ".join(f"{key}={value!r}" for key, value in values.items() if key != "class")
        lines.append(f"{label}: {values['class']}({listed})")
    return "\n".join(lines)


def render(
    labels: Labels, summary: Summary, sections: list[Section], facts: Mapping[str, Any]
) -> str:
    """`facts` are those of a stored result: its spec, command, versions and devices."""
    sections = [section for section in sections if not section.is_empty]
    charts = [chart for section in sections for chart in section.all_charts()]
    return _template().render(
        labels=labels,
        summary=summary,
        sections=sections,
        packed=embedding.pack(charts) if charts else None,
        script=embedding.script(),
        command=str(facts["command"]),
        settings=_settings(json.loads(facts["spec"])),
        versions=json.loads(facts["versions"]),
        devices=facts["devices"],
    )
