"""Runs the trials that the store lacks, and shows how far it is."""

import signal
import sys
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from controller.experiments.trial_store import TrialStore
from controller.experiments.trials import Outcome, Trial
from controller.experiments.workers import run_locally, run_on_dask
from controller.progress import progress


def sweep(
    trials: Iterable[Trial], folder: Path, jobs: int | None = None, scheduler: str | None = None
) -> dict[str, Outcome]:
    """The outcome for each trial's key. Equal trials run once. Failures are not stored, so they are tried again."""
    unique = {trial.key: trial for trial in trials}
    store = TrialStore(folder)
    outcomes = store.find(unique)
    missing = [trial for key, trial in unique.items() if key not in outcomes]
    _say(f"{len(unique):,} trials: {len(outcomes):,} stored, {len(missing):,} to run")
    if not missing:
        return outcomes
    finished = run_locally(missing, jobs) if scheduler is None else run_on_dask(missing, scheduler, _say)
    try:
        with _terminating_like_ctrl_c(), closing(finished), progress("Running trials", len(missing)) as advance:
            for count, (trial, outcome) in enumerate(finished, 1):
                if not outcome.error:
                    store.add(trial.key, outcome)
                outcomes[trial.key] = outcome
                advance(count)
    except KeyboardInterrupt:
        _say(f"Interrupted after {len(outcomes):,} of {len(unique):,} trials. The same command resumes.")
        raise
    return outcomes


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


@contextmanager
def _terminating_like_ctrl_c() -> Iterator[None]:
    """A batch system ends a job with SIGTERM."""
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
