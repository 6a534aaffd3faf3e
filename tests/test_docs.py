"""The README and the manual: examples print what is shown, and tables match their scripts."""

import importlib
import re
import shlex
from argparse import Namespace
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot
from support import ROOT

import bvreliability as bvr
from bvreliability.cli import main

# A block of code, and the text block straight after it that shows its output.
BLOCK = re.compile(r"```(python|console)\n(.*?)```(?:\n\n```text\n(.*?)```)?", re.DOTALL)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")))
    if BLOCK.search(page.read_text(encoding="utf-8"))
]


@pytest.mark.slow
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


@pytest.mark.slow
def test_the_readme_shows_the_output_of_its_first_command(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    pattern = r"bin/bvreliability (.*?) -o report.html\n.*?```text\n(.*?)```"
    command, shown = re.search(pattern, (ROOT / "README.md").read_text(), re.DOTALL).groups()
    assert main(command.split()) == 0
    assert capsys.readouterr().out.startswith(shown)


def test_every_public_name_is_documented():
    reference = (ROOT / "docs" / "reference" / "api.rst").read_text()
    for name in bvr.__all__:
        assert getattr(bvr, name).__doc__
        assert re.search(rf"\b{name}\b", reference)


# The scripts that write the evidence pages. Their simulations are far too long to repeat here, so
# the truths and the scoring are checked by hand, and the pages against the designs and targets.

# Without dependence these are two unit exponentials: the system has failed with (1 - exp(-t))^2.
INDEPENDENT = bvr.FreundDistribution(1, 1, 1, 1)


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs" / "scripts")
    return importlib.import_module


def published(page):
    """Return what stands between each pair of markers on an evidence page."""
    text = (ROOT / "docs" / "evidence" / f"{page}.md").read_text(encoding="utf-8")
    return dict(re.findall(r"<!-- (\S+) -->\n\n(.*?)\n\n<!-- end -->", text, re.DOTALL))


def cells(table):
    """Return a Markdown table's header, and then its rows."""
    lines = [line for line in table.splitlines() if line.startswith("|") and "---" not in line]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]


def assert_rows_are(table, labels):
    labels = [list(map(str, row)) for row in labels]
    assert sorted(row[: len(labels[0])] for row in cells(table)[1:]) == sorted(labels)


def assert_same_columns(fresh, page):
    for key, content in fresh.items():
        assert cells(content)[:1] == cells(page[key])[:1]


def test_filling_a_page_changes_only_what_is_between_its_markers(script, tmp_path, monkeypatch):
    pages = script("pages")
    monkeypatch.setattr(pages, "DOCS", tmp_path)
    page = (
        "Top\n<!-- a -->\n\n{}\n\n<!-- end -->\nMiddle\n<!-- b -->\n\nkept\n\n<!-- end -->\nEnd\n"
    )
    (tmp_path / "page.md").write_text(page.format("old"))
    pages.fill("page.md", {"a": pages.table(["x", "y"], [[1, 2]])}, tmp_path / "new")
    expected = page.format("| x | y |\n| --- | --- |\n| 1 | 2 |")
    assert (tmp_path / "new" / "page.md").read_text() == expected
    assert (tmp_path / "page.md").read_text() == page.format("old")
    with pytest.raises(ValueError, match="<!-- c --> exactly once"):
        pages.fill("page.md", {"c": "lost"}, tmp_path)


def test_coverage_is_scored_against_the_true_values(script):
    coverage = script("make_coverage")
    design = coverage.Design("", bvr.FreundCensored, INDEPENDENT, 30, surviving=0.3)
    times, mttf, names = truth = design.truth()
    assert design.stop == pytest.approx(-np.log(0.3))
    assert times == pytest.approx(-np.log1p(-np.sqrt([0.001, 0.1])))
    assert (mttf, names) == (pytest.approx(1.5), ["shape", "alpha_prime"])

    result = design.fit(design.stop, 0)
    ratios = coverage.one_sample(design, result, truth, both=True)
    reliability = result.get_prediction(times=times).conf_int()
    assert ratios[:2] == pytest.approx([[0.001], [0.1]] / (1 - reliability), rel=1e-2)
    assert ratios[2] == pytest.approx(result.get_prediction(which="mttf").conf_int()[0] / 1.5)
    assert ratios[4] == pytest.approx(result.conf_int().loc["alpha_prime"].to_numpy())
    # The shortcut, which skips a limit that cannot miss, must still see a miss on either side.
    for wrong_mttf, missed in ((0.1, [100, 0]), (1.5, [0, 0]), (50, [0, 100])):
        ratios = coverage.one_sample(design, result, (times, wrong_mttf, names), both=False)
        assert [percent[2] for percent in coverage.misses(ratios[None])] == missed


