"""Fit a rule on some years, and judge it on the rest."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from html import escape
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from jaxres._jax import backends
from jaxres.accounts import readable
from jaxres.accounts.figures import Figure, as_read, side_by_side
from jaxres.accounts.phrases import phrases
from jaxres.arrays import Indices
from jaxres.errors import InputError, as_path, check_count, unknown
from jaxres.formatting import briefly, formatted
from jaxres.io.problem_file import Source, reservoir_problem
from jaxres.migrations.rules import text_as_saved
from jaxres.model.physics import Flows
from jaxres.model.scheduling import ReservoirProblem
from jaxres.policies.assessment import Assessment, Years
from jaxres.policies.choosing import AUTO, Choice, choose
from jaxres.policies.training import Found, Training
from jaxres.report import outputs
from jaxres.results.judged import JudgedRule
from jaxres.rules.applying import check_suits, find_period
from jaxres.rules.ensembles import Ensemble
from jaxres.rules.kinds import Rule
from jaxres.rules.outline import cut
from jaxres.rules.predictive.forecast_file import read_forecast
from jaxres.rules.predictive.planner import LONGEST_HORIZON, Predictive
from jaxres.rules.rule_file import ALL_KINDS, load_rule
from jaxres.rules.rule_text import rule_text
from jaxres.rules.standard import standard_rule
from jaxres.runner.cluster import Stop, seconds_allowed
from jaxres.search.algorithm import Algorithm
from jaxres.store import trees
from jaxres.store.files import digest
from jaxres.store.manifest import RULE, Spec
from jaxres.studies import folders
from jaxres.studies.options import Options, checked
from jaxres.studies.study import Study

# The fits by which a kind is chosen save nothing, and get a share of the usual evaluations.
_FOR_TRIALS = ("runs", "evaluations", "seed", "precision", "device", "memory", "time_limit")
_TRIAL_EFFORT = 0.5


@dataclass(frozen=True, repr=False, eq=False)
class Policy:
    """A rule, and how it does from the problem's initial storage.

    Attributes:
        problem: The whole record.
        rule: What was fitted, or scored.
        scores: For the "train" and "test" years: the rule's `objective`, that of the `standard`
            rule and of `foresight`, and the share of the `gap closed` between those two.
        indices: Reliability in the test years, by operator and place.
        study: The search, if there was one.
        misses: A row for each limit that was missed.
        notes: Whatever else shaped the scores.
        tried: Where the kind was chosen, each kind's objective in the training years held out.
        warning: That the rule loses to the standard one in the test years, if it does.
    """

    problem: ReservoirProblem
    rule: Rule
    scores: pd.DataFrame
    indices: pd.DataFrame
    study: Study | None
    misses: pd.DataFrame = field(default_factory=pd.DataFrame)
    notes: tuple[str, ...] = ()
    _figures: Mapping[str, list[Figure]] = field(default_factory=dict)  # by operator
    tried: Mapping[str, float] = field(default_factory=dict)
    warning: str = ""
    _flows: Mapping[str, Flows] = field(default_factory=dict)  # by operator, in the test years

    def figures(self) -> pd.DataFrame:
        """What the rule, the standard rule and foresight each achieve in the test years."""
        return side_by_side(self._figures)

    @cached_property
    def _judged(self) -> JudgedRule:
        figures = side_by_side({who: as_read(own) for who, own in self._figures.items()})
        tables = (self.scores, self.indices, self.misses, figures)
        remarks = (phrases(self._figures.get("rule", [])), self.notes, self.tried, self.warning)
        return JudgedRule(self.problem, self.rule, *tables, *remarks, self._flows)

    @property
    def _title(self) -> str:
        return f"{self.problem.labels.title}: {self.rule.kind} rule"

    @property
    def _first_lines(self) -> list[str]:
        return [self._title, *[f"Warning: {self.warning}."] * bool(self.warning)]

    @property
    def _other_notes(self) -> list[str]:
        return [note for note in self.notes if note != self.warning]

    def _tables(self) -> list[pd.DataFrame]:
        tables = (readable.side_by_side(self._judged.figures), self.scores, self.misses)
        return [formatted(table) for table in tables if len(table)]

    def __repr__(self) -> str:
        tables = (one.to_string() for one in self._tables())
        return "\n".join([*self._first_lines, *tables, *self._other_notes])

    def _repr_html_(self) -> str:
        tables = "".join(table.to_html() for table in self._tables())
        notes = "".join(f"<p>{escape(note)}</p>" for note in self._other_notes)
        return f"<strong>{'<br>'.join(map(escape, self._first_lines))}</strong>{tables}{notes}"


def fit_policy(
    problem: Source,
    kind: str,
    train_until: Any,
    *,
    algorithm: Algorithm | str | None = None,
    ensemble: Any = None,
    traces: int = 50,
    trace_unit: str | None = None,
    cvar: float | None = None,
    targets: Mapping[str, Any] | None = None,
    horizon: int | None = None,
    forecast: Any = None,
    foresight: bool = True,
    **options: Unpack[Options],
) -> Policy:
    """Fit an operating rule on the first years of a record, and test it on the rest.

    Args:
        problem: A built-in name, a problem file, a mapping of its keys, or a loaded problem.
        kind: "standard", "hedging", "rule-curve", "tiers", "linear", "rbf", "neural" or
            "predictive"; or "auto", which chooses on training years that it holds out.
        train_until: The last date to fit on, or a period's number if there are no dates.
        algorithm: The optimiser. By default it suits the kind.
        ensemble: The inflows to fit on. None is the record itself. "bootstrap" and "autoregressive"
            make traces from the training years. Or give files of traces, or an array [trace, place,
            training period].
        traces: How many to make.
        trace_unit: Of the files of traces.
        cvar: Optimise the mean of this worst share of the traces, and not of all.
        targets: What some places aim at, by name, as in `{"lake": "40 m3/s"}`.
        horizon: For the predictive kind, how many periods it plans ahead.
        forecast: For the predictive kind, as for `follow`.
        foresight: Whether to solve for perfect foresight, to compare with.
        **options: As for `compare`. `start` may also be a rule, or its file.

    Examples:
        >>> from jaxres import policies
        >>> policy = policies.fit_policy("gorganrood", "hedging", "2010-03-31", evaluations=2000)
        >>> train = policy.scores.loc["train"]
        >>> bool(train["foresight"] < train["objective"] < train["standard"])
        True
    """
    problem, settled = reservoir_problem(problem), checked(options)
    stop = Stop(settled["time_limit"])
    if kind not in (*ALL_KINDS, AUTO):
        raise unknown("kind of rule", kind, (*ALL_KINDS, AUTO))
    if kind != Predictive.kind and (horizon is not None or forecast is not None):
        raise InputError("a horizon and a forecast are for the predictive kind")
    if horizon is not None:
        check_count("the horizon", horizon, 1, LONGEST_HORIZON)
    problem, forecasts = _with_forecasts(problem, forecast)
    problem, start = with_start(problem, train_until, options, bool(targets))
    years = years_of(problem, train_until)
    train = years[0].problem
    standard = standard_rule(train, targets=targets)
    inflows = Ensemble(ensemble, traces, trace_unit, cvar)
    training = Training(targets, start, inflows, algorithm, horizon, partial(rule_text, problem))
    choice = _chosen(train, training, options, stop) if kind == AUTO else Choice(kind, {}, [])
    found = training(train, standard, choice.kind, _in_time(options, stop))
    found.notes[:0], found.tried = choice.notes, choice.tried
    if found.study is None:
        _save_rule(problem, found.rule, settled)
    assessment = Assessment(found.rule, standard, forecasts, foresight, settled["progress"], stop)
    policy = _assessed(problem, found, assessment, years)
    _save_scores(policy, settled)
    return policy


def _in_time(options: Options, stop: Stop) -> Options:
    if options.get("time_limit") is None:
        return options
    return options | {"time_limit": max(stop.seconds_left, 1e-3)}


def _chosen(train: ReservoirProblem, training: Training, options: Options, stop: Stop) -> Choice:
    if options.get("start") is not None:
        raise InputError("a study can start only a fit of its own kind, so name that kind")
    kept: Any = {key: value for key, value in options.items() if key in _FOR_TRIALS}

    def fit(kind: str, years: ReservoirProblem, periods: Indices) -> Rule:
        trial, inflows = replace(training, effort=_TRIAL_EFFORT), training.ensemble
        if np.ndim(inflows.source) == 3:
            source = np.asarray(inflows.source)[..., periods]
            trial = replace(trial, ensemble=inflows._replace(source=source))
        standard = standard_rule(years, targets=training.targets)
        return trial(years, standard, kind, _in_time(kept | {"progress": False}, stop)).rule

    shown = options.get("progress", True) and backends.process_index() == 0
    return choose(train, fit, training.ensemble.cvar is None, stop, shown)


def score_policy(
    problem: Source,
    rule: Rule | str | os.PathLike[str],
    train_until: Any = None,
    *,
    forecast: Any = None,
    foresight: bool = True,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = True,
    time_limit: float | str | None = None,
) -> Policy:
    """Score a rule as it is, beside the standard rule and perfect foresight.

    Args:
        problem: A built-in name, a problem file, a mapping of its keys, or a loaded problem.
        rule: A rule, or its file.
        train_until: Where to split the record. Without it, the whole record is the test.
        forecast: For a predictive rule, as for `follow`.
        foresight: Whether to solve for perfect foresight.
        out: A folder in which to save the rule.
        overwrite: Whether to replace another result that is there.
        progress: Whether to show a bar.
        time_limit: In seconds, or as "H:M:S". After it, foresight is the best so far.

    Examples:
        >>> import jaxres
        >>> from jaxres import policies
        >>> problem = jaxres.load("gorganrood")
        >>> rule = policies.standard_rule(problem)
        >>> policies.score_policy(problem, rule, foresight=False).scores.index.tolist()
        ['test']
    """
    stop = Stop(seconds_allowed(time_limit))
    problem, forecasts = _with_forecasts(reservoir_problem(problem), forecast)
    years = years_of(problem, train_until)
    if not isinstance(rule, Rule):
        problem, rule = problem.with_inputs(rule), load_rule(years[0].problem, rule)
    check_suits(problem, rule, forecast)
    options = checked({"out": out, "overwrite": overwrite})
    _save_rule(problem, rule, options)
    standard = standard_rule(years[0].problem)
    assessment = Assessment(rule, standard, forecasts, foresight, progress, stop)
    policy = _assessed(problem, Found(rule), assessment, years)
    _save_scores(policy, options)
    return policy


def with_start(
    problem: ReservoirProblem, train_until: Any, options: Options, has_targets: bool
) -> tuple[ReservoirProblem, Rule | None]:
    """A start that is a rule, or its file, is taken out of the search's options."""
    start = options.get("start")
    is_file = isinstance(start, str | os.PathLike) and not os.path.isdir(start)
    if not isinstance(start, Rule) and not (is_file and Path(str(start)).suffix != ".nc"):
        return problem, None
    if has_targets:
        raise InputError("the rule to start from has its own targets; change them in its file")
    start = options.pop("start")
    if isinstance(start, Rule):
        check_suits(problem, start)
        return problem, start
    return problem.with_inputs(start), load_rule(years_of(problem, train_until)[0].problem, start)


