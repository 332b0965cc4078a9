"""What each kind of report leads with, and its workbook."""

import base64
import html
import re
from dataclasses import replace
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from examples import lake, link, network

import jaxres
from jaxres.accounts import readable
from jaxres.report import axes
from jaxres.report.html import study_page
from jaxres.results import standings

FORMULA = "=SUM(A1) the dam whose name is far longer than a label"
INFLOW = 5 + 4 * np.sin(np.arange(48) / 2)


def text_of(page):
    body = re.sub(r"<script.*?</script>", "", page.partition("<body>")[2], flags=re.S)
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", body)).split())


def read(folder):
    """The report's words, and the workbook's rows by sheet."""
    book = openpyxl.load_workbook(folder / "results.xlsx")
    assert not any(cell.data_type == "f" for sheet in book for row in sheet for cell in row)
    rows = {sheet.title: list(sheet.values) for sheet in book}
    assert next(iter(rows)) == "Figures"
    return text_of((folder / "report.html").read_text()), rows


@pytest.fixture(scope="module")
def river():
    dam = lake(FORMULA, 30, 15, inflow=INFLOW, demand="2 m3/s", release={"max": "9 m3/s"})
    return network(48, "shortage", [dam], step="month")


@pytest.fixture(scope="module")
def study():
    return jaxres.compare("de-jong", ["de", "pso", "ga"], runs=8, evaluations=400)


def with_objectives(study, **values):
    runs = np.array([values[label] for label in study.algorithms], float)
    data = study.data.assign(objective=(("algorithm", "run"), runs))
    return replace(study, data=data)


def test_a_study_names_the_optimiser_that_ranks_first_and_not_the_luckiest_run(study):
    eight = np.arange(8)
    clear = with_objectives(study, de=[0.1, *(30 + eight[1:])], pso=50 + eight, ga=1 + eight)
    text = text_of(study_page(clear))
    assert "Ranks first ga a mean of 4.5" in text
    # U is 8 of 64 against de, and 0 against pso. Exactly, p is 0.0104 and 0.000155.
    assert "more than chance? Yes The runs of ga beat those of de and pso (p ≤ 0.0104)" in text
    assert "better than that of de by 25.3." in text  # 29.7625 less 4.5
    table = text.partition("algorithm best worst")[2]
    assert re.findall(r"\b(de|pso|ga)\b", table)[:3] == ["ga", "de", "pso"]

    close = with_objectives(study, de=1.5 + eight, pso=50 + eight, ga=1 + eight)
    answer, alike, beaten = standings.lead(close)
    assert answer == "Could be chance" and "those of de (p = 0.721)" in alike and "pso" in beaten
    tied = with_objectives(study, de=eight, pso=50 + eight, ga=eight)
    assert "Tied for first de ga" in text_of(study_page(tied))


def test_one_value_is_rounded_one_way(tmp_path, cli):
    """The optimum, 308.2915, lies halfway between two roundings to six digits."""
    printed = cli("solve", "four-reservoir", "--out", tmp_path).out
    for text in (printed, read(tmp_path)[0]):
        assert len(set(re.findall(r"308\.\d+", text))) == 1


def test_a_contrast_says_first_that_a_side_is_not_feasible(river, tmp_path):
    solution = jaxres.solve(river)
    jaxres.contrast(river, [7.0] * 48, solution.release, names=["flat", "@best"]).save(tmp_path)
    text, rows = read(tmp_path)
    assert (
        text.startswith("problem flat is not feasible: reservoir") and "Broken limits: flat" in text
    )
    assert rows["Figures"][1][0] == "Keeps every limit" and rows["Figures"][1][3:5] == ("NO", "yes")
    assert rows["Release"][0] == ("Date", f"{FORMULA}: flat (m3/s)", f"{FORMULA}: @best (m3/s)")
    assert rows["Release"][2][:2] == (datetime(2001, 2, 1), pytest.approx(7e6 / 28 / 86_400))


def test_the_drawing_has_whole_names_and_more_can_be_opened(tmp_path):
    towns = [link(f"town {k}", FORMULA, demand=1 + k) for k in range(6)]
    problem = network(2, "shortage", [lake(FORMULA, 30, 5)], [], towns)
    jaxres.contrast(problem, "standard").save(tmp_path)
    page = (tmp_path / "report.html").read_text()
    drawing = text_of("<body>" + base64.b64decode(re.search(r'base64,(.*?)"', page)[1]).decode())
    assert FORMULA in drawing
    folded = re.findall(r"<summary>and 3 more</summary>(.*?)</details>", page, re.S)[-1]
    assert len(re.findall(r"at town \d", folded)) == 3


