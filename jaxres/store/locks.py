"""One study at a time in a folder, and one job for each of its parts."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path

from filelock import FileLock, Timeout

from jaxres.errors import InputError
from jaxres.store.manifest import MANIFEST

LOCKS = ".locks"
_MANIFEST_LOCK = "manifest"


@contextmanager
def using(folder: Path) -> Iterator[None]:
    try:
        yield
    except Timeout:
        raise InputError(f"another job is using {folder}") from None
    except OSError as error:
        raise InputError(f"cannot use {folder} as a folder: {error.strerror}") from None


@contextmanager
def manifest_lock(folder: Path) -> Iterator[None]:
    """Held for the moments in which the manifest is read or changed."""
    with using(folder):
        (folder / LOCKS).mkdir(parents=True, exist_ok=True)
        with FileLock(folder / LOCKS / _MANIFEST_LOCK, timeout=120):
            yield


@contextmanager
def part_lock(folder: Path, study: str, part: tuple[int, int]) -> Iterator[None]:
    """Held for a whole job. One that writes nothing leaves no trace, not even the folder."""
    division = f"-of-{part[1]}-{study}"
    own = folder / LOCKS / f"part-{part[0]}{division}"
    with using(folder):
        absent = list(takewhile(lambda path: not path.exists(), own.parents))
        before = _last_written(folder)
    lock = FileLock(own, timeout=0)
    try:
        with manifest_lock(folder):
            for other in list(own.parent.glob("part-*-of-*")):
                # Only parts of one division of one study may work side by side.
                if not other.name.endswith(division):
                    with FileLock(other, timeout=0):
                        pass
                    other.unlink(missing_ok=True)
            lock.acquire()
        yield
    finally:
        with suppress(OSError, InputError):
            _leave(folder, lock, absent if _last_written(folder) == before else [])


def _leave(folder: Path, lock: FileLock, made: list[Path]) -> None:
    """Give up the lock, and unless another job has come, remove the folders `made` for it."""
    try:
        with manifest_lock(folder):
            if lock.is_locked:
                lock.release()
                Path(lock.lock_file).unlink(missing_ok=True)
            is_alone = not any((folder / LOCKS).glob("part-*-of-*"))
    finally:
        lock.release()
    if made and is_alone:
        (folder / LOCKS / _MANIFEST_LOCK).unlink(missing_ok=True)
        for path in made:
            path.rmdir()


def _last_written(folder: Path) -> int | None:
    return (folder / MANIFEST).stat().st_mtime_ns if (folder / MANIFEST).exists() else None