def _with_forecasts(problem: ReservoirProblem, given: Any) -> tuple[ReservoirProblem, Any]:
    forecasts = read_forecast(problem, given)
    path = getattr(forecasts, "path", None)
    return problem if path is None else problem.with_inputs(path), forecasts


def years_of(problem: ReservoirProblem, train_until: Any) -> list[Years]:
    periods = problem.calendar.periods
    if train_until is None:
        return [Years("test", 0, cut(problem, 0, periods))]
    split = find_period(problem, train_until) + 1
    if split == periods:
        raise InputError(f"training until {train_until} leaves no period to test on")
    return [
        Years("train", 0, cut(problem, 0, split)),
        Years("test", split, cut(problem, split, periods)),
    ]


def _assessed(
    problem: ReservoirProblem, found: Found, assessment: Assessment, years: list[Years]
) -> Policy:
    scores, indices, misses, notes, figures, warning, flows = assessment(years)
    fitted, standard = scores.iloc[0][["objective", "standard"]]
    if found.study is not None and problem.sign * (fitted - standard) > 1e-9 * abs(standard):
        notes.append(
            "the fit kept the targets or curves of its start, and lost to the standard rule"
        )
    scores, misses = briefly(scores), briefly(misses)
    notes = [*found.notes, *notes, *[warning] * bool(warning)]
    judged = (scores, indices, found.study, misses, tuple(notes), figures)
    return Policy(problem, found.rule, *judged, found.tried, warning, flows)


