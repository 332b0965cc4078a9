"""Commands and flags."""

import argparse
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jaxres import quantities
from jaxres.errors import InputError
from jaxres.version import __version__

_JOBS = {
    "Start here: describe your dams, and find how to run them": ("init", "check", "solve"),
    "Set schedules side by side, or beside the record": ("simulate", "contrast"),
    "Operate without knowing the inflows": ("policy", "rule", "apply"),
    "Follow a rule through many futures": ("outlook", "stress", "yield"),
    "Trade one objective against another": ("pareto", "pick"),
    "Compare optimisers": ("list", "compare", "sweep", "tune", "reproduce"),
    "Work with saved results": ("report", "stats", "merge"),
}


def count(text: str) -> int:
    """500000, 500_000 or 5e5."""
    if re.fullmatch(r"-?\d[\d_]*", text):
        return int(text)
    if not float(text).is_integer():
        raise ValueError(text)
    return int(float(text))


def _quantity(read: Callable[[str, str], Any]) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            return read("it", text)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return parse


duration, shard = _quantity(quantities.seconds), _quantity(quantities.shard)


def _optimiser_flags(command: Any, algorithms: str, evaluations: str = "500000") -> None:
    flag = command.add_argument
    flag("-a", "--algorithms", "--algorithm", metavar="NAMES", help=algorithms)
    flag(
        "--evaluations", type=count, metavar="N", help=f"the most for a run (default {evaluations})"
    )
    flag("--population", type=count, metavar="N", help="for every algorithm")
    flag("--preset", metavar="NAME", help="start from named settings: 'paper', 'tuned', ...")
    flag("--settings", type=Path, metavar="FILE", help="start from those that tune found")
    flag(
        "--set",
        action="append",
        default=[],
        metavar="ALGORITHM.SETTING=VALUE",
        help="change a setting",
    )
    flag("--seed", type=count, metavar="N", help="(default 0)")
    flag("--precision", type=int, choices=(32, 64), help="of the search; results are checked in 64")


def _search_flags(
    command: Any, algorithms: str, runs: str = "10", evaluations: str = "500000"
) -> None:
    _optimiser_flags(command, algorithms, evaluations)
    flag = command.add_argument
    flag("--runs", type=count, metavar="N", help=f"independent runs of each (default {runs})")
    flag(
        "--polish",
        action="store_const",
        const=True,
        help="finish each run with the methods of solve",
    )
    _device_flag(command)
    _out_flags(command)
    flag = command.add_argument_group("batch jobs").add_argument
    flag("--checkpoint-every", type=duration, metavar="SECONDS", help="with --out (default 60)")
    flag(
        "--time-limit",
        type=duration,
        metavar="SECONDS",
        help="save and stop after this long; Slurm's H:M:S and D-H too",
    )
    flag(
        "--memory",
        metavar="GB",
        help="for the search, such as 4 or 500M; a larger study runs in batches",
    )
    flag("--shard", type=shard, metavar="I/N", help="run one part of a job array; then see merge")
    flag("--coordinator", metavar="HOST:PORT", help="of process 0; under srun it is found for you")
    flag("--processes", type=int, metavar="N", help="1 runs alone, even under srun")
    flag("--process-id", type=int, metavar="I")


def stretch(text: str) -> int | str:
    return text if text == "auto" else count(text)


def _schedule_flags(command: Any) -> None:
    flag = command.add_argument
    flag("--constraints", choices=("window", "penalty"), help="(default window)")
    flag(
        "--stretch",
        type=stretch,
        metavar="auto|N",
        help="search a long record in stretches of N periods; it changes what an evaluation tells",
    )


def _study_flags(command: Any) -> None:
    _schedule_flags(command)
    flag = command.add_argument
    flag("--target", type=float, metavar="OBJECTIVE", help="stop each run when it reaches this")
    flag(
        "--start",
        type=Path,
        metavar="PATH",
        help="a table of releases, or an earlier study's folder",
    )
    flag("--shift", type=count, metavar="SEED", help="move a test function's optimum")
    flag(
        "--extend",
        action="store_const",
        const=True,
        help="add runs or optimisers to the study in --out, and run only those",
    )


