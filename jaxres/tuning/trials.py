"""The rounds of a tuning, each a study on every problem. Their costs are its checkpoint."""

import io
import warnings
import zipfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxres.arrays import Floats
from jaxres.errors import Interrupted
from jaxres.model.problem import Problem
from jaxres.runner import cluster
from jaxres.search.algorithm import Algorithm
from jaxres.store.files import FORMAT, check_format
from jaxres.store.folder import Claim
from jaxres.store.manifest import CHECKPOINTS
from jaxres.studies.options import Options
from jaxres.studies.running import run_study

_CHECKPOINT = f"{CHECKPOINTS}/part-0-of-1/00000001.npz"


def seed_of(seed: int, round_number: int) -> int:
    """In the upper half of the range of seeds, far from any that a user would give a study."""
    drawn = np.random.SeedSequence([seed, round_number]).generate_state(1, np.uint64)
    return int(drawn[0]) | 2**63


@dataclass
class Trials:
    """The candidates follow from the costs so far, so those are all that a later job needs."""

    problems: Sequence[Problem]
    options: Options
    stop: cluster.Stop
    on_round: Callable[[], None]
    claim: Claim | None = None
    _costs: dict[str, Floats] = field(default_factory=dict)  # by optimiser and round
    _taken: dict[int, int] = field(default_factory=dict)  # rounds, by optimiser

    def resume(self) -> None:
        if self.claim is None or _CHECKPOINT not in self.claim.own("checkpoints"):
            return
        path = self.claim.folder / _CHECKPOINT
        with suppress(OSError, KeyError, EOFError, zipfile.BadZipFile), path.open("rb") as file:
            arrays = dict(np.lib.npyio.NpzFile(file))
            check_format(int(arrays.pop("format")), path)
            self._costs = arrays
        if not self._costs:
            warnings.warn(f"{path} is damaged, so tuning begins again", stacklevel=2)

    def run(self, optimiser: int, candidates: Sequence[Algorithm], runs: int) -> Floats:
        """An optimiser's next round. All optimisers meet the same seeds."""
        number = self._taken[optimiser] = self._taken.get(optimiser, 0) + 1
        if (key := f"{optimiser}.{number}") not in self._costs:
            if self.stop.reason:
                raise Interrupted(cluster.stopped(self.stop.reason))
            own: Options = {"runs": runs, "seed": seed_of(self.options["seed"], number)}
            each = [_costs(problem, candidates, self.options | own) for problem in self.problems]
            self._costs[key] = np.stack(each, 1)
            self._save()
        self.on_round()
        return self._costs[key]

    def _save(self) -> None:
        if self.claim is not None:
            arrays: dict[str, Any] = {"format": FORMAT, **self._costs}
            buffer = io.BytesIO()
            np.savez(buffer, **arrays)
            self.claim.add({_CHECKPOINT: buffer.getvalue()})


def _costs(problem: Problem, candidates: Sequence[Algorithm], options: Options) -> Floats:
    """As [candidate, run]. An infeasible run costs infinity."""
    entries = {str(number): one for number, one in enumerate(candidates)}
    return np.asarray(run_study(problem, entries, [], options)._ranked_costs().T)
