"""An output folder, in which nothing is lost.

Only files that the manifest lists are ever replaced or removed, and never one that the job read.
Nothing is written until there is something to keep, and old results go only for new ones.
"""

import itertools
import json
import os
import shutil
import warnings
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxres.errors import InputError
from jaxres.store import locks, manifest
from jaxres.store.files import DRAFT, Content, digest, drafted, saving, write_atomically
from jaxres.store.manifest import (
    CHECKPOINTS,
    MANIFEST,
    PAPER,
    RULE,
    STAGES,
    STUDY,
    WORKBOOK,
    Manifest,
    Spec,
    is_optional,
    stage_of,
)

# Makes a manifest for a folder whose own lists no files (the second argument), or is damaged.
Survey = Callable[[Path, Manifest | None], Manifest | None]


@dataclass
class Claim:
    """A job's right to write one study into a folder."""

    folder: Path
    spec: Spec
    overwrite: bool
    inputs: tuple[str, ...]
    survey: Survey
    kin: tuple[Spec, ...] = ()  # other studies, which this one takes in and so may replace
    _surveyed: Manifest | None = None

    def check(self, names: Iterable[str]) -> None:
        """Refuse now whatever would stop these files from being written later."""
        with locks.manifest_lock(self.folder):
            listed, names = self._manifest(), list(names)
            if WORKBOOK in names:  # the paper's files come with it
                names += [name for name in listed.files if name.startswith(f"{PAPER}/")]
            self._check(listed, names)

    def own(self, stage: str) -> list[str]:
        """This study's files of one stage, as the manifest lists them."""
        with locks.manifest_lock(self.folder):
            listed = self._manifest()
        names = [name for name in listed.names(stage) if name in listed.files]
        return [] if self._changes(listed, stage) else names

    def holds(self, name: str) -> bool:
        """Whether the file is this study's, was put in place with all the rest, and is intact."""
        with locks.manifest_lock(self.folder):
            listed = self._manifest()
            stage = str(stage_of(name))
            is_listed = name in listed.files and stage not in map(stage_of, listed.replacing)
            is_ours = is_listed and not self._changes(listed, stage)
            return is_ours and (self.folder / name).is_file() and not self._edited(listed, name)

    def publish(self, contents: Mapping[str, Content]) -> None:
        """A finished result, which takes the place of the one before and of the checkpoints."""

        def outdated(listed: Manifest) -> list[str]:
            shards = listed.names("shards") if self._changes(listed, "shards") else []
            return listed.names("results") + shards + listed.names("checkpoints")

        self._write(self._not_taken(contents), outdated)
        for part in (self.folder / CHECKPOINTS).glob("part-*-of-*"):
            with suppress(OSError):  # a folder stays while it holds anything else
                for draft in part.glob(DRAFT.format("*")):
                    draft.unlink()
                part.rmdir()
                part.parent.rmdir()

    def add(self, contents: Mapping[str, Content], dropping: Container[str] = ()) -> None:
        """More files of one stage. Another study's files of that stage go, as does `dropping`."""
        stage = str(stage_of(next(iter(contents))))

        def outdated(listed: Manifest) -> list[str]:
            names = listed.names(stage)
            if self._changes(listed, stage):
                return names
            return [name for name in names if name in dropping or name not in listed.files]

        self._write(contents, outdated)

    def amend(self, contents: Mapping[str, Content]) -> None:
        """Write some of this study's result files again, and touch nothing else."""

        def outdated(listed: Manifest) -> list[str]:
            if changed := self._changes(listed, "results"):
                raise InputError(f"{self.folder} holds a different study: {changed[0]}")
            return []

        if free := self._not_taken(contents):
            self._write(free, outdated, stages=("results",))

    def _not_taken(self, contents: Mapping[str, Content]) -> dict[str, Content]:
        taken = self._taken(contents)
        for name in taken:
            warnings.warn(
                f"{self.folder / name} is not jaxres's, so that table is not saved", stacklevel=3
            )
        return {name: content for name, content in contents.items() if name not in taken}

    def _taken(self, names: Iterable[str]) -> list[str]:
        """The optional results whose names belong to the user's files."""
        optional = list(filter(is_optional, names))
        paper = self.folder / PAPER
        is_barred = paper.is_symlink() or paper.is_file()
        barred = [name for name in optional if is_barred and name.startswith(f"{PAPER}/")]
        present = [x for x in optional if x not in barred and os.path.lexists(self.folder / x)]
        listed = self._manifest() if present else Manifest()
        ours = listed.files | listed.replacing
        return barred + [name for name in present if name not in ours or self._is_input(name)]

    def _manifest(self) -> Manifest:
        listed = manifest.read(self.folder)
        if listed is not None and listed.lists_files:
            return listed
        self._surveyed = self._surveyed or self.survey(self.folder, listed)
        if self._surveyed is None:
            raise InputError(
                f"{self.folder / MANIFEST} is damaged, or is not jaxres's. "
                "Move it away, or choose another folder"
            )
        if listed is None:
            if not self.overwrite:
                raise InputError(f"{self.folder / MANIFEST} is damaged. Add --overwrite to mend it")
            self._keep_copy(MANIFEST)
            self._record(self._surveyed)
        return self._surveyed

    def _changes(self, listed: Manifest, stage: str, spec: Spec | None = None) -> list[str]:
        saved = dict(listed.specs[stage]) if listed.names(stage) else {}
        if stage == "checkpoints":  # no name or date changes a run's numbers
            saved.pop("labels", None)
        return manifest.differences(saved, spec or self.spec)

    def _edited(self, listed: Manifest, name: str) -> bool:
        path = self.folder / name
        if stage_of(name) == "checkpoints" or not os.path.lexists(path):
            return False
        known = (listed.files.get(name), listed.replacing.get(name))
        return not path.is_file() or self._hash(name) not in known

    def _is_input(self, name: str) -> bool:
        def is_same(source: str) -> bool:
            with suppress(OSError):
                return os.path.samefile(source, self.folder / name)
            return False

        return any(map(is_same, self.inputs))

    def _check(self, listed: Manifest, names: list[str], stages: tuple[str, ...] = STAGES) -> None:
        taken = self._taken(names)
        present = [x for x in names if x not in taken and os.path.lexists(self.folder / x)]
        # A new result takes the place of all the old one, so its source must not be that.
        is_result = stages == STAGES and "results" in map(stage_of, names)
        sources = [name for name in (STUDY, RULE) if is_result and name in listed.files]
        inputs = [name for name in dict.fromkeys(present + sources) if self._is_input(name)]
        ours = {name for name in listed.files | listed.replacing if (self.folder / name).is_file()}
        theirs = [name for name in present if name not in ours and name not in inputs]
        faults = []
        if inputs:
            faults.append(f"{', '.join(inputs)}, which this job reads")
        if theirs:
            faults.append(f"{', '.join(theirs)}, which jaxres did not write")
        if faults:
            raise InputError(
                f"the results would replace files in {self.folder}: {'; '.join(faults)}. "
                "Choose another folder, or move them; --overwrite never replaces these"
            )
        if self.overwrite:
            return
        advice = "Choose another folder, or add --overwrite"
        for stage in stages:
            is_kin = any(not self._changes(listed, stage, spec) for spec in self.kin)
            if (changed := self._changes(listed, stage)) and not is_kin:
                held = "a different study" if stage == "results" else f"a different study's {stage}"
                raise InputError(f"{self.folder} holds {held}: {'; '.join(changed[:4])}. {advice}")
        if edited := [name for name in present if self._edited(listed, name)]:
            raise InputError(
                f"{self.folder} holds files that were edited or damaged after jaxres wrote them: "
                f"{', '.join(edited)}. {advice}, which keeps a copy of each"
            )

    @saving()
    def _write(
        self,
        contents: Mapping[str, Content],
        outdated: Callable[[Manifest], list[str]],
        stages: tuple[str, ...] = STAGES,
    ) -> None:
        """A kill at any point leaves each file whole, and listed under its old or its new hash."""
        stage = str(stage_of(next(iter(contents))))
        hashes = {name: "" if stage == "checkpoints" else digest(x) for name, x in contents.items()}
        paths = {self.folder / name: content for name, content in contents.items()}
        # The slow writes come before the lock, so that the parts of a job do not queue for it.
        with drafted(paths) as move_in, locks.manifest_lock(self.folder):
            listed = self._manifest()
            for name in contents.keys() & listed.files.keys():
                if (self.folder / name).is_file() and self._hash(name) == hashes[name]:
                    listed.files[name] = hashes[name]  # whoever wrote it so, nothing is lost
            going = [name for name in outdated(listed) if name not in contents]
            self._check(listed, list(contents), stages)
            edited = {name for name in (*contents, *going) if self._edited(listed, name)}
            for name in sorted(edited & contents.keys()):
                self._keep_copy(name)

            specs = listed.specs | {stage: self.spec}
            displaced = [name for name in (*contents, *going) if stage_of(name) == stage]
            earlier = {name: self._hash(name) for name in displaced if name not in edited}
            files = _without(listed.files, displaced) | hashes
            self._record(Manifest(specs, files, listed.replacing | earlier))
            move_in()
            for name in going:
                if name not in edited and not self._is_input(name):
                    (self.folder / name).unlink(missing_ok=True)
            unsettled = _without(listed.replacing, [*contents, *going])
            self._record(Manifest(specs, _without(files, going), unsettled))

    def _record(self, listed: Manifest) -> None:
        write_atomically(self.folder / MANIFEST, listed.to_json())

    def _hash(self, name: str) -> str:
        path = self.folder / name
        return (
            digest(path.read_bytes()) if stage_of(name) != "checkpoints" and path.exists() else ""
        )

    def _keep_copy(self, name: str) -> None:
        prefixes = itertools.chain(["kept"], (f"kept-{k}" for k in itertools.count(2)))
        path = self.folder / name
        places = (path.with_name(f"{prefix}-{path.name}") for prefix in prefixes)
        copy = next(place for place in places if not os.path.lexists(place))
        shutil.copy2(path, copy)
        warnings.warn(f"{name} may have been edited, so it is kept as {copy}", stacklevel=1)


def _without(hashes: dict[str, str], names: Container[str]) -> dict[str, str]:
    return {name: value for name, value in hashes.items() if name not in names}


@contextmanager
def claim(
    folder: Path,
    spec: Mapping[str, Any],
    survey: Survey,
    *,
    overwrite: bool = False,
    inputs: Iterable[str] = (),
    part: tuple[int, int] = (0, 1),
    kin: Iterable[Spec] = (),
) -> Iterator[Claim]:
    """Hold a folder for one part of the study that `spec` describes."""
    text = json.dumps(spec, sort_keys=True)
    with locks.part_lock(folder, digest(text)[:16], part):
        own, *others = json.loads(json.dumps([spec, *kin]))  # as a manifest would give them back
        yield Claim(folder, own, overwrite, tuple(inputs), survey, tuple(others))