def test_coverage_counts_misses_among_the_samples_with_limits(script):
    coverage = script("make_coverage")
    ratios = np.array([[1.1, 2], [0.5, 0.9], [0.2, 0.8], [0.5, 2], [np.nan, np.nan]])
    assert coverage.misses(ratios) == [25, 50]
    assert coverage.median_cell(ratios) == "0.50 to 1.45"
    assert coverage.cell(4.5, 3.5) == "4.5 / 92.0"
    assert coverage.cell(4.6, 3.5) == "**4.6** / **91.9**"


@pytest.mark.slow
def test_the_coverage_page_has_the_designs_and_meets_its_targets(script):
    coverage, page = script("make_coverage"), published("coverage")
    for key in ("tails", "medians"):
        assert_rows_are(page[key], [design.labels for design in coverage.designs()])
    for row in cells(page["tails"])[1:]:
        for cell in filter(None, row[3:-1]):
            too_high, covered = map(float, cell.split("/"))
            assert too_high <= 4.5 and covered >= 92
    # The medians rest on the first samples alone, so one row is cheap enough to repeat.
    design = next(design for design in coverage.designs() if design.label.endswith("Cho's rates"))
    fresh = coverage.tables([design], coverage.BOTH_ENDS, jobs=1)
    assert_same_columns(fresh, page)
    assert cells(fresh["medians"])[1] in cells(page["medians"])


@pytest.mark.slow
def test_the_verdicts_and_bounds_of_analyze_are_scored(script):
    analysis = script("make_analysis")
    truth = analysis.Truth("", bvr.DependentPairDistribution(scale=1), step=0.1)
    data = analysis.sample(truth, 20_000, 0)
    times, failed = data[:, :2], data[:, 2:] == 1
    assert failed.mean() == pytest.approx(0.7, abs=0.01)
    assert times[~failed] == pytest.approx(-np.log(0.3))
    assert times[failed] == pytest.approx(times[failed].round(1))

    outcomes = [
        [1, 1, 0, 0, 1, 0, 0, 1.2, 1.0, 1.0],
        [1, 0, 0, 0, 0, 0, 1, 0.6, 1.1, 1.4],
        [0, 0, 0, 1, 0, 0, 1, 0.7, 1.2, 3.0],
    ]
    expected = ["66.7", "33.3", "0.0", "33.3", "33.3", "0.0", "66.7", "0.70", "1.40"]
    assert analysis.figures(outcomes) == expected

    exponential = analysis.truths()[0]
    fresh = analysis.tables([exponential], [30], reps=1, jobs=1)
    assert_same_columns(fresh, published("coverage"))
    study = bvr.analyze(analysis.sample(exponential, 30, 0))
    b10 = {"which": "quantile", "q": 0.1}
    bound = study.get_prediction(**b10).conf_int(side="lower")[0, 0]
    assert cells(fresh["analysis"])[1][-2] == f"{bound / -np.log1p(-np.sqrt(0.1)):.2f}"
    scored = analysis.Bound(study, **b10)
    assert scored.misses(0.99 * bound) and not scored.misses(1.01 * bound)


def test_the_table_on_analyze_has_the_designs_and_meets_its_targets(script):
    analysis, table = script("make_analysis"), published("coverage")["analysis"]
    assert_rows_are(
        table, [(truth.label, n) for truth in analysis.truths() for n in analysis.SIZES]
    )
    for truth, *figures in cells(table)[1:]:
        n, dependent, load, _, frailty, *too_high, _, widening = map(float, figures)
        assert max(too_high) <= 6 and widening <= 1.5
        if truth.startswith("independent"):
            assert dependent <= 7
        elif truth.startswith("load"):
            assert frailty <= 10 and (dependent >= 90 or n < 100)
        else:
            assert load <= 10


