"""Synthetic results, and ways to find things on their pages."""

import numpy as np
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
    return reading(figure)


def reading(figure):
    expect(figure.locator(".when")).not_to_be_empty()
    shown = figure.locator("output:visible").all_inner_texts()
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


def hostile(objective):
    dam, weir, town = HOSTILE
    return network(
        4,
        objective,
        [lake(dam, to=weir, initial=20, inflow=3, benefit=1)],
        [{"name": weir}],
        [link(town, dam, demand=[9, 12, 10, 8])],
    )
