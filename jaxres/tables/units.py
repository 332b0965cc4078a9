"""The units of water engineering.

A closed table. Pint and cf-units know few of the spellings that agencies use, and to the SI
"ml" is a millilitre and "Mm3" a cubic megametre, where an engineer means megalitres and million
cubic metres.
"""

import re
import unicodedata
from functools import lru_cache
from math import isclose
from typing import NamedTuple

from jaxres.errors import InputError
from jaxres.tables.arrays import DAY, HOUR, MINUTE, WEEK

_FOOT = 0.3048
_ACRE = 43560 * _FOOT**2
_ACRE_FOOT = _ACRE * _FOOT
_GALLON = 231 * 0.0254**3  # the US gallon

# Sizes in m³, m and m², by every spelling once it is lower-cased and stripped of spaces.
_SIZES = {
    "volume": {
        "m3 cubicmetre cubicmeter cubicm metrescubed meterscubed kl kilolitre kiloliter": 1.0,
        "kubikmeter mètrescube metroscúbico м3 مترمکعب 立方米": 1.0,
        "l litre liter л لیتر": 1e-3,
        "ml megalitre megaliter dam3": 1e3,
        "ham hectaremetre hectaremeter": 1e4,
        "mcm mmc gl gigalitre gigaliter hm3 mm3 cubichectometre cubichectometer": 1e6,
        "km3 bcm cubickilometre cubickilometer": 1e9,
        "ft3 feet3 cf cft cuft cubicfeet cubicfoot cubicft": _FOOT**3,
        "mcft": 1e6 * _FOOT**3,
        "tmc tmcft tmcf": 1e9 * _FOOT**3,
        "af acft acreft acfeet acrefeet acrefoot": _ACRE_FOOT,
        "taf kaf kacft kacreft kacrefeet": 1e3 * _ACRE_FOOT,
        "maf": 1e6 * _ACRE_FOOT,
        "gal gallon usgallon": _GALLON,
        "mgal": 1e6 * _GALLON,
        "cfsd cfsday dsf sfd cusecday secondfootday": DAY * _FOOT**3,
        "cmsday cumecday m3/sday": DAY,
    },
    "length": {
        "mm millimetre millimeter": 1e-3,
        "cm centimetre centimeter": 1e-2,
        "m metre meter masl mamsl": 1.0,
        "in inch inches": 0.0254,
        "ft foot feet ftmsl": _FOOT,
    },
    "area": {
        "m2 sqm": 1.0,
        "ha hectare": 1e4,
        "km2 sqkm": 1e6,
        "ac acre": _ACRE,
        "mi2 sqmi squaremile": 640 * _ACRE,
    },
}
YEAR = 365.25 * DAY
MONTH = YEAR / 12
_SECONDS: dict[str, float] = {
    "s sec second seg sek sn seconde sekunde segundo с ثانیه 秒": 1,
    "min minute": MINUTE,
    "h hr hour": HOUR,
    "d day j jour tag día dia روز": DAY,
    "wk week": WEEK,
    "mo mon mth month mois monat mes ماه": MONTH,
    "a y yr year annum an jahr año سال": YEAR,
}
_RATES = {
    "cfs cusec ft3s ft3sec secft secondfeet": "ft3/s",
    "kcfs": "1000ft3/s",
    "cms cumec m3s m3sec m3ps": "m3/s",
    "m3d m3day": "m3/d",
    "m3h m3hr": "m3/h",
    "lps ls lsec": "l/s",
    "mld mlday": "ml/d",
    "gld glday": "gl/d",
    "afd": "af/d",
    "mgd": "mgal/d",
    "gpm": "gal/min",
    "mmd mmday mmpd": "mm/d",
}
_MULTIPLES = {
    "thousand tsd millier milliers тыс هزار": 1e3,
    "万": 1e4,
    "million millionen millones mio mill млн میلیون": 1e6,
    "亿": 1e8,
    "billion milliard mrd میلیارد": 1e9,
}
_WORDS = "|".join(sorted(" ".join(_MULTIPLES).split(), key=len, reverse=True))
_MULTIPLE = re.compile(
    rf"[x×]?(?:(?P<word>{_WORDS})|(?P<zeros>10{{2,9}})|(?:1e\+?0?|10)(?P<power>[2-9]))"
    r"(?:'?s?(?:of|de))?[x×]?(?P<rest>.+)"
)
_KNOWN = (
    "m3, ML, GL, MCM, acre-feet, TAF, TMC; m3/s, l/s, cfs, kcfs, MGD, or a volume or depth per "
    'hour, day, week, month, year or period; mm, m, inches, feet; km2, ha, acres; "1000 m3"'
)


class Unit(NamedTuple):
    kind: str  # "volume", "length" or "area"
    size: float  # in m³, m or m²
    seconds: float | None = None  # what a rate is per; None for an amount
    per_period: bool = False  # said outright, as in "mm/period"

    def same_as(self, other: "Unit") -> bool:
        """Whether they differ only in spelling, as l/s and 0.001 m3/s would."""
        if self.kind != other.kind or (self.seconds is None) != (other.seconds is None):
            return False
        return isclose(self.size / (self.seconds or 1), other.size / (other.seconds or 1))


@lru_cache(maxsize=4096)
def find_unit(text: str) -> Unit | None:
    """The unit that `text` spells, if any."""
    name = unicodedata.normalize("NFKC", text).casefold().replace("_", " ").replace("−", "-")
    name = re.sub(r" (per|par|pro|por|بر|در) ", "/", name.strip())
    name = re.sub(r"(?<=\w\w) an? (?=day|week|month|year|second|hour)", "/", name)
    name = re.sub(r"(?:[ ·.*]([a-z]+)|(s|sec|h|d|day|a|yr))\^?-1$", r"/\1\2", name)
    name = re.sub(r"[\s^.,*·-]", "", name)
    if (unit := _unit(name)) or not (match := _MULTIPLE.fullmatch(name)):
        return unit
    times = _look_up(_MULTIPLES, match["word"]) if match["word"] else float(match["zeros"] or 0)
    # The plural of the multiple, as in "thousands acre-feet".
    unit = _unit(match["rest"]) or _unit(match["rest"].lstrip("'").removeprefix("s"))
    return unit and unit._replace(size=unit.size * (times or 10.0 ** int(match["power"])))


def _unit(name: str) -> Unit | None:
    for words, rate in _RATES.items():
        if name in words.split() or (len(name) > 4 and name.removesuffix("s") in words.split()):
            return find_unit(rate)
    amount, slash, time = name.partition("/")
    seconds = _look_up(_SECONDS, time)
    if slash and seconds is None and time != "period":
        amount, time = name, ""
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
