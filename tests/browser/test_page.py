"""The report, in a real browser."""

import re

import numpy as np
import pandas as pd
import pytest
from examples import lake, link, network
from playwright.sync_api import expect

import jaxres
from jaxres.report import outputs
from jaxres.studies import folders

HOSTILE = [
    "</script><script>alert(1)</script>",
    '"><img src=x onerror=alert(2)>',
    "$$x^2$$ @point {{ 7*7 }} <!-- سد",
]


def save(solution, folder):
    spec = outputs.solution_spec(solution.problem, solution.method, 0)
    with folders.claim(folder, spec, solution.problem, False) as claim:
        claim.publish(outputs.solution_files(solution, spec, ""))
    return folder


def drawn(figure):
    figure.scroll_into_view_if_needed()
    expect(figure).to_have_attribute("data-drawn", "", timeout=20_000)
    return figure


def chart(page, title):
    return drawn(page.locator("figure", has=page.get_by_text(title, exact=True)).first)


def spot(figure, share):
    box = figure.locator(".plot").bounding_box()
    return box["x"] + share * box["width"], box["y"] + 0.4 * box["height"]


def point_at(page, figure, share):
    """The period under the pointer, and the values that are shown for it."""
    page.mouse.move(*spot(figure, share))
    expect(figure.locator(".when")).not_to_be_empty()
    shown = figure.locator("output").all_inner_texts()
    return figure.locator(".when").inner_text(), [float(x.replace(",", "")) for x in shown]


def drag(page, figure, start, end):
    before = page.locator("#window").inner_text()
    page.mouse.move(*spot(figure, start))
    page.mouse.down()
    page.mouse.move(*spot(figure, end), steps=5)
    page.mouse.up()
    expect(page.locator("#window")).not_to_have_text(before)
    return page.locator("#window").inner_text().split(" to ")


def century(dams):
    """Synthetic, and as rough from day to day as can be, so that it hardly compresses."""
    rng, days = np.random.default_rng(0), 36_524
    inflow = rng.lognormal(1, 0.8, (dams, days))
    keys = {
        "level": {"storage": [0, 1000], "values": [1100, 1160]},
        "plant": {"capacity_mw": 90, "tailwater_m": 1000},
    }
    lakes = [
        lake(f"d{k}", 1000, 800, inflow=row, demand=rng.uniform(2, 4, days), **keys)
        for k, row in enumerate(inflow)
    ]
    problem = network(days, "shortage", lakes, step="day")
    return jaxres.simulate(problem, (inflow * rng.uniform(0.5, 1.4, inflow.shape)).T)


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


def hostile(objective):
    dam, weir, town = HOSTILE
    return network(
        4,
        objective,
        [lake(dam, to=weir, initial=20, inflow=3, benefit=1)],
        [{"name": weir}],
        [link(town, dam, demand=[9, 12, 10, 8])],
    )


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
    assert page.locator("script").count() == 5 and page.locator("img").count() == 1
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
    numbers = page.locator(".explorer tbody tr:visible td:first-child").all_inner_texts()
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
