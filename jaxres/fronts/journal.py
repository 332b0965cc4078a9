"""The solves of an exact front, kept so that a job that was stopped or killed can go on.

Each solve follows from those before it. So to go on, a job asks the same questions again, and takes
the answers from here while they last.
"""

import io
import json
import math
import time
import warnings
import zipfile
from typing import NamedTuple

import numpy as np

from jaxres.arrays import Floats
from jaxres.errors import InputError
from jaxres.store.files import FORMAT, check_format
from jaxres.store.folder import Claim
from jaxres.store.manifest import CHECKPOINTS

_NAME = f"{CHECKPOINTS}/part-0-of-1/00000001.npz"
_SECONDS = 2  # at least, between saves
_SHARE = 0.05  # of the time, at most, that goes on saving


class Entry(NamedTuple):
    question: Floats  # the weights, and then the limits
    release: Floats
    gap: float
    notes: tuple[str, ...]


class Journal:
    def __init__(self, claim: Claim | None = None) -> None:
        self._claim, self._entries = claim, list[Entry]()
        self._earlier = [] if claim is None else _read(claim)
        self._due = math.inf if claim is None else time.monotonic() + _SECONDS

    def recalled(self, question: Floats) -> Entry | None:
        """The earlier job's next answer, if it was to this question."""
        if not self._earlier or not np.allclose(self._earlier[0].question, question, 1e-9, 0):
            self._earlier = []
            return None
        self._entries.append(self._earlier.pop(0))
        return self._entries[-1]

    def add(self, entry: Entry) -> None:
        self._entries.append(entry)
        if (began := time.monotonic()) > self._due:
            self.save()
            self._due = began + max(_SECONDS, (time.monotonic() - began) / _SHARE)

    def save(self) -> None:
        if self._claim is None or not (entries := self._entries + self._earlier):
            return
        questions, releases, gaps, notes = zip(*entries, strict=True)
        buffer, index = io.BytesIO(), json.dumps({"format": FORMAT, "notes": notes})
        np.savez(buffer, index=index, question=questions, release=releases, gap=gaps)
        self._claim.add({_NAME: buffer.getvalue()})


def _read(claim: Claim) -> list[Entry]:
    if _NAME not in claim.own("checkpoints"):
        return []
    path = claim.folder / _NAME
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            index = json.loads(str(arrays["index"]))
            check_format(index["format"], path)
            columns = [arrays[name] for name in ("question", "release", "gap")]
    except InputError:
        raise
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        warnings.warn(f"{path} is damaged, so the front is begun again", stacklevel=2)
        return []
    return [Entry(*row) for row in zip(*columns, map(tuple, index["notes"]), strict=True)]
