"""Users' text stays text, their files are respected, and every remedy can be typed."""

import ast
import csv
import re
from pathlib import Path

import pandas as pd
import pytest

import bvreliability as bvr
from bvreliability.cli.messages import reworded
from bvreliability.cli.parser import parse

DATA = bvr.datasets.load("freund_type1")
SIMULATE = ["simulate", "--params", "alpha=1,beta=1,alpha_prime=2,beta_prime=2", "-n", 3]


def test_written_text_is_no_formula_and_reads_back(run, tmp_path):
    notes = ["=1+1", "@SUM(A1)", "-A1", "+x", "'t Hooft"] * 4
    data = DATA.assign(**{"=note": notes, "cold": -5.5})
    data.to_csv(source := tmp_path / "in.csv", index=False)
    target = tmp_path / "out.csv"
    assert run("fit", source, "--write-data", target)[0] == 0
    rows = list(csv.reader(target.read_text().splitlines()))
    assert [row[-2] for row in rows[:6]] == ["'=note", *(f"'{n}" for n in notes[:4]), notes[4]]
    pd.testing.assert_frame_equal(bvr.read_data(target), bvr.read_data(source))


def test_control_characters_are_spelt_out(run, tmp_path):
    data = DATA.assign(site=["north", "south\x1b[31m"] * 10)
    data.to_csv(path := tmp_path / "log.csv", index=False)
    _, output, errors = run("fit", path, "--formula", "~ site")
    assert r"south\x1b[31m" in output
    assert "\x1b" not in output + errors
    data["site"] = ["north", "south\r=1+1"] * 10
    summary = bvr.FreundCensored.from_formula("~ site", data).fit().summary()
    assert "\r" not in summary.as_csv() + summary.as_text()


def test_a_micro_sign_in_a_name(run, tmp_path):
    names = ["t1_\N{MICRO SIGN}s", "t2_\N{MICRO SIGN}s", "gap_\N{MICRO SIGN}m"]
    data = DATA.assign(x=[0, 1] * 10).rename(
        columns=dict(zip(["time1", "time2", "x"], names, strict=True))
    )
    data.to_csv(path := tmp_path / "log.csv", index=False)
    assert run("fit", path, "--times", *names[:2], "--formula", f"~ {names[2]}")[0] == 0


def test_the_home_folder_and_a_protected_file(run, tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    assert run(*SIMULATE, "-o", "~/trial.csv")[0] == 0
    assert "overwrite the input" in run("fit", "~/trial.csv", "--write-data", "~/trial.csv")[2]
    (path := tmp_path / "trial.csv").chmod(0o444)
    before = path.read_text()
    status, _, error = run(*SIMULATE, "-o", path)
    assert (status, path.read_text()) == (2, before)
    assert "write-protected" in error


def test_a_file_with_no_header(run, tmp_path):
    DATA.to_csv(path := tmp_path / "bare.csv", index=False, header=False)
    assert "--names time1 time2" in run("fit", path)[2]
    assert run("fit", path, "--names", *DATA)[0] == 0


def sentences(source):
    """Yield the text of a module's strings, other than docstrings, with 1 for each value."""
    skipped = set()
    for node in ast.walk(ast.parse(source.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Expr):
            skipped.add(node.value)
        elif isinstance(node, ast.JoinedStr):
            skipped.update(node.values)
            yield "".join(
                part.value if isinstance(part, ast.Constant) else "1" for part in node.values
            )
        elif isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in skipped:
            yield node.value


@pytest.fixture(scope="module")
def remedies():
    sources = Path(bvr.__file__).parent.rglob("*.py")
    library = (source for source in sources if source.parent.name not in ("cli", "report"))
    return [
        (source.parent.name, text)
        for source in library
        for text in sentences(source)
        if re.search(r"\w[=(]", text) and re.search(r"\w \w+ \w", text)
    ]


@pytest.mark.parametrize("command", ["analyze", "fit", "compare"])
def test_every_remedy_names_options_that_the_command_has(run, remedies, command):
    options = set(re.findall(r"--[a-z][\w-]*", run(command, "--help")[1]))
    arguments, named = parse([command, "data.csv"]), set()
    for folder, text in remedies:
        message = reworded(text, arguments)
        named.update(re.findall(r"(?<![\w-])--[a-z][^\s,.;:)]*", message))
        if folder in ("io", "logs"):
            assert not re.search(r"(?<!Python's )\b[a-z_]+=", message), message
    assert len(named) > 20
    assert named <= options
