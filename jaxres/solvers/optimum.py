"""The best objective as a JAX function of the problem's data."""

import warnings
from collections.abc import Callable
from functools import partial
from math import prod
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxres.arrays import Floats
from jaxres.errors import InputError, unknown
from jaxres.io.problem_file import Source, reservoir_problem
from jaxres.machine import cores
from jaxres.model.objectives.terms import Benefit, Revenue
from jaxres.model.scheduling import ReservoirProblem
from jaxres.pytree import is_traced
from jaxres.solvers.gradients import PRICE, PRICES, sloped

_BY_PLACE = ("initial", "final_min", "final_max")
_SERIES = ("inflow", "storage_min", "storage_max", "release_min", "release_max")
_MOST_WORKERS = 4
Shapes = dict[str, tuple[int, ...]]
Solver = Callable[[Floats], tuple[Floats, list[str]]]


def optimum(problem: Source, **data: ArrayLike) -> Array:
    """The best objective, as a function of the problem's data that JAX can differentiate.

    It works under `jax.grad`, `jit` and `vmap`. If no schedule is feasible, the result and its
    slopes are NaN.

    Args:
        problem: A built-in name, a problem file, a mapping of its keys, or a loaded problem.
        **data: What takes the place of the problem's own. `inflow`, `storage_min`, `storage_max`,
            `release_min`, `release_max` and `benefit` are [place, period]; `initial`, `final_min`
            and `final_max` are [place]; and `price` is [period].

    Examples:
        One more unit of water at the start is worth the best price that it can fetch.

        >>> import jax, jaxres
        >>> lake = {"name": "lake", "storage": {"max": 20, "initial": 12}, "benefit": [1, 3]}
        >>> keys = {"time": {"periods": 2}, "objective": "benefit", "reservoir": [lake]}
        >>> slope = jax.grad(lambda storage: jaxres.optimum(keys, initial=storage))(12.0)
        >>> round(float(slope), 3)
        3.0
    """
    with jax.ensure_compile_time_eval():
        problem = reservoir_problem(problem)
    shapes = _shapes(problem, data)
    parts = []
    for name, shape in shapes.items():
        try:
            parts.append(jnp.broadcast_to(jnp.asarray(data[name]), shape).ravel())
        except (TypeError, ValueError):
            raise InputError(
                f"{name} must be numbers of shape {shape}, not {np.shape(data[name])}"
            ) from None
    flat, solver = (
        jnp.concatenate(parts),
        partial(_solved, problem.replace(constraints="window"), shapes),
    )

    @jax.custom_jvp
    def best(flat: Array) -> Array:
        return _on_host(solver, flat)[0]

    @best.defjvp
    def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        found = _on_host(solver, *primals)
        return found[0], jnp.sum(found[1:] * tangents[0])

    return best(flat.astype(jnp.result_type(flat, 0.0)))


def _shapes(problem: ReservoirProblem, data: dict[str, Any]) -> Shapes:
    names, (places, periods) = (*_SERIES, *_BY_PLACE, *PRICES), problem.system.shape
    if not problem.objective.built_in:
        raise InputError(
            "the optimum's slopes come from a program, so it needs built-in objectives"
        )
    if not data or is_traced(problem):
        raise InputError(f"pass what varies by name, and not in the problem: {', '.join(names)}")
    for name in data.keys() - names:
        raise unknown("datum", name, names)
    for name, kind in zip(PRICES, (Benefit.kind, Revenue.kind), strict=True):
        if name in data and kind not in problem.objective.kinds:
            raise InputError(f"the objective has no {kind} term, so it takes no {name}")
    others: Shapes = {PRICE: (periods,)} | dict.fromkeys(_BY_PLACE, (places,))
    return {name: others.get(name, (places, periods)) for name in data}


def _solved(problem: ReservoirProblem, shapes: Shapes, flat: Floats) -> tuple[Floats, list[str]]:
    """The objective and then its slopes, in one vector; and whatever the user should know."""
    parts = np.split(flat.astype(float), np.cumsum([prod(shape) for shape in shapes.values()]))
    data = {name: part.reshape(shapes[name]) for name, part in zip(shapes, parts, strict=False)}
    objective, slopes, doubts = sloped(problem, data)
    return np.concatenate([[objective], *(slopes[name].ravel() for name in shapes)]), doubts


def _gathered(results: Any, dtype: Any) -> Floats:
    rows, doubts = zip(*results, strict=True)
    for doubt in dict.fromkeys(doubt for some in doubts for doubt in some):
        warnings.warn(doubt, stacklevel=2)
    return np.array(rows, dtype)


def _on_host(solver: Solver, flat: Array) -> Array:
    """`solve` runs JAX, which may hang inside a callback, so there it gets other processes."""
    dtype, size = flat.dtype, len(flat)
    if not isinstance(flat, jax.core.Tracer):
        return jnp.asarray(_gathered([solver(np.asarray(flat))], dtype)[0])

    def callback(raw: Any) -> Any:
        import loky

        count = min(cores(), _MOST_WORKERS)
        workers = loky.get_reusable_executor(count, timeout=60, env={"JAX_PLATFORMS": "cpu"})
        rows = np.ascontiguousarray(raw).view(dtype).reshape(-1, size)
        found = _gathered(workers.map(solver, rows), dtype)
        return found.view(np.uint8).reshape(*raw.shape[:-2], size + 1, dtype.itemsize)

    # As bytes, because the callback's thread may not know that float64 is allowed.
    result = jax.ShapeDtypeStruct((size + 1, dtype.itemsize), np.uint8)
    raw = lax.bitcast_convert_type(flat, np.uint8)
    raw = jax.pure_callback(callback, result, raw, vmap_method="expand_dims")
    return lax.bitcast_convert_type(raw, dtype)
