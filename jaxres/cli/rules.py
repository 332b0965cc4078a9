"""The commands policy, rule and apply."""

from argparse import Namespace
from typing import Any

import pandas as pd

from jaxres._jax import backends
from jaxres.accounts import readable
from jaxres.cli import output
from jaxres.cli.optimisers import chosen_algorithms
from jaxres.cli.studies import search_options
from jaxres.errors import InputError, unknown
from jaxres.io.moments import moment_in
from jaxres.model.network.calendar import format_date
from jaxres.policies import Policy, apply_rule, fit_policy, load_rule, score_policy
from jaxres.policies.training import usual_optimiser
from jaxres.rules.applying import rule_tables
from jaxres.rules.ensembles import GENERATORS
from jaxres.rules.rule_file import ALL_KINDS, kind_in
from jaxres.solvers.solution import reservoir_problem

# Flags that a rule which is scored as it stands would silently ignore.
_FOR_A_FIT = (
    "kind",
    "start",
    "targets",
    "horizon",
    "ensemble",
    "cvar",
    "algorithms",
    "evaluations",
)


def _forecast(args: Namespace) -> Any:
    reading = output.reading(args.read)
    if reading and args.forecast is None:
        raise InputError("--read is for the file of --forecast")
    return {**reading, "file": args.forecast} if reading else args.forecast


def _scored(args: Namespace) -> Policy:
    for flag in (flag for flag in _FOR_A_FIT if getattr(args, flag)):
        raise InputError(
            f"--rule scores a rule as it is, so it takes no --{flag}; to fit from it, use --start"
        )
    return score_policy(
        args.problem,
        args.rule,
        args.train_until,
        forecast=_forecast(args),
        foresight=not args.no_foresight,
        out=args.out,
        overwrite=args.overwrite,
        time_limit=output.time_left(args),
    )


def _target(text: str) -> Any:
    try:
        return float(text)
    except ValueError:
        return text


def fitting_options(args: Namespace) -> dict[str, Any]:
    """What a rule aims at, and the inflows that it is fitted to."""
    generated = args.ensemble and len(args.ensemble) == 1 and args.ensemble[0] in GENERATORS
    targets = {name: _target(x) for name, x in output.pairs(args.targets, "--targets").items()}
    options = {"ensemble": args.ensemble[0] if generated else args.ensemble, "targets": targets}
    return options | {name: getattr(args, name) for name in ("traces", "trace_unit", "cvar")}


def _fitted(args: Namespace) -> Policy:
    if args.train_until is None:
        raise InputError("give --train-until, the last date to fit on")
    kind = args.kind or ("hedging" if args.start is None else kind_in(args.start))
    if kind not in ALL_KINDS:
        raise unknown("kind of rule", kind, ALL_KINDS)
    problem = reservoir_problem(args.problem)
    algorithms = chosen_algorithms(args, usual_optimiser(problem, ALL_KINDS[kind]))
    if len(algorithms) != 1:
        raise InputError("a rule is fitted by one algorithm")
    return fit_policy(
        problem,
        kind,
        args.train_until,
        algorithm=next(iter(algorithms.values())),
        horizon=args.horizon,
        forecast=_forecast(args),
        foresight=not args.no_foresight,
        **fitting_options(args),
        **search_options(args),
    )


def run_policy(args: Namespace) -> None:
    policy = _fitted(args) if args.rule is None else _scored(args)
    labels = policy.problem.labels
    if args.json:
        scores = policy.scores.rename(columns={"gap closed": "gap_closed"}).to_dict("index")
        indices = {
            who: rows.droplevel(0).to_dict("index") for who, rows in policy.indices.groupby(level=0)
        }
        by_years = {str(years): row for years, row in scores.items()}
        facts = {"kind": policy.rule.kind, "synthetic": labels.synthetic, "indices": indices}
        facts |= {"misses": policy.misses.reset_index().to_dict("records"), "notes": policy.notes}
        facts["figures"] = output.figures(policy.figures())
        resumed = policy.study.resumed_from if policy.study else 0
        output.document(args, {**facts, **by_years, "resumed_from": resumed})
    elif backends.process_index() == 0:
        _show(policy)
    if args.shard is not None:
        output.say(
            "This is one shard's rule. Merge the shards, then run this again without --shard."
        )
    else:
        output.say(
            f"Saved {args.out / 'rule.toml'}" if args.out else "Add --out DIR to save the rule."
        )