def _is_saved(options: Options) -> bool:
    return options["out"] is not None and options["shard"] is None and not backends.process_index()


def _save_rule(problem: ReservoirProblem, rule: Rule, options: Options) -> None:
    """Before it is scored, which may be slow."""
    if _is_saved(options):
        save_rule_into(options["out"], problem, rule, options["overwrite"])


def _save_scores(policy: Policy, options: Options) -> None:
    """With the search that found the rule, if there was one."""
    if not _is_saved(options):
        return
    problem, study = policy.problem, policy.study
    out, overwrite = options["out"], options["overwrite"]
    if study is not None:
        study = replace(study, data=study.data.assign_attrs(policy._judged.as_attributes()))
        with folders.claim(out, study.spec, study.problem, overwrite) as claim:
            claim.publish({RULE: rule_text(problem, policy.rule)} | outputs.study_files(study))
        return
    spec = _alone(out, problem, policy.rule)[1]
    try:
        with folders.claim(out, spec, problem, overwrite) as claim:
            claim.amend(outputs.rule_files(policy._judged, spec))
    except InputError as error:
        warnings.warn(f"the rule is saved, but not its report: {error}", stacklevel=3)


def _alone(out: Any, problem: ReservoirProblem, rule: Rule) -> tuple[str, Spec]:
    """The text of a rule that has no search beside it, and what its folder is known by."""
    text = text_as_saved(rule_text(problem, rule), as_path(out))
    return text, {"kind": f"{rule.kind} rule", **trees.identity(problem), "rule": digest(text)}


def save_rule_into(out: Any, problem: ReservoirProblem, rule: Rule, overwrite: bool) -> None:
    text, spec = _alone(out, problem, rule)
    with folders.claim(out, spec, problem, overwrite) as claim:
        claim.publish({RULE: text})
