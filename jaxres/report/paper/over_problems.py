"""The tables and figure of a paper on the same optimisers over several problems."""

from collections.abc import Iterator, Mapping

import pandas as pd

from jaxres.report import plots, printing
from jaxres.report.exhibits import Figure, Table, capitalised
from jaxres.report.paper import folder
from jaxres.report.precision import Precision, telling_apart
from jaxres.report.tables import to_csv
from jaxres.results import statistics
from jaxres.results.rank_tests import LEVEL
from jaxres.results.stored import Stored
from jaxres.results.study import StudyResults
from jaxres.store.files import Content, saving


@saving()
def files(by_name: Mapping[str, Stored], control: str) -> dict[str, Content]:
    """`control` is the optimiser that is set against each of the others."""
    studies, tests = list(by_name.values()), {}
    count, figures = len(studies[0].algorithms), []
    tests["ranks"] = statistics.ranked_over(studies, list(by_name))
    tables = [*_objectives(by_name), _ranks(studies, tests["ranks"])]
    if count > 1:
        tests["against"] = statistics.against(studies, control)
        tables.append(_against(tests["against"], control, len(studies)))
    if count > 2:
        tests["post_hoc"] = statistics.post_hoc(studies)
        caption = "Each pair's difference in mean rank, by the z test with Holm's correction."
        tables.append(Table("post_hoc", caption, capitalised(tests["post_hoc"]), {}, _TWO_DECIMALS))
        caption = (
            "Mean ranks. A bar joins algorithms that lie within the critical difference (CD) of "
            f"Nemenyi's test at {LEVEL}."
        )
        drawn = printing.pdf(plots.critical_difference, studies, height=1 + 0.09 * count)
        figures.append(Figure("critical_difference", caption, drawn))
    texts = {f"{name}.csv": to_csv(table) for name, table in tests.items()}
    title = ", ".join(study.problem.labels.title for study in studies)
    return {**texts, **folder.files(title, tables, figures)}


_TWO_DECIMALS = dict.fromkeys(["Mean rank", "Difference", "z"], Precision(2))


def _objectives(by_name: Mapping[str, Stored]) -> Iterator[Table]:
    studies = {name: one for name, one in by_name.items() if isinstance(one, StudyResults)}
    summaries = {name: study.summary() for name, study in studies.items()}
    signs = {name: study.problem.sign for name, study in studies.items()}
    larger = ", ".join(name for name in studies if signs[name] < 0)
    sense = f"Larger is better on {larger}" if larger else "Smaller is better"
    sense += ", and smaller on the rest." if len(set(signs.values())) > 1 else "."
    if made_up := [name for name, one in studies.items() if one.problem.labels.synthetic]:
        sense += f" The data of {', '.join(made_up)} are synthetic."
    for measure in ("mean", "median", "SD") if studies else ():
        frame = pd.DataFrame({name: own[measure] for name, own in summaries.items()})
        frame, caption = frame.rename_axis("Algorithm"), f"The {measure} of the feasible runs."
        if measure == "SD":
            yield Table("deviations", caption, frame, dict.fromkeys(signs, 1))
        else:
            chosen = {name: telling_apart(frame[[name]], sign) for name, sign in signs.items()}
            yield Table(f"{measure}s", f"{caption} {sense}", frame, signs, chosen)


def _ranks(studies: list[Stored], ranks: pd.DataFrame) -> Table:
    frame = capitalised(ranks.drop(columns="preset").rename_axis("algorithm"))
    frame.columns = pd.Index([frame.columns[0], *ranks.columns[1:-1]])  # problems' names as typed
    caption = (
        "Ranks by the mean of the runs; 1 is best, and an infeasible run ranks its algorithm last."
    )
    if len(frame) > 2:
        _, statistic, p = statistics.friedman(studies)
        caption += f" Friedman's statistic is {statistic:.4g}, with p = {p:.3g}."
    chosen = dict.fromkeys(frame.columns, Precision(1)) | _TWO_DECIMALS
    return Table("ranks", caption, frame, dict.fromkeys(frame.columns, 1), chosen)


def _against(frame: pd.DataFrame, control: str, problems: int) -> Table:
    caption = (
        f"{control} against each rival on {problems} problems. Wins, ties and losses are by "
        f"Mann-Whitney tests on each problem, with Holm's correction, at {LEVEL}. The rest is "
        f"Wilcoxon's signed-rank test on the means, in which R+ is in favour of {control}."
    )
    chosen = dict.fromkeys(["R+", "R-"], Precision(1))
    return Table("against", caption, capitalised(frame), chosen=chosen)