def _show(policy: Policy) -> None:
    problem = policy.problem
    sense = "Larger" if problem.maximise else "Smaller"
    overflow = " Every dam may overflow." * (problem.system.branches is None)
    output.line(f"{problem.labels.title}: {policy.rule.kind} rule.{overflow}")
    output.titled(
        {
            "In the test years:": readable.side_by_side(policy.figures()),
            f"The objective. {sense} is better.": policy.scores,
        }
    )
    for note in policy.notes:
        output.line(f"Note: {note}.")
    unit, reliability = problem.labels.volume_unit, readable.reliability(problem, policy.indices)
    output.titled(
        {
            f"Missed limits, in {unit}. The scores include their charges:": policy.misses,
            f"Reliability in the test years. {readable.reliability_note(problem)}": reliability,
        }
    )


def run_rule(args: Namespace) -> None:
    problem = reservoir_problem(args.problem)
    rule = load_rule(problem, args.rule)
    tables = rule_tables(problem, rule)
    if args.json:
        content = {name: {"storage": one.columns, "release": one.T} for name, one in tables.items()}
        return output.document(args, {"kind": rule.kind, "reservoirs": content})
    for name, table in tables.items():
        output.line(
            f"{name}: release by month and storage, in {problem.labels.volume_unit}, at mean inflow"
        )
        output.table(table.map(lambda value: float(f"{value:.4g}")).rename(columns="{:.5g}".format))
        output.line()


def _volumes(texts: list[str], flag: str, names: tuple[str, ...]) -> dict[str, float]:
    if len(names) == 1:
        texts = [text if "=" in text else f"{names[0]}={text}" for text in texts]
    given = output.pairs(texts, flag)
    try:
        return {name: float(text) for name, text in given.items()}
    except ValueError:
        raise InputError(
            f"{flag} takes NAME=VOLUME with a number, not {' '.join(texts)!r}"
        ) from None


def _lists(texts: list[str], flag: str) -> dict[str, list[float]]:
    given = output.pairs(texts, flag)
    try:
        return {name: list(map(float, text.split(","))) for name, text in given.items()}
    except ValueError:
        raise InputError(f"{flag} takes NAME=VOLUME,VOLUME, not {' '.join(texts)!r}") from None


def run_apply(args: Namespace) -> None:
    problem = reservoir_problem(args.problem)
    nodes = problem.names[: len(problem.system.river.nodes)]
    storage, inflow = (
        _volumes(getattr(args, name), f"--{name}", nodes) for name in ("storage", "inflow")
    )
    calendar = problem.calendar
    date = args.date if calendar.start is None else format_date(moment_in(calendar, args.date))
    release = apply_rule(
        problem,
        load_rule(problem, args.rule),
        date,
        storage,
        inflow,
        forecast=_forecast(args),
        in_transit=_lists(args.in_transit, "--in-transit"),
        previous=_volumes(args.previous, "--previous", problem.names),
        used=_lists(args.used, "--used"),
    )
    if args.json:
        flow = {name: value for name, value in release.items() if name not in nodes}
        return output.document(args, {"release": release, "flow": flow, "date": date})
    output.line(f"For {'period ' * (calendar.start is None)}{date}:")
    heading = f"release ({problem.labels.volume_unit})"
    output.table(pd.Series(release).to_frame(heading).rename_axis(problem.place_heading))
