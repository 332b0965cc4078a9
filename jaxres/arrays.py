"""Array types, each with its axes. `*candidate` is any number of further axes, or none."""

from typing import Annotated, TypeVar

import numpy as np
from jax import Array
from numpy.typing import NDArray

T = TypeVar("T")

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
# Data are NumPy's until a function is traced, and JAX's within it.
Numbers = Array | Floats
Number = Numbers | float

# A system's data. Of one place they lose their first axis, and of one period their second.
ByPlace = Annotated[Numbers, "place"]
Series = Annotated[Numbers, "place period"]
Table = Annotated[Numbers, "place point"]
Schedules = Annotated[Array, "place period *candidate"]
OverTime = Annotated[Array, "period *candidate"]

# One run of an optimiser, on the unit cube.
Key = Annotated[Array, "a random key"]
Point = Annotated[Array, "dimension"]
Positions = Annotated[Array, "member dimension"]
ByMember = Annotated[Array, "member"]
Costs = ByMember
GoalCosts = Annotated[Array, "member goal"]  # where objectives are kept apart
Scalar = Annotated[Array, "no axes"]


def present(feature: T | None) -> T:
    """A feature that a system may lack, where it is known to be there."""
    assert feature is not None
    return feature
