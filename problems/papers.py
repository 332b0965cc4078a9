"""The experiments of the five source papers, with the figures that they publish."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Entry(NamedTuple):
    algorithm: str
    preset: str
    published: float | None = None
    changes: Mapping[str, Any] = {}


class Experiment(NamedTuple):
    problem: str
    runs: int
    evaluations: int
    entries: Mapping[str, Entry]
    measure: str = "mean"  # a column of a study's summary
    penalty: tuple[float, float] = (40, 1)  # coefficient and exponent
    shift: int | None = None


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
    mutation = {"ackley-10": (3.01e-3, 5.86e-15), "griewank-10": (2.88e-3, 1.47e-4)}

    def both(preset: str, figures: tuple[Any, Any], **changes: Any) -> dict[str, Entry]:
        return _entries(preset, dict(zip(names[-2:], figures, strict=True)), **changes)

    def shares(figures: tuple[float, float]) -> dict[str, Entry]:
        varied = {
            f"css-mutate, pm {share}": Entry(
                "css-mutate", "paper", None, {"population": 30, "mutated_share": share}
            )
            for share in (0.2, 0.3, 0.5)
        }
        return both("paper", figures, population=30) | varied

    return [
        Experiment("four-reservoir", 10, 500_000, _entries("paper", four), penalty=(1, 2)),
        Experiment("ten-reservoir", 10, 1_250_000, _entries("paper-ten", ten), penalty=(1, 2)),
        Experiment("gorganrood", 10, 150_000, both("gorganrood", (None, None)), penalty=(1, 2)),
        *(Experiment(name, 50, 15_000, shares(figures)) for name, figures in mutation.items()),
        *(
            Experiment(name, 50, 10_000, both("paper", figures), "evaluations to target")
            for name, figures in to_target.items()
        ),
    ]


def _depso() -> list[Experiment]:
    """Ahmadianfar, Jamei & Khajeh (2019). Its shifts are not published."""

    def four(preset: str, figures: tuple[Any, ...]) -> dict[str, Entry]:
        presets = {
            "depso": preset,
            "de": preset.replace("paper", "ackley"),
            "pso": "depso-paper",
            "abc": "paper",
        }
        return {
            name: Entry(name, presets[name], figure)
            for name, figure in zip(presets, figures, strict=True)
        }

    return [
        Experiment(
            "ackley", 10, 120_000, four("ackley", (2.89e-9, 1.25e-8, 0.46, 2.87e-4)), shift=1
        ),
        Experiment(
            "griewank", 10, 120_000, four("griewank", (0, 2.21e-11, 1.45e-2, 0.320)), shift=1
        ),
        *(
            Experiment(name, 10, 500_000, four("paper", (None,) * 4))
            for name in ("karun", "karun-240")
        ),
    ]


def _rcfo() -> list[Experiment]:
    """Torabi Poudeh et al. (2018): 2,000 outer loops, here of 50 steps. CFO has one run."""
    return [
        Experiment("four-reservoir", 10, 2_000_000, _entries("paper", {"rcfo": 308.21})),
        Experiment("four-reservoir", 1, 500_000, _entries("paper", {"cfo": 306.89}), "best"),
        Experiment("ten-reservoir", 10, 600_000, _entries("paper-ten", {"rcfo": 1192.24})),
        Experiment("ten-reservoir", 1, 1_250_000, _entries("paper-ten", {"cfo": 1109}), "best"),
    ]


def _mmas() -> list[Experiment]:
    """Afshar, Rezaei & Moayeni (2010)."""

    def grids(figures: Mapping[int, float]) -> dict[str, Entry]:
        return {
            f"mmas, m {m}": Entry("mmas", "paper", figure, {"options": m})
            for m, figure in figures.items()
        }

    ackley = grids({10: 4.43075, 20: 2.82295, 100: 0.3333}) | _entries(
        "paper", {"mmas-sar": 0.1745}
    )
    xor = grids({20: 0.806, 100: 0.827}) | _entries("paper", {"mmas-sar": 0.7587})
    supply = _entries("dez-supply", {"mmas": 1.063, "mmas-sar": 0.834})
    hydropower = _entries("dez-hydropower", {"mmas": 8.265, "mmas-sar": 8.175})
    return [
        Experiment("ackley-10-narrow", 10, 20_000, ackley),
        Experiment("xor", 10, 4_000, xor),
        Experiment("dez-supply", 10, 100_000, supply, penalty=(1.7, 1)),
        Experiment("dez-hydropower", 10, 200_000, hydropower, penalty=(130, 1)),
    ]


def _water_cycle() -> list[Experiment]:
    """Hosseini, Vafaei Jahan & Sadri (2012), which states no budget."""
    published = {
        "schwefel": -12569.5,
        "rastrigin": 0,
        "griewank": 0.00181,
        "michalewicz": -99.3373,
        "styblinski-tang": -78.31822,
        "rosenbrock": 0.04906,
    }
    return [
        Experiment(name, 50, 1_000_000, _entries("paper", {"water-cycle": mean}))
        for name, mean in published.items()
    ]


PAPERS = {
    "css": _css(),
    "depso": _depso(),
    "rcfo": _rcfo(),
    "mmas": _mmas(),
    "water-cycle": _water_cycle(),
}
