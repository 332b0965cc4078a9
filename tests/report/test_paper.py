"""The tables, figures and workbook that a saved study gives a paper."""

import io
import re
from datetime import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jaxres
from jaxres.report import plots, workbook
from jaxres.report.exhibits import Table
from jaxres.report.paper import latex
from jaxres.report.precision import telling_apart, to_digits

PRINTS = True
HOSTILE = r"=SUM(A1) & \input{x} 100% $_"
PLANT = {"capacity_mw": 50, "efficiency": 1, "head_m": 100}
DAM = {"name": HOSTILE, "storage": {"max": 30, "initial": 12}, "demand": 8, "plant": PLANT}
TIME = {"periods": 3, "step": "month", "start": "2001-01-01"}
KEYS = {"time": TIME, "objective": "shortage", "reservoir": [DAM], "synthetic": True}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    out = tmp_path_factory.mktemp("paper")
    (out / "paper").mkdir()
    (out / "paper" / "pairs.tex").write_text("mine")
    with pytest.warns(UserWarning, match=r"pairs\.tex is not jaxres's"):
        jaxres.compare(KEYS, {"@de": "de", "pso": "pso"}, runs=2, evaluations=200, out=out)
    return out


@pytest.mark.parametrize(
    ("values", "texts"),
    [
        ([308.29, 12.5, np.nan], ["308", "12", "-"]),
        ([0.5, 0.0031, 0], ["0.5000", "0.0031", "0.0000"]),
        ([3.2, -1e-14], ["3.20e+00", "-1.00e-14"]),
    ],
)
def test_a_column_has_one_precision(values, texts):
    assert list(map(to_digits(values).text, values)) == texts


def test_the_best_is_bold_and_has_the_digits_that_show_it():
    frame = pd.DataFrame({"Mean": [308.2915, 308.2913, 308.2915, 400.0], "SD": 0.25})
    frame.index = pd.Index(["a", "b", "c", "optimum"], name="Algorithm")
    chosen = {"Mean": telling_apart(frame[["Mean"]][:3], -1)}
    text = latex.table_text(Table("t", "50% more", frame, {"Mean": -1, "SD": 1}, chosen, "optimum"))
    assert re.findall(r"\\textbf\{(.*?)\}", text) == ["308.2915"] * 2
    assert r"b & 308.2913 & 0.250 \\" in text and r"\caption{50\% more}" in text


def test_a_long_table_goes_on_and_says_where_it_is_cut():
    text = latex.table_text(Table("t", "Runs.", pd.DataFrame({"x": np.arange(250)})))
    assert text.count(r"\begin{table}") == 5 and "the first 200 rows of 250" in text


def test_each_optimisers_best_run_stands_beside_the_optimum(saved, cli):
    study = jaxres.Study.open(saved)
    table = study.best_runs()
    assert list(table.index) == ["@de", "pso", "optimum"]
    assert table["objective"][:2].tolist() == study.objectives().min().tolist()
    # The optimum shares 12 MCM equally, and they fall 100 m.
    energy = table.loc["optimum", "energy (MWh in all)"]
    assert energy == pytest.approx(12 * 9.81 * 100 / 3.6, rel=1e-5)
    indices = study.indices()["vulnerability"]
    assert indices[HOSTILE, "optimum"] == pytest.approx(0.5, abs=1e-4)
    assert len(indices[f"{HOSTILE} (power)"]) == 3
    schedules = pd.read_csv(saved / "schedules.csv", index_col=0)
    assert schedules.loc["pso"].iloc[:, 1].tolist() == pytest.approx(
        study.best("pso").release[HOSTILE].tolist()
    )


def test_users_text_stays_text_and_their_files_stay(saved):
    assert (saved / "paper" / "pairs.tex").read_text() == "mine"
    text = (saved / "paper" / "indices.tex").read_text()
    assert r"=SUM(A1) \& \textbackslash{}input\{x\} 100\% \$\_" in text
    book = openpyxl.load_workbook(saved / "results.xlsx")
    assert book.sheetnames[:3] == ["Summary", "Settings", "Runs"]
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert HOSTILE in [cell.value for cell in cells] and not any(x.data_type == "f" for x in cells)
    best, summary = jaxres.Study.open(saved).summary()["best"], book["Summary"]
    assert [cell.value for cell in summary["B"][1:]] == pytest.approx(best.tolist(), rel=1e-15)
    assert [cell.font.b for cell in summary["B"][1:]] == (best == best.min()).tolist()
    assert book["Release"]["A3"].value == datetime(2001, 2, 1)


