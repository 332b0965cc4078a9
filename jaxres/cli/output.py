"""Results go to standard output, as text or one JSON document; all else to standard error."""

from __future__ import annotations

import json
import math
import sys
import time
from argparse import Namespace
from collections.abc import Mapping, Sequence
from typing import Any

from rich.cells import cell_len

from jaxres.deferred import pd
from jaxres.errors import InfeasibleError, InputError
from jaxres.formatting import NUMBERS_AS_TEXT, cell, printable
from jaxres.report import tables


def say(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def line(text: str = "") -> None:
    print(printable(text))


def table(frame: pd.DataFrame, style: str | None = None) -> None:
    """Never wrapped or cut, so that no digit is lost in a narrow terminal or a log."""
    if style is not None:
        print(tables.FORMATS[style](frame), end="")
        return
    has_words = not frame.attrs.get(NUMBERS_AS_TEXT)
    left = [True] * frame.index.nlevels + [has_words and kind.kind in "OU" for kind in frame.dtypes]
    _aligned(tables.rows(frame), left)


def titled(tables: Mapping[str, pd.DataFrame | None]) -> None:
    """Each table that has rows, under its title."""
    for title, frame in tables.items():
        if frame is not None and len(frame):
            line()
            if title:
                line(title)
            table(frame)


def facts(lines: Mapping[str, str | Sequence[str]]) -> None:
    """Each label, with its phrases one under another."""
    width = max(map(cell_len, lines), default=0) + 2
    for label, phrases in lines.items():
        for k, phrase in enumerate([phrases] if isinstance(phrases, str) else phrases):
            start = "" if k else f"{label}:"
            line(start + " " * (width - cell_len(start)) + phrase)


def records(rows: Sequence[Mapping[str, Any]]) -> None:
    """`table` without pandas, which a quick command should not wait for. None is a gap."""
    names = dict.fromkeys(name for row in rows for name in row)
    columns = {name: [row.get(name) for row in rows] for name in names}
    columns = {name: own for name, own in columns.items() if any(x is not None for x in own)}
    cells = [
        [name, *("-" if x is None else cell(x, few_digits=True) for x in own)]
        for name, own in columns.items()
    ]
    left = [any(isinstance(x, str) for x in own) for own in columns.values()]
    _aligned(list(zip(*cells, strict=True)), left)


def _aligned(rows: Sequence[Sequence[str]], left: list[bool]) -> None:
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        pads = (" " * (width - cell_len(text)) for text, width in zip(row, widths, strict=True))
        cells = (
            text + pad if flush else pad + text
            for text, pad, flush in zip(row, pads, left, strict=True)
        )
        print("  ".join(cells).rstrip())


def _plain(value: Any) -> Any:
    """Strict JSON has no NaN or infinity."""
    if isinstance(value, Mapping) or hasattr(value, "columns"):
        return {str(key): _plain(item) for key, item in value.items()}
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def figures(sides: pd.DataFrame) -> list[dict[str, Any]]:
    """Figures side by side, for JSON. The sides' names are a user's, so they are kept apart."""
    return [
        dict(zip(map(str, sides.index.names), labels, strict=True)) | {"values": values}
        for labels, values in zip(sides.index.tolist(), sides.to_dict("records"), strict=True)
    ]


def document(args: Namespace, content: Mapping[str, Any]) -> None:
    args.json = False  # a failure after this must not add a second document
    print(json.dumps(_plain(content)), flush=True)


def saved(args: Namespace) -> None:
    is_shard = getattr(args, "shard", None) is not None
    say(
        f"Saved this shard in {args.out}" if is_shard else f"Saved; open {args.out / 'report.html'}"
    )


def fail(args: Namespace, error: Exception) -> None:
    infeasible = isinstance(error, InfeasibleError)
    say(f"jaxres: {'no feasible schedule: ' * infeasible}{error}")
    if args.json and not isinstance(error, InputError):
        document(args, {"error": str(error)} | ({"feasible": False} if infeasible else {}))


def time_left(args: Namespace) -> float | None:
    """Of --time-limit. The user's clock started before the imports."""
    if args.time_limit is None or not args.time_limit > 0:
        return None if args.time_limit is None else float(args.time_limit)
    return float(max(args.time_limit - (time.monotonic() - args.began), 1e-3))


def pairs(texts: list[str], flag: str) -> dict[str, str]:
    """NAME=VALUE arguments."""
    found = {}
    for text in texts:
        name, equals, value = text.rpartition("=")
        if not equals:
            raise InputError(f"{flag} takes NAME=VALUE, not {text!r}")
        if name.strip() in found:
            raise InputError(f"{flag} gives {name!r} twice")
        found[name.strip()] = value.strip()
    return found


def reading(texts: list[str]) -> dict[str, Any]:
    """The keys of a series from --read, with their values as a problem file would give them."""
    found: dict[str, Any] = {}
    for key, text in pairs(texts, "--read").items():
        parts = [part.strip(" \"'") for part in text.strip("[]").split(",") if part.strip()]
        if key.startswith("where."):
            found.setdefault("where", {})[key.removeprefix("where.")] = text
        elif key == "date_column":
            columns = [int(part) if part.isdecimal() else part for part in parts]
            found[key] = False if text.lower() == "false" else columns
        else:
            found[key] = parts if key in ("rows", "missing", "days") else text
    return found
