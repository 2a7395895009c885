"""Solving in small batches, on local cores or a Dask cluster, with each result stored as it arrives."""

import logging
import os
import traceback
from collections.abc import Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from joblib import delayed
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from farenv.cache import PACKAGES, cache_folder, code_digest, content_key
from farenv.errors import InputError
from farenv.files.solutions import Solution, load_solution, save_solution
from farenv.identity import callable_key
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.scenario import Scenario
from farenv.parallel import count_jobs, worker_pool
from train.methods import Method
from train.methods.timing import solve_warm

_log = logging.getLogger(__name__)


class Assignment(NamedTuple):
    """One method on some draws. With `warms_up`, an untimed call comes first."""

    scenario: Scenario
    draws: Draws
    method: Method
    start: Designs | None = None
    warms_up: bool = True

    def batches(self) -> list["Assignment"]:
        """The same work in batches of the method's own size."""
        method = self.method.suited_to(self.scenario)
        size = method.batch_size
        slices = [slice(first, first + size) for first in range(0, len(self.draws), size)]
        return [
            self._replace(draws=self.draws[rows], method=method, start=self.start and self.start[rows])
            for rows in slices
        ]

    def key(self) -> str | None:
        """Stands for all that affects the result; None if that cannot be known."""
        if self.method.key is None or self.start is not None:
            return None
        # A user's file may change under one name.
        objective = self.scenario.goal.function
        objective_key = "built in" if objective is None else callable_key(objective)
        parts = self.scenario.to_dict(), objective_key, self.draws.fingerprint(), self.method.key
        return objective_key and content_key(*parts, code_digest(*PACKAGES))

    def file(self, store: Path | None) -> Path | None:
        """Where its result is kept."""
        key = store and self.key()
        return store / f"{key}.{'npz' if self.method.tracks else 'json'}" if store and key else None


class Failure(NamedTuple):
    """Why an assignment gave no result."""

    message: str
    details: str = ""  # the traceback, unless the cause is a user's mistake


Result = Solution | Failure


def designs_or_raise(result: Result) -> Any:
    """The designs or tracks of an assignment that must not fail."""
    if isinstance(result, Failure):
        raise RuntimeError(result.details) if result.details else InputError(result.message)
    return result


def _attempt(index: int, batch: Assignment, code: str | None = None) -> tuple[int, Result]:
    scenario, draws, method, start, warms_up = batch
    try:
        if code is not None and code != code_digest(*PACKAGES):
            raise InputError("a worker has another version of farenv or of its libraries")
        if refusal := method.refusal(scenario):  # in a sweep, a method may fit only some points
            return index, Failure(refusal)
        if warms_up:
            return index, solve_warm(method, scenario, draws, start)
        with threadpool_limits(1):
            return index, method(scenario, draws, start)
    except InputError as error:
        return index, Failure(str(error))
    except Exception as error:  # one failed point must not end the others
        return index, Failure(f"{type(error).__name__}: {error}", traceback.format_exc())


def _on_cores(batches: dict[int, Assignment], jobs: int) -> Iterator[tuple[int, Result]]:
    remote = {index: batch for index, batch in batches.items() if batch.method.in_workers}
    for index in sorted(batches.keys() - remote.keys()):
        yield _attempt(index, batches[index])
    workers = jobs if len(remote) > 1 else 1
    suspects = 0  # after a worker dies, the batches that may have killed it run one at a time
    while remote:
        sent = list(remote)[:1] if suspects else list(remote)
        calls = [delayed(_attempt)(index, remote[index]) for index in sent]
        try:
            with worker_pool(workers, "generator_unordered") as pool:
                for index, result in pool(calls):
                    del remote[index]
                    yield index, result
        except BrokenProcessPool:
            if not suspects:
                suspects = 2 * workers
                continue
            del remote[sent[0]]
            yield sent[0], Failure("its worker process died; it may have run out of memory")
        suspects = max(suspects - 1, 0)


def _on_cluster(batches: dict[int, Assignment], scheduler: str) -> Iterator[tuple[int, Result]]:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError('--scheduler needs Dask: install farenv with the extra "dask"') from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        code = code_digest(*PACKAGES)
        # A partial keeps Dask from taking the batch apart as if it were a graph.
        futures = {
            client.submit(partial(_attempt, index, batch, code), pure=False): index
            for index, batch in batches.items()
        }
        for future in as_completed(list(futures), loop=client.loop):
            index = futures.pop(future)
            try:
                yield future.result()
            except Exception as error:  # such as a batch that killed every worker it was given to
                yield index, Failure(f"{type(error).__name__}: {error}")


def _keep(batch: Assignment, solution: Solution, store: Path | None) -> Path | None:
    """Store a result, and return the store to use from now on: None once the user's cache is full."""
    file = batch.file(store)
    if file is None:
        return store
    try:
        save_solution(file, batch.scenario, batch.draws, solution, method=batch.method.name, overwrite=True)
    except (InputError, OSError) as error:
        if store != _cached_designs():  # a study's own folder must hold its report too
            raise
        cause = getattr(error, "strerror", error)
        _log.warning(
            "results cannot be kept in %s (%s), so the next run will solve them again; "
            "FARENV_CACHE chooses another folder",
            store,
            cause,
        )
        return None
    return store


def run_assignments(
    assignments: Sequence[Assignment],
    jobs: int | None = None,
    store: Path | None = None,
    scheduler: str | None = None,
    label: str = "solving",
) -> list[Result]:
    """Each assignment's designs, tracks or failure. Batches found in `store` are not solved again."""
    workers = count_jobs(jobs)
    groups = [assignment.batches() for assignment in assignments]
    batches = [batch for group in groups for batch in group]
    results: dict[int, Result] = {}
    for index, batch in enumerate(batches):
        if file := batch.file(store):
            with suppress(InputError):  # missing or damaged: solve it again
                results[index] = load_solution(file, batch.scenario, batch.draws)
    pending = {index: batch for index, batch in enumerate(batches) if index not in results}
    arriving = _on_cores(pending, workers) if scheduler is None else _on_cluster(pending, scheduler)
    for index, result in tqdm(
        arriving, label, len(batches), initial=len(results), unit="batch", mininterval=1, disable=not pending
    ):
        results[index] = result
        if not isinstance(result, Failure):
            store = _keep(batches[index], result, store)

    ordered = iter(results[index] for index in range(len(batches)))
    return [_joined([next(ordered) for _ in group]) for group in groups]


def _joined(parts: list[Result]) -> Result:
    failures = [part for part in parts if isinstance(part, Failure)]
    return failures[0] if failures else type(parts[0]).join(parts)  # type: ignore[union-attr,arg-type]


def _cached_designs() -> Path:
    return cache_folder() / "designs"


def shared_store() -> Path | None:
    """The store in the user's cache, if that can be written."""
    store = _cached_designs()
    with suppress(OSError):
        store.mkdir(parents=True, exist_ok=True)
    return store if os.access(store, os.W_OK) else None
