"""The report on a phone, from a keyboard, and on paper."""

import io
import subprocess

import numpy as np
import pytest
from examples import lake, link, network
from pages import chart, reading, save, spot
from playwright.sync_api import expect
from pypdf import PdfReader

import jaxres

PHONE = {"viewport": {"width": 390, "height": 800}, "has_touch": True, "is_mobile": True}
TOWNS, YEARS = [f"town {letter}" for letter in "abcdefghijklmnop"], 20


@pytest.fixture(scope="module")
def solution():
    """More places than are unfolded, and more rows than a screen has."""
    inflow = np.random.default_rng(0).uniform(5, 30, 12 * YEARS)
    dam = lake("dam", 300, 200, inflow=inflow, evaporation=0.5)
    towns = [link(name, "dam", demand=1 + k / 10) for k, name in enumerate(TOWNS)]
    return jaxres.solve(network(12 * YEARS, "shortage", [dam], [], towns, step="month"))


@pytest.fixture(scope="module")
def folder(solution, tmp_path_factory):
    return save(solution, tmp_path_factory.mktemp("report"))


def swipe(page, start, across=0, down=0):
    finger = page.context.new_cdp_session(page)
    for k in range(11):
        point = {"x": start[0] + k * across / 10, "y": start[1] + k * down / 10}
        event = {"type": "touchMove" if k else "touchStart", "touchPoints": [point]}
        finger.send("Input.dispatchTouchEvent", event)
        page.wait_for_timeout(20)
    finger.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})


def test_a_finger_reads_zooms_and_scrolls(visit, folder, solution):
    page = visit(folder, **PHONE)
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    figure = chart(page, "Storage: dam")
    page.touchscreen.tap(*spot(figure, 0.5))
    month, values = reading(figure)
    assert values == pytest.approx(solution.storage["dam"][month].tolist(), rel=6e-4)

    swipe(page, spot(figure, 0.4), across=80)
    expect(page.locator("#window")).not_to_have_text("2001-01 to 2020-12")
    zoomed, top = page.locator("#window").inner_text(), page.evaluate("scrollY")
    swipe(page, spot(figure, 0.5), down=-150)
    assert page.evaluate("scrollY") > top + 100
    assert page.locator("#window").inner_text() == zoomed


def test_a_wide_table_keeps_its_first_column(visit, folder):
    table = visit(folder, **PHONE).get_by_role("region", name="Water balance")
    name, number = table.locator("tbody th").first, table.locator("td").first
    before = [cell.bounding_box()["x"] for cell in (name, number)]
    table.evaluate("box => box.scrollBy(150, 0)")
    assert [cell.bounding_box()["x"] for cell in (name, number)] == [before[0], before[1] - 150]


def test_a_keyboard_reads_and_zooms(visit, folder, solution):
    page = visit(folder)
    figure = chart(page, "Storage: dam")
    figure.get_by_role("checkbox").last.press("Tab")
    for key in ("Home", "ArrowRight", "ArrowRight", "Shift+ArrowRight"):
        page.keyboard.press(key)
    month, values = reading(figure)
    assert month == "2002-03"  # two months, and a twentieth of the 240
    assert values == pytest.approx([solution.storage["dam"].iloc[14]], rel=6e-4)
    expect(page.locator("#said")).to_contain_text("2002-03")

    for key in "++":
        page.keyboard.press(key)
    expect(page.locator("#window")).to_have_text("2001-01 to 2006-01")  # 1,826.25 days
    for key in ("End", "ArrowRight"):
        page.keyboard.press(key)
    first, last = page.locator("#window").inner_text().split(" to ")
    assert reading(figure)[0] == "2006-02" and first < "2006-02" < last
    page.keyboard.press("0")
    expect(page.locator("#window")).to_have_text("2001-01 to 2020-12")

    page.get_by_text("and 8 more").press("Enter")
    assert all(town in page.locator(".achieved > div").first.inner_text() for town in TOWNS)


def words_of(pdf):
    reader = PdfReader(io.BytesIO(pdf))
    return reader, " ".join(" ".join(page.extract_text().split()) for page in reader.pages)


def rows_of(page):
    return page.eval_on_selector_all(
        "tbody tr", "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
    )


@pytest.mark.parametrize(("paper", "width", "device"), [("A4", 595, {}), ("Letter", 612, PHONE)])
def test_paper_has_every_plot_and_every_row(visit, folder, paper, width, device):
    page = visit(folder, **device)
    folded, rows = page.locator("details:not([open])").count(), rows_of(page)
    reader, words = words_of(page.pdf(format=paper))
    assert folded > 40 and 10 < len(reader.pages) < 30
    assert all(one.mediabox.width == pytest.approx(width, abs=1.5) for one in reader.pages)
    assert len(rows) > 18 * YEARS and [row for row in rows if " ".join(row) not in words] == []
    # A plot's axis is text, which a blank one would not have.
    assert words.count("2005 2010 2015 2020") == 3 + len(TOWNS)
    assert words.count("0% 20% 40% 60% 80% 100%") == 2 + len(TOWNS)
    assert all(f"Flow: {town}" in words for town in TOWNS) and "Show all" not in words
    assert page.locator("details:not([open])").count() == folded


def test_a_table_too_wide_for_paper_is_printed_in_parts(visit, solution, tmp_path):
    test = jaxres.stress(solution.problem, "standard", {"inflow": [0.6, 0.8]}, progress=False)
    test.save(tmp_path)
    page = visit(tmp_path)
    rows = rows_of(page)
    reader = words_of(page.pdf(format="A4"))[0]
    text = "\n".join(one.extract_text() for one in reader.pages).partition("Every cell")[2]
    lines = [line.split() for line in text.splitlines() if line.strip()]
    for label, *cells in rows:
        parts = [rest for first, *rest in lines if first == label]
        assert len(cells) > 30 and len(parts) > 2
        assert [cell for part in parts for cell in part] == cells
    assert rows_of(page) == rows


def test_a_browser_that_prints_as_soon_as_it_has_loaded_has_the_plots(chromium, folder, tmp_path):
    options = [
        "--headless",
        "--no-sandbox",
        f"--user-data-dir={tmp_path}",
        "--no-pdf-header-footer",
    ]
    options += ["--disable-background-networking", f"--print-to-pdf={tmp_path / 'report.pdf'}"]
    command = [chromium, *options, (folder / "report.html").as_uri()]
    subprocess.run(command, check=True, capture_output=True, timeout=120)
    words = words_of((tmp_path / "report.pdf").read_bytes())[1]
    assert words.count("2005 2010 2015 2020") == 3 + len(TOWNS)
