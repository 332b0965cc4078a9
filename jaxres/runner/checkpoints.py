"""The state of unfinished runs, on disk.

Each part of a study writes its own numbered files, as zipped NumPy arrays with checksums.
"""

import io
import itertools
import json
import warnings
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxres.arrays import Floats
from jaxres.errors import InputError
from jaxres.runner.plan import Plan
from jaxres.runner.teams import Block
from jaxres.store.files import FORMAT, check_format, saving
from jaxres.store.folder import Claim
from jaxres.store.manifest import CHECKPOINTS

_DAMAGE = (OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile)


@dataclass
class Polished:
    """How far polishing has come, by row. A checkpoint holds it."""

    done: dict[int, Floats] = field(default_factory=dict)  # releases, or points of the cube
    # For the rows that the corridor is at, or has finished: its storages, and the passes taken.
    storage: dict[int, Floats] = field(default_factory=dict)
    passes: dict[int, Any] = field(default_factory=dict)

    def update(self, other: "Polished") -> None:
        """Take from another part's checkpoint whatever has come further."""
        self.done.update(other.done)
        for row, passes in other.passes.items():
            if passes > self.passes.get(row, 0):
                self.passes[row], self.storage[row] = passes, other.storage[row]


def _name(block: int, path: Any) -> str:
    return f"{block}{jax.tree_util.keystr(path)}"


class Checkpoints:
    def __init__(self, claim: Claim, plan: Plan, part: tuple[int, int]) -> None:
        self.claim, self.plan = claim, plan
        if (claim.folder / CHECKPOINTS).is_file():
            raise InputError(f"the file {claim.folder / CHECKPOINTS} is where checkpoints must go")
        self._part = f"{CHECKPOINTS}/part-{part[0]}-of-{part[1]}"
        self._good: str | None = None

    @saving()
    def save(self, blocks: list[Block], polished: Polished, seconds: Floats) -> None:
        """Write a new checkpoint, and keep the last good one beside it. `seconds` are by row."""
        arrays: dict[str, Any] = {}
        index = []
        for k, block in enumerate(block.on_host() for block in blocks):
            arrays[f"{k}.rows"], arrays[f"{k}.seconds"] = block.rows, seconds[block.rows]
            arrays |= {_name(k, path): leaf for path, leaf in jax.tree.leaves_with_path(block.runs)}
            index.append({"generation": block.generation, "finished": block.finished})
        own = {int(row) for block in blocks for row in block.rows}
        for name, by_row in vars(polished).items():
            if rows := sorted(own & by_row.keys()):
                arrays[f"polish.{name}.rows"] = rows
                arrays[f"polish.{name}"] = np.array([by_row[row] for row in rows])
        buffer = io.BytesIO()
        np.savez(buffer, index=json.dumps({"format": FORMAT, "blocks": index}), **arrays)
        older = list((self.claim.folder / self._part).glob("[0-9]" * 8 + ".npz"))
        number = 1 + max((int(path.stem) for path in older), default=0)
        name = f"{self._part}/{number:08}.npz"
        stale = {f"{self._part}/{path.name}" for path in older} - {self._good}
        self.claim.add({name: buffer.getvalue()}, dropping=stale)
        self._good = name

    def load(self) -> tuple[list[Block], Polished]:
        """The newest readable state of every part, so that the work can be divided anew."""
        blocks, polished = [], Polished()
        newest_first = sorted(self.claim.own("checkpoints"), reverse=True)
        for part, names in itertools.groupby(newest_first, lambda name: name.rpartition("/")[0]):
            for name in names:
                path = self.claim.folder / name
                try:
                    read = self._read(path)
                except InputError:
                    raise
                except FileNotFoundError:  # another part has just replaced it
                    continue
                except _DAMAGE:
                    message = f"{path} is damaged; going back to what came before"
                    warnings.warn(message, stacklevel=2)
                    continue
                blocks += read[0]
                polished.update(read[1])
                self._good = name if part == self._part else self._good
                break
        return blocks, polished

    def _read(self, path: Path) -> tuple[list[Block], Polished]:
        family_of = {entry: family for family in self.plan.families for entry in family.entries}
        blocks, polished = [], Polished()
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            index = json.loads(str(arrays["index"]))
            check_format(index["format"], path)
            for k, entry in enumerate(index["blocks"]):
                rows = arrays[f"{k}.rows"]
                family = family_of[rows[0] // self.plan.runs]
                template = (
                    family.template._replace(search=None) if entry["finished"] else family.template
                )
                runs = jax.tree.map_with_path(
                    lambda at, _, k=k: arrays[_name(k, at)], template._replace(strays=None)
                )
                if template.strays is not None:  # which the first releases did not count
                    none = np.zeros(len(rows), np.int32)
                    runs = runs._replace(strays=arrays.get(f"{k}.strays", none))
                seconds = arrays.get(f"{k}.seconds", np.nan)
                blocks.append(Block(family, rows, entry["generation"], runs, seconds))
            for name, by_row in vars(polished).items():
                if f"polish.{name}" in arrays:
                    rows = arrays[f"polish.{name}.rows"].tolist()
                    by_row.update(zip(rows, arrays[f"polish.{name}"], strict=True))
        return blocks, polished
