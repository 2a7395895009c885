"""Other methods' results on a run's draws. Slow ones are solved beside training, and never hold it up."""

import os
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from joblib.externals.loky import ProcessPoolExecutor
from tqdm import tqdm

from farenv.model.draws import Draws
from farenv.parallel import exit_without
from train.learning.resolving import method_settings
from train.learning.run_spec import RunSpec
from train.methods import Method, find_method
from train.studies.assignments import Assignment, designs_or_raise, run_assignments, shared_store


def job_of(spec: RunSpec, method: str | Method, draws: Draws) -> Assignment:
    """The work of solving these draws with a method, or with the one of this name."""
    if isinstance(method, str):
        method = find_method(method, method_settings(spec.config))
    return Assignment(spec.scenario, draws, method.suited_to(spec.scenario))


def solved(job: Assignment, jobs: int) -> Any:
    """The job's designs or tracks, kept in the user's cache for the next run."""
    return designs_or_raise(run_assignments([job], jobs, shared_store(), label=job.method.name)[0])


def is_ready(job: Assignment) -> bool:
    """Whether the result can be had at once: the method is a quick one, or the cache holds it."""
    if not job.method.in_workers:
        return True
    store = shared_store()
    return all((file := piece.file(store)) is not None and file.exists() for piece in job.batches())


def _fill_cache(pending: Sequence[Assignment], jobs: int, parent: int) -> None:
    exit_without(parent)
    # Its progress bar would garble the run's. Whatever fails here fails again, and is reported, afterwards.
    with Path(os.devnull).open("w") as nowhere:
        os.dup2(nowhere.fileno(), sys.stderr.fileno())
    tqdm.set_lock(threading.RLock())  # its usual one is a semaphore, which a killed process would leak
    run_assignments(pending, jobs, shared_store())


@contextmanager
def solving_meanwhile(wanted: Sequence[Assignment], spare_cores: int) -> Iterator[None]:
    """Within the block, spare cores solve these jobs into the cache, in order and as far as they get."""
    usable = spare_cores > 0 and shared_store() is not None
    pending = [job for job in wanted if usable and job.method.key is not None and not is_ready(job)]
    if not pending:
        yield
        return
    executor = ProcessPoolExecutor(max_workers=1)
    filling = executor.submit(_fill_cache, pending, spare_cores, os.getpid())
    try:
        yield
    finally:
        executor.shutdown(kill_workers=not filling.done())
