"""Write an outlook, a stress test or a yield into a folder."""

import os
from dataclasses import dataclass

from jaxres.report import outputs
from jaxres.results.futures import Futures
from jaxres.store import trees
from jaxres.store.files import digest
from jaxres.studies import folders


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Saved(Futures):
    def save(self, out: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write each of its `tables` as CSV, and report.html, into a folder.

        Args:
            out: The folder.
            overwrite: Whether to replace another result that is there.
        """
        self._save(out, overwrite, command="")

    def _save(self, out: str | os.PathLike[str], overwrite: bool, command: str) -> None:
        tables = outputs.texts(self.tables())
        spec = {"kind": self.kind, "tables": digest("".join(tables.values()))}
        spec |= trees.identity(self.problem)
        with folders.claim(out, spec, self.problem, overwrite) as claim:
            claim.publish(outputs.futures_files(self, tables, spec, command))
