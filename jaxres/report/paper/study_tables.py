"""The tables of a paper on one study."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from jaxres.accounts.ratings import definition, ratings
from jaxres.formatting import GAP_TO_SOLVE, MOST_ALGORITHMS, PLAIN_GAP
from jaxres.model.indices import WORST_PERIOD
from jaxres.model.scheduling import ReservoirProblem
from jaxres.report.exhibits import Table, capitalised
from jaxres.report.precision import Precision, telling_apart, to_digits
from jaxres.report.tables import has_tests
from jaxres.results import presets, timing
from jaxres.results.rank_tests import LEVEL
from jaxres.results.study import StudyResults

_OBJECTIVES = ["Best", "Worst", "Mean", "Median"]
_EFFECT = "Effect is Vargha and Delaney's A: the chance that a run of {} beats one of {}."


def tables(study: StudyResults) -> Iterator[Table]:
    summary = study.summary()
    objective = telling_apart(summary[list(map(str.lower, _OBJECTIVES))], study.problem.sign)
    yield _summary(study, summary, objective)
    yield _settings(study)
    yield _runs(study, objective)
    if study.swept:
        yield _effects(study, objective)
    elif has_tests(len(study.algorithms), study.data.sizes["run"]):
        yield from _tests(study)
    yield _best_runs(study, objective)
    if isinstance(study.problem, ReservoirProblem) and ratings(study.problem):
        yield _indices(study, study.problem)


def _with_gaps_as_percentages(frame: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Precision]]:
    gaps = [name for name in ("gap", GAP_TO_SOLVE) if name in frame]
    if frame.attrs.get(PLAIN_GAP):  # it would repeat the objective
        return capitalised(frame.drop(columns=gaps)), {}
    frame = frame.assign(**{name: 100 * frame[name] for name in gaps})
    frame = frame.drop(columns=[name for name in gaps if frame[name].isna().all()])
    frame = capitalised(frame.rename(columns={name: f"{name} (%)" for name in gaps}))
    largest = frame.filter(like="(%)").abs().max().clip(lower=1)
    return frame, {str(name): to_digits([size], 4) for name, size in largest.items()}


def _summary(study: StudyResults, summary: pd.DataFrame, objective: Precision) -> Table:
    spec, sign = study.spec, study.problem.sign
    left_out = ["preset", "changes", *study.swept]
    order = dict.fromkeys([*map(str.lower, _OBJECTIVES), *summary.columns])
    shown = summary[[name for name in order if name not in left_out]]
    frame, gaps = _with_gaps_as_percentages(shown.sort_values("rank") if study.swept else shown)
    sentences = [
        f"The objective on {study.problem.labels.title}, over the feasible runs among "
        f"{study.data.sizes['run']} of up to {spec['evaluations']:,} evaluations.",
        f"{'Larger' if study.problem.maximise else 'Smaller'} is better, and the best is in bold.",
    ]
    if study.bound is not None:
        sentences.append(f"Nothing can beat the bound, {objective.text(study.bound)}.")
    if gaps:
        sentences.append("The gap is the mean's.")
    signs = dict.fromkeys(_OBJECTIVES, sign) | dict.fromkeys(["SD", "CV", *gaps], 1)
    signs |= {"Success rate": -1, "Evaluations to target": 1}
    chosen = dict.fromkeys([*_OBJECTIVES, "Mean before polish"], objective) | gaps
    return Table("summary", " ".join(sentences + study._caveats()), frame, signs, chosen)


def _settings(study: StudyResults) -> Table:
    spec, rows = study.spec, {}
    origins: Any = presets.table(spec)
    # A sweep's rows differ only in what was swept, and their labels begin with the optimiser's.
    names = {x: x for x in study.algorithms}
    if study.swept:
        names = {study.algorithms[0]: study.algorithms[0].split()[0]}
    for label, name in names.items():
        own, (preset, changes) = spec["settings"][label], origins.loc[label]
        listed = [presets.written(x, own[x]) for x in own if x not in ("class", *study.swept)]
        rows[name] = preset + ", changed" * bool(changes), ", ".join(listed)
    frame = pd.DataFrame.from_dict(rows, "index", columns=["Preset", "Settings"])
    which = " that were not swept" * bool(study.swept)
    caption = f"The settings{which}. The seed is {spec['seed']}."
    return Table("settings", caption, frame.rename_axis("Algorithm"), wrapped="Settings")


def _runs(study: StudyResults, objective: Precision) -> Table:
    frame, caption = study.objectives().rename_axis("Run"), "The objective of each run."
    if frame.isna().any(axis=None):
        caption += " A dash is a run that ended infeasible."
    if frame.shape[1] > MOST_ALGORITHMS or study.swept:
        runs: Any = frame.T.rename_axis(index="Algorithm", columns="Run").stack(future_stack=True)
        frame = runs.to_frame("Objective")
    signs = dict.fromkeys(frame.columns, study.problem.sign)
    caption += " Each algorithm's best is in bold."
    return Table("runs", caption, frame, signs, dict.fromkeys(frame.columns, objective))


def _tests(study: StudyResults) -> Iterator[Table]:
    first, test = study.algorithms[0], "two-sided Mann-Whitney tests with Holm's correction"
    frame = study.against(first).drop(columns=["wins", "ties", "losses"])
    caption = (
        f"{first} against each rival, by {test}. A tie is a corrected p of {LEVEL} or more. "
        + _EFFECT.format(first, "the rival")
    )
    effect = {"Effect": Precision(2)}
    yield Table("against", caption, capitalised(frame), chosen=effect)
    caption = f"Each pair of algorithms, by {test}. " + _EFFECT.format("the first", "the second")
    yield Table("pairs", caption, capitalised(study.tests()), chosen=effect)


def _effects(study: StudyResults, objective: Precision) -> Table:
    caption = (
        "Each setting's main effect: the mean over all runs with that value, less the mean of all "
        "runs. The share of variance is the setting's as a whole."
    )
    frame, chosen = capitalised(study.effects()), {"Share of variance": Precision(3)}
    if "evaluations_to_target" in study.data:
        return Table("effects", f"{caption} Means are of evaluations.", frame, {"Mean": 1}, chosen)
    chosen |= dict.fromkeys(["Mean", "Main effect"], objective)
    return Table("effects", caption, frame, {"Mean": study.problem.sign}, chosen)


def _which_are_shown(study: StudyResults) -> str:
    count = len(study._shown.keys() & set(study.algorithms))
    return f" These are the {count} that rank first." * (count < len(study.algorithms))


def _best_runs(study: StudyResults, objective: Precision) -> Table:
    frame, gaps = _with_gaps_as_percentages(study.best_runs().loc[list(study._shown)])
    signs = dict.fromkeys([*gaps, "Seconds a run"], 1) | {"Objective": study.problem.sign}
    energies = [name for name in frame.columns if name.startswith("Energy")]
    signs |= dict.fromkeys(energies, -1)
    chosen = {name: telling_apart(frame[[name]], -1) for name in energies}
    chosen |= gaps | {"Objective": objective}
    caption = f"Each algorithm's best run, and its mean time. {timing.note(study.data)}"
    caption += f"{_which_are_shown(study)} {study._about_the_optimum()}"
    return Table("best_runs", caption.strip(), frame, signs, chosen, study._yardstick)


def _indices(study: StudyResults, problem: ReservoirProblem) -> Table:
    indices = study.indices()
    frame = capitalised(indices[indices.index.isin(list(study._shown), level=-1)])
    threshold, kind = definition(problem)
    depth = (
        "in the worst period"
        if kind == WORST_PERIOD
        else "at the worst of each failure, on average"
    )
    against = " and ".join(dict.fromkeys(one.against for one in ratings(problem).values()))
    caption = (
        f"The indices of each algorithm's best run, against {against}. A period fails when it "
        f"gets less than {100 * threshold:g}% of that. Vulnerability is the share missed {depth}."
    )
    signs = dict.fromkeys(frame.columns, -1) | {"Vulnerability": 1}
    chosen = dict.fromkeys(frame.columns, Precision(3))
    return Table(
        "indices", caption + _which_are_shown(study), frame, signs, chosen, study._yardstick
    )