@pytest.mark.slow
def test_bounds_under_wrong_models_are_scored(script, monkeypatch):
    wrong = script("make_wrong_models")
    monkeypatch.setattr(wrong, "_DRAWS", 200_000)
    exponential = wrong.Truth("", lambda rng, n: rng.exponential(365, (n, 2)), 30, 500, True)
    pfd = 1 - 2 * (1 - np.exp(-1)) + (1 - np.exp(-2)) / 2
    assert exponential.chances() == pytest.approx([(1 - np.exp(-1)) ** 2, pfd], rel=0.01)
    outcomes = [[1, 0, 1, 0, 1, 0.5], [0, 0, 0, 0, 1, 2.0], [0, 0, 0, 1, 0, 3.0]]
    assert wrong.figures(outcomes, True) == ["**33**", "0", "**33**", "33", "67", "2.0"]
    assert wrong.one_sample(exponential, (0.99, 1e-9), 50)[:2] == [True, False]
    assert_same_columns(wrong.tables([exponential], reps=1, jobs=1), published("coverage"))


def test_the_table_on_wrong_models_has_the_truths_and_meets_its_targets(script):
    truths, rows = (
        script("make_wrong_models").truths(),
        cells(published("coverage")["wrong-models"]),
    )
    for truth, (label, n, _, _, reliability, pfd, found, *_) in zip(truths, rows[1:], strict=True):
        assert label.startswith(truth.label) and int(n) == truth.n
        assert max(float(reliability), float(pfd)) <= 15
        assert float(found) <= 10 or not truth.independent


@pytest.mark.slow
def test_bounds_on_the_unavailability_are_scored(script):
    repairs = script("make_repairs")
    design = repairs.design("", 10, shape=1, downtime=9, downtime_sigma=0.1)
    true = repairs.true_unavailability(design.params)
    assert true == pytest.approx((9 / 909) ** 2, rel=0.02)
    study = bvr.analyze(design.log(None, 0))
    bound = repairs.bound(study)
    assert repairs.misses(study, 1.01 * bound) and not repairs.misses(study, 0.99 * bound)
    outcomes = [[0, 1, 1, 0, 0, 1, 0.5], [3, 0, 0, 0, 0, 0, 2.5]]
    assert repairs.figures(outcomes) == ["1.5", "50.0", "50.0", "50.0", "0.0", "0.0", "50.0", "1.5"]


def test_the_table_on_repairs_has_the_designs_and_meets_its_targets(script):
    repairs, page = script("make_repairs"), published("coverage")
    assert_same_columns(repairs.as_table([], 1), page)
    designs = [*repairs.bounded_designs(), *repairs.verdict_designs()]
    assert_rows_are(
        page["repairs"], [(*one[:2], times) for one in designs for times in repairs.STEPS]
    )
    for label, _, _, _, _, found, load, _, frailty, missed, _ in cells(page["repairs"])[1:]:
        assert float(missed or 0) <= 7
        assert float(found) <= 7 or not label.endswith("independent")
        assert (float(frailty) >= 80 and float(load) <= 7) or not label.startswith("frailty")


def test_the_plain_simulation_of_logs_agrees_with_the_package_where_a_model_is_true(script):
    repairs, truth = script("make_repairs"), script("make_wrong_repairs").Truth("", 40, load=3)
    true = repairs.true_unavailability(repairs.design("", 1, downtime=40, load=3).params)
    assert truth.unavailability(10_000) == pytest.approx(true, rel=0.05)


def test_the_table_on_logs_that_no_model_describes_has_the_truths(script):
    wrong, page = script("make_wrong_repairs"), published("coverage")
    assert_same_columns(wrong.as_table([], 1), page)
    rows = cells(page["wrong_repairs"])[1:]
    for truth, (label, _, found, *_) in zip(wrong.truths(), rows, strict=True):
        assert label.startswith(truth.label) and (float(found) <= 7 or not truth.independent)


@pytest.mark.parametrize(
    ("system", "new", "chance"),
    [
        ("series", 0, np.exp(-1) - np.exp(-3)),
        ("parallel", 0, (1 - np.exp(-1.5)) ** 2 - (1 - np.exp(-0.5)) ** 2),
        ("parallel", 20_000, (1 - np.exp(-1)) ** 2),
    ],
)
def test_a_forecast_is_scored_against_the_failures_that_follow(script, system, new, chance):
    design = script("make_forecasts").Design(
        "", bvr.FreundCensored, INDEPENDENT, 20_000, age=0.5, horizon=1, system=system, new=new
    )
    _, count = design.sample(0)
    assert count / 20_000 == pytest.approx(chance, abs=0.012)  # 3.4 standard errors
    assert design.labels[2] == f"{40_000 * (1 - np.exp(-0.5)):.0f}"


