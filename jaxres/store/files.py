"""Files that are never half written, and the versions of stored formats."""

import hashlib
import math
import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from jaxres.errors import InputError

FORMAT = 1
DRAFT = ".{}.jaxres.part"

Content = bytes | str


class _Saves:
    under_way, last_ended = 0, -math.inf


@contextmanager
def saving() -> Iterator[None]:
    """Marks work that makes or writes a result, which is worth waiting for at a stop."""
    _Saves.under_way += 1
    try:
        yield
    finally:
        _Saves.under_way, _Saves.last_ended = _Saves.under_way - 1, time.monotonic()


def seconds_since_saving() -> float:
    return 0.0 if _Saves.under_way else time.monotonic() - _Saves.last_ended


def check_format(version: object, path: object) -> None:
    if version != FORMAT:
        raise InputError(f"{path} has format {version!r}, and this jaxres reads format = {FORMAT}")


def as_bytes(content: Content) -> bytes:
    return content.encode() if isinstance(content, str) else content


def digest(content: Content) -> str:
    return hashlib.sha256(as_bytes(content)).hexdigest()


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror}. What was saved before is intact"
        ) from None


@contextmanager
def drafted(contents: Mapping[Path, Content]) -> Iterator[Callable[[], None]]:
    """Put every file on the disk beside its place, and give a function that moves them all in."""
    drafts = {path: path.with_name(DRAFT.format(path.name)) for path in contents}

    def move_in() -> None:
        for path, draft in drafts.items():
            with writing(path):
                draft.replace(path)

    try:
        for path, draft in drafts.items():
            with writing(path):
                path.parent.mkdir(parents=True, exist_ok=True)
                with draft.open("wb") as file:
                    file.write(as_bytes(contents[path]))
                    file.flush()
                    os.fsync(file.fileno())
        yield move_in
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


def write_atomically(path: Path, content: Content) -> None:
    """Afterwards the file is whole, new or old, even if the process is killed meanwhile."""
    with drafted({path: content}) as move_in:
        move_in()
