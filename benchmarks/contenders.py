"""DE (rand/1/bin, 100 members, F 0.5, CR 0.9) and PSO in other libraries, in float64.

Each contender is a generator over one core's runs. It yields (evaluations, best points) once it has
compiled, and then after every CHUNK generations.
"""

import ctypes
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import valley

MEMBERS, CHUNK = 100, 50
PENALTY, WINDOWS, REPAIR = range(3)


def arrays(problem):
    """The system with its dams upstream first, in the order of de.c's struct."""
    system = problem.system
    order, zero = list(system.order), np.zeros(system.shape)
    below = np.array([order.index(k) if (k := system.downstream[n]) >= 0 else -1 for n in order])
    benefit, rate, level = system.benefit, zero, np.zeros((len(order), 4))
    if (plant := system.plant) is not None:
        benefit, level = zero, system.level.polynomial - plant.tailwater.polynomial * [1, 0, 0, 0]
        rate = (
            system.flow_rate
            * (9.81e-3 * plant.efficiency / plant.plant_factor / plant.capacity)[:, None]
        )
    limits = (system.storage_min, system.storage_max, system.release_min, system.release_max)
    ends = np.c_[system.initial, system.final_min, system.final_max]
    return below, *(
        np.ascontiguousarray(x[order]) for x in (system.inflow, *limits, benefit, rate, level, ends)
    )


def _cost(x, mode, below, inflow, smin, smax, rmin, rmax, benefit, rate, level, ends):
    """One point's cost, for Numba: by the papers' penalty, through windows, or repaired."""
    dams, periods = inflow.shape
    q, edges, cost, broken = inflow.copy(), np.empty((periods, 2)), 0.0, 0.0
    for n in range(dams):
        storage, low, high = ends[n]
        for t in range(periods - 1 if mode != PENALTY else -1, -1, -1):
            edges[t, 0] = low = min(max(low, smin[n, t]), smax[n, t])
            edges[t, 1] = high = min(max(high, smin[n, t]), smax[n, t])
            low, high = low - q[n, t] + rmin[n, t], high - q[n, t] + rmax[n, t]
        for t in range(periods):
            least, most, u, water = rmin[n, t], rmax[n, t], x[n * periods + t], storage + q[n, t]
            release = least + u * (most - least)
            if mode != PENALTY:
                a, b = (
                    min(max(water - edges[t, 1], least), most),
                    min(max(water - edges[t, 0], least), most),
                )
                release = a + u * (b - a) if mode == WINDOWS else min(max(release, a), b)
            end = water - release
            broken += max(smin[n, t] - end, 0) / smin[n, t] + max(end - smax[n, t], 0) / smax[n, t]
            cost -= benefit[n, t] * release
            if rate[n, t] > 0:
                head = level[n, 0]
                for s in (storage, end):
                    head += s * (level[n, 1] + s * (level[n, 2] + s * level[n, 3])) / 2
                cost += 1 - min(rate[n, t] * head * release, 1)
            if below[n] >= 0:
                q[below[n], t] += release
            storage = end
        if np.isfinite(ends[n, 1]):
            broken += abs(storage - ends[n, 1]) / ends[n, 1]
    if mode == PENALTY:
        return cost + 40 * broken
    return 1e9 * (1 + broken) if broken > 1e-9 else cost


def numba_costs(problem, mode):
    """The cost of a point, and of rows of them. The data are compiled in, so calls are cheap."""
    import numba

    cost = numba.njit(_cost)
    below, inflow, smin, smax, rmin, rmax, benefit, rate, level, ends = arrays(problem)

    @numba.njit
    def one(x):
        return cost(x, mode, below, inflow, smin, smax, rmin, rmax, benefit, rate, level, ends)

    @numba.njit
    def many(rows):
        return np.array([one(x) for x in rows])

    return one, many


def cost_of_one(problem, mode):
    """By Numba where there is a model in it. Any other network borrows jaxres's own, compiled."""
    if problem.labels.name == valley.FILE.stem:
        from numba import njit

        return valley.cost_of(problem, njit)
    if problem.system.branches is None:
        return numba_costs(problem, mode)[0]
    import jax

    jax.config.update("jax_enable_x64", True)
    fitness = jax.jit(problem.fitness)
    return lambda x: float(fitness(x))


def pygmo_de(problem, mode, seeds, swarm=False):
    import pygmo

    cost, size = cost_of_one(problem, mode), problem.dimension

    class Reservoirs:
        def fitness(self, x):
            return (cost(x),)

        def get_bounds(self):
            return [0] * size, [1] * size

    populations = [pygmo.population(Reservoirs(), MEMBERS, seed=seed) for seed in seeds]
    methods = [
        pygmo.algorithm(
            pygmo.pso(CHUNK, memory=True, seed=seed)
            if swarm
            else pygmo.de(CHUNK, 0.5, 0.9, 7, 0, 0, seed)
        )
        for seed in seeds
    ]
    while True:
        yield (
            sum(one.problem.get_fevals() for one in populations),
            [one.champion_x for one in populations],
        )
        populations = [method.evolve(one) for method, one in zip(methods, populations, strict=True)]


