"""Regenerate the tables of docs/evidence/coverage.md."""

import warnings
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from pages import fill, options, table
from scipy.optimize import brentq

import bvreliability as bvr

TAIL = 0.025
BOTH_ENDS = 50  # samples on which both limits are computed, for their medians
STRESSES, SLOPE, IN_SERVICE = np.array([1.0, 1.5, 2.0]), 1.5, 0.0
QUANTITIES = ("R = 0.999", "R = 0.9, B10", "MTTF", "shape", "load")
# The last two columns show the first of these parameters that a model has.
SHAPES = ("shape", "shape1", "lam")
DEPENDENCE = ("load1", "alpha_prime", "lambda3", "alpha3", "shock", "frailty", "fail_to_start")


@dataclass(frozen=True)
class Design:
    label: str
    model: type
    dist: bvr.Distribution
    n: int
    surviving: float = 0.0  # the share of components that outlive the test
    keywords: dict = field(default_factory=dict)
    accelerated: bool = False
    ages: tuple | None = None  # of the pair that is predicted; the sample's lie around them

    @property
    def stop(self):
        def excess(t):
            chances = [self.true(times=t, system=f"component{i}") for i in (1, 2)]
            return np.mean(chances) - self.surviving

        return brentq(excess, 0, 1e4) if self.surviving else np.inf

    @property
    def labels(self):
        return [self.label, self.n, f"{self.surviving:.0%}"]

    def true(self, **asked):
        """Return a prediction at the true parameters."""
        model = self.model(bvr.simulate(self.dist, 20, rng=0), **self.keywords)
        params = [self.dist.params[name] for name in model.exog_names]
        return np.ravel(model.predict(params, age=self.ages, **asked))

    def truth(self):
        """Return the times at which R is 0.999 and 0.9, the MTTF, and two parameters' names."""
        names = [
            next((name for name in candidates if name in self.dist.params), None)
            for candidates in (SHAPES, DEPENDENCE)
        ]
        return self.true(which="quantile", q=[0.001, 0.1]), self.true(which="mttf")[0], names

    def fit(self, stop, seed):
        if self.ages:
            rng = np.random.default_rng([self.n, seed])
            entry = [rng.uniform(0, 2 * age, self.n) for age in self.ages]
            data = bvr.simulate(self.dist, self.n, bvr.TypeI(stop), rng, entry=entry)
            return self.model(data, **self.keywords).fit()
        lives, x = self.dist.rvs(self.n, [self.n, seed]), None
        if self.accelerated:
            x = pd.Series(np.resize(STRESSES, self.n), name="stress")
            lives *= np.exp(-SLOPE * x.to_numpy() / self.dist.shape)[:, None]
        failed, step = lives <= stop, self.keywords.get("resolution")
        times = np.where(failed, np.round(lives / step) * step if step else lives, stop)
        return self.model(np.c_[times, failed], x, **self.keywords).fit()


def designs():
    def freund(shape, n, surviving, note="", accelerated=False, **keywords):
        keywords |= {"baseline": "weibull"} if shape != 1 else {}
        label = "Freund, " + (f"shape {shape}" if shape != 1 else "exponential") + note
        dist = bvr.FreundDistribution(1, 1, 3, 3, shape=shape)
        return Design(label, bvr.FreundCensored, dist, n, surviving, keywords, accelerated)

    cho = bvr.FreundDistribution(1, 1.2, 1.4, 1.6)
    papers = [
        ("FreundLocation", bvr.FreundLocation, replace(cho, mu=1)),
        ("Marshall-Olkin", bvr.MarshallOlkinType1, bvr.MarshallOlkinDistribution(0.08, 0.2, 0.03)),
        ("BVGE", bvr.BVGE, bvr.BVGEDistribution(1.445, 0.468, 1.170, 0.039)),
    ]
    pair = bvr.DependentPairDistribution(scale1=1, shape1=1.5, scale2=1, shape2=3)
    return [
        freund(3, 50, 0.9),
        freund(2, 300, 0.9),
        freund(1, 100, 0.9),
        freund(1, 500, 0.95),
        freund(3, 10, 0),
        freund(3, 8, 0),
        freund(1, 8, 0),
        freund(2, 30, 0.5, ", rounded to 0.1", resolution=0.1),
        freund(2, 45, 0.92, ", extrapolated stress", accelerated=True),
        Design("Freund, Cho's rates", bvr.FreundCensored, cho, 20, 0.3),
        *(Design(*paper, *size) for size in ((20, 0.3), (40, 0.7)) for paper in papers),
        *(
            Design(
                f"DependentPair, {name}",
                bvr.DependentPair,
                replace(pair, **{name: value}),
                40,
                0.7,
                {"dependence": name},
            )
            for name, value in (("load", 3), ("shock", 0.1), ("frailty", 0.5))
        ),
        Design(
            "DependentPair, load, own ages",
            bvr.DependentPair,
            replace(pair, load=3),
            60,
            0.6,
            ages=(0.6, 0.3),
        ),
        Design(
            "DependentPair, standby",
            bvr.DependentPair,
            replace(pair, fail_to_start=0.03),
            40,
            0.4,
            {"standby": True},
        ),
    ]


