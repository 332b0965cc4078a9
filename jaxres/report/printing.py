"""A plot as a vector file, at the size at which a journal prints it."""

import io
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxres.errors import InputError, as_path
from jaxres.report.axes import SYNTHETIC
from jaxres.store.files import write_atomically

COLUMN = 3.5  # inches, or 89 mm
_LETTERS_AN_INCH = 19  # of a legend
_HANDLE = 10  # letters' worth of room, for an entry's line and the gaps beside it
# Publishers refuse Matplotlib's usual Type 3 fonts.
_FOR_PRINT: Any = {"font.size": 8, "lines.linewidth": 1.1, "pdf.fonttype": 42, "ps.fonttype": 42}
_UNDATED: dict[str, Any] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "eps": {}}


@contextmanager
def drawing(settings: Any) -> Iterator[None]:
    """Whatever the user's own settings for Matplotlib, names stay plain text."""
    with matplotlib.rc_context({"text.usetex": False, **settings}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        yield


def save(
    path: str | os.PathLike[str],
    plot: Callable[..., Axes],
    *arguments: Any,
    width: float = COLUMN,
    height: float = 2.2,
    **options: Any,
) -> None:
    """Save a plot for a journal: a vector file in 8-point type, with no title.

    Args:
        path: The file, which ends in .pdf, .svg or .eps.
        plot: Any of these plots, or a function that draws on the `ax` that it is given.
        *arguments: The plot's own.
        width: In inches. The default is one column, and two are about 7.2.
        height: In inches, without the legend, which goes below.
        **options: The plot's own.

    Examples:
        >>> import jaxres
        >>> from jaxres.report import plots
        >>> solution = jaxres.solve("four-reservoir")
        >>> plots.save("storage.pdf", plots.storage, solution, "2", width=7.2)
    """
    file = as_path(path)
    if (kind := file.suffix[1:].lower()) not in _UNDATED:
        raise InputError(f"a vector file ends in .pdf, .svg or .eps, and {file} does not")
    write_atomically(
        file, _drawn(kind, lambda ax: plot(*arguments, ax=ax, **options), width, height)
    )


def pdf(plot: Callable[..., Axes], *arguments: Any, height: float = 2.2, **options: Any) -> bytes:
    return _drawn("pdf", lambda ax: plot(*arguments, ax=ax, **options), COLUMN, height)


def _drawn(kind: str, plot: Callable[[Axes], Axes], width: float, height: float) -> bytes:
    buffer = io.BytesIO()
    with drawing(_FOR_PRINT):
        figure = Figure((width, height), layout="constrained")
        ax = plot(figure.add_subplot())
        is_synthetic = ax.get_title("left").endswith(SYNTHETIC)
        ax.set_title("Synthetic data" * is_synthetic, loc="left", fontsize="small")
        _move_legend_below(figure, ax)
        for artist in figure.findobj(lambda one: one.get_rasterized()):
            artist.set_rasterized(False)
        figure.savefig(buffer, format=kind, dpi=600, metadata=_UNDATED[kind])
    return buffer.getvalue()


def _move_legend_below(figure: Figure, ax: Axes) -> None:
    """Beside the plot, it would take a third of a column."""
    if (legend := ax.get_legend()) is None:
        return
    labels, (width, height) = [x.get_text() for x in legend.get_texts()], figure.get_size_inches()
    across = max(1, int(width * _LETTERS_AN_INCH) // (max(map(len, labels)) + _HANDLE))
    figure.legend(
        list(filter(None, legend.legend_handles)),
        labels,
        title=legend.get_title().get_text() or None,
        loc="outside lower center",
        ncols=across,
        frameon=False,
        fontsize="small",
        handlelength=3,
        columnspacing=1,
    )
    legend.remove()
    figure.set_size_inches(width, height + 0.15 * -(-len(labels) // across))
