"""The README and the manual: every example runs, and prints what the page shows."""

import re
import shlex
import subprocess
import sys

import pytest
from matplotlib import pyplot
from support import ROOT

import bvreliability as bvr
from bvreliability.cli import main

# A block of code, and the text block straight after it that shows its output.
BLOCK = re.compile(r"```(python|console)\n(.*?)```(?:\n\n```text\n(.*?)```)?", re.DOTALL)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
    if BLOCK.search(page.read_text(encoding="utf-8"))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for language, code, shown in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "console":
            for line in code.splitlines():
                assert main(shlex.split(line)[2:]) == 0
            capsys.readouterr()
        else:
            exec(code, names)
            assert capsys.readouterr().out.split() == shown.split()
    pyplot.close("all")


@pytest.mark.parametrize(
    ("script", "page"),
    [
        ("papers", "papers.md"),
        ("coverage", "coverage.md"),
        ("sizes", "hypotheses.md"),
        ("forecasts", "forecasts.md"),
    ],
)
def test_the_generated_pages_can_be_regenerated(script, page, tmp_path):
    command = [ROOT / "docs" / "scripts" / f"make_{script}.py", "--reps", "8", "--jobs", "1"]
    subprocess.run([sys.executable, *command, "--into", tmp_path], check=True)
    fresh, kept = (
        (folder / page).read_text(encoding="utf-8") for folder in (tmp_path, ROOT / "docs")
    )
    assert fresh != kept
    assert fresh.count("|") == kept.count("|")


def test_every_public_name_is_documented():
    reference = (ROOT / "docs" / "api.rst").read_text()
    for name in bvr.__all__:
        assert getattr(bvr, name).__doc__
        assert re.search(rf"\b{name}\b", reference)
