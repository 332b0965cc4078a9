"""The figures of a paper on one study."""

from collections.abc import Callable, Iterator
from typing import Any

from jaxres.accounts.ratings import ratings
from jaxres.formatting import MOST_ALGORITHMS
from jaxres.model.objectives.terms import has_plant
from jaxres.model.scheduling import ReservoirProblem
from jaxres.report import plots, printing
from jaxres.report.exhibits import Figure
from jaxres.results.study import StudyResults

_MOST_PLACES = 3  # a figure takes a fifth of a second


def figures(study: StudyResults) -> Iterator[Figure]:
    def figure(name: str, caption: str, plot: Callable[..., Any], *more: Any, **how: Any) -> Figure:
        return Figure(name, caption, printing.pdf(plot, study, *more, **how))

    if study.swept:
        for number, name in enumerate(study.swept, 1):
            caption = (
                f"The mean objective against {name}, in a band from the best run to the worst."
            )
            yield figure(f"sweep_{number}", caption, plots.sweep_curves, name)
        if len(study.swept) > 1:
            caption = "The mean objective over two settings. Brighter is better."
            yield figure("sweep_map", caption, plots.sweep_heat_map)
        return
    if len(study.algorithms) > MOST_ALGORITHMS:
        return
    caption = "Convergence: the median run, in a band from the best run to the worst."
    yield figure("convergence", caption, plots.convergence)
    if study.bound is not None and "raw_violation" not in study.data:
        caption = "Convergence, as the gap to the bound."
        yield figure("convergence_gap", caption, plots.convergence, gap=True)
    caption = "The objective of each feasible run, and each algorithm's mean."
    yield figure("final_values", caption, plots.final_values)

    if isinstance(problem := study.problem, ReservoirProblem):
        for n in _leading_places(problem):
            name = problem.names[n]
            has = {
                plots.release: True,
                plots.storage: n in problem.system.river.reservoirs,
                plots.power: has_plant(problem.system)[n],
            }
            for plot in filter(has.get, has):
                caption = f"The {plot.__name__} at {name} in each algorithm's best run."
                yield figure(f"{plot.__name__}_{n + 1}", caption, plot, name)


def _leading_places(problem: ReservoirProblem) -> list[int]:
    """Those of which something is wanted come first."""
    rated = [rating.place for rating in ratings(problem).values()]
    return list(dict.fromkeys([*rated, *problem.system.river.reservoirs]))[:_MOST_PLACES]
