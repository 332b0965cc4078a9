"""A study, as users are given it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from jaxres.report import outputs
from jaxres.results.stored import Place
from jaxres.results.study import StudyResults
from jaxres.studies import folders
from jaxres.studies.counted import Counted
from jaxres.studies.outside_runs import joined


class Study(StudyResults):
    """The results of `compare` or `sweep`.

    Attributes:
        problem: What was searched.
        data: An xarray Dataset of every run's results, by algorithm and run number.
        resumed_from: The evaluations that the mean run had done before this call.

    Examples:
        >>> import jaxres
        >>> study = jaxres.compare("de-jong", ["de", "pso"], runs=4, evaluations=4000)
        >>> study.objectives().shape
        (4, 2)
        >>> study.best().objective < 0.01
        True
    """

    def with_runs(self, label: str, runs: Iterable[Counted]) -> Study:
        """A study with an outside optimiser's runs too.

        Args:
            label: The optimiser's name in the tables.
            runs: A `Counted` for each run: as many as the study has, and within its budget.
        """
        return replace(self, data=joined(self, label, list(runs)))

    def save(self, out: Place, *, overwrite: bool = False) -> None:
        """Write study.nc, the tables and report.html into a folder.

        Args:
            out: The folder.
            overwrite: Whether to replace another result that is there.
        """
        with folders.claim(out, self.spec, self.problem, overwrite) as claim:
            claim.publish(outputs.study_files(self))
