"""The commands pareto and pick."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

from jaxres._jax import backends
from jaxres.cli import front_output, output, schedules
from jaxres.cli.optimisers import chosen_algorithms
from jaxres.cli.rules import fitting_options
from jaxres.cli.studies import search_options
from jaxres.errors import InfeasibleError, InputError
from jaxres.fronts.by_search import DEFAULT, for_fronts
from jaxres.fronts.front import Front
from jaxres.fronts.pareto import is_exact, pareto, tradeoff_of
from jaxres.io.problem_file import load
from jaxres.model.scheduling import ReservoirProblem
from jaxres.policies.policy import save_rule_into
from jaxres.results.front import KNEE, Choice
from jaxres.rules.tradeoff import RuleTradeoff
from jaxres.solvers.feasibility import diagnose
from jaxres.store.manifest import STUDY
from jaxres.studies.options import DEFAULTS


def run_pareto(args: Namespace) -> None:
    problem, algorithms = load(args.problem, scenario=args.scenario), None
    is_chosen = (
        args.algorithms is not None or args.population is not None or args.preset or args.set
    )
    given = {name: getattr(args, name, None) for name in (*DEFAULTS, "kind")}
    if args.device is None and not is_chosen and is_exact(problem, args.method, given):
        backends.keep_to_cpu()
        args.device = "cpu"
    goals = len(tradeoff_of(problem).names)
    if is_chosen:
        algorithms = chosen_algorithms(args, DEFAULT, lambda x: for_fronts(x, goals, args.stretch))
    # A rule is allowed to miss limits, but no schedule is.
    if args.kind is None and isinstance(problem, ReservoirProblem) and (fault := diagnose(problem)):
        raise InfeasibleError(fault)
    chosen = {name: getattr(args, name) for name in ("method", "points", "reference", "kind")}
    options = search_options(args, saves_at_time_limit=False)
    front = pareto(
        problem,
        algorithms,
        train_until=args.train_until,
        **chosen,
        **fitting_options(args),
        **options,
    )
    front_output.show(args, front)


def _choice(args: Namespace) -> Choice:
    limits: dict[str, Any] = output.pairs(args.limit, "--limit")
    if limits and args.point is not None:
        raise InputError("give --point or --limit, not both")
    return limits or (KNEE if args.point is None else args.point)


def run_pick(args: Namespace) -> None:
    front = Front.open(args.folder)
    read = (args.folder, args.folder / STUDY)
    number = front.choose(_choice(args))
    values = front.values.iloc[number].to_dict()
    if isinstance(front.problem, RuleTradeoff):
        rule = front.rule(number)
        if args.out is not None:
            save_rule_into(args.out, front.problem.river.with_inputs(*read), rule, args.overwrite)
        if args.json:
            output.document(args, {"point": number, "terms": values, "kind": rule.kind})
        else:
            output.table(front.table().iloc[[number]])
        return output.say(
            f"Saved {args.out / 'rule.toml'}" if args.out else "Add --out DIR to save the rule."
        )
    solution = front.solution(number)
    if solution.x is not None and args.out is not None:
        raise InputError("a function's point is only its x, so there is nothing for --out to save")
    if args.out is not None:
        reading = replace(solution, problem=solution.problem.with_inputs(*read))
        schedules.save(args, reading, {"terms": values})
    if solution.x is not None and not args.json:
        output.table(front.table().iloc[[number]])
        return output.line(f"x: {solution.x.tolist()}")
    schedules.show(args, solution, {"point": number, "terms": values})
