"""The experiments of the five source papers, with the figures that they publish."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxres import registry
from jaxres.problems import FUNCTIONS

# Why a published figure may be out of reach.
LOST, MISPRINT, UNKNOWN = "lost equation", "probable misprint", "unknown"


class Entry(NamedTuple):
    algorithm: str
    preset: str
    published: float | None = None
    changes: Mapping[str, Any] = {}
    cause: str = UNKNOWN  # shown only if the figure is missed


class Penalty(NamedTuple):
    form: str
    coefficient: float
    exponent: float
    assumed: bool = False  # the paper states none for this problem


class Experiment(NamedTuple):
    problem: str
    runs: int
    evaluations: int
    entries: Mapping[str, Entry]
    measure: str = "mean"  # a column of a study's summary
    penalty: Penalty | None = None  # for reservoirs
    shift: int | None = None
    best_known: float | None = None  # where the problem has no bound


def _entries(
    preset: str, published: Mapping[str, float | None], **changes: Any
) -> dict[str, Entry]:
    return {name: Entry(name, preset, figure, changes) for name, figure in published.items()}


def _css() -> list[Experiment]:
    """Rabiei, Aalami & Talatahari (2019)."""
    names = ("ga", "pso", "de", "hs", "css", "css-mutate")
    four = dict(zip(names, (299.63, 304.37, 278.42, 273.60, 307.31, 307.83), strict=True))
    ten = dict(zip(names, (1171.42, 1179.53, 1123.30, 1121.53, 1187.26, 1191.29), strict=True))
    to_target = {
        "aluffi-pentini": (804, 330),
        "bohachevsky-1": (1187, 615),
        "bohachevsky-2": (742, 569),
        "becker-lago": (423, 67),
        "branin": (852, 479),
        "six-hump-camel": (575, 371),
        "three-hump-camel": (436, 303),
        "cosine-mixture": (1563, 474),
        "de-jong": (630, 371),
        "exponential-2": (132, 139),
        "exponential-4": (867, 267),
        "exponential-8": (1426, 594),
        "goldstein-price": (682, 438),
        "griewank-2": (1551, 550),
        "hartmann-3": (860, 467),
        "hartmann-6": (1783, 705),
        "rastrigin-2": (1402, 686),
        "rosenbrock-2": (1452, 1209),
    }
    # CSS's mean error, then CSS-Mutate's at each pm.
    shares = (0.01, 0.05, 0.1, 0.15)
    mutation = {
        "ackley-10": (3.01e-3, 2.61e-13, 4.44e-14, 5.86e-15, 6.22e-15),
        "griewank-10": (2.88e-3, 1.86e-4, 1.52e-4, 1.47e-4, 3.31e-4),
    }

    def both(preset: str, figures: tuple[Any, Any]) -> dict[str, Entry]:
        return _entries(preset, dict(zip(names[-2:], figures, strict=True)))

    def by_share(name: str) -> dict[str, Entry]:
        plain, *mutated = mutation[name]
        # Fifty errors with the printed mean on Griewank cannot have the printed SD.
        cause = MISPRINT if name == "griewank-10" else UNKNOWN
        entries = {"css": Entry("css", "paper", plain, {"population": 30}, cause)}
        for share, figure in zip(shares, mutated, strict=True):
            changes = {"population": 30, "mutated_share": share}
            label = "css-mutate" if share == 0.1 else f"css-mutate, pm {share}"
            entries[label] = Entry("css-mutate", "paper", figure, changes)
        return entries

    # The paper's penalty is for its supply problem; the benchmarks borrow its exponent.
    stated, assumed = Penalty("relative", 1, 2), Penalty("absolute", 40, 2, assumed=True)
    return [
        Experiment("four-reservoir", 10, 500_000, _entries("paper", four), penalty=assumed),
        Experiment("ten-reservoir", 10, 1_250_000, _entries("paper-ten", ten), penalty=assumed),
        Experiment("gorganrood", 10, 150_000, both("gorganrood", (None, None)), penalty=stated),
        *(Experiment(name, 50, 15_000, by_share(name)) for name in mutation),
        *(
            Experiment(name, 50, 10_000, both("paper", figures), "evaluations to target")
            for name, figures in to_target.items()
        ),
    ]


def _depso() -> list[Experiment]:
    """Ahmadianfar, Jamei & Khajeh (2019). Its shifts are not published, nor is a penalty."""

    def four(depso: str, de: str, figures: tuple[Any, ...] = (None,) * 4) -> dict[str, Entry]:
        return {
            "depso": Entry("depso", depso, figures[0], cause=LOST),
            "de": Entry("de", de, figures[1]),
            "pso": Entry("pso", "depso-paper", figures[2]),
            "abc": Entry("abc", "paper", figures[3]),
        }

    ackley = four("ackley", "ackley", (2.89e-9, 1.25e-8, 0.46, 2.87e-4))
    griewank = four("griewank", "griewank", (0, 2.21e-11, 1.45e-2, 0.320))
    # The printed F is 0.9, at which no DE comes near the printed result.
    griewank["de"] = griewank["de"]._replace(cause=MISPRINT)
    griewank["de, F 0.5"] = Entry("de", "griewank", None, {"scale": 0.5})
    penalty = Penalty("absolute", 40, 1, assumed=True)
    return [
        Experiment("ackley", 10, 120_000, ackley, shift=1),
        Experiment("griewank", 10, 120_000, griewank, shift=1),
        *(
            Experiment(name, 10, 500_000, four("paper", "karun"), penalty=penalty)
            for name in ("karun", "karun-240")
        ),
    ]


def _rcfo() -> list[Experiment]:
    """Torabi Poudeh et al. (2018): 2,000 outer loops, here of 50 steps. CFO has one run."""
    # It gives a relative form too, but under that one its feasible schedules would not be best.
    penalty = Penalty("absolute", 40, 1)
    four, ten = "four-reservoir", "ten-reservoir"
    return [
        Experiment(four, 10, 2_000_000, _entries("paper", {"rcfo": 308.21}), "mean", penalty),
        Experiment(four, 1, 500_000, _entries("paper", {"cfo": 306.89}), "best", penalty),
        Experiment(ten, 10, 600_000, _entries("paper-ten", {"rcfo": 1192.24}), "mean", penalty),
        Experiment(ten, 1, 1_250_000, _entries("paper-ten", {"cfo": 1109}), "best", penalty),
    ]


def _mmas() -> list[Experiment]:
    """Afshar, Rezaei & Moayeni (2010)."""

    def grids(figures: Mapping[int, float]) -> dict[str, Entry]:
        return {
            f"mmas, m {m}": Entry("mmas", "paper", figure, {"options": m})
            for m, figure in figures.items()
        }

    def with_refinement(plain: Experiment, figure: float, **changes: Any) -> list[Experiment]:
        """Each stage is a whole search, with the iterations that the plain one has."""
        preset = next(iter(plain.entries.values())).preset
        refined = _entries(preset, {"mmas-sar": figure}, **changes)
        stages = registry.find("mmas-sar").presets[preset]["stages"]
        return [plain, plain._replace(evaluations=stages * plain.evaluations, entries=refined)]

    def dez(name: str, evaluations: int, figure: float, coefficient: float) -> Experiment:
        entries, penalty = _entries(name, {"mmas": figure}), Penalty("relative", coefficient, 1)
        return Experiment(name, 10, evaluations, entries, penalty=penalty)

    ackley = grids({10: 4.43075, 20: 2.82295, 100: 0.3333})
    xor = grids({5: 0.806, 10: 0.827})
    hydropower = dez("dez-hydropower", 200_000, 8.265, 130)._replace(best_known=7.375236)
    return [
        *with_refinement(Experiment("ackley-10-narrow", 10, 20_000, ackley), 0.1745),
        *with_refinement(Experiment("xor", 10, 4_000, xor), 0.7587, options=10),
        *with_refinement(dez("dez-supply", 100_000, 1.063, 1.7), 0.834),
        *with_refinement(hydropower, 8.175),
    ]


def _water_cycle() -> list[Experiment]:
    """Hosseini, Vafaei Jahan & Sadri (2012): 200 rounds."""
    published = {
        "schwefel": -12569.5,
        "rastrigin": 0,
        "griewank": 0.00181,
        "michalewicz": -99.3373,
        "styblinski-tang": -78.31822,
        "rosenbrock": 0.04906,
    }
    water = registry.find("water-cycle").presets["paper"]
    evaluations = 200 * (water["climb"] + water["flow"] + 1) * water["population"]

    def entries(name: str) -> dict[str, Entry]:
        # The paper's first step is in the function's own units, and a setting's in its range.
        first_step = water["first_step"] / (FUNCTIONS[name].upper - FUNCTIONS[name].lower)
        changes = {"first_step": float(f"{first_step:.12g}")}
        return {"water-cycle": Entry("water-cycle", "paper", published[name], changes)}

    # Ten runs stand in for the paper's fifty, but Griewank's mean is that of a few stuck runs.
    runs = dict.fromkeys(published, 10) | {"griewank": 50}
    return [Experiment(name, runs[name], evaluations, entries(name)) for name in published]


PAPERS = {
    "css": _css(),
    "depso": _depso(),
    "rcfo": _rcfo(),
    "mmas": _mmas(),
    "water-cycle": _water_cycle(),
}
