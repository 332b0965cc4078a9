"""The options that `compare` and `sweep` share."""

import os
from typing import Any, NamedTuple, TypedDict

from jaxres import quantities
from jaxres.arrays import Floats
from jaxres.errors import InputError, as_path, unknown


class Points(NamedTuple):
    """Several starts, as points of the cube."""

    values: Floats


class Options(TypedDict, total=False):
    """`compare`'s docstring describes each."""

    runs: int
    evaluations: int
    seed: int
    precision: int
    constraints: str | None
    target: float | None
    start: Any
    polish: bool
    stretch: int | str | None
    out: str | os.PathLike[str] | None
    overwrite: bool
    extend: bool
    checkpoint_every: Any  # seconds, a timedelta, or Slurm's text
    time_limit: Any
    shard: Any  # (i, n) or "i/n"
    memory: Any  # GB, or text with a unit
    device: str | None
    progress: bool
    command: str


DEFAULTS: Options = {
    "runs": 10,
    "evaluations": 500_000,
    "seed": 0,
    "precision": 64,
    "constraints": None,
    "target": None,
    "start": None,
    "polish": False,
    "stretch": None,
    "out": None,
    "overwrite": False,
    "extend": False,
    "checkpoint_every": 60.0,
    "time_limit": None,
    "shard": None,
    "memory": None,
    "device": None,
    "progress": True,
    "command": "",
}
_READERS = {
    "target": quantities.number,
    "time_limit": quantities.seconds,
    "shard": quantities.shard,
    "memory": quantities.gigabytes,
}


def checked(given: Options, can_extend: bool = False) -> Options:
    """Every option, with times in seconds and sizes in GB."""
    for name in given.keys() - DEFAULTS.keys():
        raise unknown("option", name, DEFAULTS)
    options: Any = DEFAULTS | given
    for name, read in _READERS.items():
        if options[name] is not None:
            options[name] = read(name, options[name])
    for name in ("polish", "overwrite", "extend"):
        if isinstance(options[name], str):  # "no" would count as true
            raise InputError(f"{name} must be True or False, not {options[name]!r}")
    if options["extend"] and not can_extend:
        raise InputError("only a study from compare or sweep can be extended")
    if options["extend"] and options["out"] is None:
        raise InputError("--extend needs --out, the folder of the study to add to")
    if options["out"] is not None:
        options["out"] = as_path(options["out"])
    options["checkpoint_every"] = quantities.seconds(
        "checkpoint_every", options["checkpoint_every"]
    )
    if options["checkpoint_every"] < 0:
        raise InputError("checkpoint_every must be a number of seconds, 0 or more")
    if options["time_limit"] is not None and not (options["out"] and options["time_limit"] > 0):
        raise InputError("a time limit must be positive, and needs a folder (--out) to save into")
    complete: Options = options
    return complete