def _tune_command(add: Callable[..., argparse.ArgumentParser]) -> None:
    command = add("tune", "tuning", "find optimisers' settings, at equal effort", problem=False)
    flag = command.add_argument
    flag("problems", nargs="+", metavar="PROBLEM", help="the settings must suit them all")
    _optimiser_flags(command, "as for compare. A setting given by --set is held")
    flag("--trials", type=count, metavar="N", help="runs of each, on each problem (default 384)")
    flag(
        "--range",
        action="append",
        default=[],
        metavar="ALGORITHM.SETTING=LEAST:MOST",
        help="in place of the range that it declares",
    )
    _schedule_flags(command)
    flag("--shift", type=count, metavar="SEED", help="move a test function's optimum")
    flag("--time-limit", type=duration, metavar="SECONDS", help="save and stop after this long")
    flag("--memory", metavar="GB", help="for the search, such as 4 or 500M")
    _device_flag(command)
    _out_flags(command, "save settings.toml here")


def _saved_commands(add: Callable[..., argparse.ArgumentParser]) -> None:
    summary = "join the shards of a job array, or studies of different optimisers"
    command = add("merge", "saved", summary, problem=False)
    command.add_argument("shards", nargs="+", type=Path, metavar="DIR")
    _out_flags(command)

    command = add("report", "saved", "write a saved study's report.html again", problem=False)
    command.add_argument("folder", type=Path, metavar="DIR")
    command.add_argument("--overwrite", action="store_true", help="replace an edited report.html")

    summary = "rank tests within a saved study, or across several"
    command = add("stats", "saved", summary, problem=False)
    flag = command.add_argument
    flag("folders", nargs="+", type=Path, metavar="DIR")
    flag("--against", metavar="LABEL", help="its wins, ties and losses against each of the others")
    flag("--format", choices=("csv", "markdown", "latex"))
    flag("--indicator", help="of a front: hypervolume (default), igd_plus or epsilon")
    _out_flags(command, "save the tables and the figure of several studies here")

    summary = "run a saved study again, or a paper's experiments"
    command = add("reproduce", "reproducing", summary, problem=False)
    flag = command.add_argument
    flag("paper", metavar="DIR|PAPER", help="a study, or css, depso, rcfo, mmas or water-cycle")
    flag("-a", "--algorithms", metavar="NAMES", help="the study's own, such as mine.py:Hybrid")
    flag("--quick", action="store_true", help="a few short runs of a few of a paper's experiments")
    flag("--format", choices=("csv", "markdown", "latex"))
    _device_flag(command)


def _ensemble_flags(command: Any, traces: int) -> None:
    flag = command.add_argument
    sources = "bootstrap, autoregressive, or files of traces (default: the record)"
    flag("--ensemble", nargs="+", metavar="SOURCE", help=sources)
    many = f"how many to generate (default {traces})"
    flag("--traces", type=count, default=traces, metavar="N", help=many)
    flag("--trace-unit", metavar="UNIT", help="of the files of traces")


def _fitting_flags(command: Any) -> None:
    flag = command.add_argument
    flag(
        "--targets",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME=TARGET",
        help="what a place aims at, such as 'lake=40 m3/s'",
    )
    _ensemble_flags(command, 50)
    flag(
        "--cvar",
        type=float,
        metavar="SHARE",
        help="optimise the mean of this worst share of traces",
    )


