"""What headings say of their columns."""

import re
from functools import lru_cache

from jaxres.tables.text import folded

_ROLES = {
    "year": "year yr yyyy yy calendaryear isoyear jahr année annee año ano anno år jaar rok سال",
    "water year": "wateryear wy hydrologicalyear hydroyear hydyear wyear سالآبی",
    "month": "month mon mo mm mnth mth monat mois mes mês mese maand måned ماه",
    "day": "day dd dy dayofmonth tag jour día dia giorno dag روز",
    "day of year": "doy dayofyear yday jday julian julianday",
    "week": "week wk weekofyear isoweek woche kw semaine semana هفته",
    "dekad": "dekad dekade decad decade décade tenday 10day دهه",
    "half month": "half halfmonth fortnight",
    "quarter": "quarter qtr",
    "hour": "hour hr hh he hourending hourbeginning hhmm stunde heure hora ساعت",
    "minute": "minute min mi mn",
    "date": "date datetime timestamp time datum dato fecha data تاریخ",
    "zone": "tzcd tz timezone",
    "index": "period step t index no n # timestep row دوره",
    "unit": "unit units uom unitofmeasure unitofmeasurement unitname unitcd einheit unité unidad",
    "code": "parametercode parametercd parmcd paramcd",
}
_ROLE_OF = {word: role for role, words in _ROLES.items() for word in words.split()}
_LABEL = re.compile(r"\b(id|no|number|code|cd|station|site|flag|quality|status|qualifier)$")
_SERIES = re.compile(r"(station|site|gauge|location|param(eter)?|variable|sensor)( ?\w+)?")
_ZONES = {"utc": "UTC", "gmt": "UTC", "cet": "Europe/Brussels", "eet": "Europe/Athens"}
_ZONES |= {"wet": "Europe/Lisbon"}
_ENDING = re.compile(r"\b(ending|ended|end)\b|^he$|^end(date|time)$")


@lru_cache(maxsize=4096)
def role(heading: str) -> str | None:
    """What a heading says that its column holds, if not values."""
    words = re.sub(r"\(.*\)|\[.*\]", " ", folded(heading)).replace("-", " ").split()
    if len(words) > 1 and words[-1] in ("nu", "no", "no.", "num", "number"):
        words.pop()
    return _ROLE_OF.get("".join(words).strip(":.")) or ("date" if "date" in words else None)


def is_label(heading: str) -> bool:
    """Whether numbers under it are names, such as a station's, and not values."""
    return bool(_LABEL.search(folded(heading))) or role(heading) == "date"


def is_flag(heading: str) -> bool:
    """Whether a cell under it says something of its own row alone."""
    return bool(re.search(r"flag|qual|status|remark|note|comment", folded(heading)))


@lru_cache(maxsize=4096)
def names_series(heading: str) -> bool:
    """Whether rows that differ under it belong to different series."""
    return bool(_SERIES.fullmatch(folded(heading)))


def zone(heading: str) -> str:
    """The time zone that it names, unless an offset follows, as in "UTC+1"."""
    words = re.findall(r"[a-z]++(?! ?[-+] ?\d)", folded(heading))
    return next((_ZONES[word] for word in words if word in _ZONES), "")


def says_ending(heading: str) -> bool:
    return bool(_ENDING.search(folded(heading)))


def bare(heading: str) -> str:
    """A heading without its unit, footnote marks or spaces."""
    return re.sub(r"[(\[].*[)\]]|[*^†:\s]", "", folded(heading))
