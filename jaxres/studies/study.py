"""A study, as users are given it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from jaxres.report import outputs
from jaxres.results.stored import Place
from jaxres.results.study import StudyResults
from jaxres.runner.cluster import Stop
from jaxres.store.manifest import Spec
from jaxres.studies import folders
from jaxres.studies.baseline import with_optimum
from jaxres.studies.counted import Counted
from jaxres.studies.extending import taken_in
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
        """Write study.nc, the tables, the figures and report.html into a folder.

        Args:
            out: The folder.
            overwrite: Whether to replace another result that is there.
        """
        self._saved(out, overwrite)

    def _saved_over_its_parts(self, out: Path, overwrite: bool) -> Study:
        """A merged study may replace any whose runs it holds."""
        return self._saved(out, overwrite, taken_in(self.spec, out))

    def _saved(self, out: Place, overwrite: bool, kin: Iterable[Spec] = ()) -> Study:
        study, runs = self, self.data.sizes["run"]
        with folders.claim(out, self.spec, self.problem, overwrite, kin=kin) as claim:
            claim.check(outputs.study_names(self.problem, len(self.algorithms), runs))
            if runs == self.spec["runs"]:
                study = replace(self, data=with_optimum(self.data, self.problem, Stop(None)))
            claim.publish(outputs.study_files(study))
        return study
