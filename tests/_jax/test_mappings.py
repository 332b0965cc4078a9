"""Many studies in one process must not use up its memory mappings."""

import subprocess
import sys

import pytest

MANY_STUDIES = """
import sys, pathlib, jaxres
from jaxres._jax import mappings

def study(size):
    bowl = jaxres.Problem.from_function(lambda x: (x**2).sum(), [-1] * size, 1)
    jaxres.compare(bowl, "de", runs=1, evaluations=200, progress=False)
    return mappings.in_use()

first, second = study(2), study(3)
limit = second + 2 * (second - first)  # which the third study from now would pass
mappings._LIMIT, mappings._SECONDS_BETWEEN_LOOKS = pathlib.Path(sys.argv[1]), 0
mappings._LIMIT.write_text(str(limit))
assert second > first and max(study(size) for size in (4, 5, 6)) < limit
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has the limit")
def test_old_programs_are_dropped_before_the_limit(tmp_path):
    subprocess.run([sys.executable, "-c", MANY_STUDIES, tmp_path / "limit"], check=True)
