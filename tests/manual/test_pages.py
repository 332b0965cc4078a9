"""Run the manual's examples."""

import re
import shlex
from pathlib import Path

import pytest

from jaxres.cli.arguments import parser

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
    for link in re.findall(r"\]\(([^)#]+)", page.read_text()):
        assert (page.parent / link).exists(), link
