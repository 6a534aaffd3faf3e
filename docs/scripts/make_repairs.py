"""Regenerate the tables on repaired pairs in docs/evidence/coverage.md."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from pages import fill, options, table

import bvreliability as bvr
from bvreliability.inference.intervals.choice import BoundedQuantity

END = 3650
STEPS = {"exact": None, "whole days": 1}
IN_FULL = 10  # logs whose bounds are always computed, for their median
CLEAR = 1.15  # a rough figure this far above the truth is surely above it
PUMP = {"scale": 900, "shape": 2, "downtime_sigma": 0.6}


class Design(NamedTuple):
    label: str
    n: int
    params: tuple

    def log(self, step, seed):
        """Return a history. The two ways to record times get seeds of their own."""
        rng = np.random.default_rng([self.n, step or 0, seed])
        return bvr.history(
            *bvr.simulate_log(dict(self.params), self.n, END, resolution=step, rng=rng)
        )


def design(label, n, **params):
    return Design(label, n, tuple((PUMP | params).items()))


def bounded_designs():
    return [
        design("many: load and shock", 50, downtime=15, load=3, shock=4e-5),
        design("few: load", 20, downtime=5, load=4),
        design("few: shock", 20, downtime=0.5, shock=4e-5),
        design("none: independent", 20, downtime=0.5),
    ]


def verdict_designs():
    return [
        design("many: independent", 30, downtime=60),
        design("few: independent", 30, downtime=8),
        design("frailty 0.5", 100, downtime=15, frailty=0.5),
    ]


def true_unavailability(params):
    params = dict(params)
    dependence = [name for name in ("load", "shock", "frailty") if name in params]
    log = bvr.history(*bvr.simulate_log(params, 10, END, rng=0))
    model = bvr.RepairablePair(log, dependence=dependence, identical=True)
    return model.predict(params, which="unavailability", times=END).item()


def bound(study):
    prediction = study.get_prediction(which="unavailability", times=END)
    return prediction.conf_int(side="upper")[0, 1]


def misses(study, true):
    """Tell whether the upper bound is below the truth.

    It is at least the bound from the data alone, and the estimate and the limit of the model with
    a load and a shock, so the first and rough simulations of the others are tried first.
    """
    findings, cautious = study._findings, study._findings.cautious
    if findings.own_outages(findings.fleet).rate_limit("unavailability", 0.05) > CLEAR * true:
        return False
    asked = cautious._request(None, "unavailability", END, "parallel", None, None, None).quantity
    rough = BoundedQuantity(cautious._fit, replace(asked, aim=np.inf), cautious._choice)
    unequal = study.best._unequal_downtimes  # which raises a bound by at least its ratio
    enough = CLEAR * true / (np.exp(max(unequal.time.log_ratio, 0)) if unequal else 1)
    if rough.delta.value.item() > enough or rough.end(1, 0.1).item() > enough:
        return False
    return bound(study) < true


def scored(study, true, seed):
    """Return whether the bound missed and, for the first logs, its ratio to the truth."""
    if seed >= IN_FULL:
        return misses(study, true), np.nan
    ratio = bound(study) / true
    return ratio < 1, ratio


def one_log(design, step, seed, true):
    """Score one log; its bound too, if the `true` unavailability is given."""
    warnings.simplefilter("ignore")
    log = design.log(step, seed)
    study, missed, ratio = bvr.analyze(log), np.nan, np.nan
    if true is not None:
        missed, ratio = scored(study, true, seed)
    outages = study._findings.problem.spells.outages.sum()
    return [outages, study.dependence == "found", *(study.mechanisms == "supported"), missed, ratio]


def figures(outcomes):
    """Return a row's figures from what `one_log` gave for each of its logs."""
    outages, *shares, ratios = np.transpose(np.array(outcomes, dtype=float))
    percents = [100 * np.mean(x) for x in (outages == 0, *shares)]
    cells = [f"{outages.mean():.1f}", *(f"{percent:.1f}" for percent in percents)]
    cells.append(f"{np.median(ratios[:IN_FULL]):.1f}")
    return ["" if cell == "nan" else cell for cell in cells]


def as_table(rows, reps):
    header = ["outages: truth", "n", "times", "outages", "no outage", "found"]
    header += ["load", "shock", "frailty", "missed", "bound / truth"]
    return {"repairs": f"{table(header, rows)}\n\nEach row rests on {reps:,} logs."}


def tables(bounded, others, reps, jobs):
    rows = []
    for design in (*bounded, *others):
        true = true_unavailability(design.params) if design in bounded else None
        for times, step in STEPS.items():
            work = (delayed(one_log)(design, step, k, true) for k in range(reps))
            rows.append([design.label, design.n, times, *figures(Parallel(jobs)(work))])
            print(*rows[-1], sep=" | ", flush=True)
    return as_table(rows, reps)


def main():
    chosen = options(__doc__, reps=200)
    found = tables(bounded_designs(), verdict_designs(), chosen.reps, chosen.jobs)
    fill("evidence/coverage.md", found, chosen.into)


if __name__ == "__main__":
    main()
