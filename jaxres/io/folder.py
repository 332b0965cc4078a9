"""An output folder: one job at a time, one study for good, and no half-written file."""

import json
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from jaxres.errors import InputError

FORMAT = 1
MANIFEST = "study.json"
CHECKPOINTS = "checkpoints"
_TABLES = "summary runs tests release storage spill evaporation power water_value indices rule"
# Everything that jaxres writes. Nothing else in a folder is ever touched.
_OWN = (
    MANIFEST,
    CHECKPOINTS,
    "study.nc",
    "shard-*-of-*.nc",
    "rule.toml",
    "report.html",
    *(f"{table}.csv" for table in _TABLES.split()),
    *(f"{table}.{suffix}" for table in ("summary", "tests") for suffix in ("md", "tex")),
)


def write_atomically(path: Path, content: bytes | str) -> None:
    """Afterwards the file is whole, new or old, even if the process is killed meanwhile."""
    draft = path.with_name(f".{path.name}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise InputError(
            f"cannot write {path}: {error.strerror}. What was saved before is intact"
        ) from None


def check_format(version: Any, path: object) -> None:
    if version != FORMAT:
        raise InputError(f"{path} has format {version!r}, and this jaxres reads format = {FORMAT}")


def differences(saved: Any, wanted: Any, place: str = "") -> list[str]:
    """Where two descriptions of a study part. A setting that only a later release has is none."""
    if not (isinstance(saved, Mapping) and isinstance(wanted, Mapping)):
        if saved == wanted:
            return []
        is_hash = str(saved).startswith("sha256:")
        return [f"{place} has changed" if is_hash else f"{place} was {saved}, and is now {wanted}"]
    prefix = place and f"{place}."
    return [
        line for key in saved for line in differences(saved[key], wanted.get(key), prefix + key)
    ]


@contextmanager
def claim(
    folder: Path, spec: Mapping[str, Any], overwrite: bool = False, part: tuple[int, int] = (0, 1)
) -> Iterator[None]:
    """Hold a folder for one part of the study that `spec` describes."""
    spec = json.loads(json.dumps(spec))
    locks = folder / ".locks"
    with ExitStack() as held:
        try:
            locks.mkdir(parents=True, exist_ok=True)
            with FileLock(locks / "manifest", timeout=60):
                own = locks / f"part-{part[0]}-of-{part[1]}"
                held.enter_context(FileLock(own, timeout=0))
                conflict = _conflict(folder, spec)
                for other in locks.glob("part-*"):
                    # Only parts of one division of one study may work side by side.
                    if other != own and (conflict or not other.name.endswith(f"-of-{part[1]}")):
                        with FileLock(other, timeout=0):
                            pass
                if conflict and not overwrite:
                    raise InputError(
                        f"{folder} {conflict}. Choose another folder, or add --overwrite"
                    )
                if conflict:
                    _clear(folder)
                if not (folder / MANIFEST).exists():
                    write_atomically(
                        folder / MANIFEST, json.dumps({"format": FORMAT, **spec}, indent=1)
                    )
        except Timeout:
            raise InputError(f"another job is using {folder}") from None
        except OSError as error:
            raise InputError(f"cannot use {folder} as a folder: {error.strerror}") from None
        yield


def _owned(folder: Path) -> list[Path]:
    return [path for pattern in _OWN for path in folder.glob(pattern)]


def _conflict(folder: Path, spec: Mapping[str, Any]) -> str:
    if not (folder / MANIFEST).exists():
        return "".join(f"already has a {path.name}" for path in _owned(folder)[:1])
    try:
        saved = dict(json.loads((folder / MANIFEST).read_bytes()))
    except (ValueError, TypeError):
        return f"has a damaged {MANIFEST}"
    check_format(saved.pop("format", None), folder / MANIFEST)
    changed = differences(saved, spec)
    return f"holds a different study: {'; '.join(changed[:4])}" if changed else ""


def _clear(folder: Path) -> None:
    # The manifest goes last: until then, what remains still belongs to the old study.
    for path in reversed(_owned(folder)):
        if path.name == CHECKPOINTS:
            remove_checkpoints(folder)
        else:
            path.unlink()


def remove_checkpoints(folder: Path) -> None:
    for part in (folder / CHECKPOINTS).glob("part-*-of-*"):
        shutil.rmtree(part, ignore_errors=True)
    with suppress(OSError):
        (folder / CHECKPOINTS).rmdir()
