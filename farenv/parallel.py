"""How many cores to use."""

from joblib import cpu_count

from farenv.errors import whole_number

MAX_JOBS = 1024


def count_jobs(jobs: int | None) -> int:
    """`jobs` once checked, or all cores for None or -1."""
    return int(cpu_count()) if jobs in (None, -1) else whole_number("jobs", jobs, 1, MAX_JOBS)
