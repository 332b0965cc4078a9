"""The look that all plots share."""

from typing import Any

from matplotlib.axes import Axes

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
BLUE, RED, GREY = COLOURS[0], COLOURS[1], "#666666"


def plain(name: object, most: int = 40) -> str:
    """A user's name as plain text, never as mathematics."""
    text = printable(name)
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")


def line_style(k: int) -> dict[str, Any]:
    return {
        "color": COLOURS[k % len(COLOURS)],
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