def one_sample(design, result, truth, both):
    """Return limits over the truth. One that cannot miss is skipped, unless `both`."""
    times, mttf, names = truth
    new = {"stress": [IN_SERVICE]} if design.accelerated else None
    ratios = np.full((len(QUANTITIES) + 1, 2), np.nan)

    def limits(bound, estimate, true):
        if np.isnan(estimate):
            return np.nan, np.nan
        lower = bound("lower")[0] / true if both or estimate > true else 0.0
        return lower, bound("upper")[1] / true if both or estimate < true else np.inf

    def predicted(true, **asked):
        prediction = result.get_prediction(new, age=design.ages, **asked)
        estimate = np.ravel(prediction.predicted)[0]
        return limits(lambda side: prediction.conf_int(TAIL, side)[0], estimate, true)

    for i, (time, failed) in enumerate(zip(times, (0.001, 0.1), strict=True)):
        # A reliability is shown through the chance of failure, which a ratio suits.
        with np.errstate(divide="ignore"):  # a skipped lower limit is 0
            ratios[i] = 1 / np.array(predicted(failed, which="cdf", times=time))[::-1]
    ratios[2] = predicted(mttf, which="mttf")
    for i, name in zip((3, 4), names, strict=True):
        if name in result.params:

            def bound(side, name=name):
                return result.conf_int(TAIL, side=side, cols=[name]).to_numpy()[0]

            ratios[i] = limits(bound, result.params[name], design.dist.params[name])
    if both:
        ratios[5] = predicted(times[1], which="quantile", q=0.1)
    return ratios


def batch(design, seeds):
    warnings.simplefilter("ignore")
    stop, truth, ratios = design.stop, design.truth(), []
    for seed in seeds:
        try:
            ratios.append(one_sample(design, design.fit(stop, seed), truth, seed < BOTH_ENDS))
        except bvr.DataError:  # no failures at all
            ratios.append(np.full((len(QUANTITIES) + 1, 2), np.nan))
    return ratios


def misses(ratios):
    """Return the percent of lower limits that are too high, and of upper ones that are too low."""
    given = np.maximum((~np.isnan(ratios[..., 0])).sum(axis=0), 1)
    return [100 * miss.sum(axis=0) / given for miss in (ratios[..., 0] > 1, ratios[..., 1] < 1)]


def cell(high, low):
    high, covered = round(high, 1), round(100 - high - low, 1)
    marks = ["" if good else "**" for good in (high <= 4.5, covered >= 92)]
    return f"{marks[0]}{high:.1f}{marks[0]} / {marks[1]}{covered:.1f}{marks[1]}"


def median_cell(ratios):
    ratios = ratios[~np.isnan(ratios[:, 0])]
    return "{:.2f} to {:.3g}".format(*np.median(ratios, axis=0)) if len(ratios) else ""


def tables(designs, reps, jobs):
    tails, medians, disagree, compared = [], [], 0, 0
    for design in designs:
        work = (delayed(batch)(design, seeds) for seeds in np.array_split(range(reps), 8))
        ratios = np.array([sample for part in Parallel(jobs)(work) for sample in part])
        given, (high, low) = ~np.isnan(ratios[..., 0]), misses(ratios)
        cells = [cell(high[i], low[i]) * int(given[:, i].any()) for i in range(len(QUANTITIES))]
        tails.append((-high[:-1].max(), [*design.labels, *cells, (~given[:, 2]).sum()]))
        first = ratios[:BOTH_ENDS]
        medians.append([*design.labels, *(median_cell(first[:, i]) for i in (0, 5, 2, 3, 4))])
        disagree += ((first[:, 1, 0] > 1) != (first[:, 5, 0] > 1)).sum()
        compared += len(first)
        print(*tails[-1][1], sep=" | ", flush=True)
    order = np.argsort([worst for worst, _ in tails], kind="stable")
    error = 100 * np.sqrt(TAIL * (1 - TAIL) / reps)
    head = ["design", "n", "survivors"]
    return {
        "replicates": f"Each figure rests on {reps:,} samples, so a true 2.5 has a standard "
        f"error of {error:.1f}. B10 shares a column with\nR = 0.9, since their limits agree: in "
        f"{compared:,} samples, one lower limit missed without the other {disagree} times.",
        "tails": table([*head, *QUANTITIES, "no MTTF"], [tails[i][1] for i in order]),
        "medians": table([*head, "R = 0.999", "B10", *QUANTITIES[2:]], [medians[i] for i in order]),
    }


def main():
    chosen = options(__doc__, reps=1000)
    fill("evidence/coverage.md", tables(designs(), chosen.reps, chosen.jobs), chosen.into)


if __name__ == "__main__":
    main()
