"""Figures as a reader sees them."""

from collections.abc import Iterable

from jaxres.accounts.figures import (
    DEEPEST_CUT,
    DEMAND_MET,
    LOWEST_LEVEL,
    ONLY_IF_ANY,
    PASSED_BY,
    WORST_MISS,
    Figure,
    as_read,
)
from jaxres.accounts.fit import CLOSURE, FIT
from jaxres.formatting import OBJECTIVE_DIGITS, percent, rounded

_MOST_PLACES = {DEMAND_MET: 8}
_USUAL_PLACES = 3
_DIGITS = dict.fromkeys(("Objective", "Term", "Benefit"), OBJECTIVE_DIGITS)
_SAID_ALREADY = (DEEPEST_CUT, PASSED_BY, WORST_MISS)  # by the figure before, if they are 0


def amount(name: str, value: float, unit: str) -> str:
    """A figure's number alone, with the digits that suit it."""
    if unit.startswith("%"):
        return percent(value / 100).removesuffix("%")
    return level_text(value) if name == LOWEST_LEVEL else rounded(value, _DIGITS.get(name, 4))


def level_text(level: float) -> str:
    """A level's last digits matter, though its first ones never change."""
    return f"{level:,.2f}"


def _phrase(figure: Figure) -> str:
    space = "" if figure.unit.startswith("%") else " "
    measured = f"{amount(figure.name, figure.value, figure.unit)}{space}{figure.unit}"
    where = f" {'for' if figure.is_of_term else 'at'} {figure.place}" * bool(figure.place)
    return ", ".join(filter(None, [measured + where, figure.when]))


def phrases(figures: Iterable[Figure]) -> dict[str, list[str]]:
    """By each figure's name, a phrase for each place. Of many, the worst come first."""
    by_name: dict[str, list[Figure]] = {}
    for figure in as_read(figures):
        by_name.setdefault(figure.name, []).append(figure)
    lines = {}
    for name, group in by_name.items():
        group = [figure for figure in group if figure.value or name not in ONLY_IF_ANY]
        if worth_saying(name, len(group)) < len(group):
            group.sort(key=lambda figure: -figure.concern)
        if group or name not in _SAID_ALREADY:
            lines[name] = list(map(_phrase, group)) or ["none"]
    return lines


def worth_saying(name: str, count: int) -> int:
    """How many of a figure's phrases to show at first."""
    if name in (FIT, CLOSURE):  # they are in no order, so the worst might be left out
        return count
    most = _MOST_PLACES.get(name, _USUAL_PLACES)
    return most if count > most + 1 else count


def abridged(name: str, texts: list[str]) -> list[str]:
    count = worth_saying(name, len(texts))
    return texts[:count] + [f"and {len(texts) - count} more"] * (count < len(texts))