def pygmo_pso(problem, mode, seeds):
    return pygmo_de(problem, mode, seeds, swarm=True)


def scipy_de(problem, mode, seeds):
    from scipy.optimize import differential_evolution

    costs, spent = numba_costs(problem, mode)[1], 0
    rngs = [np.random.default_rng(seed) for seed in seeds]
    members = [rng.random((MEMBERS, problem.dimension)) for rng in rngs]
    costs(members[0])
    settings = {
        "mutation": 0.5,
        "recombination": 0.9,
        "tol": 0,
        "polish": False,
        "updating": "deferred",
    }
    while True:
        yield spent, [one[0] for one in members]
        for k, rng in enumerate(rngs):
            result = differential_evolution(
                lambda x: costs(np.ascontiguousarray(x.T)),
                [(0, 1)] * problem.dimension,
                strategy="rand1bin",
                maxiter=CHUNK,
                init=members[k],
                rng=rng,
                vectorized=True,
                **settings,
            )
            members[k], spent = result.population, spent + (result.nit + 1) * MEMBERS


def pymoo_de(problem, mode, seeds):
    from pymoo.algorithms.soo.nonconvex.de import DE
    from pymoo.core.problem import Problem

    costs = numba_costs(problem, mode)[1]

    class Reservoirs(Problem):
        def _evaluate(self, x, out, *_, **__):
            out["F"] = costs(np.ascontiguousarray(x))

    task = Reservoirs(n_var=problem.dimension, xl=0.0, xu=1.0)
    methods = [DE(MEMBERS, variant="DE/rand/1/bin", F=0.5, CR=0.9) for _ in seeds]
    for method, seed in zip(methods, seeds, strict=True):
        method.setup(task, termination=("n_gen", 10**9), seed=seed)
        method.next()
    while True:
        yield sum(one.evaluator.n_eval for one in methods), [one.opt[0].X for one in methods]
        for method in methods * CHUNK:
            method.next()


def evosax_de(problem, mode, seeds):
    import jax
    import jax.numpy as jnp
    from evosax.algorithms import DifferentialEvolution

    jax.config.update("jax_enable_x64", True)
    problem = problem.replace(constraints="penalty" if mode == PENALTY else "window")
    method = DifferentialEvolution(MEMBERS, jnp.zeros(problem.dimension))
    settings = method.default_params.replace(
        elitism=False, crossover_rate=0.9, differential_weight=0.5
    )

    def begin(key):
        x = jax.random.uniform(key, (MEMBERS, problem.dimension))
        return key, method.init(key, x, problem.fitness(x), settings)

    def step(carry, _):
        key, ask_key, tell_key = jax.random.split(carry[0], 3)
        x, state = method.ask(ask_key, carry[1], settings)
        x = jnp.clip(x, 0, 1)
        return (key, method.tell(tell_key, x, problem.fitness(x), state, settings)[0]), None

    runs = jax.jit(jax.vmap(begin))(jax.vmap(jax.random.key)(jnp.array(seeds)))
    chunk = (
        jax.jit(jax.vmap(lambda run: jax.lax.scan(step, run, length=CHUNK)[0]))
        .lower(runs)
        .compile()
    )
    # From the problem's order of dams to that of `arrays`, which is only for trees.
    order, spent = slice(None) if problem.system.branches else list(problem.system.order), 0
    while True:
        best = np.array(runs[1].population)[range(len(seeds)), np.argmin(runs[1].fitness, 1)]
        yield (
            spent,
            best.reshape(len(seeds), *problem.system.shape)[:, order].reshape(len(seeds), -1),
        )
        runs, spent = chunk(runs), spent + len(seeds) * CHUNK * MEMBERS


def c_search(problem):
    """search(generations, seed) -> the best cost, from de.c."""
    with tempfile.TemporaryDirectory() as folder:
        flags = [
            "-O3",
            "-march=native",
            "-mprefer-vector-width=512",
            "-fno-trapping-math",
            "-shared",
            "-fPIC",
        ]
        subprocess.run(
            ["cc", *flags, Path(__file__).with_name("de.c"), "-o", f"{folder}/de.so"], check=True
        )
        search = ctypes.CDLL(f"{folder}/de.so").search
    search.restype, search.argtypes = (
        ctypes.c_double,
        [ctypes.c_void_p, ctypes.c_int64, ctypes.c_uint64],
    )
    data = arrays(problem)
    struct = np.array([*problem.system.shape, *(x.ctypes.data for x in data)])
    return lambda generations, seed, keep_alive=data: search(struct.ctypes.data, generations, seed)
