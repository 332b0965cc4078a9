"""How long each optimiser of a study searched."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence

import numpy as np

from jaxres.deferred import xr

_SECONDS, _SHARED = "seconds_by_algorithm", "seconds_are_shared_out"


def recorded(data: xr.Dataset, seconds: Mapping[str, float], is_shared: bool) -> xr.Dataset:
    """Times are kept apart from the results, which are the same on any run of a study."""
    return data.assign_attrs({_SECONDS: json.dumps(dict(seconds)), _SHARED: int(is_shared)})


def seconds(data: xr.Dataset) -> dict[str, float]:
    """For all its runs, by label. NaN where that was not recorded."""
    known = json.loads(data.attrs.get(_SECONDS, "{}"))
    return {label: known.get(label, np.nan) for label in data["algorithm"].to_numpy().tolist()}


def of_runs(data: xr.Dataset, chosen: xr.Dataset) -> xr.Dataset:
    """Some of a study's runs, with their share of its time."""
    share = chosen.sizes["run"] / data.sizes["run"]
    shares = {label: share * whole for label, whole in seconds(data).items()}
    return recorded(chosen, shares, bool(data.attrs.get(_SHARED)))


def added(whole: xr.Dataset, parts: Sequence[xr.Dataset]) -> xr.Dataset:
    totals: dict[str, float] = {}
    for part in parts:
        for label, own in seconds(part).items():
            totals[label] = totals.get(label, 0.0) + own
    return recorded(whole, totals, any(part.attrs.get(_SHARED) for part in parts))


def note(data: xr.Dataset) -> str:
    devices = data.attrs["devices"]
    where = "one CPU core" if re.fullmatch(r"\d+ CPU cores?", devices) else devices
    counted = f"Times are of the search alone, on {where}."
    if not data.attrs.get(_SHARED):
        return counted
    return f"{counted} Optimisers that shared a program divide its time by their evaluations."