def test_a_sheet_keeps_early_dates_and_says_what_is_too_large():
    early = pd.DataFrame({"x": [1.0]}, pd.DatetimeIndex(["1850-01-01"], name="Date"))
    tables = [Table("early", "", early), Table("large", "", pd.DataFrame(np.zeros((1000, 400))))]
    files = workbook.files(tables)
    sheets = pd.read_excel(io.BytesIO(files["results.xlsx"]), None, index_col=0, engine="calamine")
    assert (
        list(sheets) == ["Early", "Large", "Captions"] and sheets["Early"].index[0] == "1850-01-01"
    )
    said = "Too large for a sheet; see sheet_large.csv."
    assert sheets["Captions"].loc["Large", "Caption"] == sheets["Large"].index.name == said
    assert pd.read_csv(io.StringIO(files["sheet_large.csv"]), index_col=0).shape == (1000, 400)


def test_figures_are_vectors_of_a_columns_width(saved, tmp_path):
    for name in ("convergence", "final_values", "release_1", "storage_1", "power_1"):
        raw = (saved / "paper" / f"{name}.pdf").read_bytes()
        assert re.search(rb"/MediaBox \[ 0 0 252 ", raw), name  # 3.5 inches
        assert b"/Type3" not in raw and b"/Subtype /Image" not in raw
    plots.save(tmp_path / "wide.svg", plots.storage, jaxres.Study.open(saved), width=7)
    text = (tmp_path / "wide.svg").read_text()
    assert 'width="504pt"' in text and "Synthetic data" in text
    with pytest.raises(jaxres.InputError, match="a vector file ends in"):
        plots.save(tmp_path / "x.png", plots.storage, jaxres.Study.open(saved))


@pytest.mark.parametrize("plot", [plots.release, plots.power, plots.storage])
def test_results_on_one_plot_differ_in_black_and_white_and_none_is_cut_off(plot):
    schedules = {"low": [1, 1, 1], "even": [2, 2, 2], "peak": [0, 0, 12]}
    keys = KEYS | {"reservoir": [DAM | {"demand": 2, "plant": PLANT | {"capacity_mw": 4.5}}]}
    results = {label: jaxres.simulate(keys, one) for label, one in schedules.items()}
    one_by_one = Figure().add_subplot()
    for label, solution in results.items():
        plot(solution, ax=one_by_one, label=label)
    for ax in (one_by_one, plot(results, ax=Figure().add_subplot())):
        legend = [text.get_text() for text in ax.get_legend().get_texts()]
        assert len(legend) == 4 and set(schedules) < set(legend)
        svg = io.StringIO()
        ax.figure.savefig(svg, format="svg")
        assert len(set(re.findall(r"stroke-dasharray: ([\d.,]+)", svg.getvalue()))) >= 2
        assert all(np.max(line.get_ydata()) <= ax.get_ylim()[1] for line in ax.lines)


def test_a_sweep_names_its_best_row(cli, tmp_path):
    grid = ("--grid", "scale=1.9,0.5", "--grid", "crossover=0.02,0.9")
    command = ("sweep", "branin", *grid, "--runs", 2, "--evaluations", 4000, "--out", tmp_path)
    found = cli(*command, "--json").json
    means = {label: np.mean(one["objective"]) for label, one in found["algorithms"].items()}
    assert found["best"] == min(means, key=means.get) and found["ranks"][found["best"]] == 1
    wide = np.mean([mean for label, mean in means.items() if "1.9" in label])
    assert found["effects"][0]["main effect"] == pytest.approx(wide - np.mean([*means.values()]))
    assert f"The best is {found['best']}" in cli(*command).out
    assert Path(tmp_path, "paper", "effects.tex").exists()
