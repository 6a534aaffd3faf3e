"""The report: its contents, the command that writes it, and how a browser shows it."""

import contextlib
import html
import io
import json
import re
import shutil
import subprocess
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from matplotlib import pyplot

import bvreliability as bvr
from bvreliability.cli import main
from bvreliability.report.page import Picture

NAMES = ("<script>alert(1)</script>", r"$\frac{$ & {{ 7*7 }}")
MEASURE = """
const page = document.querySelector("iframe").contentDocument;
document.title = JSON.stringify({
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  clipped: [...page.querySelectorAll(".wide")].filter(x => x.scrollWidth > x.clientWidth).length,
  pictures: [...page.images].filter(x => x.naturalWidth > 0 && x.width > 280).length,
  scripts: page.scripts.length,
  named: page.body.innerText.includes("<scr" + "ipt>alert(1)"),
});
"""


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "a&b.csv"
    data = bvr.datasets.load("freund_type1")
    data.rename(columns={"time1": NAMES[0], "time2": NAMES[1]}).to_csv(path, index=False)
    return path


@pytest.fixture(scope="module")
def written(source):
    report = source.with_name("report.html")
    columns = ["--times", *NAMES, "--status", "status1", "status2"]
    with contextlib.redirect_stdout(io.StringIO()) as output:
        assert main(["analyze", str(source), *columns, "-o", str(report), "--json"]) == 0
    return report, json.loads(output.getvalue())


def chromium(folder, *arguments):
    if (program := shutil.which("chromium")) is None:
        pytest.skip("The report was not checked in a browser: chromium is not installed.")
    options = ["--headless", "--no-sandbox", "--disable-background-networking"]
    options += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={folder}"]
    done = subprocess.run([program, *options, *arguments], capture_output=True, timeout=120)
    return done.stdout.decode()


def test_the_report_stands_alone_and_keeps_text_as_text(written):
    page = written[0].read_text(encoding="utf-8")
    assert re.findall("<h2>(.*?)</h2>", page) == [
        "Findings",
        "The data",
        "Probability plots",
        "Reliability",
        "Ranking",
        "Checks",
        "Assumptions",
        "To repeat it",
    ]
    assert not re.search(r'<script|href=|url\(|src="(?!data:)', page)
    for text in ("a&amp;b.csv", "{{ 7*7 }}", bvr.__version__, "bvreliability analyze "):
        assert text in page


def test_json_holds_the_figures_of_python(written):
    content, study = written[1], bvr.analyze(bvr.datasets.load("freund_type1"))
    b10 = study.get_prediction(which="quantile", q=0.1)
    assert (content["dependence"], content["rivals"]) == (study.dependence, study.rivals)
    assert content["b10"]["ci_lower"] == pytest.approx(b10.conf_int(side="lower")[0, 0])
    assert content["components"] == list(NAMES)
    released = "nobs components dependence mechanisms best rivals system reliability b10 mttf"
    assert {*released.split(), "fit_pvalue", "findings", "notes", "models", "resolution"} < {
        *content
    }
    assert {"predicted", "ci_lower", "extrapolated", "ci_lower_from_data"} < {*content["mttf"]}


@pytest.mark.slow
def test_a_notebook_gets_a_fragment_and_no_figure_lingers():
    pyplot.close("all")
    data = bvr.datasets.load("freund_type1").iloc[:8]
    first, second = (bvr.analyze(data)._repr_html_() for _ in range(2))
    assert first == second
    assert "<body" not in first
    assert "bvr.analyze(data)" in first
    assert not pyplot.get_fignums()


@pytest.mark.parametrize("name", ["a&b.csv", "report.txt", "absent/report.html"])
def test_a_bad_output_is_refused(source, name, capsys):
    before = source.read_bytes()
    assert main(["analyze", str(source), "-o", str(source.parent / name)]) == 2
    assert re.search("overwrite the input|ending in .html|does not exist", capsys.readouterr().err)
    assert source.read_bytes() == before


@pytest.mark.parametrize("width", [1200, 360])
def test_it_fits_a_screen(written, width, tmp_path):
    inner = html.escape(written[0].read_text(encoding="utf-8"))
    (frame := tmp_path / "frame.html").write_text(
        f'<meta charset="utf-8"><body onload="{html.escape(MEASURE)}">'
        f'<iframe width="{width}" srcdoc="{inner}"></iframe>',
        encoding="utf-8",
    )
    dom = chromium(tmp_path, "--dump-dom", frame.as_uri())
    seen = json.loads(html.unescape(re.search("<title>(.*?)</title>", dom)[1]))
    assert seen == {"overflow": 0, "clipped": 0, "pictures": 5, "scripts": 0, "named": True}


def test_it_prints(written, tmp_path):
    chromium(tmp_path, f"--print-to-pdf={tmp_path / 'report.pdf'}", written[0].as_uri())
    pdf = (tmp_path / "report.pdf").read_bytes()
    assert 2 <= len(re.findall(rb"/Type /Page\b", pdf)) <= 5
    assert pdf.count(b"/Subtype /Image") >= 5


def test_a_picture_keeps_the_users_font_and_no_other_style():
    labels = []

    def draw(ax):
        # Of Matplotlib's own fonts, only STIX has this letter. A missing one is a warning.
        labels.append(ax.set_xlabel("\N{HIRAGANA LETTER NO}"))

    own = {"font.family": "serif", "font.serif": "STIXGeneral", "axes.labelcolor": "white"}
    with pyplot.rc_context(own), warnings.catch_warnings(action="error", category=UserWarning):
        Picture.of(draw, "")
    assert (labels[0].get_family(), labels[0].get_color()) == (["serif"], "black")


def test_pictures_drawn_in_threads_leave_the_users_style():
    first_began, second_began, first_ended = (threading.Event() for _ in range(3))

    def first(ax):
        first_began.set()
        second_began.wait(0.2)  # in vain, if they take turns

    def second(ax):
        second_began.set()
        first_ended.wait()

    with pyplot.rc_context({"font.size": 17}), ThreadPoolExecutor(2) as pool:
        pictures = [pool.submit(Picture.of, first, "")]
        pictures[0].add_done_callback(lambda _: first_ended.set())
        first_began.wait(60)
        pictures.append(pool.submit(Picture.of, second, ""))
        assert all(picture.result().png for picture in pictures)
        assert pyplot.rcParams["font.size"] == 17
