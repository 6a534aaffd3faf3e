"""What the records can show at all, whatever the model."""

import numpy as np

from bvreliability._util import Array, quiet
from bvreliability.data.records import Records, rounding_step
from bvreliability.estimation.problem import Problem

_SHIFT = 0.25  # of a standard error: a bias that is worth a warning
_FEWEST_TIES, _FIRST_ROWS = 5, 1000
_FINE = 0.1  # of a window: rounding to this step widens the window by only 5%


def _last_only(records: Records) -> Array:
    """Tell which rows give the time of the second failure, and nothing of the first."""
    same_time = records.time[0] == records.time[1]
    return same_time & (records.unknown & (records.status[::-1] == 1)).any(axis=0)


def observed_as_survivor(records: Records) -> Array:
    """Tell which components of which rows may have been observed after their partner's failure."""
    time, failed = records.time, records.status != 0
    longer = failed[::-1] & ((time > time[::-1]) | (failed & (records.lower[::-1] < time)))
    # Where a system's one inspection found a failure, the survivor was observed up to then.
    inspected = records.unknown[::-1] & (time == time[::-1])
    if (records.status < 0)[~records.unknown].any() and not longer.any():
        inspected = np.zeros_like(inspected)  # it is the first of many, and systems left at it
    seen = (longer | inspected) & ~_last_only(records)
    return np.where(records.unlabelled, seen.any(axis=0), seen)


def why_untestable(records: Records, shock: bool = False) -> str | None:
    """Say why the records cannot show dependence, or with `shock` a shock; None if they can."""
    if observed_as_survivor(records).any():
        return None
    if _last_only(records).any():
        return "the data give each system's last failure, and nothing of the time of its first"
    return None if shock else "no component was observed after its partner had failed"


def rests_on_model(records: Records, system: str) -> str | None:
    """Return a sentence if the records do not show the life of this kind of system."""
    failed, last, seen = records.status != 0, _last_only(records), observed_as_survivor(records)
    untestable = why_untestable(records)
    if system == "parallel":
        name, reason = "the parallel system", None if last.any() else untestable
        if not (reason or failed.all(axis=0).any()):
            reason = "no system was seen to lose both components"
    elif system == "series":
        name = "the series system"
        reason = untestable if (last == failed.any(axis=0)).all() else None
    else:
        i = int(system[-1]) - 1
        name, reason = f"component {i + 1}", untestable if last.any() else None
        if not (reason or seen[i].any()) and (failed[1 - i] & ~records.ties).any():
            reason = "it was never observed after its partner had failed"
    if reason is None:
        return None
    return f"The MTTF and the curve of {name} rest on the model, and not on the data: {reason}."


@quiet
def rounding_caution(problem: Problem) -> str | None:
    """Warn if cells may pass stops that the data do not show, by enough to move the estimates.

    A failure in the cell in which its own observation was due to end is put about a quarter of a
    cell too late. How many there are follows from the survivors that left during each cell.
    """
    step, records = problem.resolution, problem.records
    if step is None or not (exact := records.status == 1).any():
        return None
    time, weights = records.time, np.broadcast_to(records.frequencies, records.time.shape)
    left = (records.status == 0) & (time < records.stops(step))
    if records.ends_at_first_failure:
        left &= left[::-1]
    if not left.any():
        return None
    cut = 0.0
    for ages, counts, failed, gone in zip(time, weights, exact, left, strict=True):
        order = np.argsort(ages)
        ends = np.searchsorted(ages[order], ages[failed] + step * np.array([[-0.499], [0.499]]))
        leavers, all_before = (np.append(0, np.cumsum(x[order])) for x in (counts * gone, counts))
        share = (leavers[ends[1]] - leavers[ends[0]]) / (all_before[-1] - all_before[ends[0]])
        cut += counts[failed] @ (share / (2 - share))  # a leaver is at risk for half the cell
    total = weights[exact].sum()
    spread = np.sqrt(np.cov(time[exact], aweights=weights[exact], ddof=0) + step**2 / 12)
    if cut * step / 4 < _SHIFT * spread * np.sqrt(total):
        return None
    return (
        f"Systems left the test at different times, and about {cut:.0f} rounded failures may lie "
        "in a cell that runs past the end of their own observation. That can bias the estimates. "
        "Give those failures as intervals that end there, with upper=."
    )


def coarse_step(problem: Problem) -> float | None:
    """Return the step of tied times whose rounding is not stated, if it matters to the window.

    Times rounded to h are at most w apart when the true gap is up to about w + h / 2.
    """
    records, window = problem.records, problem.window
    if window is None or problem.resolution is not None or not records.ties.any():
        return None
    step = records.failure_step
    return step if step and step > _FINE * window * (1 + 1e-9) else None


def tie_caution(problem: Problem) -> str | None:
    """Warn if rounding that is not stated accounts for more ties than their count's error.

    Chance gives about half as many ties as it gives gaps of one step, in either order.
    """
    records, ties = problem.records, problem.counts.events[2]
    if problem.resolution or problem.window or ties < _FEWEST_TIES:
        return None
    first = records.time[:, :_FIRST_ROWS][records.status[:, :_FIRST_ROWS] == 1]
    if records.ages is None and not (len(first) and rounding_step(first)):  # a quick way out
        return None
    if not (step := records.failure_step):
        return None
    is_next = np.isclose(np.abs(records.time[0] - records.time[1]), step, rtol=1e-3, atol=0)
    chance = min(records.count(is_next & (records.status == 1).all(axis=0)) / 2, ties)
    if chance < max(_FEWEST_TIES, np.sqrt(ties)):
        return None
    return (
        f"The times look rounded to {step:g}, which would give about {chance:.0f} of the "
        f"{ties:.0f} ties by chance, but each is fitted as two failures at one instant. Say how "
        "the times are rounded with resolution=."
    )


def window_cautions(problem: Problem) -> list[str]:
    """Warn of close failures that the window cannot merge, and of windows that were cut short.

    A close pair is taken to have had its whole window, up to a stop that the data show. If systems
    leave at other times, some had less, and the model expects too many close pairs by chance.
    """
    records, window = problem.records, problem.window
    if window is None:
        return []
    cautions, failed = [], records.status != 0
    lower, upper = records.lower, records.upper
    within = (upper.max(axis=0) - lower.min(axis=0) <= window) & (records.status < 0).any(axis=0)
    if unmerged := records.count(within & (upper.min(axis=0) <= lower.max(axis=0))):
        cautions.append(
            "window= merges exact and rounded times only. Systems whose two failures are that "
            f"close, but in separate intervals, are fitted as recorded: {unmerged}. A common "
            "cause among them will look like a load."
        )
    if not (apart := records.count(problem.close & ~records.ties)):
        return cautions
    left = ~failed & (records.status[::-1] == 1)
    left &= records.time < records.stops(problem.resolution or 0.0)
    unseen = left * np.clip(1 - (records.time - records.time[::-1]) / window, 0, 1)
    share = (unseen @ records.frequencies).sum() / records.count(failed.any(axis=0))
    if apart * share > _SHIFT * np.sqrt(records.count(problem.close)):
        cautions.append(
            f"Survivors often left observation within window={window:g} of their partner's "
            f"failure, so {share:.0%} of the time in windows was not observed. That can bias the "
            "estimates, and a shock's downwards. Take a shorter window."
        )
    return cautions
