"""One study from parts: shards, studies of different optimisers, or runs that were added."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import NamedTuple

from jaxres.deferred import xr
from jaxres.errors import InputError
from jaxres.results import presets, timing, users_code
from jaxres.store.manifest import CODE, Spec, differences

MIXED_VERSIONS = "mixed_versions"
# What a part may lack, and what it then counts as.
_OPTIONAL = {"repaired": False, users_code.STRAYS: 0}


class Part(NamedTuple):
    origin: str
    spec: Spec
    data: xr.Dataset


def _labels(data: xr.Dataset) -> list[str]:
    return [str(label) for label in data["algorithm"].to_numpy()]


def restricted(spec: Spec, labels: Sequence[str]) -> Spec:
    """The spec of the same study with only some of its optimisers."""
    origins, dropped = presets.of_study(spec), spec["settings"].keys() - set(labels)
    codes = dict(spec.get(CODE, {}))
    for label in dropped:
        codes.pop(users_code.code_key(label), None)
    own = {
        "algorithms": ", ".join(labels),
        "settings": {label: spec["settings"][label] for label in labels},
        "presets": {label: origins[label] for label in labels},
    }
    rest = {key: value for key, value in spec.items() if key != CODE}
    return rest | own | ({CODE: codes} if codes else {})


def united(specs: Sequence[Spec], labels: Sequence[str]) -> Spec:
    """The first spec, with the optimisers of the others too."""
    whole: Spec = {**specs[0], "settings": {}, "presets": {}, CODE: {}}
    for spec in reversed(specs):
        whole["settings"] |= spec["settings"]
        whole["presets"] |= presets.of_study(spec)
        whole[CODE] |= spec.get(CODE, {})
    return restricted(whole, labels)


def conflicts(saved: Spec, wanted: Spec) -> list[str]:
    """Where two studies differ, other than in which optimisers they have."""
    if "settings" in saved and "settings" in wanted:
        shared = [label for label in saved["settings"] if label in wanted["settings"]]
        saved, wanted = restricted(saved, shared), restricted(wanted, shared)
    # An earlier release says nothing of a user's code, and so suits any.
    known = {key: value for key, value in saved.items() if key != CODE or key in wanted}
    return differences(known, wanted)


def merged(parts: Sequence[Part]) -> xr.Dataset:
    """From parts that must hold every run of every optimiser. Their times add up."""
    by_study: dict[tuple[str, ...], list[Part]] = {}
    # Each part is held against the first of each study, so those that know their code lead.
    for part in sorted(parts, key=lambda part: CODE not in part.spec):
        for first, *_ in by_study.values():
            _check_alike(first, part)
        by_study.setdefault(tuple(_labels(part.data)), []).append(part)
    labels = list(dict.fromkeys(label for part in parts for label in _labels(part.data)))
    pieces, taken = [], set[str]()
    for own, shards in by_study.items():
        _check_whole(shards)
        # A rival that two studies share has the same runs in both.
        if fresh := [label for label in own if label not in taken]:
            pieces += [shard.data.sel(algorithm=fresh) for shard in shards]
        taken.update(own)
    firsts = [shards[0] for shards in by_study.values()]
    specs = [first.spec for first in firsts]
    facts = {
        "spec": json.dumps(united(specs, labels) if len(specs) > 1 else specs[0]),
        "command": "\n".join(filter(None, (first.data.attrs["command"] for first in firsts))),
        "parts": 1,
    }
    for phase in ("seconds_compile", "seconds_run"):
        facts[phase] = sum(float(part.data.attrs[phase]) for part in parts)
    return stacked(pieces, labels).assign_attrs(facts)


def _check_alike(first: Part, part: Part) -> None:
    if changed := conflicts(first.spec, part.spec):
        advice = ". To add runs to a study, use --extend" * changed[0].startswith("runs was")
        raise InputError(
            f"{part.origin} is not of the same study as {first.origin}: {changed[0]}{advice}"
        )


def _check_whole(shards: Sequence[Part]) -> None:
    holder: dict[int, str] = {}
    for origin, _, data in shards:
        for run in data["run"].to_numpy().tolist():
            if run in holder:
                raise InputError(
                    f"a shard is repeated: run {run} is in {holder[run]} and in {origin}"
                )
            holder[run] = origin
    origin, spec, data = shards[0]
    if missing := [run for run in range(spec["runs"]) if run not in holder]:
        count = int(data.attrs["parts"])
        names = ", ".join(f"{index}/{count}" for index in sorted({run % count for run in missing}))
        raise InputError(
            f"missing shards: {names} ({len(missing)} runs of each algorithm), beside {origin}"
        )


def stacked(pieces: Sequence[xr.Dataset], labels: Sequence[str]) -> xr.Dataset:
    """From pieces that together hold each run of each label once."""
    for name, none in _OPTIONAL.items():
        if any(name in one for one in pieces):
            pieces = [one.assign({name: one.get(name, one["feasible"] & none)}) for one in pieces]
    held = [set(_labels(piece)) for piece in pieces]
    alike: dict[tuple[int, ...], list[str]] = {}  # the labels that the same pieces hold
    for label in labels:
        holders = tuple(k for k, own in enumerate(held) if label in own)
        alike.setdefault(holders, []).append(label)
    rows = [
        _along("run", [pieces[k].sel(algorithm=group) for k in holders]).sortby("run")
        for holders, group in alike.items()
    ]
    whole = _along("algorithm", rows).sel(algorithm=list(labels))
    whole.coords["algorithm"] = list(labels)  # or xarray would cut them to the first piece's length
    whole.attrs = {key: value for piece in reversed(pieces) for key, value in piece.attrs.items()}
    hardware = (name for piece in pieces for name in piece.attrs["devices"].split("; "))
    whole.attrs["devices"] = "; ".join(dict.fromkeys(hardware))
    versions = [json.loads(piece.attrs["versions"]) for piece in pieces]
    if len({(one["jax"], one["jaxres"]) for one in versions}) > 1:
        whole.attrs[MIXED_VERSIONS] = 1
    return timing.added(whole, pieces)


def _along(axis: str, pieces: Sequence[xr.Dataset]) -> xr.Dataset:
    return xr.concat(pieces, axis, "minimal", "minimal", "override", join="exact")