def _front_commands(add: Callable[..., argparse.ArgumentParser]) -> None:
    command = add("pareto", "fronts", "find the trade-off among several objectives")
    flag = command.add_argument
    flag("--method", default="auto", help="auto, exact (by solve, under limits) or search")
    flag("--points", type=count, metavar="N", help="the most on the front (default 20 to 200)")
    flag(
        "--reference",
        nargs="+",
        type=float,
        metavar="VALUE",
        help="for a hypervolume in the objectives' own units",
    )
    flag("--kind", help="of rule, for a front of rules: hedging, rule-curve, rbf, ...")
    flag("--train-until", metavar="DATE", help="rules are scored again on the periods after it")
    _fitting_flags(command)
    _search_flags(
        command,
        "nsga-ii, nsga-iii, or any other optimiser, by decomposition (default depso)",
        "10; 2 for rules",
        "500000; 30000 for rules",
    )
    _schedule_flags(command)
    flag(
        "--start", type=Path, metavar="PATH", help="releases, a rule, or an earlier result's folder"
    )

    command = add("pick", "fronts", "take one point out of a saved front", problem=False)
    flag = command.add_argument
    flag("folder", type=Path, metavar="DIR")
    flag("--point", type=count, metavar="N", help="by its number (default: the knee)")
    flag(
        "--limit",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME=VALUE",
        help="the worst value allowed for an objective",
    )
    _out_flags(command)


def _future_commands(add: Callable[..., argparse.ArgumentParser]) -> None:
    def following(name: str, summary: str) -> argparse.ArgumentParser:
        command = add(name, "futures", summary)
        command.add_argument("rule", metavar="RULE", help="a rule's file or folder, or 'standard'")
        return command

    def running(command: Any, traces: int) -> None:
        _ensemble_flags(command, traces)
        command.add_argument("--seed", type=count, default=0, metavar="N", help="of the generator")
        _device_flag(command)
        command.add_argument("--memory", metavar="GB", help="for the simulations that run at once")
        _out_flags(command)

    command = following("outlook", "give the ranges and risks of the coming months")
    flag = command.add_argument
    flag("--date", required=True, help="or a period's number if there are no dates")
    today = "each lake's today: a volume, or a level such as 'lake=3550 ft'"
    flag("--storage", nargs="+", action="extend", default=[], metavar="NAME=VALUE", help=today)
    flag("--periods", type=count, metavar="N", help="how far to look (default: a year)")
    _forecast_flags(command, "a file of forecast inflows, with any number of members")
    _before_today_flags(command, "what is on its way, for each period from the first")
    running(command, 1000)

    command = following("stress", "map what breaks if it is drier, or the demand grows")
    flag = command.add_argument
    scales = "scales, such as inflow=0.6:1.1:6 or farms.demand=1,1.2"
    flag("--vary", action="append", required=True, metavar="QUANTITY=SCALES", help=scales)
    goal = "such as 'delivered.farms>=0.95'; the maps show where it is lost"
    flag("--goal", action="append", default=[], metavar="FIGURE>=LIMIT", help=goal)
    flag("--years", type=count, metavar="N", help="of each trace (default: the record's)")
    running(command, 50)

    command = add("yield", "futures", "find how much a place can be supplied with reliably")
    flag = command.add_argument
    flag("--of", metavar="PLACE", help="(default: the only one with a demand)")
    share = "of the periods, such as 0.95 or 0.9,0.95,1 (default 1, the firm yield)"
    flag("--reliability", nargs="+", action="extend", metavar="SHARE", help=share)
    curve = "volumes, for a curve of storage against yield"
    flag("--capacity", action="append", default=[], metavar="LAKE=FIRST:LAST:COUNT", help=curve)
    flag("--rule", metavar="RULE", help="(default: the standard rule, for the demands alone)")
    flag("--foresight", action="store_true", help="know every inflow, and follow no rule")
    _out_flags(command)


def _before_today_flags(command: Any, in_transit: str) -> None:
    for name, form, meaning in (
        ("--in-transit", "VOLUME,...", in_transit),
        ("--previous", "VOLUME", "for a place with a ramp: its flow in the period before"),
        ("--used", "VOLUME,...", "for a place with licences: what is used of each so far"),
    ):
        command.add_argument(
            name, nargs="+", action="extend", default=[], metavar=f"NAME={form}", help=meaning
        )


