"""Work that this package and its first release can both do. As a script, it serves `Released`."""

import pickle
import sys
import warnings
from functools import partial

from timing import turn

import bvreliability as bvr


def fit(model, *data, **options):
    result = getattr(bvr, model)(*data, **options).fit()
    estimates, _ = result.params, result.bse
    return estimates.to_numpy()


def summarised(data, resolution):
    result = bvr.FreundLocation(data, resolution=resolution).fit()
    result.summary()
    return result.llf


def bootstrap(data, reps):
    result = bvr.FreundCensored(data, baseline="weibull").fit()
    return result.bootstrap(reps, rng=0).replicates.to_numpy()


def study(family, params, n, reps, stop):
    table = bvr.monte_carlo(getattr(bvr, family)(**params), n, reps, bvr.TypeI(stop), rng=0)
    return table.estimates.to_numpy()


if __name__ == "__main__":
    warnings.showwarning = lambda *_: None  # the release overrides filters
    answer = bvr.__file__
    while True:
        pickle.dump(answer, sys.stdout.buffer)
        sys.stdout.buffer.flush()
        if not sys.stdin.buffer.peek(1):
            break
        name, arguments, keywords = pickle.load(sys.stdin.buffer)
        answer = turn(partial(globals()[name], *arguments, **keywords))