def test_no_two_places_share_a_colour():
    colours = [axes.own_colour(n) for n in range(100)]
    assert len({*colours, axes.AMBER, axes.BLACK, axes.GREY, axes.PALE}) == 104


def test_the_residual_shows_water_that_is_not_accounted_for(river):
    totals = jaxres.solve(river).balance()
    assert readable.balance(river, totals)["Residual"].tolist() == ["0"]
    totals["spill"] += 6
    assert readable.balance(river, totals)["Residual"].tolist() == ["-1.5"]  # over four years


def test_a_rules_page_leads_with_the_rule_and_then_the_years_that_it_never_saw(
    river, tmp_path, cli
):
    options = {"evaluations": 400, "out": tmp_path}
    policy = jaxres.policies.fit_policy(river, "hedging", "2003-12-31", **options)
    text, rows = read(tmp_path)
    said = ["Training years Jan 2001 to Dec 2003", "Held-out years Jan 2004 to Dec 2004"]
    said += ["Flow in m3/s, by the month", "which the fit never saw", f"Storage: {FORMULA}"]
    said += ["The search's objective is not the training score"]
    assert [text.index(one) for one in said] == sorted(text.index(one) for one in said)

    held_out = jaxres.rules.outline.cut(river, 36, 48)
    storages = jaxres.policies.follow(held_out, policy.rule).storage[0]
    assert rows["Storage"][1][0] == datetime(2004, 1, 1)
    assert [row[1] for row in rows["Storage"][1:]] == pytest.approx(storages.tolist())
    january = jaxres.policies.rule_table(river, policy.rule).loc["Jan"]
    assert rows["Rule"][-1][1:3] == pytest.approx((30, january[30] * 1e6 / 31 / 86_400))

    (tmp_path / "report.html").unlink()
    cli("report", tmp_path)
    assert read(tmp_path)[0] == text


def test_a_rule_written_by_hand_gets_a_page_with_its_tiers(river, tmp_path):
    (file := tmp_path / "tiers.toml").write_text(
        f'format = 2\nkind = "tiers"\n[[place]]\nname = "{FORMULA}"\n'
        "tiers = [{ below = 12, share = 0.8 }]\n"
    )
    jaxres.policies.score_policy(river, file, foresight=False, out=tmp_path / "out")
    text = read(tmp_path / "out")[0]
    assert "Tier 1: 80.0% of the target below All 12 MCM" in text and "Years Jan 2001" in text

    (mine := tmp_path / "mine").mkdir()
    (mine / "report.html").write_text("mine")
    with pytest.warns(UserWarning, match="the rule is saved, but not its report"):
        jaxres.policies.score_policy(river, file, foresight=False, out=mine)
    assert (mine / "rule.toml").exists() and (mine / "report.html").read_text() == "mine"


def test_the_futures_have_workbooks(river, tmp_path):
    ahead = jaxres.outlook(river, "standard", "2027-01-01", {FORMULA: 9}, progress=False)
    ahead.save(tmp_path / "outlook")
    rows = read(tmp_path / "outlook")[1]["Release"]
    assert rows[0][3] == f"{FORMULA}: median (m3/s)" and rows[1][0] == datetime(2027, 1, 1)
    # February 2027 has 28 days, and the record's last has 29.
    assert max(row[5] for row in rows[1:]) == pytest.approx(2)

    test = jaxres.stress(river, "standard", {"inflow": [0.5, 1]}, progress=False)
    test.save(tmp_path / "stress")
    cells = pd.read_excel(tmp_path / "stress" / "results.xlsx", "Cells", engine="openpyxl")
    met = 100 * test.figures[f"delivered.{FORMULA}"]
    assert cells[f"Demand met at {FORMULA} (%)"].tolist() == pytest.approx(met.tolist())

    found = jaxres.firm_yield(river)
    found.save(tmp_path / "yield")
    first = dict(zip(*read(tmp_path / "yield")[1]["Figures"], strict=True))
    assert first["Yield (MCM a year)"] == pytest.approx(found.volume)
    assert first["Critical start"] == datetime.fromisoformat(found.critical_period["start"])
