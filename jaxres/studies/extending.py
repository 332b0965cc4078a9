"""Add runs or optimisers to a saved study.

A run depends only on the seed, the optimiser and its own number, so the rest need not be run again.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxres.deferred import xr
from jaxres.errors import InputError, located
from jaxres.migrations.studies import begun_in
from jaxres.pytree import take
from jaxres.results import merging, timing, users_code
from jaxres.results.study import StudyResults
from jaxres.runner.plan import Plan
from jaxres.runner.teams import Block
from jaxres.search.algorithm import Algorithm
from jaxres.store.folder import Claim
from jaxres.store.manifest import INDEX_LABELS, Spec
from jaxres.studies import rebuilding
from jaxres.studies.options import Options, checked


def opened(folder: Path) -> StudyResults:
    with located("there is nothing to extend"):
        study = StudyResults.open(folder)
        if study.data.sizes["run"] < study.spec["runs"]:
            raise InputError(f"{folder} holds only a shard of a study")
    return study


def completed(
    earlier: StudyResults, given: Options, named: dict[str, Algorithm]
) -> tuple[Options, dict[str, Algorithm]]:
    """The options and optimisers, with the earlier study's where the user has named none."""
    inherited = rebuilding.options_of(earlier)
    inherited["constraints"] = getattr(earlier.problem, "constraints", None)
    options, held = checked(inherited | given, can_extend=True), earlier.spec["runs"]
    if isinstance(options["runs"], int) and options["runs"] < held:
        raise InputError(
            f"the study has {held} runs already. --runs is how many it should have in all"
        )
    unnamed = [label for label in earlier.algorithms if label not in named]
    needed = unnamed if options["runs"] != held or not named else []
    return options, named | {
        label: rebuilding.optimiser_of(earlier.spec, label, named) for label in needed
    }


@dataclass(frozen=True)
class Extension:
    earlier: StudyResults
    planned: Spec  # of a study of just the optimisers that this job knows
    spec: Spec  # of the whole, once it has grown

    @classmethod
    def of(cls, earlier: StudyResults, planned: Spec, named: Sequence[str]) -> Extension:
        """A user who has `named` every optimiser has given their order too."""
        saved = earlier.spec | {"runs": planned["runs"]}
        if changed := merging.conflicts(_any_indices(saved), _any_indices(planned)):
            changed.sort(key=lambda line: line.startswith("start"))  # it changes with the size
            raise InputError(
                "--extend adds only runs and optimisers, but this is another study: "
                + "; ".join(changed[:4])
            )
        shared = [label for label in earlier.algorithms if label in planned["settings"]]
        if doubt := users_code.hidden(merging.restricted(saved, shared)):
            raise InputError(f"the study cannot be extended: {doubt}")
        first = [] if set(named) >= set(earlier.algorithms) else earlier.algorithms
        labels = list(dict.fromkeys([*first, *named]))
        return cls(earlier, planned, merging.united([planned, saved], labels))

    @property
    def kin(self) -> tuple[Spec, ...]:
        return self.earlier.spec, self.planned

    def remaining(self, plan: Plan) -> Plan:
        known, runs = set(self.earlier.algorithms), self.earlier.spec["runs"]
        return replace(plan, held=tuple(runs * (label in known) for label in plan.algorithms))

    def for_checkpoints(self, claim: Claim) -> Claim:
        """A checkpoint numbers its runs by the plan, so it goes by the plan's spec."""
        earlier, planned = claim.kin
        return replace(claim, spec=planned, kin=(earlier, claim.spec))

    def grown(self, new: Sequence[xr.Dataset], run_numbers: Any) -> xr.Dataset:
        """A shard takes its share of the earlier runs, so that it is a shard of the whole."""
        data = self.earlier.data
        own = timing.of_runs(data, data.isel(run=np.isin(data["run"], run_numbers)))
        return merging.stacked([own, *new], list(self.spec["settings"]))


def _any_indices(spec: Spec) -> Spec:
    """Without the definition of the indices, which are worked out afresh from the runs."""
    labels = spec.get("labels", {})
    return spec | {"labels": {key: labels[key] for key in labels if key not in INDEX_LABELS}}


def pieces(
    plan: Plan, blocks: list[Block], run_numbers: Any
) -> Iterator[tuple[Plan, list[Block], Any]]:
    """The finished runs, in groups of optimisers that have made the same ones."""
    if not plan.held:
        yield plan, blocks, run_numbers
    labels = list(plan.algorithms)
    for first in sorted(set(plan.held)):
        entries = [entry for entry, held in enumerate(plan.held) if held == first]
        if (numbers := run_numbers[run_numbers >= first]).size:
            algorithms = {labels[entry]: plan.entries[entry] for entry in entries}
            own = [_only(block, np.isin(block.rows // plan.runs, entries)) for block in blocks]
            piece = replace(plan, algorithms=algorithms, held=())
            yield piece, [block for block in own if len(block.rows)], numbers


def _only(block: Block, is_kept: Any) -> Block:
    return block._replace(rows=block.rows[is_kept], runs=take(block.runs, is_kept))


def taken_in(spec: Spec, folder: Path) -> list[Spec]:
    """The studies in a folder whose runs are all among those of `spec`."""

    def is_within(saved: Spec) -> bool:
        if saved.get("kind") != spec["kind"] or saved["runs"] > spec["runs"]:
            return False
        as_large = _any_indices(saved | {"runs": spec["runs"]})
        has_no_others = saved["settings"].keys() <= spec["settings"].keys()
        return has_no_others and not merging.conflicts(as_large, _any_indices(spec))

    return list(filter(is_within, begun_in(folder, overwrite=False)))
