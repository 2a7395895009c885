"""Solving in small tasks, on local cores or a Dask cluster, with each result stored as it arrives."""

import os
import traceback
from collections.abc import Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from farenv.cache import cache_folder, code_digest, content_key
from farenv.errors import InputError
from farenv.files.solutions import Solution, load_solution, save_solution
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.scenario import Scenario
from farenv.parallel import count_jobs
from train.methods import Method

_PACKAGES = ("farenv", "classical", "agents")


class Task(NamedTuple):
    """One method on some draws."""

    scenario: Scenario
    draws: Draws
    method: Method
    start: Designs | None = None

    def pieces(self) -> list["Task"]:
        """The task in the method's own portions."""
        method = self.method.suited_to(self.scenario)
        size = method.draws_a_task
        parts = [slice(first, first + size) for first in range(0, len(self.draws), size)]
        return [
            Task(self.scenario, self.draws[rows], method, self.start and self.start[rows]) for rows in parts
        ]

    def file(self, store: Path | None) -> Path | None:
        """Where its result is kept: a name that stands for all that affects it."""
        if store is None or self.method.key is None or self.start is not None:
            return None
        key = content_key(self.scenario.to_dict(), self.draws.fingerprint(), self.method.key)
        return store / f"{key}.{'npz' if self.method.tracks else 'json'}"


class Failure(NamedTuple):
    """Why a task gave no result."""

    message: str
    details: str = ""  # the traceback, unless the cause is a user's mistake


Result = Solution | Failure


def _attempt(index: int, task: Task, code: str | None = None) -> tuple[int, Result]:
    try:
        if code is not None and code != code_digest(*_PACKAGES):
            raise InputError("a worker has another version of farenv or of its libraries")
        with threadpool_limits(1):
            return index, task.method(task.scenario, task.draws, task.start)
    except InputError as error:
        return index, Failure(str(error))
    except Exception as error:  # one failed point must not end the others
        return index, Failure(f"{type(error).__name__}: {error}", traceback.format_exc())


def _on_cores(tasks: dict[int, Task], jobs: int) -> Iterator[tuple[int, Result]]:
    remote = {index: task for index, task in tasks.items() if task.method.in_workers}
    for index in sorted(tasks.keys() - remote.keys()):
        yield _attempt(index, tasks[index])
    workers = jobs if len(remote) > 1 else 1
    suspects = 0  # after a worker dies, the tasks that may have killed it run one at a time
    while remote:
        batch = list(remote.items())[: 1 if suspects else None]
        try:
            with Parallel(workers, return_as="generator_unordered", batch_size=1) as parallel:
                for index, result in parallel(delayed(_attempt)(*each) for each in batch):
                    del remote[index]
                    yield index, result
        except BrokenProcessPool:
            if not suspects:
                suspects = 2 * workers
                continue
            del remote[batch[0][0]]
            yield batch[0][0], Failure("its worker process died; it may have run out of memory")
        suspects = max(suspects - 1, 0)


def _on_cluster(tasks: dict[int, Task], scheduler: str) -> Iterator[tuple[int, Result]]:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError('--scheduler needs Dask: install farenv with the extra "dask"') from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        code = code_digest(*_PACKAGES)
        # A partial keeps Dask from taking the task apart as if it were a graph.
        futures = {
            client.submit(partial(_attempt, index, task, code), pure=False): index
            for index, task in tasks.items()
        }
        for future in as_completed(list(futures), loop=client.loop):
            index = futures.pop(future)
            try:
                yield future.result()
            except Exception as error:  # such as a task that killed every worker it was given to
                yield index, Failure(f"{type(error).__name__}: {error}")


def run_tasks(
    tasks: Sequence[Task],
    jobs: int | None = None,
    store: Path | None = None,
    scheduler: str | None = None,
    label: str = "solving",
) -> list[Result]:
    """Each task's designs, tracks or failure. Pieces found in `store` are not solved again."""
    workers = count_jobs(jobs)
    groups = [task.pieces() for task in tasks]
    pieces = [piece for group in groups for piece in group]
    files = [piece.file(store) for piece in pieces]
    results: dict[int, Result] = {}
    for index, (piece, file) in enumerate(zip(pieces, files, strict=True)):
        if file is not None:
            with suppress(InputError):  # missing or damaged: solve it again
                results[index] = load_solution(file, piece.scenario, piece.draws)
    pending = {index: piece for index, piece in enumerate(pieces) if index not in results}
    arriving = _on_cores(pending, workers) if scheduler is None else _on_cluster(pending, scheduler)
    for index, result in tqdm(
        arriving, label, len(pieces), initial=len(results), unit="task", mininterval=1, disable=not pending
    ):
        results[index], piece, file = result, pieces[index], files[index]
        if file is not None and not isinstance(result, Failure):
            save_solution(file, piece.scenario, piece.draws, result, method=piece.method.name, overwrite=True)

    ordered = iter(results[index] for index in range(len(pieces)))
    return [_joined([next(ordered) for _ in group]) for group in groups]


def _joined(parts: list[Result]) -> Result:
    failures = [part for part in parts if isinstance(part, Failure)]
    return failures[0] if failures else type(parts[0]).join(parts)  # type: ignore[union-attr,arg-type]


def shared_store() -> Path | None:
    """The store in the user's cache, if that can be written."""
    store = cache_folder() / "designs"
    with suppress(OSError):
        store.mkdir(parents=True, exist_ok=True)
    return store if os.access(store, os.W_OK) else None
