"""Go through a river's parts with code that is written once, and is either unrolled or scanned.

Unrolled, the code is traced for each part, and every fact about that part is a Python value. That
runs fastest. Scanned, it is traced once for a group of parts, so the time to compile levels off.
A fact is then still a Python value if the whole group shares it, and otherwise a traced one.

So ask a `Visit` for facts, choose by them with `either`, and keep results in `Rows`.
"""

from jaxres.model.sweeps.rows import Rows, added, sweep, tabulate
from jaxres.model.sweeps.visits import (
    Flag,
    Index,
    Visit,
    any_holds,
    either,
    fold,
    fold_within,
    may,
    only,
    when,
)

__all__ = [
    "Flag",
    "Index",
    "Rows",
    "Visit",
    "added",
    "any_holds",
    "either",
    "fold",
    "fold_within",
    "may",
    "only",
    "sweep",
    "tabulate",
    "when",
]
