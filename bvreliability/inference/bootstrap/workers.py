"""Repeating random work in seeded batches, on any number of workers."""

import sys
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from bvreliability._util import is_number, quiet, random_generator, whole
from bvreliability.errors import among_threads

T = TypeVar("T")
_BATCHES_PER_WORKER = 8


@quiet
def _run(
    work: Callable[[np.random.Generator, int], T], seed: np.random.SeedSequence, size: int
) -> T:
    return work(np.random.default_rng(seed), size)


def check_workers(n_jobs: Any) -> Any:
    """Return a number of workers as joblib takes it, and refuse anything else."""
    if n_jobs is None:
        return None
    if not (is_number(n_jobs) and n_jobs != 0 and float(n_jobs).is_integer()):
        raise ValueError(f"n_jobs must be a number of workers, or -1 for all; got {n_jobs!r}.")
    return int(n_jobs)


def progress(total: int | None, label: str) -> Any:
    """Return a bar that appears once work has taken a while, on a terminal or in a notebook."""
    from tqdm import tqdm

    interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(total=total, desc=label, delay=2, leave=False, disable=not interactive)


def repeat(
    work: Callable[[np.random.Generator, int], T],
    reps: int,
    rng: Any,
    n_jobs: int | None,
    label: str,
    batch: int = 25,
) -> Iterator[T]:
    """Yield `work(generator, size)` for batches that add up to `reps`.

    Each batch has its own seed and a size that does not depend on `n_jobs`, so the results do not
    either.
    """
    from joblib import Parallel, delayed, effective_n_jobs

    reps, n_jobs = whole("reps", reps), check_workers(n_jobs)
    sizes = [min(batch, reps - done) for done in range(0, reps, batch)]
    entropy = random_generator(rng).integers(2**63, size=4).tolist()
    jobs = list(zip(np.random.SeedSequence(entropy).spawn(len(sizes)), sizes, strict=True))
    workers = effective_n_jobs(n_jobs)
    wave = _BATCHES_PER_WORKER * workers if workers > 1 else 1  # the bar moves after each
    # Waves rather than joblib's generator output, which some backends lack.
    with progress(reps, label) as bar, Parallel(n_jobs=n_jobs) as parallel:
        for first in range(0, len(jobs), wave):
            wave_jobs = jobs[first : first + wave]
            with among_threads():
                done = parallel(delayed(_run)(work, seed, size) for seed, size in wave_jobs)
            yield from done
            bar.update(sum(size for _, size in wave_jobs))
