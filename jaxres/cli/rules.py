"""The commands policy, rule and apply."""

from argparse import Namespace
from typing import Any

import pandas as pd

from jaxres._jax import backends
from jaxres.accounts import readable, units
from jaxres.cli import output, values
from jaxres.cli.optimisers import chosen_algorithms
from jaxres.cli.studies import search_options
from jaxres.errors import InputError, unknown
from jaxres.io.moments import moment_in
from jaxres.io.problem_file import reservoir_problem
from jaxres.model.network.calendar import format_date
from jaxres.policies import Policy, Rule, apply_rule, fit_policy, load_rule, score_policy
from jaxres.policies.choosing import AUTO
from jaxres.policies.training import usual_optimiser
from jaxres.rules.applying import find_period, rule_tables
from jaxres.rules.rule_file import ALL_KINDS, kind_in
from jaxres.rules.wall import walls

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
_FOR_AN_OPTIMISER = ("algorithms", "population", "preset", "settings", "set")


def _scored(args: Namespace) -> Policy:
    for flag in (flag for flag in _FOR_A_FIT if getattr(args, flag)):
        raise InputError(
            f"--rule scores a rule as it is, so it takes no --{flag}; to fit from it, use --start"
        )
    return score_policy(
        reservoir_problem(args.problem, args.scenario),
        args.rule,
        args.train_until,
        forecast=values.forecast(args),
        foresight=not args.no_foresight,
        out=args.out,
        overwrite=args.overwrite,
        time_limit=output.time_left(args),
    )


def fitting_options(args: Namespace) -> dict[str, Any]:
    """What a rule aims at, and the inflows that it is fitted to."""
    given = output.pairs(args.targets, "--targets")
    targets = {name: values.number_or_text(text) for name, text in given.items()}
    return values.ensemble(args) | {"targets": targets, "cvar": args.cvar}


def _fitted(args: Namespace) -> Policy:
    if args.train_until is None:
        raise InputError("give --train-until, the last date to fit on")
    kind = args.kind or ("hedging" if args.start is None else kind_in(args.start))
    if kind not in (*ALL_KINDS, AUTO):
        raise unknown("kind of rule", kind, (*ALL_KINDS, AUTO))
    problem = reservoir_problem(args.problem, args.scenario)
    algorithms = chosen_algorithms(args, usual_optimiser(problem, ALL_KINDS.get(kind, Rule)))
    if len(algorithms) != 1:
        raise InputError("a rule is fitted by one algorithm")
    is_by_kind = kind == AUTO and not any(getattr(args, flag) for flag in _FOR_AN_OPTIMISER)
    return fit_policy(
        problem,
        kind,
        args.train_until,
        algorithm=None if is_by_kind else next(iter(algorithms.values())),
        horizon=args.horizon,
        forecast=values.forecast(args),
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
        facts |= {"tried": policy.tried, "warning": policy.warning or None}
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
            f"Saved {args.out / 'rule.toml'}; open {args.out / 'report.html'}"
            if args.out
            else "Add --out DIR to save the rule."
        )


def _show(policy: Policy) -> None:
    problem = policy.problem
    sense = "Larger" if problem.maximise else "Smaller"
    overflow = " Every dam may overflow." * (problem.system.branches is None)
    title, *warnings = policy._first_lines
    for line in (f"{title}.{overflow}", *warnings):
        output.line(line)
    output.titled(
        {
            "In the test years:": readable.side_by_side(policy._judged.figures),
            f"The objective. {sense} is better.": policy.scores,
            "Each kind, in the training years that were held out:": readable.kinds_tried(
                policy.tried
            ),
        }
    )
    for note in policy._other_notes:
        output.line(f"Note: {note}.")
    unit, reliability = problem.labels.volume_unit, readable.reliability(problem, policy.indices)
    output.titled(
        {
            f"Missed limits, in {unit}. The scores include their charges:": policy.misses,
            f"Reliability in the test years. {readable.reliability_note(problem)}": reliability,
        }
    )


def run_rule(args: Namespace) -> None:
    problem = reservoir_problem(args.problem, args.scenario)
    rule = load_rule(problem, args.rule)
    if args.json:
        tables = rule_tables(problem, rule)
        content = {name: {"storage": one.columns, "release": one.T} for name, one in tables.items()}
        return output.document(args, {"kind": rule.kind, "reservoirs": content})
    output.line("At each month's mean inflow, with every lake equally full.")
    for wall in walls(problem, rule):
        output.titled({f"{wall.place}: {wall.note}": wall.table, "": wall.tiers(rule)})


def run_apply(args: Namespace) -> None:
    problem = reservoir_problem(args.problem, args.scenario)
    nodes = problem.names[: len(problem.system.river.nodes)]
    storage, inflow = (
        values.volumes(getattr(args, name), f"--{name}", nodes) for name in ("storage", "inflow")
    )
    calendar = problem.calendar
    date = args.date if calendar.start is None else format_date(moment_in(calendar, args.date))
    release = apply_rule(
        problem,
        load_rule(problem, args.rule),
        date,
        storage,
        inflow,
        forecast=values.forecast(args),
        **values.before_today(args, problem.names),
    )
    if args.json:
        flow = {name: value for name, value in release.items() if name not in nodes}
        return output.document(args, {"release": release, "flow": flow, "date": date})
    output.line(f"For {'period ' * (calendar.start is None)}{date}:")
    table = pd.Series(release).to_frame(f"release ({problem.labels.volume_unit})")
    if problem.labels.flow_unit is not None:
        unit, factor = units.flow(problem)
        flows = table.iloc[:, 0] * factor[find_period(problem, date, any_year=True)]
        table[f"release ({unit})"] = flows
    output.table(table.rename_axis(problem.place_heading))
