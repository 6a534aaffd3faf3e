"""Logs, column options beside formulas, and messages that can be acted on."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from support import dataset

import bvreliability as bvr

DATES = """\
Pump log

installed,main,backup,line
02/01/2024,04/03/2024,11/04/2024,1.5
25/01/2024,,20/02/2024,2.5
03/02/2024,15/05/2024,01/04/2024,1.1
10/02/2024,12/03/2024,,2.2
"""
AGES = "--start installed --failed main backup --as-of 2024-06-30"
CAUSES = 'km,mode\n275,wear\n13,surge\n300,\n88,?\n120,rust\n40,"surge, big"\n'
PARTS = """\
unit,pump,hours,state,by,line
A,1,410,1,,7
A,2,980,1,,7
B,2,1200,0,,8
B,1,655,1,700,8
C,1,500,1,,9
C,2,300,1,,9
"""
PAIR = "--pair unit pump --time hours --status state"
ENDS = "a,b,a_end,b_end,x\n4,9,5,9.5,1.5\n2,3,,4,2.5\n7,1,8,,0.5\n3,6,3.5,,1.2\n6,2,7,2.5,3.1\n"


@pytest.fixture
def on(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(content, options, command="fit"):
        (tmp_path / "log.csv").write_text(content)
        return run(command, "log.csv", *shlex.split(options))

    return call


def parsed(outcome):
    assert outcome[0] == 0, outcome[2]
    return json.loads(outcome[1])


def llf(frame, **keywords):
    with bvr.errors.silenced():
        return pytest.approx(bvr.FreundCensored(frame, **keywords).fit().llf)


def test_a_log_of_dates(on):
    result = parsed(on(DATES, f"{AGES} --write-data ages.csv --json"))
    written = bvr.read_data("ages.csv")
    assert written.iloc[:2].to_numpy().tolist() == [[62, 100, 1, 1, 1.5], [157, 26, 0, 1, 2.5]]
    assert (result["llf"], result["components"]) == (llf(written), ["main", "backup"])
    hours = parsed(on(DATES, f"{AGES} --time-unit h --dayfirst --json"))
    assert hours["params"]["alpha"] == pytest.approx(result["params"]["alpha"] / 24)
    assert re.search(r"main, backup.*Time unit: +D", on(DATES, AGES)[1], re.DOTALL)
    ranking = parsed(on(DATES, f"{AGES} --models freund --formula line --json", "compare"))
    assert ranking["models"][0]["llf"] == llf(written, exog=["line"])


def test_a_log_of_causes(on):
    options = "--time km --cause mode --working '' surge --unknown ? --system series --json"
    result = parsed(on(CAUSES, f"{options} --causes 'surge, big' wear,rust"))
    times = [275, 13, 300, 88, 120, 40]
    frame = np.transpose([times, times, [0, 0, 0, 1, 0, 1], [1, 0, 0, 0, 1, 0]])
    assert result["llf"] == llf(frame, masked=np.arange(6) == 3)
    assert result["mttf"]["predicted"] == pytest.approx(sum(times) / 4)
    assert result["components"] == ["surge, big", "wear or rust"]


@pytest.mark.parametrize("formula", ["", "--formula 1"])
def test_a_log_of_components(on, formula):
    result = parsed(
        on(PARTS, f"{PAIR} --upper by --components 2 1 {formula} --json --write-data w")
    )
    written = bvr.read_data("w")
    assert list(written)[4:] == ["upper1", "upper2", "unit", "line"]
    assert written["time1"].tolist() == [980, 1200, 300]
    assert result["llf"] == llf(written, upper=("upper1", "upper2"))


@pytest.mark.parametrize("formula", ["", "--formula '~ 1'"])
@pytest.mark.parametrize(
    ("option", "status"),
    [("--interval2", "interval2"), ("--status interval2", "interval2"), ("--complete", None)],
)
def test_start_and_end_columns(on, option, status, formula):
    result = parsed(on(ENDS, f"--times a b --upper a_end b_end {option} {formula} --json"))
    columns = dict(times=("a", "b"), upper=("a_end", "b_end"), status=status)
    assert result["llf"] == llf(bvr.read_data("log.csv"), **columns)
    assert not any("blank" in text for text in result["warnings"])


@pytest.mark.parametrize("formula", ["", "--formula '~ age'"])
def test_each_doubt_names_the_option_that_settles_it(on, formula):
    data = dataset("retinopathy")[["time1", "time2", "age"]].assign(
        mode=["a", "b", "c"] * 65 + ["a"] * 2
    )
    text = data.assign(upper1=data.time1 + 1).to_csv(index=False)
    options = f"--model marshall-olkin {formula} --json"
    doubts = " ".join(parsed(on(text, options))["warnings"])
    assert all(word in doubts for word in ("--status COL1", "--complete", "--no-upper"))
    assert not parsed(on(text, f"{options} --complete --no-upper"))["warnings"]


def test_a_formula_finds_the_columns_as_a_plain_fit_does(on):
    for text, options in [
        ("time1,time2\n1,2\n4,3\n2,6\n", ""),
        ("in,out\n1,2\n4,3\n2,6\n", "--times in out"),
        ("a,b\n1,2*\n4,3\n2,6\n", "--times a b --complete"),
    ]:
        plain = parsed(on(text, f"{options} --json"))
        assert parsed(on(text, f"{options} --formula '~ 1' --json"))["llf"] == plain["llf"]


def test_a_formula_finds_a_column_in_any_case_or_spacing(on):
    options = "--formula 'np.log(wind_load)' --json"
    rows = "\n1,2,1.5\n4,3,2.5\n2,6,0.5\n5,1,3.5\n"
    expected = parsed(on("time1,time2,wind_load" + rows, options))
    assert parsed(on("TIME1,TIME2,Wind Load" + rows, options))["params"] == expected["params"]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("Title\n\ntime1,time2\n1,2\n3,4\n-1,2\n", "", "negative in line 6"),
        ("time1,time2,x\n1,2,1\n3,4,\n", "--formula x --missing raise", "line 3.*--missing drop"),
        ("a,b\n1,2\n", "", "right one with --times, or read a log"),
        ("time1,time2\n1,2\n", "--resolution -1", "--resolution must"),
        ("time1;time2\n1,234;2\n", "", '--decimal "," or --decimal "."'),
        ("time1,time2,d1,d2\n1,2,1,0\n", "", "--status COL1 COL2 .* --complete"),
        ("time1,time2,status1,status2\n1,2,1,2\n", "", "--formula"),
        ("time1,time2\n2024-01-01,2024-02-01\n", "", "--start, --failed and --as-of"),
        (ENDS, "--times a b --interval2", "--interval2 needs .* --upper"),
        (DATES, "--start installed --failed main backup", "blank in line 5.*with --as-of"),
        (DATES, f"{AGES} --monthfirst", "line 5, against --monthfirst"),
        (DATES, AGES.replace("06-30", "04-30"), "after --as-of 2024-04-30 in line 6"),
        (DATES.replace("12/03", "12/01"), AGES, "before 'installed' in line 7"),
        (re.sub(r"\b(25|20|15)/", "05/", DATES), AGES, "--dayfirst or --monthfirst"),
        (DATES, f"{AGES} --time-unit month", "--time-unit must"),
        (DATES, f"{AGES} --complete", "--complete does not go with --start"),
        (DATES, f"{AGES} --causes a b", "--causes does not go with --start"),
        (DATES, f"{AGES} --write-data log.csv", "overwrite"),
        (DATES, f"{AGES} --write-data absent/../log.csv", "overwrite"),
        (DATES, f"{AGES} --write-data ages.xlsx", "CSV"),
        (CAUSES, "--time km", "--time is for"),
        (CAUSES, "--time km --cause mode", "--causes LABEL1 LABEL2"),
        (CAUSES, "--time km --cause mode --causes surge wear", r"lines \(4, 5, 6, 7\).*--working"),
        (PARTS, "--pair unit pump --time hours", "--status .* --complete"),
        (PARTS, "--pair site pump --time hours", "with --pair"),
        (PARTS.replace("655", "-655"), PAIR, "negative in lines 4 and 5"),
        (PARTS.replace("A,1,", "A,1,-").replace("C,1,", "C,1,-"), PAIR, "2 and 3, 6 and 7"),
    ],
)
def test_messages_name_options_and_lines(on, tmp_path, content, options, message):
    status, out, err = on(content, options)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert re.search(message, err)
    assert not re.search(r"\w=|\brows? \(?\d|df\[", err)
    assert (tmp_path / "log.csv").read_text() == content


def test_the_users_text_and_formulas_are_not_reworded(on):
    assert "'time=h'" in on("time=h,b\n1,2\n", "")[2]
    text = "a,b,d1,d2\n1,2,1,0\n4,3,1,1\n2,6,0,1\n"
    assert "Surv(time, censored=col)" in on(text, "--formula 'a + b ~ 1' --json")[2]


@pytest.mark.parametrize("command", ["fit", "compare"])
def test_notes_in_the_output_name_options_once(on, command):
    text = pd.DataFrame(dataset("uefa")).to_csv(index=False)
    status, out, err = on(text, "", command)
    assert (status, err) == (0, "")
    assert "--resolution" in out
    assert "resolution=" not in out


def test_a_window(run, tmp_path):
    eyes = dataset("retinopathy")
    eyes.to_csv(path := tmp_path / "eyes.csv", index=False)
    right = bvr.FreundShock(eyes, window=1).fit().llf
    fit = json.loads(run("fit", path, "--model", "freund-shock", "--window", 1, "--json")[1])
    assert fit["llf"] == pytest.approx(right)
    table = json.loads(run("compare", path, "--models", "freund-shock", "--window", 1, "--json")[1])
    assert (table["window"], table["models"][0]["llf"]) == pytest.approx((1, right))
    assert "--window must be" in run("fit", path, "--window", 0)[2]


def test_starts_and_their_origin_in_a_long_log(run, tmp_path):
    log = "unit,part,time,status,fitted\n1,a,9,1,23376\n1,b,5,1,23380\n2,a,7,1,23400\n2,b,8,1,23399"
    (source := tmp_path / "long.csv").write_text(log)
    options = "--pair unit part --start fitted --origin 1960-01-01 --time-unit D --write-data"
    run("fit", source, *options.split(), tmp_path / "wide.csv")
    wide = bvr.read_data(tmp_path / "wide.csv")
    assert wide[["entry1", "entry2"]].to_numpy().tolist() == [[4, 0], [0, 1]]
