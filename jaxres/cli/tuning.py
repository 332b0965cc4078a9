"""The command tune."""

from argparse import Namespace
from typing import Any

from jaxres import registry
from jaxres.cli import output
from jaxres.cli.optimisers import chosen_algorithms
from jaxres.cli.studies import feasible_problems, search_options
from jaxres.errors import InputError, unknown
from jaxres.formatting import briefly
from jaxres.tuning import settings_file
from jaxres.tuning.tune import tune


def run_tune(args: Namespace) -> None:
    algorithms = chosen_algorithms(args, ",".join(registry.DEFAULT))
    asked: dict[str, Any] = {"ranges": _ranges(args.range, list(algorithms))}
    if args.trials is not None:
        asked["trials"] = args.trials
    tuning = tune(feasible_problems(args), algorithms, **asked, **search_options(args))
    file = None if args.out is None else args.out / settings_file.NAME
    if args.json:
        scores = tuning.scores()
        by_label = scores.groupby(level="algorithm", sort=False)
        content = {
            "settings": tuning.settings,
            "optimisers": tuning._optimisers,
            "scores": {str(label): own.droplevel(0).to_dict("index") for label, own in by_label},
            "notes": tuning.notes,
            "file": file and str(file),
        }
        output.document(args, content)
    else:
        output.table(tuning.ranges())
        output.titled({"": briefly(tuning.scores())})
        for note in ["", *tuning.notes]:
            output.line(note)
    if file is not None:
        output.say(f"Saved; give compare --settings {file}")


def _ranges(texts: list[str], labels: list[str]) -> dict[str, dict[str, list[str]]]:
    found: dict[str, dict[str, list[str]]] = {}
    for key, text in output.pairs(texts, "--range").items():
        label, _, setting = key.rpartition(".")
        label = label or (labels[0] if len(labels) == 1 else "")
        if label not in labels:
            raise InputError(f"--range {key}: {unknown('algorithm', label, labels)}")
        found.setdefault(label, {})[setting.replace("-", "_")] = text.split(":")
    return found
