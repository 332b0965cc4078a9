"""Figures as a reader sees them."""

from collections.abc import Iterable

from jaxres.accounts.figures import (
    DEEPEST_CUT,
    DEMAND_MET,
    ONLY_IF_ANY,
    PASSED_BY,
    WORST_MISS,
    Figure,
)
from jaxres.formatting import percent, rounded

_MOST_PLACES = {DEMAND_MET: 8}
_USUAL_PLACES = 3
_SAID_ALREADY = (DEEPEST_CUT, PASSED_BY, WORST_MISS)  # by the figure before, if they are 0


def amount(value: float, unit: str) -> str:
    """The number alone, with the digits that suit its unit."""
    if unit.startswith("%"):
        return percent(value / 100).removesuffix("%")
    return f"{value:,.2f}" if unit == "m" else rounded(value)


def _phrase(figure: Figure) -> str:
    space = "" if figure.unit.startswith("%") else " "
    measured = f"{amount(figure.value, figure.unit)}{space}{figure.unit}"
    where = f" {'for' if figure.is_of_term else 'at'} {figure.place}" * bool(figure.place)
    return ", ".join(filter(None, [measured + where, figure.when]))


def phrases(figures: Iterable[Figure]) -> dict[str, list[str]]:
    """By each figure's name, a phrase for each of the places that matter most."""
    by_name: dict[str, list[Figure]] = {}
    for figure in figures:
        by_name.setdefault(figure.name, []).append(figure)
    lines = {}
    for name, group in by_name.items():
        group = [figure for figure in group if figure.value or name not in ONLY_IF_ANY]
        most, rest = _MOST_PLACES.get(name, _USUAL_PLACES), []
        if len(group) > most + 1:
            rest = [f"and {len(group) - most} more"]
            group = sorted(group, key=lambda figure: -figure.concern)[:most]
        if group or name not in _SAID_ALREADY:
            lines[name] = [*map(_phrase, group), *rest] or ["none"]
    return lines
