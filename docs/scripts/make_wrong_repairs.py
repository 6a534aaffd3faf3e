"""Regenerate the table of docs/evidence/coverage.md on logs of repairs that no model describes.

The logs and their true unavailability come from a plain simulation that shares no code with the
package.
"""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from make_repairs import END, IN_FULL, PUMP, scored
from pages import fill, options, table

import bvreliability as bvr

SYSTEMS = 40
SYSTEMS_FOR_TRUTH = 400_000
HIGHEST_HAZARD = 0.1  # a day; failures are drawn by thinning events of this rate


@dataclass(frozen=True)
class Truth:
    label: str
    downtime: float  # the median, in days
    load: float = 1
    age_kept: float = 0  # the share of a component's age that a repair leaves
    infant_hazard: float = 0  # added in the 20 days after a repair
    season: float = 1  # multiplies both hazards in a month of the year that is the site's own
    storms: float = 0  # a day; each fails both components, whose repairs take ten times as long
    slow_share: float = 0.0  # of repairs, which take thirty times as long
    slow_sites: float = 1  # the share of the sites that have such repairs
    site_sigma: float = 0  # the spread of the log of the sites' median downtimes
    site_link: float = 0  # the power of a site's slowness that multiplies its hazards
    remote_share: float = 0  # of the sites, whose repairs take ten times as long
    second: tuple = (1, 1)  # multiply component 2's hazard, and its downtimes

    @property
    def independent(self):
        """Whether one component's failures say nothing of the other's."""
        return self.load == self.season == 1 and not (self.storms or self.site_link)

    def hazard(self, age, is_down, in_season):
        shape, scale = PUMP["shape"], PUMP["scale"]
        wear = shape / scale * (age / scale) ** (shape - 1)
        factor = np.where(is_down[:, ::-1], self.load, 1) * np.where(in_season, self.season, 1)
        return ~is_down * factor * [1, self.second[0]] * (wear + self.infant_hazard * (age < 20))

    def events(self, n, rng):
        """Return the failures of `n` systems that start new, and each system's time in outage."""
        now, born, back = np.zeros((n, 1)), np.zeros((n, 2)), np.zeros((n, 2))
        phase = rng.uniform(0, 365, (n, 1))
        slowness = rng.lognormal(0, self.site_sigma, (n, 1))
        if self.remote_share:
            slowness *= np.where(rng.random((n, 1)) < self.remote_share, 10, 1)
        slow_share = np.full(n, self.slow_share)
        if self.slow_sites < 1:
            slow_share *= rng.random(n) < self.slow_sites
        rows, outage = [], np.zeros(n)
        while now.min() < END:
            now += rng.exponential(1 / (2 * HIGHEST_HAZARD + self.storms), (n, 1))
            is_down, age = now < back, np.maximum(now - born, 0)
            hazard = self.hazard(age, is_down, (now + phase) % 365 < 30) * (now < END)
            hazard *= slowness**self.site_link
            assert hazard.max() <= HIGHEST_HAZARD
            draw = rng.uniform(0, 2 * HIGHEST_HAZARD + self.storms, (n, 1))
            is_storm = (draw > 2 * HIGHEST_HAZARD) & (now < END)
            above = draw - [0, HIGHEST_HAZARD]
            i, j = np.nonzero(((above >= 0) & (above < hazard)) | (is_storm & ~is_down))
            lengths = slowness[i, 0] * rng.lognormal(
                np.log(self.downtime), PUMP["downtime_sigma"], len(i)
            )
            lengths *= np.where(rng.random(len(i)) < slow_share[i], 30, 1)
            lengths *= np.where(j, self.second[1], 1)
            back[i, j] = now[i, 0] + lengths * np.where(is_storm[i, 0], 10, 1)
            born[i, j] = back[i, j] - self.age_kept * age[i, j]
            outage[i] += np.maximum(np.minimum(back[i].min(axis=1), END) - now[i, 0], 0)
            rows.append(np.c_[i, j + 1, now[i, 0], np.where(back[i, j] < END, back[i, j], np.nan)])
        events = pd.DataFrame(np.vstack(rows), columns=["system", "component", "down", "up"])
        return events.astype({"system": int, "component": int}), outage

    def log(self, seed):
        events, _ = self.events(SYSTEMS, np.random.default_rng([*self.label.encode(), seed]))
        systems = pd.DataFrame({"system": range(SYSTEMS), "start": 0.0, "end": float(END)})
        return bvr.history(events, systems)

    def unavailability(self, n=SYSTEMS_FOR_TRUTH):
        return self.events(n, np.random.default_rng(0))[1].mean() / END


def truths():
    return [
        Truth("imperfect repair, and a load", 5, load=3, age_kept=0.5),
        Truth("early failures after a repair", 5, infant_hazard=0.01),
        Truth("a bad month each year", 5, season=6),
        Truth("storms that slow the repairs", 2, storms=2e-5),
        Truth("a few very slow repairs", 2, slow_share=0.1),
        Truth("sites that repair slowly", 3, site_sigma=1),
        Truth("slow sites that also fail more", 6, site_sigma=0.8, site_link=0.7),
        Truth("a few remote sites", 3, remote_share=0.1),
        Truth("a component that seldom fails, and is slow to repair", 2, second=(0.1, 15)),
        Truth("a spare part that some sites lack", 2, slow_share=0.3, slow_sites=0.2),
    ]


def one_log(truth, true, seed):
    warnings.simplefilter("ignore")
    study = bvr.analyze(truth.log(seed))
    outages = study._findings.problem.spells.outages.sum()
    is_unequal = study.best._unequal_downtimes is not None
    return [outages, study.dependence == "found", is_unequal, *scored(study, true, seed)]


def row(truth, outcomes):
    outages, *shares, ratios = np.transpose(np.array(outcomes, dtype=float))
    cells = [outages.mean(), *(100 * x.mean() for x in shares), np.median(ratios[:IN_FULL])]
    return [truth.label + " (independent)" * truth.independent, *(f"{x:.1f}" for x in cells)]


def as_table(rows, reps):
    header = ["truth", "outages", "found", "unequal", "missed", "bound / truth"]
    return {"wrong_repairs": f"{table(header, rows)}\n\nEach row rests on {reps:,} logs."}


def main():
    chosen, rows = options(__doc__, reps=200), []
    for truth in truths():
        true = truth.unavailability()
        work = (delayed(one_log)(truth, true, seed) for seed in range(chosen.reps))
        rows.append(row(truth, Parallel(chosen.jobs)(work)))
        print(*rows[-1], sep=" | ", flush=True)
    fill("evidence/coverage.md", as_table(rows, chosen.reps), chosen.into)


if __name__ == "__main__":
    main()
