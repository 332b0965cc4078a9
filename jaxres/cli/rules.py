"""The commands policy, rule and apply."""

from argparse import Namespace

import jax
import pandas as pd

from jaxres.cli import output
from jaxres.cli.studies import chosen_algorithms, search_options
from jaxres.errors import InputError, unknown
from jaxres.policies import apply_rule, fit_policy, load_rule, rule_table
from jaxres.policies.policy import GENERATORS
from jaxres.policies.rules import KINDS
from jaxres.solvers.solution import reservoir_problem


def run_policy(args: Namespace) -> None:
    if args.kind not in KINDS:
        raise unknown("kind of rule", args.kind, KINDS)
    algorithms = chosen_algorithms(args, KINDS[args.kind].optimiser)
    if len(algorithms) != 1:
        raise InputError("a rule is fitted by one algorithm")
    generated = args.ensemble and len(args.ensemble) == 1 and args.ensemble[0] in GENERATORS
    policy = fit_policy(
        args.problem,
        args.kind,
        args.train_until,
        algorithm=algorithms[0],
        ensemble=args.ensemble[0] if generated else args.ensemble,
        traces=args.traces,
        trace_unit=args.trace_unit,
        cvar=args.cvar,
        **search_options(args),
    )
    labels = policy.problem.labels
    if args.json:
        scores = policy.scores.rename(columns={"gap closed": "gap_closed"}).to_dict("index")
        indices = {
            who: rows.droplevel(0).to_dict("index") for who, rows in policy.indices.groupby(level=0)
        }
        facts = {"kind": args.kind, "synthetic": labels.synthetic, "indices": indices}
        resumed = policy.study.resumed_from if policy.study else 0
        output.document(
            args,
            {**facts, "train": scores["train"], "test": scores["test"], "resumed_from": resumed},
        )
    elif jax.process_index() == 0:
        sense = "Larger" if policy.problem.maximise else "Smaller"
        output.line(f"{labels.title}: {args.kind} rule. {sense} is better. Every dam may overflow.")
        output.line()
        output.table(policy.scores)
        if len(policy.indices):
            output.line()
            output.line("In the test years:")
            output.table(policy.indices.round(4))
    if args.shard is not None:
        output.say(
            "This is one shard's rule. Merge the shards, then run this again without --shard."
        )
    else:
        output.say(
            f"Saved {args.out / 'rule.toml'}" if args.out else "Add --out DIR to save the rule."
        )


def run_rule(args: Namespace) -> None:
    problem = reservoir_problem(args.problem)
    rule = load_rule(problem, args.rule)
    tables = {name: rule_table(problem, rule, name) for name in problem.names}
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


def run_apply(args: Namespace) -> None:
    problem = reservoir_problem(args.problem)
    state = (
        _volumes(getattr(args, name), f"--{name}", problem.names) for name in ("storage", "inflow")
    )
    release = apply_rule(problem, load_rule(problem, args.rule), args.date, *state)
    if args.json:
        return output.document(args, {"release": release})
    heading = f"release ({problem.labels.volume_unit})"
    output.table(pd.Series(release).to_frame(heading).rename_axis("reservoir"))
