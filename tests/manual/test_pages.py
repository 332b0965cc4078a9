"""Run the manual's examples."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

import jaxres
from jaxres.cli.arguments import parser

PRINTS = True
ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.M | re.S)
NUMBER = re.compile(r"-?\d[\d,]*\.?\d*(?:e-?\d+)?")


def commands(text):
    lines = (shlex.split(line, comments=True) for line in text.replace("\\\n", "").splitlines())
    return [words[1:] for words in lines if words[:1] == ["jaxres"]]


def parts(line):
    """Its words, and its numbers, whose last digits may differ on another machine."""
    return NUMBER.sub("#", line).split(), [float(x.replace(",", "")) for x in NUMBER.findall(line)]


def check_output(shown, printed):
    actual = list(map(parts, printed.splitlines()))
    for line in filter(None, shown.splitlines()):
        words, numbers = parts(line)
        assert (words, pytest.approx(numbers, rel=0.02, abs=0.05)) in actual, f"{line}\n{printed}"


def compile_latex(document):
    if not shutil.which("pdflatex"):
        pytest.skip("the page ran, but there is no pdflatex to compile what it wrote")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", document.name]
    done = subprocess.run(command, cwd=document.parent, capture_output=True, errors="replace")
    assert done.returncode == 0 and "Overfull" not in done.stdout, done.stdout[-2000:]


def test_a_paper_compiles_whatever_the_names(tmp_path):
    names = [r"A&B_1 \end{x} 5% $#^~", "[دز] Žďár Ħ 三峡"]
    dams = [{"name": name, "storage": {"max": 9, "initial": 4}, "demand": 2} for name in names]
    keys = {"name": names[1], "time": {"periods": 3}, "objective": "shortage", "reservoir": dams}
    jaxres.compare(keys, dict.fromkeys(names, "de"), runs=45, evaluations=200, out=tmp_path)
    compile_latex(tmp_path / "paper" / "paper.tex")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_page(page, cli, tmp_path, monkeypatch):
    """`python` and `sh` are run, and `bash` must parse. A block with a file's name is saved."""
    monkeypatch.chdir(tmp_path)
    namespace, printed, blocks = {"__name__": "example"}, "", BLOCK.findall(page.read_text())
    assert 2 * len(blocks) == page.read_text().count("```")
    for language, title, text in blocks:
        if title == "Output":
            check_output(text, printed)
        elif title:
            Path(title).write_text(text)
        elif language == "python":
            exec(compile(text, str(page), "exec"), namespace)
        for words in commands(text) if language in ("sh", "bash") else ():
            parser().parse_args(words)
            printed = cli(*words).out if language == "sh" else printed
    for document in tmp_path.rglob("paper.tex") if page.stem == "paper" else ():
        compile_latex(document)
    for link in re.findall(r"\]\(([^)#]+)", page.read_text()):
        assert (page.parent / link).exists(), link