def test_a_count_outside_the_forecast_is_a_miss(script):
    forecasts = script("make_forecasts")
    forecast, _ = forecasts.designs()[1].sample(1)
    low, high = forecast.summary_frame().iloc[0, 1:]
    outcomes = [
        forecasts.one_sample(Namespace(new=1000, sample={seed: (forecast, count)}.get), seed)
        for seed, count in enumerate([low - 1, low, high, high + 1, high + 2])
    ]
    assert [outcome[:2] for outcome in outcomes] == [[1, 0], [0, 0], [0, 0], [0, 1], [0, 1]]
    expected = ["40.0", "40.0", "0.0", f"{high:.0f} ({low:.0f} to {high:.0f})", 1]
    assert forecasts.figures([*outcomes, [np.nan] * 6]) == expected


def test_the_forecast_page_has_the_designs_and_is_near_95_percent_or_above(script):
    forecasts, page = script("make_forecasts"), published("forecast_coverage")
    assert_rows_are(page["coverage"], [design.labels for design in forecasts.designs()])
    assert min(float(row[3]) for row in cells(page["coverage"])[1:]) >= 94
    assert_same_columns(forecasts.tables(forecasts.designs()[:1], reps=1, jobs=1), page)


def test_sizes_are_measured_under_true_null_hypotheses(script):
    sizes = script("make_sizes")
    assert sizes.plan(INDEPENDENT).t1 == pytest.approx(-np.log(0.3))
    for _, paper, nulls in sizes.CORE:
        x, y = paper.quantile(0.2), paper.quantile(0.6)
        alike, apart = (replace(paper, **nulls[name]) for name in ("symmetry", "independence"))
        assert alike.sf(x, y) == pytest.approx(alike.sf(y, x))
        assert apart.sf(x, y) == pytest.approx(apart.marginal_sf(x, 1) * apart.marginal_sf(y, 2))
    answers = iter([[1, np.nan], [0, np.nan], [np.nan, np.nan], [0, np.nan], [0, np.nan]])
    percents = sizes.percents("", lambda rng: next(answers), reps=5, jobs=1)
    assert list(map(sizes.cell, percents)) == ["**25.0**", "invalid"]


@pytest.mark.slow
def test_the_page_of_sizes_has_the_designs_and_marks_what_misses_a_target(script):
    sizes, page = script("make_sizes"), published("test_sizes")
    fresh = sizes.tables(reps=1, jobs=1)
    assert fresh.keys() == page.keys()
    assert_same_columns(fresh, page)
    for key, labels in {"false": 2, "true": 2, "core": 2, "boundaries": 2, "others": 1}.items():
        assert_rows_are(page[key], [row[:labels] for row in cells(fresh[key])[1:]])
    assert max(float(row[3]) for row in cells(page["false"])[1:]) <= 7
    assert min(float(row[3]) for row in cells(page["true"])[1:]) >= 90
    for key in ("core", "boundaries", "others"):
        for bold, size in re.findall(r"\| (\**)([\d.]+)\** (?=\|)", page[key]):
            assert bool(bold) == (float(size) > 6.5)


def test_the_page_on_the_papers_is_what_the_script_computes(script):
    papers, page = script("make_papers"), published("papers")
    assert papers.cho_sample() == page["cho-sample"]
    assert papers.cho_and_kim() == page["cho-kim"]
    assert papers.kundu_and_gupta() == page["kundu-gupta"]


def test_the_papers_simulations_have_the_published_rows(script, tmp_path):
    papers, page = script("make_papers"), published("papers")
    chosen = Namespace(reps=2, jobs=1, into=tmp_path)
    for key in ("cho-study", "location-study", "park-efficiency", "park-mttf"):
        fresh, kept = cells(getattr(papers, key.replace("-", "_"))(chosen)), cells(page[key])
        assert fresh[0] == kept[0]
        assert [row[0] for row in fresh] == [row[0] for row in kept]
    assert (tmp_path / "evidence" / "p_study.png").exists()
    pyplot.close("all")
    # The last table's corrected variance needs no simulation, and has a formula on the page.
    for rates, *figures in kept[1:]:
        beta, alpha_prime, beta_prime = map(float, rates.split(","))
        first = np.array([1, beta]) / (1 + beta)
        alone = 1 / np.array([beta_prime, alpha_prime])
        variance = 1 / (1 + beta) ** 2 + 2 * first @ alone**2 - (first @ alone) ** 2
        shown = [float(figure.split("/")[2]) for figure in figures]
        assert shown == pytest.approx(variance / np.array([10, 20, 40]), abs=5.1e-4)
