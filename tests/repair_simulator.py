"""A plain simulator of repaired pairs, one event at a time. It shares no code with the package."""

import math

import numpy as np
import pandas as pd


def one_system(p, end, rng, repair="new", ages=(0.0, 0.0), overhaul=None, replace_at=math.inf):
    """Return the events (component, down, up, planned) of one pair with Weibull lives.

    `overhaul` is a period and a length: the components take turns at it, unless either is down.
    """

    def of(name, i, default):
        return p.get(f"{name}{i + 1}", p.get(name, default))

    def downtime():
        if "downtime_sigma" in p:
            return p["downtime"] * math.exp(p["downtime_sigma"] * rng.normal())
        return p["downtime"] * rng.exponential()

    theta, is_standby = p.get("frailty", 0), "fail_to_start" in p
    weakness = rng.gamma(1 / theta, theta) if theta else 1.0
    now, age, back, events, turn = 0.0, list(ages), [0.0, 0.0], [], 1

    def goes_down(i, length, planned=False):
        back[i] = now + length
        age[i] = 0.0 if planned or repair == "new" else age[i]
        events.append((i + 1, now, back[i] if back[i] <= end else math.nan, planned))

    while True:
        up = [back[i] <= now for i in (0, 1)]
        runs = [up[0], up[1] and not (is_standby and up[0])]
        due = {
            ("end", 0): end,
            ("overhaul", turn % 2): turn * overhaul[0] if overhaul else math.inf,
        }
        if p.get("shock"):
            due["shock", 0] = now + rng.exponential() / p["shock"]
        for i in (0, 1):
            if runs[i]:
                scale, shape = of("scale", i, None), of("shape", i, 1.0)
                rise = rng.exponential() / weakness / (1.0 if up[1 - i] else of("load", i, 1.0))
                due["fails", i] = (
                    now + scale * ((age[i] / scale) ** shape + rise) ** (1 / shape) - age[i]
                )
                due["replaced", i] = now + replace_at - age[i]
            elif not up[i]:
                due["restored", i] = back[i]
        (what, i), then = min(due.items(), key=lambda item: item[1])
        age, now = [age[k] + (then - now) * runs[k] for k in (0, 1)], then
        if what == "end":
            return events
        if what == "shock":
            for k in (k for k in (0, 1) if up[k]):
                goes_down(k, downtime())
        elif what == "fails":
            goes_down(i, downtime())
        elif what == "replaced":
            age[i] = 0.0
        elif what == "overhaul":
            turn += 1
            if all(up):
                goes_down(i, overhaul[1], planned=True)
        if is_standby and all(up) and back[0] > now and rng.random() < p["fail_to_start"]:
            goes_down(1, downtime())


def log(p, n, end, seed, step=None, **options):
    """Return the two tables of a log. With `step`, times are cut to whole cells."""
    rng = np.random.default_rng(seed)
    rows = [(k, *event) for k in range(n) for event in one_system(p, end, rng, **options)]
    events = pd.DataFrame(rows, columns=["system", "component", "down", "up", "planned"])
    if step:
        events[["down", "up"]] = np.floor(events[["down", "up"]] / step) * step
    ages = dict(zip(("age1", "age2"), options.get("ages", ()), strict=False))
    return events.drop_duplicates(), pd.DataFrame(
        {"system": range(n), "start": 0, "end": end} | ages
    )


def outcomes(p, n, end, seed, **options):
    """Return each system's outages, time in them, failures and first outage, as four arrays."""
    rng, found = np.random.default_rng(seed), []
    for _ in range(n):
        events = one_system(p, end, rng, **options)
        spans = [[(a, b if b == b else end) for k, a, b, _ in events if k == i] for i in (1, 2)]
        both = [
            (max(a, c), min(b, d))
            for a, b in spans[0]
            for c, d in spans[1]
            if max(a, c) < min(b, d)
        ]
        found.append(
            [len(both), sum(b - a for a, b in both), len(events), min(both, default=[math.inf])[0]]
        )
    return np.transpose(found)
