"""Built-in problems: reservoir systems in the users' own file format, and test functions."""

from pathlib import Path

from .functions import FUNCTIONS, benchmark_function
from .tradeoffs import TRADEOFFS, benchmark_tradeoff

SYSTEMS = dict(sorted((path.stem, path) for path in Path(__file__).parent.glob("*.toml")))

__all__ = ["FUNCTIONS", "SYSTEMS", "TRADEOFFS", "benchmark_function", "benchmark_tradeoff"]
