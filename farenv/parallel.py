"""Working on several cores."""

import os
import threading
import time

import psutil
from joblib import Parallel, cpu_count

from farenv.errors import whole_number

MAX_JOBS = 1024


def count_jobs(jobs: int | None) -> int:
    """`jobs` once checked, or all cores for None or -1."""
    return int(cpu_count()) if jobs in (None, -1) else whole_number("jobs", jobs, 1, MAX_JOBS)


def _descends_from(parent: int) -> bool:
    # On Windows os.getppid() outlives the parent, and a venv's launcher stands between the two.
    try:
        return any(process.pid == parent for process in psutil.Process().parents())
    except psutil.Error:
        return os.getppid() == parent


def exit_without(parent: int) -> None:
    """In a worker, end the process once `parent` is gone: a killed command must not go on writing."""

    def watch() -> None:
        while _descends_from(parent):
            time.sleep(0.5)
        os._exit(1)

    if os.getpid() != parent:
        threading.Thread(target=watch, daemon=True).start()


def worker_pool(jobs: int, return_as: str) -> Parallel:
    """A joblib pool whose processes end with this one, even if it is killed."""
    return Parallel(jobs, "loky", return_as, batch_size=1, initializer=exit_without, initargs=(os.getpid(),))
