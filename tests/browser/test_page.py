"""The report, in a real browser."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from pages import HOSTILE, century, chart, drag, drawn, hostile, point_at, save, spot
from playwright.sync_api import expect

import jaxres
from jaxres.formatting import rounded


def test_a_century_of_days_is_small_zooms_together_and_shows_true_values(visit, tmp_path):
    solution = century(1)
    page = visit(save(solution, tmp_path))
    assert (tmp_path / "report.html").stat().st_size < 5e6
    storage = chart(page, "Storage: d0")
    for _ in range(2):
        first, last = drag(page, storage, 0.5, 0.53)
    assert 10 < (pd.Timestamp(last) - pd.Timestamp(first)).days < 90

    # The last of these is drawn only now, and must still take up the zoom.
    tables = {"Storage": "storage", "Level": "level", "Release": "release", "Power": "power"}
    for title, name in tables.items():
        figure = chart(page, f"{title}: d0")
        day, values = point_at(page, figure, 0.6)
        assert first < day < last
        within = {"abs": 0.006} if name == "level" else {"rel": 6e-4}
        assert values[0] == pytest.approx(getattr(solution, name)["d0"][day], **within)

    page.mouse.dblclick(*spot(figure, 0.5))
    expect(page.locator("#window")).to_have_text("2001-01-01 to 2100-12-31")


def test_many_dams_stay_small_and_say_how(visit, tmp_path):
    solution = century(8)
    page = visit(save(solution, tmp_path))
    assert (tmp_path / "report.html").stat().st_size < 5e6
    days = int(re.search(r"the mean of (\d+) periods", page.inner_text("body"))[1])
    when, values = point_at(page, chart(page, "Release: d0"), 0.5)
    assert when.startswith(f"{days} periods from ")
    mean = solution.release["d0"][when.split()[-1] :].iloc[:days].mean()
    assert values[0] == pytest.approx(mean, rel=6e-4)


def test_hostile_names_stay_text_and_a_junction_has_no_storage(visit, tmp_path):
    page = visit(save(jaxres.solve(hostile("shortage")), tmp_path))
    dam, weir, town = HOSTILE
    titles = page.locator("section", has_text="Through time").locator("figcaption strong")
    assert titles.all_inner_texts() == [
        *(f"{what}: {dam}" for what in ("Storage", "Release", "Water value")),
        f"Flow: {weir}",
        f"Flow: {town}",
    ]
    for figure in page.locator("figure").all():
        drawn(figure)
    assert page.locator("script").count() == 3 and page.locator("img").count() == 1
    assert town in page.inner_text(".achieved")
    assert point_at(page, chart(page, f"Flow: {town}"), 0.4) == ("period 2", [10.25, 12])


def test_two_results_share_each_plot(visit, tmp_path):
    given = {HOSTILE[0]: [0] * 4, HOSTILE[2]: [9, 12, 8, 3]}
    jaxres.contrast(hostile("shortage"), given, names=HOSTILE[:2]).save(tmp_path)
    page = visit(tmp_path)
    flow = chart(page, f"Flow: {HOSTILE[2]}")
    assert flow.locator("bdi").all_inner_texts() == [*HOSTILE[:2], "demand"]
    assert point_at(page, flow, 0.9) == ("period 4", [3, 6.25, 8])


def test_a_front_is_filtered_by_its_objectives(visit, tmp_path):
    goals = [{"kind": "benefit", "name": HOSTILE[0]}, {"kind": "shortage", "name": HOSTILE[2]}]
    front = jaxres.pareto(hostile(goals), points=12, out=tmp_path)
    page, (benefit, shortage) = visit(tmp_path), front.values.to_numpy().T
    for figure in page.locator("figure").all():
        drawn(figure)
    before = page.locator("figure").first.screenshot()
    least, most = page.locator("input[type=number]").all()
    least.fill("10")
    most.fill("2")
    kept = np.flatnonzero((benefit >= 10) & (shortage <= 2))
    assert 0 < len(kept) < min((benefit >= 10).sum(), (shortage <= 2).sum())
    expect(page.locator(".count")).to_have_text(f"{len(kept)} of {len(benefit)}")
    numbers = page.locator(".points tbody tr:visible th").all_inner_texts()
    assert numbers == list(map(str, kept))
    assert page.locator("figure").first.screenshot() != before

    most.fill("")
    page.locator("input[type=range]").first.press("End")
    expect(page.locator(".count")).to_have_text(f"1 of {len(benefit)}")


def test_an_outlooks_fan_reads_out_its_quantiles(visit, tmp_path):
    storage = {"golestan": 30, "voshmgir": 20}
    ahead = jaxres.outlook("gorganrood", "standard", "2027-04-01", storage, progress=False)
    ahead.save(tmp_path)
    page = visit(tmp_path)
    when, shown = point_at(page, chart(page, "Storage: golestan"), 0.6)
    quantiles = ahead.tables()["storage"].loc["golestan"].loc[pd.Timestamp(when)]
    assert shown[:5] == pytest.approx(quantiles[[0.5, 0.05, 0.25, 0.75, 0.95]].tolist(), rel=1e-3)
    expect(page.get_by_role("listitem").first).to_have_text(ahead.headline()["Chances"][0])


def test_a_picked_points_command_runs_as_it_is_copied(visit, tmp_path, cli, monkeypatch):
    goals = [{"kind": "benefit", "name": HOSTILE[0]}, {"kind": "shortage", "name": "thirst"}]
    front = jaxres.pareto(hostile(goals), points=12, out=(folder := tmp_path / "it's a front"))
    page = visit(folder, permissions=["clipboard-read", "clipboard-write"])
    expect(page.locator("#picked")).to_have_text(f"Point {front.choose()}, the knee")

    figure, values = drawn(page.locator("figure").first), front.values
    rightmost = max(figure.locator("circle").all(), key=lambda x: float(x.get_attribute("cx")))
    box, best = rightmost.bounding_box(), int(values[HOSTILE[0]].idxmax())
    page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    named = f"{HOSTILE[0]} {rounded(values[HOSTILE[0]][best], 6)}; thirst "
    expect(figure.locator(".when")).to_contain_text(f"Point {best}: {named}")
    expect(page.locator("#picked-values")).to_contain_text(named)

    figure.locator(".plot").press("ArrowLeft")
    second = int(values[HOSTILE[0]].nlargest(2).index[1])
    met = front.solution(second).figures().loc["Demand met", "value"].item()
    shown = page.locator(".figures tr", has_text="Demand met").locator("td").inner_text()
    assert float(shown) == pytest.approx(met, abs=0.05)

    page.get_by_title("Pick point 3").press("Enter")
    page.locator("#copy").click()
    expect(page.locator("#copy")).to_have_text("Copied")
    monkeypatch.chdir(tmp_path)
    program, *words = shlex.split(page.evaluate("navigator.clipboard.readText()"))
    assert program == "jaxres" and cli(*words, "--json").json["terms"] == values.loc[3].to_dict()
    assert (tmp_path / "point-3" / "release.csv").exists()


def test_a_readout_moves_nothing_and_a_saved_picture_has_its_title(visit, tmp_path):
    page = visit(save(century(1), tmp_path), viewport={"width": 800, "height": 900})
    curve = drawn(page.locator(".durations figure").nth(1))
    parts = [*curve.locator("label").all(), curve.locator(".plot")]
    before = [part.bounding_box() for part in parts]
    for share in (0.2, 0.5, 0.97):
        assert point_at(page, curve, share)[0].endswith("% of the time")
        assert [part.bounding_box() for part in parts] == before

    with page.expect_download() as saving:
        chart(page, "Level: d0").get_by_text("Save").click()
    assert saving.value.suggested_filename.startswith("Level_ d0 (m")
    picture = imread(saving.value.path(), "png")[..., :3]
    # The second row of words, above the plot, and then the line's own blue.
    assert (picture[55:85].max(2) < 0.3).sum() > 500
    assert (picture[100:450, :, 2] - picture[100:450, :, 0] > 0.5).sum() > 500