def _forecast_flags(command: Any, forecast: str) -> None:
    command.add_argument("--forecast", metavar="SOURCE", help=forecast)
    _read_flag(command, "how to read the forecast's file, such as unit=m3/s")


def _read_flag(command: Any, what: str, name: str = "--read") -> None:
    command.add_argument(name, action="append", default=[], metavar="KEY=VALUE", help=what)


def _device_flag(command: Any) -> None:
    command.add_argument(
        "--device",
        choices=("cpu", "gpu", "cpu-as-gpu"),
        help="(default: a GPU if JAX has one); cpu-as-gpu runs a GPU's programs on the CPU",
    )


def _out_flags(command: Any, saved: str = "save the results and report.html here") -> None:
    command.add_argument("--out", type=Path, metavar="DIR", help=saved)
    command.add_argument(
        "--overwrite",
        action="store_true",
        help="replace another study's results in DIR, once the new ones are ready",
    )


class _Command(argparse.ArgumentParser):
    """Flags may stand among the words, even where some of those can be left out."""

    _is_parsing = False

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        if self._is_parsing or self.get_default("module") != "contrast":
            return super().parse_known_args(args, namespace)
        self._is_parsing = True
        try:
            return self.parse_known_intermixed_args(args, namespace)
        finally:
            self._is_parsing = False


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        "jaxres",
        description="Find how to operate a system of dams, and compare optimisers on that job.",
        epilog="Exit status: 0 done, 2 bad input, 3 no feasible schedule, 75 stopped and saved.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    top.add_argument("--version", action="version", version=f"jaxres {__version__}")
    commands = top.add_subparsers(
        dest="command",
        required=True,
        metavar="COMMAND",
        help="one of those above",
        parser_class=_Command,
    )
    summaries = {}

    def add(name: str, module: str, summary: str, problem: bool = True) -> argparse.ArgumentParser:
        # No abbreviations: a flag added later must not break a script that shortened another.
        command = commands.add_parser(name, description=summary, allow_abbrev=False)
        summaries[name] = summary
        command.set_defaults(module=module)
        if problem:
            command.add_argument(
                "problem", metavar="PROBLEM", help="a built-in name or a TOML file"
            )
        if problem or name in ("compare", "tune"):
            command.add_argument("--scenario", metavar="NAME", help="one of the problem file's")
        command.add_argument("--json", action="store_true", help="print one JSON document")
        return command

    add("list", "examples", "list the built-in problems and algorithms", problem=False)
    command = add("init", "examples", "write a problem file to start from", problem=False)
    command.add_argument("path", nargs="?", type=Path, default=Path(), help="a file or a folder")
    what = command.add_mutually_exclusive_group().add_argument
    what("--from", dest="source", metavar="NAME", help="copy a built-in system")
    what(
        "--optimiser",
        "--optimizer",
        action="store_true",
        help="write an optimiser instead, as mine.py",
    )
    add("check", "check", "show what was read from a problem")

    command = add("solve", "schedules", "find the best schedule")
    command.add_argument(
        "--method", default="auto", help="auto, exact, corridor, gradient, population or ipopt"
    )
    command.add_argument("--seed", type=count, default=0, metavar="N")
    command.add_argument(
        "--time-limit", type=duration, metavar="SECONDS", help="then give the best so far"
    )
    _device_flag(command)
    _out_flags(command)

    command = add("simulate", "schedules", "score a given schedule")
    command.add_argument(
        "--releases", type=Path, required=True, metavar="FILE", help="a column per reservoir"
    )
    _read_flag(command, "a key of a series, such as unit=m3/s")
    command.add_argument(
        "--observed", type=Path, metavar="FILE", help="recorded storages or levels, for the fit"
    )
    _read_flag(command, "the same for that file, such as unit=ft", "--read-observed")
    _out_flags(command)

    command = add("contrast", "contrast", "set ways of operating, or scenarios, side by side")
    flag = command.add_argument
    sides = (
        "a table of releases, a rule file, a result's folder, 'standard' or 'optimum'; "
        "or a scenario or a problem file, for its optimum"
    )
    flag("first", metavar="FIRST", nargs="?", help=sides)
    flag("second", metavar="SECOND", nargs="?", help="(default optimum)")
    flag("more", metavar="MORE", nargs="*")
    flag("--scenarios", action="store_true", help="each of them, operated as FIRST says")
    flag("--names", nargs=2, metavar="NAME", help="for two sides")
    flag("--name", dest="names", action="append", metavar="NAME", help="once for each of more")
    _read_flag(command, "how to read a table of releases, such as unit=m3/s")
    command.add_argument(
        "--time-limit", type=duration, metavar="SECONDS", help="for finding the optimum"
    )
    _out_flags(command)

    command = add("compare", "studies", "run optimisers many times each", problem=False)
    command.add_argument(
        "problems",
        nargs="+",
        metavar="PROBLEM",
        help="built-in names or TOML files; several are ranked together",
    )
    _search_flags(
        command,
        "such as css,de or all, slow=de for a label, or mine.py:Hybrid for your own "
        "(default css,depso,pso,de,rcfo)",
    )
    _study_flags(command)
    command = add("sweep", "studies", "run one optimiser over a grid of settings")
    command.add_argument(
        "--grid",
        action="append",
        required=True,
        metavar="SETTING=VALUES",
        help="such as scale=0.3,0.5 or crossover=0:1:11",
    )
    _search_flags(command, "the one to sweep (default de)")
    _study_flags(command)
    _tune_command(add)
    _front_commands(add)
    _saved_commands(add)

    command = add("policy", "rules", "fit an operating rule, and test it on later years")
    flag = command.add_argument
    flag(
        "--kind",
        help="standard, hedging (default), rule-curve, tiers, linear, rbf, neural or predictive; "
        "or auto, which chooses on training years that it holds out",
    )
    flag("--train-until", metavar="DATE", help="included; a period's number if there are no dates")
    flag("--rule", type=Path, metavar="FILE", help="score this rule as it is, and fit nothing")
    flag("--start", type=Path, metavar="FILE", help="start the fit from this rule")
    _fitting_flags(command)
    flag("--horizon", type=count, metavar="PERIODS", help="of a predictive rule")
    _forecast_flags(command, "climatology (default), perfect, or a file of forecasts by issue date")
    flag("--no-foresight", action="store_true", help="skip the comparison with perfect foresight")
    _search_flags(
        command,
        "the optimiser (default de; gradient for rbf and neural on a tree)",
        "2",
        "60000; 12000 by gradient; fewer for a large system",
    )
    command = add("rule", "rules", "print a saved rule as a table by month and storage")
    command.add_argument("rule", type=Path, metavar="RULE")
    command = add("apply", "rules", "say what a saved rule releases today")
    command.add_argument("rule", type=Path, metavar="RULE")
    command.add_argument("--date", required=True, help="or a period's number if there are no dates")
    for name in ("storage", "inflow"):
        command.add_argument(
            f"--{name}", nargs="+", action="extend", default=[], metavar="NAME=VOLUME"
        )
    _forecast_flags(command, "today's, for a predictive rule (default: climatology)")
    _before_today_flags(command, "for a predictive rule: what will arrive after this period")
    _future_commands(add)
    top.description = f"{top.description}\n\n{_by_job(summaries)}"
    return top


def _by_job(summaries: dict[str, str]) -> str:
    lines = []
    for job, names in _JOBS.items():
        lines += ["", f"{job}:", *(f"  {name:<11}{summaries.pop(name)}" for name in names)]
    assert not summaries, f"no job has {list(summaries)}"
    return "\n".join([*lines[1:], "", "Each has its own flags: jaxres COMMAND --help"])
