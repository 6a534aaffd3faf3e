"""Reading the second table of a log of repairs."""

import pandas as pd
import pytest

import bvreliability as bvr

QUICK = ("--baseline", "exponential", "--downtime-distribution", "exponential")


@pytest.fixture(scope="module")
def tables():
    events, systems = (bvr.datasets.load(f"pumps_{name}") for name in ("events", "systems"))
    return events[events.system <= "S06"], systems[:6]


@pytest.fixture(scope="module")
def workbook(tables, tmp_path_factory):
    path = tmp_path_factory.mktemp("log") / "log.xlsx"
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        tables[0].to_excel(writer, sheet_name="orders", index=False)
        tables[1].to_excel(writer, sheet_name="stations", index=False, startrow=2)
    return path


def test_both_tables_in_one_workbook(run, tables, workbook, tmp_path):
    sheets = ("--sheet", "orders", "--systems-sheet", "stations", "--systems-header", 3)
    written = tmp_path / "spells.csv"
    status, *_ = run(
        "fit", workbook, "--systems", workbook, *sheets, *QUICK, "--write-data", written
    )
    assert status == 0
    assert pd.read_csv(written).to_numpy().tolist() == bvr.history(*tables).to_numpy().tolist()


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ((), "with --systems-sheet."),
        (("--systems-sheet", "sites"), "Give --systems-sheet one of"),
        (("--systems-sheet", "stations", "--systems-header", 1), "--systems-header 1 names"),
    ],
)
def test_an_error_in_the_systems_names_their_file_and_options(run, workbook, options, remedy):
    status, _, error = run("fit", workbook, "--sheet", "orders", "--systems", workbook, *options)
    assert status == 2
    assert "In the file of --systems" in error
    assert remedy in error
