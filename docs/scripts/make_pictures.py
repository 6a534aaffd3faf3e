"""Regenerate the pictures of the README and the tutorial."""

from matplotlib import pyplot
from pages import DOCS

import bvreliability as bvr

eyes = bvr.datasets.load("retinopathy")
_, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4), layout="constrained")
result = bvr.FreundShock(eyes, baseline="weibull", resolution=1 / 30).fit()
result.plot_pairs(left)
result.plot_reliability(ax=right).figure.savefig(DOCS / "overview.png", dpi=90)

result.plot_diagnostics().savefig(DOCS / "diagnostics.png", dpi=90)
