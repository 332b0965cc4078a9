"""What an outlook, a stress test and a yield have in common, as results."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from jaxres.deferred import pd
from jaxres.formatting import facts_as_html, printable
from jaxres.model.scheduling import ReservoirProblem


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Futures:
    kind: ClassVar[str]

    problem: ReservoirProblem
    notes: tuple[str, ...] = ()
    _devices: str = ""

    def tables(self) -> dict[str, pd.DataFrame]:
        """All its numbers, by the name of the CSV file that each is saved as."""
        raise NotImplementedError

    def headline(self) -> dict[str, list[str]]:
        """What was found, and how, in sentences under their labels."""
        return self._findings() | {label: [text] for label, text in self._method().items()}

    def _findings(self) -> dict[str, list[str]]:
        raise NotImplementedError

    def _method(self) -> dict[str, str]:
        raise NotImplementedError

    @property
    def _title(self) -> str:
        return f"{self.problem.labels.title}: {self.kind}"

    def _facts(self) -> dict[str, str]:
        facts = {label: "; ".join(texts) for label, texts in self.headline().items()}
        return facts | ({"Notes": "; ".join(self.notes)} if self.notes else {})

    def __repr__(self) -> str:
        return "\n".join(map(printable, [self._title, *map(": ".join, self._facts().items())]))

    def _repr_html_(self) -> str:
        return facts_as_html(self._title, self._facts())
