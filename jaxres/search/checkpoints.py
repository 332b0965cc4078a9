"""The state of unfinished runs, on disk.

Each part of a study writes its own numbered files, as zipped NumPy arrays with checksums.
"""

import io
import json
import warnings
import zipfile
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxres.errors import InputError
from jaxres.io.folder import CHECKPOINTS, FORMAT, check_format, write_atomically
from jaxres.search.plan import Plan
from jaxres.search.teams import Block


def _name(block: int, path: Any) -> str:
    return f"{block}{jax.tree_util.keystr(path)}"


class Checkpoints:
    def __init__(self, folder: Path, plan: Plan, part: tuple[int, int]) -> None:
        self.root, self.plan = folder / CHECKPOINTS, plan
        self.folder = self.root / f"part-{part[0]}-of-{part[1]}"
        self._good: Path | None = None

    def save(self, blocks: list[Block]) -> None:
        """Write a new checkpoint, and keep the last good one beside it."""
        arrays: dict[str, Any] = {}
        index = []
        for k, block in enumerate(block.on_host() for block in blocks):
            arrays[f"{k}.rows"] = block.rows
            arrays |= {_name(k, path): leaf for path, leaf in jax.tree.leaves_with_path(block.runs)}
            index.append({"generation": block.generation, "finished": block.finished})
        buffer = io.BytesIO()
        np.savez(buffer, index=json.dumps({"format": FORMAT, "blocks": index}), **arrays)
        older = _numbered(self.folder)
        path = self.folder / f"{int(older[0].stem) + 1 if older else 1:08}.npz"
        write_atomically(path, buffer.getvalue())
        for stale in set(older) - {self._good}:
            stale.unlink(missing_ok=True)
        self._good = path

    def load(self) -> list[Block]:
        """The newest readable state of every part, so that the work can be divided anew."""
        blocks = []
        for folder in sorted(self.root.glob("part-*-of-*")):
            for path in _numbered(folder):
                try:
                    blocks += self._read(path)
                except InputError:
                    raise
                except FileNotFoundError:  # another part has just replaced it
                    continue
                except (OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile):
                    warnings.warn(
                        f"{path} is damaged; going back to what came before", stacklevel=2
                    )
                    continue
                self._good = path if folder == self.folder else self._good
                break
        return blocks

    def _read(self, path: Path) -> list[Block]:
        family_of = {entry: family for family in self.plan.families for entry in family.entries}
        blocks = []
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            index = json.loads(str(arrays["index"]))
            check_format(index["format"], path)
            for k, entry in enumerate(index["blocks"]):
                rows = arrays[f"{k}.rows"]
                family = family_of[rows[0] // self.plan.runs]
                template = (
                    family.template._replace(search=None) if entry["finished"] else family.template
                )
                runs = jax.tree.map_with_path(lambda at, _, k=k: arrays[_name(k, at)], template)
                blocks.append(Block(family, rows, entry["generation"], runs))
        return blocks


def _numbered(folder: Path) -> list[Path]:
    """Newest first."""
    return sorted(folder.glob("[0-9]" * 8 + ".npz"), reverse=True)
