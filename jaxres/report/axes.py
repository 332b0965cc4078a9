"""The look that all plots share."""

import colorsys
import textwrap
from typing import Any

from matplotlib.axes import Axes
from matplotlib.colors import to_hex

from jaxres.formatting import printable
from jaxres.model.scheduling import ReservoirProblem

# Okabe and Ito's colours, which all readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
# For print in black and white: the lengths of dashes and gaps.
_DASHES = (
    (),
    (4, 1.5),
    (1, 1.2),
    (5, 1.2, 1, 1.2),
    (9, 2),
    (4, 1, 1, 1, 1, 1),
    (2, 3),
    (8, 1, 3, 1),
)
SYNTHETIC = " (synthetic data)"
BLUE, RED, AMBER, BLACK = COLOURS[0], COLOURS[1], COLOURS[4], COLOURS[6]
GREY, PALE = "#666666", "#AAAAAA"
# Some of Paul Tol's, which are dark enough for a thin line.
_MORE_COLOURS = ("#332288", "#999933", "#882255", "#44AA99", "#661100", "#AA44DD", "#117733")
_GOLDEN = 0.381966  # of the way round the hues, so that none comes twice
_MOST_LINES = 4  # of a name


def plain(name: object, width: int = 40) -> str:
    """A user's name as plain text, never as mathematics, and on several lines if it is long."""
    text = printable(name)
    if len(text) > width:
        text = textwrap.fill(text, width, max_lines=_MOST_LINES, placeholder="…")
    return text.replace("$", r"\$")


def _colour(k: int, first: tuple[str, ...]) -> str:
    if k < len(known := (*first, *_MORE_COLOURS)):
        return known[k]
    return to_hex(colorsys.hls_to_rgb(k * _GOLDEN % 1, 0.26 + 0.07 * (k % 3), 0.7))


def own_colour(k: int) -> str:
    """Of a place or a side. No two share one, and none is that of a spill, a demand or a limit."""
    return _colour(k, COLOURS[:4])


def line_style(k: int) -> dict[str, Any]:
    return {
        "color": _colour(k, COLOURS),
        "linestyle": (0, _DASHES[k % len(_DASHES)]),
    }


def titled(ax: Axes | None, title: str, problem: Any, height: float = 3.8) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(7, height), layout="constrained")[1]
    ax.set_title(title + SYNTHETIC * problem.labels.synthetic, loc="left", fontsize="medium")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def add_legend(ax: Axes, **options: Any) -> None:
    """Beside the plot, where it hides nothing. Names that begin with "_" are listed too."""
    artists = [*ax.lines, *ax.collections, *ax.patches]
    named = [artist for artist in artists if not str(artist.get_label()).startswith("_child")]
    ax.legend(
        named,
        [str(artist.get_label()) for artist in named],
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize="small",
        handlelength=3,
        **options,
    )


def per_period(problem: ReservoirProblem) -> str:
    return f"{plain(problem.labels.volume_unit)} per {problem.calendar.step or 'period'}"


def by_month(ax: Axes, problem: ReservoirProblem, releases: Any, unit: str) -> Axes:
    """A line for each row of a rule's table."""
    marker = "o" * (releases.shape[1] == 1)
    for k, (month, row) in enumerate(releases.iterrows()):
        ax.plot(releases.columns, row, label=str(month), marker=marker, **line_style(k))
    ax.set(xlabel=f"Storage ({plain(problem.labels.volume_unit)})", ylabel=f"Release ({unit})")
    add_legend(ax, title="Month")
    return ax
