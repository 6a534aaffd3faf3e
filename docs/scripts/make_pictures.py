"""Regenerate the pictures of the README and the tutorial. The report's needs Chromium."""

import subprocess
import tempfile
from pathlib import Path

from matplotlib import pyplot
from pages import DOCS

import bvreliability as bvr
from bvreliability.cli import main

best = bvr.analyze(bvr.datasets.load("retinopathy"), resolution=1 / 30).best
figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4), layout="constrained")
best.plot_pairs(left)
best.plot_reliability(ax=right)
figure.savefig(DOCS / "overview.png", dpi=90)

with tempfile.TemporaryDirectory() as folder:
    page, data = Path(folder) / "report.html", DOCS.parent / "datasets" / "retinopathy.csv"
    main(["analyze", str(data), "--at", "12", "60", "-o", str(page)])
    options = ["--headless", "--no-sandbox", "--disable-background-networking", "--hide-scrollbars"]
    options += ["--window-size=900,1640", f"--screenshot={DOCS / 'report.png'}"]
    subprocess.run(["chromium", *options, page.as_uri()], check=True, capture_output=True)
