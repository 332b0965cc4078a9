"""The units of water engineering.

A closed table, because a general parser reads "ml" as a millilitre and "mcm" as nothing, where
an engineer means megalitres and million cubic metres.
"""

import re
import unicodedata
from typing import NamedTuple

from jaxres.errors import InputError

_FOOT = 0.3048
_ACRE = 43560 * _FOOT**2
_ACRE_FOOT = _ACRE * _FOOT

# Sizes in m³, m and m², by every spelling once it is lower-cased and stripped of spaces.
_SIZES = {
    "volume": {
        "m3 cubicmetre cubicmeter": 1.0,
        "l litre liter": 1e-3,
        "ml megalitre megaliter dam3 1000m3": 1e3,
        "mcm gl gigalitre gigaliter hm3 mm3 millionm3 106m3 1e6m3": 1e6,
        "km3 bcm": 1e9,
        "ft3 cf cubicfeet": _FOOT**3,
        "af acft acreft acrefeet acrefoot": _ACRE_FOOT,
        "taf kaf": 1e3 * _ACRE_FOOT,
        "maf": 1e6 * _ACRE_FOOT,
    },
    "length": {
        "mm millimetre millimeter": 1e-3,
        "cm": 1e-2,
        "m metre meter masl": 1.0,
        "in inch inches": 0.0254,
        "ft foot feet": _FOOT,
    },
    "area": {"m2": 1.0, "ha hectare": 1e4, "km2 sqkm": 1e6, "ac acre": _ACRE, "mi2": 640 * _ACRE},
}
_SECONDS = {
    "s sec second": 1.0,
    "min minute": 60.0,
    "h hr hour": 3600.0,
    "d day": 86400.0,
    "wk week": 7 * 86400.0,
    "mo month": 365.25 * 86400 / 12,
    "a yr year": 365.25 * 86400,
}
MONTH = _SECONDS["mo month"]
_RATES = {"cfs": "ft3/s", "cusec": "ft3/s", "cms": "m3/s", "cumec": "m3/s", "mld": "ml/d"}
_KNOWN = (
    "m3, ML, GL, MCM, acre-feet, TAF; m3/s, cfs, or a volume or depth per hour, day, week, month, "
    "year or period; mm, m, inches, feet; km2, ha, acres"
)


class Unit(NamedTuple):
    kind: str  # "volume", "length" or "area"
    size: float  # in m³, m or m²
    seconds: float | None = None  # what a rate is per; None for an amount
    per_period: bool = False  # said outright, as in "mm/period"


def find_unit(text: str) -> Unit | None:
    """The unit that `text` spells, if any."""
    name = unicodedata.normalize("NFKC", text).casefold().replace(" per ", "/")
    name = re.sub(r"[\s^_.*·-]", "", re.sub(r"[ ·.]([a-z]+)\^?[-−]1$", r"/\1", name))
    name = _RATES.get(name) or _RATES.get(name.removesuffix("s"), name)
    amount, slash, time = name.partition("/")
    seconds = _look_up(_SECONDS, time)
    if slash and seconds is None and time != "period":
        return None
    for kind, sizes in _SIZES.items():
        if size := _look_up(sizes, amount):
            return Unit(kind, size, seconds, time == "period")
    return None


def parse_unit(text: str, *kinds: str, rate: bool | None = None) -> Unit:
    """A unit of one of `kinds`; `rate` says whether it must, or must not, be per time."""
    unit = find_unit(text)
    if unit is None:
        raise InputError(f"unknown unit {text!r}. Known units: {_KNOWN}")
    if unit.kind not in kinds:
        raise InputError(f"{text!r} measures {unit.kind}, and this needs {' or '.join(kinds)}")
    if rate is not None and rate != (unit.seconds is not None):
        wanted = "a rate such as m3/s" if rate else "an amount, not a rate"
        raise InputError(f"{text!r} will not do: this needs {wanted}")
    return unit


def _look_up(sizes: dict[str, float], name: str) -> float | None:
    names = {name, name.removesuffix("s")} if len(name) > 2 else {name}
    return next((size for words, size in sizes.items() if names & set(words.split())), None)
