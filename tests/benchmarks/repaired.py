"""The rows for logs of repairs, and for components with their own ages."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import released
from timing import peak_memory, python, row, timed

import bvreliability as bvr

LIVES = {"scale1": 900, "shape1": 2, "scale2": 1100, "shape2": 1.5, "load1": 3, "load2": 3}
LIVES |= {"shock": 4e-5}
PUMPS = LIVES | {"downtime": 15, "downtime_sigma": 0.6}
BOTH, EVENTS_EACH = ("load", "shock"), 7.7
COMMAND, PLAIN = ("-m", "bvreliability"), "`bvreliability fit` on retinopathy"
RETINOPATHY = released.ROOT / "datasets" / "retinopathy.csv"


def command(*arguments):
    return partial(python, *COMMAND, *arguments, cwd=released.ROOT)


def fit(model, data):
    result = model(data, dependence=BOTH).fit()
    truth = [PUMPS[name] for name in result.params.index]
    assert (np.abs(result.params - truth) < 4 * result.bse).all()


def large_logs():
    small, large = (
        bvr.history(*bvr.simulate_log(PUMPS, round(events / EVENTS_EACH), 3650, rng=0))
        for events in (1e5, 1e6)
    )
    dist = bvr.DependentPairDistribution(**LIVES)
    pairs = bvr.simulate(dist, 10**5, bvr.TypeI(1500), rng=0)
    fits = [partial(fit, bvr.RepairablePair, spells) for spells in (small, large)]
    (few, many, single), _ = timed(*fits, partial(fit, bvr.DependentPair, pairs))
    work = "RepairablePair, load and shock, {} events"
    row(work.format("1e5"), "DependentPair, n = 1e5", few, single, -3)
    row(work.format("1e6"), "the same at 1e5", many, few, -12)
    memory = map(peak_memory, fits[::-1])
    row(work.format("1e6") + ", peak memory", "the same at 1e5", *memory, -12, "MB")


def log_of_200():
    script = (
        "import sys, bvreliability as bvr; spells = bvr.history(*map(bvr.read_data, sys.argv[1:]));"
        f"result = bvr.RepairablePair(spells, dependence={BOTH}).fit();"
        "print(result.get_prediction(which='unavailability', times=3650).summary_frame())"
    )
    with tempfile.TemporaryDirectory() as folder:
        events, systems, report = (Path(folder, x) for x in ("e.csv", "s.csv", "report.html"))
        tables = bvr.simulate_log(PUMPS, 200, 3650, resolution=1, rng=0)
        for path, table in zip((events, systems), tables, strict=True):
            table.to_csv(path, index=False)
        (plain, predicted, analysed), (_, limits, findings) = timed(
            command("fit", RETINOPATHY),
            partial(python, "-c", script, events, systems, cwd=released.ROOT),
            command("analyze", events, "--systems", systems, "-o", report),
        )
        assert b"ci_upper" in limits and b"Dependence: found" in findings
    work = "a script that fits a log of 200 systems, and predicts the unavailability with limits"
    row(work, PLAIN, predicted, plain, -5)
    row("`bvreliability analyze` on that log, with the report", PLAIN, analysed, plain, -15)


def couples(size=12_000):
    rng = np.random.default_rng(0)
    older = rng.normal(68, 6, size)
    dist = bvr.DependentPairDistribution(
        scale1=86, shape1=8, scale2=93, shape2=11, load=2, shock=1e-3
    )
    data = bvr.simulate(
        dist, size, bvr.TypeI(5), rng, entry=(older, older - rng.normal(3, 4, size))
    )
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder, "couples.csv"), index=False)
        seconds, (findings, _) = timed(command("analyze", path), command("fit", path))
        assert b"life that remains" in b" ".join(findings.split())
    work = f"`bvreliability analyze` on {size:,} couples with their own ages"
    row(work, "`bvreliability fit` on them", *seconds, -30)


BENCHMARKS = large_logs, log_of_200, couples
