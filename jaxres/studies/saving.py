"""The one place where a study reaches up to the report, so that `out=` can write one."""

from types import ModuleType


def result_folders() -> tuple[ModuleType, ModuleType]:
    """`report.folders`, which claims a folder, and `report.outputs`, which makes its files."""
    from jaxres.report import folders, outputs

    return folders, outputs
