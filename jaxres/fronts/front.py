"""A Pareto front, as users are given it."""

from jaxres.report import outputs
from jaxres.results.front import FrontResults
from jaxres.results.stored import Place
from jaxres.studies import folders


class Front(FrontResults):
    """The points that no other beats in every objective, out of all that the runs found.

    They are numbered from 0, from the best in the first objective to the worst.

    Examples:
        >>> import jaxres
        >>> front = jaxres.pareto("zdt1", "nsga-ii", runs=1, evaluations=2000)
        >>> front.objectives
        ['f1', 'f2']
        >>> front.solution("knee").x.shape
        (30,)
    """

    def save(self, out: Place, *, overwrite: bool = False) -> None:
        """Write study.nc, front.csv, the other tables and report.html into a folder.

        Args:
            out: The folder.
            overwrite: Whether to replace another result that is there.
        """
        with folders.claim(out, self.spec, self.problem, overwrite) as claim:
            claim.publish(outputs.front_files(self))
